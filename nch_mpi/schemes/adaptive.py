"""A clock that chooses each step from an estimate of its error. docs/method.md derives it."""

from dataclasses import dataclass
from math import inf, isfinite, sqrt
from typing import Any, NamedTuple

import numpy as np

from nch_mpi.errors import RunError
from nch_mpi.model.scales import Scales
from nch_mpi.schemes.clock import Clock, Step
from nch_mpi.schemes.times import slack
from nch_mpi.schemes.timing import Timing
from nch_mpi.spectral.fields import dot

MAX_RATIO = 1.25

_FIRST_DT = 1e-4  # In the model's own time.
_AIM = 0.6  # As a fraction of the tolerance.
# A stabilised scheme rings, and a dt that followed the ringing would drive it. So dt changes
# smoothly, and a peak of the error is remembered for a few steps.
_GAIN, _MEMORY = 0.6, 0.8
_MOST_TREND = 4.0  # By which another scheme's error is expected to go on rising.


class StepSums(NamedTuple):
    """Means over the box, for a step u. The last three are for a scheme that adds some p to mu."""

    error: float  # Of e^2, where e estimates the step's error.
    size: float  # Of the square of `Equation.pattern`.
    work: float = 0.0  # Of p u.
    dissipation: float = 0.0  # Of u^2 / (mobility dt).
    change: float = 0.0  # Of u^2.

    def motion(self, round_off: float) -> float:
        return max(sqrt(self.change) - round_off, 0)

    def relative_error(self, tolerance: float, round_off: float) -> float:
        """The step's error as a multiple of what is allowed."""
        if not isfinite(sum(self)):
            return inf
        # A step held back by its stabilisers is short, and so is e. But work / dissipation is then
        # the factor by which it fell short, however slow the motion.
        motion = self.motion(round_off)
        lag = motion * abs(self.work) / self.dissipation if motion and self.dissipation else 0
        return max(sqrt(self.error), lag) / (tolerance * sqrt(self.size) + round_off)


def error_and_size(error: Any, pattern: Any) -> tuple[Any, Any]:
    """The formula of the first two `StepSums`."""
    return dot(error, error), dot(pattern, pattern)


def step_sums(error: Any, pattern: Any, p: Any, u: Any, mobility_dt: Any) -> tuple[Any, ...]:
    """The formula of all the `StepSums`."""
    relaxing = dot(p, u), dot(u, u) / mobility_dt, dot(u, u)  # Not a mean that a source moves.
    return *error_and_size(error, pattern), *(np.where(mobility_dt > 0, x, 0) for x in relaxing)


@dataclass
class Control:
    """All that the clock remembers, and a checkpoint saves."""

    dt: float
    recent_error: float = 0.0
    rejected: int = 0
    forced: int = 0  # Steps that were taken at dt_min in spite of their error.


class AdaptiveClock(Clock):
    def __init__(self, timing: Timing, tolerance: float, scales: Scales, rings: bool) -> None:
        super().__init__(timing)
        self._tolerance, self._scales, self._rings = tolerance, scales, rings
        self._least, self._most = timing.dt_min or 0.0, timing.dt_max or inf
        self.control = Control(dt=max(_FIRST_DT * scales.time, 1e3 * slack(timing.start)))

    def propose(self, now: Step) -> Step:
        dt = min(max(self.control.dt, self._least), self._most)
        if dt < max(slack(now.time), 1e-100 * self._scales.time):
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
        error = sums.relative_error(self._tolerance, self._scales.round_off)
        control, power = self.control, order + 1
        if error > 1 and self.shortens(step, max((_AIM / error) ** (1 / power), 0.1)):
            return False
        control.forced += error > 1
        ratio = step.dt / step.previous_dt if step.previous_dt else 0
        if self._rings:
            remembered = _MEMORY * control.recent_error * ratio**power
            control.recent_error = min(max(error, remembered), 1)
            expected, gain = control.recent_error, _GAIN
        else:
            trend = error / (control.recent_error * ratio**power or inf)
            control.recent_error = min(error, 1)
            expected, gain = control.recent_error * min(max(trend, 1), _MOST_TREND), 1.0
        growth = (_AIM / max(expected, 1e-9)) ** (gain / power)
        control.dt = step.dt * min(growth, MAX_RATIO)
        return True

    def shortens(self, step: Step, factor: float) -> bool:
        """Reject a step for a shorter one, unless it is as short as they may be."""
        if step.dt <= self._least + slack(step.time):
            return False
        self.control.rejected += 1
        self.control.dt = step.dt * factor
        return True

    def fraction_done(self, now: Step) -> float:
        """A guess: steps lengthen as a pattern coarsens, and their count goes about as t^(1/3)."""
        return float(((now.time - self._start) / (self._end - self._start)) ** (1 / 3))
