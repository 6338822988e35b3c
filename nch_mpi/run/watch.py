"""Looks at some of the steps for signs that the result is wrong, and warns once of each."""

from typing import Any

import numpy as np

from nch_mpi.case.schema import Case
from nch_mpi.model.conditions import Conditions
from nch_mpi.model.equation import Equation
from nch_mpi.parallel.collective import log
from nch_mpi.run import pinning
from nch_mpi.run.lag import Lag, forecast
from nch_mpi.run.limits import mobility_warnings
from nch_mpi.schemes.clock import Step
from nch_mpi.schemes.stepper import Stepper
from nch_mpi.spectral.fields import Field

# Before the first look, a rough start is still ringing.
_FIRST_LOOKS, LOOK_EVERY = (16, 32), 64
# Shorter waves ring on for longer, and die out in any case. They count only where they are alone.
_LONG_WAVES, _SHORT_WEIGHT = 1.5, 1e-6


class Watch:
    def __init__(self, equation: Equation, conditions: Conditions) -> None:
        self._equation, self._jumps = equation, conditions.allows_jumps
        limit = (_LONG_WAVES / equation.scales.length) ** 2
        self._weight = equation.space.map(_weight, equation.space.k2, limit, cheap=True)
        self.warnings: dict[str, str] = {}  # By their kind.
        self.begin(0, 0.0)

    def begin(self, step: int, time: float) -> None:
        """Call when the scheme starts afresh."""
        self._first_step, self._first_time, self._lag = step, time, Lag()

    def saved_state(self) -> dict[str, Any]:
        return {"lag": self._lag._asdict(), "warnings": self.warnings}

    def restore(self, state: dict[str, Any]) -> None:
        self._lag, self.warnings = Lag(**state.get("lag", {})), dict(state.get("warnings", {}))

    def inherit(self, state: dict[str, Any]) -> None:
        """After a change of the steps. The old warnings stay, but the new steps may earn theirs."""
        self.warnings = dict(state.get("warnings", {}))
        if "time" in self.warnings:
            self.warnings[f"time, before step {self._first_step}"] = self.warnings.pop("time")

    def weight_for(self, case: Case, now: Step) -> Field | None:
        """For the sums of the next step, if they are wanted."""
        if self._equation.noise:
            return None
        is_due = self._is_regular(now.number + 1) or _is_near_end(case, now.time + now.dt, now.dt)
        return self._weight if is_due and "time" not in self.warnings else None

    def look(self, case: Case, stepper: Stepper) -> None:
        """Call after each step. Collective."""
        step, (phi, *_) = stepper.state
        is_regular, age = self._is_regular(step.number), step.time - self._first_time
        is_adaptive = case.time.tolerance is not None
        # A fixed step that was cut short to land on a time is no sample of the others.
        if stepper.sums and (is_adaptive or step.dt >= step.previous_dt):
            steps = step.number - self._first_step
            lag = self._lag.after(stepper.sums, age, steps, self._equation.scales)
            if is_regular or is_adaptive:  # So that a later end leaves the same sums.
                self._lag = lag
            if lag.is_serious and (steps >= _FIRST_LOOKS[0] or not is_adaptive):
                self._warn("time", lag.warning(case, step))
        is_due = is_regular or stepper.clock.has_ended(step)
        is_first, equation = step.number == self._first_step + 1, self._equation
        if is_first and equation.noise and (doubt := forecast(case)):  # Noise drowns the sums.
            self._warn("time", doubt)
        if (is_due or is_first) and equation.variable_mobility:
            for kind, text in mobility_warnings(case, equation, phi).items():
                self._warn(kind, text)
        if is_due and not (self._jumps or "grid" in self.warnings):
            is_smoothed = not ("time" in self.warnings or equation.noise)
            present = case.at(step.time) if case.potential.depends_on_time else None
            scales = present.scales if present else equation.scales
            if pinning.is_pinned(equation, scales, phi, age, is_smoothed):
                self._warn("grid", pinning.warning(present or case))

    def _is_regular(self, number: int) -> bool:
        steps = number - self._first_step
        return steps in _FIRST_LOOKS or steps % LOOK_EVERY == 0

    def _warn(self, kind: str, text: str) -> None:
        if kind not in self.warnings:
            self.warnings[kind] = text
            log(self._equation.space.comm).warning("%s", text)


def _is_near_end(case: Case, time: float, dt: float) -> bool:
    """Whether a step to that time is the last whole one."""
    return case.time.end - time < 0.999 * dt


def _weight(k2: Any, limit: Any) -> Any:
    return np.where(k2 > limit, _SHORT_WEIGHT, 1.0)
