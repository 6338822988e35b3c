"""Takes the steps that a clock proposes, by a scheme, and keeps those that the clock accepts."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from nch_mpi.errors import RunError
from nch_mpi.model.equation import Equation, Level
from nch_mpi.schemes.adaptive import AdaptiveClock, StepSums
from nch_mpi.schemes.clock import Clock, Step
from nch_mpi.schemes.integrator import Integrator
from nch_mpi.spectral.fields import Reduction


class State(NamedTuple):
    """The latest step, and the time levels that it left, the newest first. It never changes."""

    step: Step
    levels: tuple[Level, ...]


class Stepper:
    def __init__(self, equation: Equation, scheme: Integrator, clock: Clock, state: State) -> None:
        self._equation, self._scheme = equation, scheme
        self.clock, self.state = clock, state

    def advance(self, votes: Callable[[], Sequence[bool]]) -> list[bool]:
        """Take a step. Its one reduction also finds which of the caller's votes any rank cast."""
        space, clock = self._equation.space, self.clock
        carried: list[bool] = []
        while True:
            trial, sums, order = self._propose()
            if not sums:  # The old state is let go first, so that the step can reuse its arrays.
                self.state = trial
            phi = trial.levels[0].modes
            parts = space.compute(phi, reductions=sums)
            # One mode is test enough, since a transform spreads any infinity to all of them.
            cast = [not math.isfinite(space.sample(phi)), *votes()]
            totals, (is_blown_up, *now_carried) = space.reduce(sums, parts, cast)
            carried = list(map(max, carried or now_carried, now_carried))
            if not isinstance(clock, AdaptiveClock) or clock.accepts(
                trial.step, order, StepSums(*totals[0])
            ):
                self.state = trial
                if is_blown_up:
                    raise blow_up(trial.step)
                return carried
            del trial, phi

    def _propose(self) -> tuple[State, list[Reduction], int]:
        step, levels = self.clock.propose(self.state.step), self.state.levels
        phi, sums, order = self._scheme.step(self._equation, levels, step)
        state = State(step, (self._equation.level(phi), *levels[:-1]))
        return state, [sums] if isinstance(self.clock, AdaptiveClock) else [], order


def blow_up(step: Step) -> RunError:
    return RunError(
        f"the field is not finite at step {step.number} (t = {step.time:g}). Try a smaller "
        "time.dt, or larger scheme.a0 and scheme.a1: a0 should exceed 3/2 max(phi^2)"
    )
