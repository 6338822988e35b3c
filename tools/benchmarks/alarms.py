"""Whether the warnings come when they should, and whether their advice cures.

A run whose answer is over 10% off must be warned of, and one within 2% must not.
"""

import logging
import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from nch_mpi.errors import RunError
from tools.benchmarks.harness import WORLD, print_header, print_row
from tools.benchmarks.problems import EXACT, Problem, circle, coarsening, collapse, ripening, wave

TOLERANCES = 1e-2, 1e-3, 1e-4, 1e-5, 1e-6
MOST_STEPS = 60_000
SHARP = {"delta": 0.08, "symbol": "exact"}

# Each with its fixed steps.
IN_TIME = {
    "circle": (circle(0.05, 96), (0.02, 0.04, 0.07, 0.1, 0.15, 0.25, 0.8, 5)),
    "circle, nonlocal": (circle(0.05, 96, SHARP), (0.02, 0.05, 0.1, 0.2, 0.5)),
    "growth": (wave(2, 0.25), (0.001, 0.002, 0.003, 0.005, 0.008, 0.015, 0.05)),
    "decay": (wave(4, 0.1), (0.0002, 0.0005, 0.001, 0.002, 0.005, 0.02)),
    "collapse": (collapse(0.25, 128, 420), (0.03, 0.06, 0.1, 0.2, 0.5)),
    "collapse, slow": (collapse(0.18, 128, 1e4), (2, 50)),
    "ripening": (ripening(0.08, 64, 20), (0.005, 0.01, 0.02, 0.04, 0.1, 1)),
    "coarsening": (coarsening(64, 0.19, 1), (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.1)),
}
# Each with its numbers of points, of which the last is ample.
IN_SPACE = {
    "circle": (partial(circle, 0.05), (16, 20, 24, 30, 36, 48, 128)),
    "circle, thin": (partial(circle, 0.02), (48, 60, 64, 75, 80, 90, 120, 256)),
    "circle, nonlocal": (partial(circle, 0.05, kernel=SHARP), (24, 32, 40, 48, 64, 96, 256)),
    "ripening": (partial(ripening, 0.08, end=25), (24, 32, 36, 40, 48, 64, 128)),
    "ripening, thin": (partial(ripening, 0.04, end=60), (48, 64, 72, 80, 96, 200)),
    "ripening, nonlocal": (
        partial(ripening, 0.08, end=30, kernel=SHARP | {"delta": 0.1}),
        (32, 40, 48, 56, 64, 80, 200),
    ),
    "collapse": (partial(collapse, 0.25, end=420), (16, 24, 28, 32, 36, 40, 48, 256)),
    "collapse, slow": (partial(collapse, 0.18, end=1e4), (24, 32, 40, 48, 56, 64, 80, 256)),
}

Trial = tuple[Problem, dict[str, Any]]


def sweeps() -> Iterator[tuple[str, str, Problem, list[Trial]]]:
    """The table at fault, a name, the problem that gives the right answer, and the runs."""
    for name, (problem, dts) in IN_TIME.items():
        clocks = [{"time.dt": dt} for dt in dts] + [{"time.tolerance": t} for t in TOLERANCES]
        for scheme in "cn2", "bdf2", "first-order", "implicit":
            yield "time", name, problem, [(problem, {"scheme.name": scheme} | c) for c in clocks]
    for name, (make, sizes) in IN_SPACE.items():
        accurate = EXACT | {"time.tolerance": 1e-6}
        yield "grid", name, make(sizes[-1]), [(make(n), accurate) for n in sizes[:-1]]


def verdicts(table: str, problem: Problem, changes: dict[str, Any], right: float) -> Iterator[str]:
    if not (outcome := problem.solve(changes, MOST_STEPS)):
        return
    error, warning = abs(outcome.duration / right - 1), outcome.warnings.get(table)
    yield "runs"
    if error > 0.1:
        yield "wrong"
        if not warning:
            yield "missed"
    if error < 0.02:
        yield "right"
        if warning:
            yield "false alarms"
    if warning and error > 0.1:
        key, value = re.search(r"Try (\S+) = (\[.*\]|[^, ]+)", warning).groups()
        if cured := problem.solve(changes | {key: tomllib.loads(f"v={value}")["v"]}, MOST_STEPS):
            yield "advice tried"
            if table in cured.warnings or abs(cured.duration / right - 1) > 0.02:
                yield "not cured"


def main() -> None:
    logging.disable(logging.WARNING)
    columns = "runs", "wrong", "missed", "right", "false alarms", "advice tried", "not cured"
    counts = Counter()
    for table, name, exact, trials in list(sweeps())[WORLD.rank :: WORLD.size]:
        right = exact.solve(EXACT).duration
        for problem, changes in trials:
            with suppress(RunError):  # Such a run is not quietly wrong.
                for verdict in verdicts(table, problem, changes, right):
                    counts[changes["scheme.name"] if table == "time" else table, verdict] += 1
                    if verdict in ("missed", "false alarms", "not cured"):
                        print(verdict, name, problem.tables["grid"]["points"], changes, flush=True)
    counts = WORLD.allreduce(counts)
    print_header("sweep", *columns)
    for sweep in dict.fromkeys(sweep for sweep, _ in counts):
        print_row([sweep, *(counts[sweep, column] for column in columns)])


if __name__ == "__main__":
    main()
