"""A clock that chooses each step from an estimate of its error. docs/method.md derives it."""

from dataclasses import dataclass
from math import inf, isfinite, sqrt
from typing import Any, NamedTuple

import numpy as np

from nch_mpi.errors import RunError
from nch_mpi.schemes.clock import Clock, Step
from nch_mpi.schemes.times import slack
from nch_mpi.schemes.timing import Timing
from nch_mpi.spectral.fields import dot

MAX_RATIO = 1.25
# The default A1, in the model's own units. It damps the ringing that A0 leaves at a steady state.
RELATIVE_A1 = 1e-4

_FIRST_DT = 1e-6
_AIM = 0.6  # As a fraction of the tolerance.
_GAIN = 0.6  # Below 1, so that dt changes smoothly.
# A peak of the error is remembered for a few steps. A dt that followed a ringing would drive it.
_MEMORY = 0.8
_ROUND_OFF = 1e-14


class StepSums(NamedTuple):
    """Means over the box, for a step u. The last three are for a scheme that adds some p to mu."""

    error: float  # Of e^2, where e estimates the step's error.
    size: float  # Of phi^2, less what is conserved.
    work: float = 0.0  # Of p u.
    dissipation: float = 0.0  # Of u^2 / (mobility dt).
    change: float = 0.0  # Of u^2.

    def relative_error(self, tolerance: float) -> float:
        """The step's error as a multiple of what is allowed."""
        if not isfinite(sum(self)):
            return inf
        # A step held back by its stabilisers is short, and so is e. But work / dissipation is then
        # the factor by which it fell short, however slow the motion.
        motion = max(sqrt(self.change) - _ROUND_OFF, 0)
        lag = motion * abs(self.work) / self.dissipation if motion else 0
        return max(sqrt(self.error), lag) / (tolerance * sqrt(self.size) + _ROUND_OFF)


def error_and_size(error: Any, phi: Any, mobility: Any) -> tuple[Any, Any]:
    """The formula of the first two `StepSums`."""
    return dot(error, error), np.where(mobility > 0, dot(phi, phi), 0)


@dataclass
class Control:
    """All that the clock remembers, and a checkpoint saves."""

    dt: float = _FIRST_DT
    recent_error: float = 0.0
    rejected: int = 0
    forced: int = 0  # Steps that were taken at dt_min in spite of their error.


class AdaptiveClock(Clock):
    def __init__(self, timing: Timing, tolerance: float) -> None:
        super().__init__(timing)
        self._tolerance = tolerance
        self._least, self._most = timing.dt_min or 0.0, timing.dt_max or inf
        self.control = Control(dt=max(_FIRST_DT, 1e3 * slack(timing.start)))

    def propose(self, now: Step) -> Step:
        dt = min(max(self.control.dt, self._least), self._most)
        if dt < max(slack(now.time), 1e-100):
            raise RunError(
                f"no step is small enough at step {now.number} (t = {now.time:g}): the field is "
                "not finite, or time.tolerance is too tight"
            )
        left = self._end - now.time
        if left <= dt + slack(self._end):
            return now.followed_by(left, self._end)
        if left < 2 * dt and left / 2 >= self._least:
            dt = left / 2  # Two even steps, rather than a long one and a sliver.
        return now.followed_by(dt, now.time + dt)

    def accepts(self, step: Step, order: int, sums: StepSums) -> bool:
        """Judge a step of a scheme of that order, and choose the next or the retry."""
        control, error, power = self.control, sums.relative_error(self._tolerance), order + 1
        if error > 1 and step.dt > self._least + slack(self._end):
            control.rejected += 1
            control.dt = step.dt * max((_AIM / error) ** (1 / power), 0.1)
            return False
        control.forced += error > 1
        ratio = step.dt / step.previous_dt if step.previous_dt else 0
        control.recent_error = min(max(error, _MEMORY * control.recent_error * ratio**power), 1)
        growth = (_AIM / max(control.recent_error, 1e-9)) ** (_GAIN / power)
        control.dt = step.dt * min(growth, MAX_RATIO)
        return True

    def fraction_done(self, now: Step) -> float:
        """A guess: steps lengthen as a pattern coarsens, and their count goes about as t^(1/3)."""
        return float(((now.time - self._start) / (self._end - self._start)) ** (1 / 3))
