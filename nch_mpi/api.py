"""A simulation as scripts and the command line drive it. docs/python-api.md is its manual."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI

from nch_mpi.base.arrays import Block, Reals
from nch_mpi.base.errors import InputError
from nch_mpi.case.schema import Case
from nch_mpi.parallel import signals
from nch_mpi.parallel.collective import Comm
from nch_mpi.parallel.world import world
from nch_mpi.running.run import run_in_folder
from nch_mpi.simulation.diagnostics import Measurement
from nch_mpi.simulation.gather import gather
from nch_mpi.simulation.solver import Solver
from nch_mpi.spectral.operators import Operators
from nch_mpi.stepping.instants import slack


class Simulation:
    """A case on a communicator, by default all the job's ranks. Call each method on every rank."""

    def __init__(self, case: Case, comm: MPI.Intracomm | None = None) -> None:
        everyone = world()
        self._solver = Solver(case, everyone if comm is None else Comm(comm))
        self._observers: list[tuple[Callable[[Simulation], object], int]] = []
        self._has_stepped_in_memory = False
        transform = self._solver.transform
        self.operators = Operators(transform, lambda: case.kernel.eigenvalues(transform))

    @property
    def case(self) -> Case:
        return self._solver.case

    @property
    def time(self) -> float:
        return self._solver.now.time

    @property
    def steps(self) -> int:
        return self._solver.now.step

    @property
    def finished(self) -> bool:
        return self._solver.finished

    @property
    def is_root(self) -> bool:
        """True on one rank: the one that should print, and that `gather` gives the field to."""
        return self._solver.comm.rank == 0

    @property
    def block(self) -> Block:
        """The slices of the whole field, indexed [z, y, x], that this rank holds."""
        return self._solver.layout.point_block

    def coordinates(self) -> list[Reals]:
        """x, y and z of this rank's points, each shaped to broadcast against its block."""
        grid = self.case.grid
        return [
            grid.nodes(axis)[span].reshape(-1, *[1] * axis)
            for axis, span in enumerate(reversed(self.block))
        ]

    def attach(self, observer: Callable[["Simulation"], object], every: int = 1) -> None:
        """Call observer(simulation) on every rank, after each step whose number `every` divides."""
        if every < 1:
            raise InputError(f"every must be at least 1, not {every}")
        self._observers.append((observer, every))

    def step(self) -> None:
        """Take one step, writing nothing."""
        if self.finished:
            raise InputError(f"the simulation has reached time.end = {self.case.time.end:g}")
        self._started().step()
        self._has_stepped_in_memory = True
        self._notify()

    def advance(self, until: float = math.inf) -> None:
        """Step, writing nothing, to time.end or to the first step at or after `until`."""
        while not self.finished and self.time + slack(self.time) < until:
            self.step()

    def run(
        self, output: str | PathLike[str], *, overwrite: bool = False, walltime: float | None = None
    ) -> dict[str, Any]:
        """Do as `nch-mpi run` does in that folder, and return what its run.json then holds.

        `walltime` is in seconds from now.
        """
        if self._has_stepped_in_memory:
            raise InputError("run would discard the steps already taken; make a new Simulation")
        deadline = math.inf if walltime is None else time.monotonic() + walltime
        is_main_thread = threading.current_thread() is threading.main_thread()
        with signals.caught() if is_main_thread else nullcontext():
            return run_in_folder(
                self._solver,
                Path(output),
                overwrite=overwrite,
                deadline=deadline,
                after_step=self._notify,
            )

    def measure(self) -> Measurement:
        """Mass, energy and the other columns of diagnostics.csv, the same on every rank."""
        return self._started().measure()

    def field(self) -> Reals:
        """A copy of this rank's block."""
        return self._started().field_at(self.time).copy()

    def gather(self) -> Reals | None:
        """The whole field on the root, which must have room for it, and None elsewhere."""
        return gather(self._started().field_at(self.time), self._solver.layout)

    def close(self) -> None:
        """Free the simulation's communicators, of which MPI has only so many."""
        self._solver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:  # Otherwise the other ranks may never come to free theirs.
            self.close()

    def _started(self) -> Solver:
        if not self._solver.has_field:
            self._solver.start()
            self._solver.warn()
        return self._solver

    def _notify(self) -> None:
        for observer, every in self._observers:
            if self.steps % every == 0:
                observer(self)
