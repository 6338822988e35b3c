"""The parts of a case put together: a stepper, a clock and diagnostics on one communicator."""

import math
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from nch_mpi.base.arrays import Complexes, Reals
from nch_mpi.base.errors import RunError
from nch_mpi.base.jit import compile_loops, load_compiler
from nch_mpi.case.schema import Case
from nch_mpi.io.checkpoint import Checkpoint
from nch_mpi.io.distributed import Storage
from nch_mpi.model.conditions import Conditions
from nch_mpi.model.equation import Equation
from nch_mpi.parallel.collective import Comm, log, on_root
from nch_mpi.simulation.diagnostics import Diagnostics, Measurement
from nch_mpi.simulation.resources import check_memory
from nch_mpi.spectral.structure import StructureFactor
from nch_mpi.stepping.adaptive import AdaptiveClock, Control
from nch_mpi.stepping.clock import FixedClock, Moment
from nch_mpi.stepping.schemes.base import Weights
from nch_mpi.stepping.stepper import Stepper
from nch_mpi.stepping.timetable import Timetable


class Solver:
    """Needs `start` or `restore` before it can step. Every method is collective."""

    _measurement: Measurement | None

    def __init__(self, case: Case, comm: Comm) -> None:
        self.case = case = case.resolved()
        check_memory(case, comm)
        self.comm = comm = comm.Dup()  # So that the caller's messages never meet ours.
        self.transform = case.parallel.transform(case.grid, comm)
        self.layout = self.transform.layout
        self.storage = Storage(comm, allow_mpi_io=case.parallel.hdf5 == "auto")
        load_compiler()
        # One rank fills Numba's cache, and the others find it full.
        on_root(comm, compile_loops)
        compile_loops()

        survey = case.kernel.survey(case.grid, comm)
        self.conditions = Conditions(case.model, case.potential, survey)
        equation = Equation(case.model, case.kernel, case.potential, self.transform)
        self.stepper = Stepper(equation, self.transform)
        scheme = case.scheme if case.has_modified_energy else None
        interaction = case.model.epsilon**2 * survey.integral
        self._diagnostics = Diagnostics(equation, self.stepper, self.transform, scheme, interaction)
        times = case.output.diagnostics_times
        self._row_times = None if times is None else Timetable(times)
        self._rewind()

    def start(self) -> None:
        self._rewind()
        self.stepper.start(self.case.initial.field(self.transform))
        self.has_field = True

    def restore(self, checkpoint: Checkpoint) -> None:
        self._rewind()
        checkpoint.read(self.levels, self.layout, self.storage)
        self.stepper.recall_history()
        self.now = Moment(**checkpoint.state["moment"])
        if isinstance(self.clock, AdaptiveClock):
            self.clock.control = Control(**checkpoint.state["control"])
        self.has_field = True

    def warn(self) -> None:
        for warning in self.conditions.warnings():
            log(self.comm).warning("%s", warning)

    @property
    def levels(self) -> dict[str, Complexes]:
        return {"current": self.stepper.current, "previous": self.stepper.previous}

    @property
    def state(self) -> dict[str, Any]:
        control = asdict(self.clock.control) if isinstance(self.clock, AdaptiveClock) else None
        return {"moment": asdict(self.now), "control": control}

    @property
    def finished(self) -> bool:
        return self.clock.has_ended(self.now)

    def step(self) -> None:
        now, clock = self.now, self.clock
        while True:
            then = clock.propose(now)
            self._diagnostics.prepare(
                now.step, self.is_measured(then), self._is_row_step(then.step + 1)
            )
            weights = self._weights(then)
            if not isinstance(clock, AdaptiveClock):
                self.stepper.step(weights, then.dt)
                break
            if self.stepper.try_step(weights, then.dt, partial(clock.accepts, then, weights.order)):
                break
        self.now = then
        self.check_finite()

    def is_measured(self, moment: Moment) -> bool:
        """The first step is looked at even without a row, since phi_t tends to peak there."""
        return moment.step == 1 or self.is_row(moment)

    def is_row(self, moment: Moment) -> bool:
        """Whether the case asks for diagnostics of that state."""
        if moment.step == 0 or self.clock.has_ended(moment) or self._is_row_step(moment.step):
            return True
        return bool(
            self._row_times and self._row_times.any_within(moment.previous_time, moment.time)
        )

    def measure(self) -> Measurement:
        step = self.now.step
        if self._measurement is None or self._measurement.step != step:
            keep = self._is_row_step(step + 1) or self._is_row_step(step + 2)
            self._measurement = self._diagnostics.measure(self.now, keep)
        if not math.isfinite(self._measurement.energy):
            raise self._blow_up()
        return self._measurement

    def structure_factor_at(self, time: float) -> StructureFactor:
        return self._diagnostics.structure_factor(self._fraction(time))

    def field_at(self, time: float) -> Reals:
        """The field at a time within the latest step, in an array that is only lent."""
        fraction = self._fraction(time)
        self.transform.sweep_modes(
            lambda lines, block: np.copyto(block, self.stepper.interpolate(lines, fraction)),
            read=False,
            write=True,
        )
        return self.transform.get_points(out=self._diagnostics.recent.lend())

    def check_finite(self, thorough: bool = False) -> None:
        if not self.stepper.is_finite(thorough):
            raise self._blow_up()

    def close(self) -> None:
        self.transform.close()
        self.layout.close()
        self.comm.Free()

    def _rewind(self) -> None:
        time = self.case.time
        self.clock = AdaptiveClock(time, time.tolerance) if time.tolerance else FixedClock(time)
        self.now = Moment(step=0, time=time.start, previous_time=time.start)
        self.has_field = False
        self._measurement = None
        self._diagnostics.recent.forget()

    def _weights(self, then: Moment) -> Weights:
        scheme = self.case.scheme
        if then.previous_dt:
            return scheme.weights(then.dt / then.previous_dt)
        if scheme.start == "first-order":
            return scheme.first_weights()
        self.stepper.guess_ahead(scheme.first_weights(), then.dt)
        return scheme.correcting_weights()

    def _fraction(self, time: float) -> float:
        return 1 if time == self.now.time else (time - self.now.previous_time) / self.now.dt

    def _is_row_step(self, step: int) -> bool:
        return self._row_times is None and step % self.case.output.diagnostics_every == 0

    def _blow_up(self) -> RunError:
        return RunError(
            f"the field is not finite at step {self.now.step} (t = {self.now.time:g}). Try a "
            "smaller time.dt, or larger scheme.a0 and scheme.a1: a0 should exceed 3/2 max(phi^2)"
        )
