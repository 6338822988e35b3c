"""Small problems whose answer is a rate or a time, for judging how right a run is."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf, pi
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from nch_mpi.case.load import build_case
from nch_mpi.run.solver import Solver

LOCAL = {"type": "local"}
EXACT = {"scheme.name": "implicit", "time.tolerance": 1e-8}


class Outcome(NamedTuple):
    duration: float  # The time that the problem's event took, or the inverse of its rate.
    warnings: dict[str, str]
    seconds: float  # Of stepping alone.


@dataclass(frozen=True)
class Problem:
    """The event is that `gauge` crosses `level`. With no level, the answer is the gauge's rate."""

    tables: dict[str, Any]
    gauge: Callable[[Solver], float]
    level: float | None = None

    def solve(self, changes: dict[str, Any], most_steps: float = inf) -> Outcome | None:
        """None if it takes too many steps."""
        with closing(Solver(build_case(self.tables, changes), MPI.COMM_SELF)) as solver:
            solver.start()
            times, values, seconds = [0.0], [self.gauge(solver)], 0.0
            while not solver.finished:
                if solver.now.number > most_steps:
                    return None
                began = perf_counter()
                solver.step()
                seconds += perf_counter() - began
                if self.level is not None or solver.finished:
                    times.append(solver.now.time)
                    values.append(self.gauge(solver))
            return Outcome(
                next(self._durations(times, values), inf), solver.watch.warnings, seconds
            )

    def ending_at(self, end: float) -> "Problem":
        return replace(self, tables=self.tables | {"time": {"end": end}})

    def _durations(self, times: list[float], values: list[float]) -> Iterator[float]:
        for (t0, a), (t1, b) in pairwise(zip(times, values, strict=True)):
            if self.level is None:
                yield (t1 - t0) / (b - a)
            elif a > self.level >= b:
                yield t0 + (t1 - t0) * (a - self.level) / (a - b)


def circle(epsilon: float, points: int, kernel: dict[str, Any] = LOCAL) -> Problem:
    """Allen-Cahn: a circle's area falls by 2 pi epsilon^2 in unit time."""
    tables = _tables([points] * 2, 2, epsilon, kernel, 0.1 / epsilon**2)
    tables["model"]["dynamics"] = "allen-cahn"
    return Problem(tables | {"initial": _drops((1, 0.7))}, lambda solver: solver.measure().mass)


def wave(count: int, end: float) -> Problem:
    """One small wave, which grows or decays at the rate that the dispersion relation gives."""
    initial = {"type": "expression", "expression": f"1e-6*cos({count}*pi*x)"}
    tables = _tables([16, 16], 2, 0.1, LOCAL, end) | {"initial": initial}
    return Problem(tables, lambda solver: np.log(_field(solver).std()))


def collapse(epsilon: float, points: int, end: float) -> Problem:
    """Four interfaces on a line creep for a long time, until two of them annihilate."""
    initial = {"type": "expression", "expression": "cos(2*x) + 0.01*exp(cos(x + 0.1))"}
    tables = _tables([points], 2 * pi, epsilon, LOCAL, end) | {"initial": initial}
    return Problem(tables, lambda solver: _field(solver, 0.5), level=0)


def ripening(epsilon: float, points: int, end: float, kernel: dict[str, Any] = LOCAL) -> Problem:
    """The smaller of two drops vanishes."""
    tables = _tables([points] * 2, 4, epsilon, kernel, end) | {
        "initial": _drops((1, 0.9), (3, 0.7))
    }
    return Problem(tables, lambda solver: _field(solver, 0.75), level=0)


def coarsening(points: int, density: float, end: float) -> Problem:
    """From noise, the energy falls to this much in a unit area."""
    side = points / 16
    tables = _tables([points] * 2, side, 0.1, {"delta": 0.1}, end) | {"initial": {"type": "random"}}
    return Problem(tables, lambda solver: solver.measure().energy, level=density * side**2)


def _tables(points: list[int], side: float, epsilon: float, kernel: Any, end: float) -> Any:
    grid = {"points": points, "lower": [0] * len(points), "upper": [side] * len(points)}
    return {"grid": grid, "model": {"epsilon": epsilon}, "kernel": kernel, "time": {"end": end}}


def _drops(*drops: tuple[float, float]) -> dict[str, Any]:
    return {"type": "drops", "drops": [{"centre": [x, x], "radius": r} for x, r in drops]}


def _field(solver: Solver, along_diagonal: float | None = None) -> Any:
    phi = solver.field_at(solver.now.time).whole()
    return phi if along_diagonal is None else phi[(int(along_diagonal * len(phi)),) * phi.ndim]
