"""Advances the field, which it keeps as Fourier modes, by two transforms a step."""

import cmath
from collections.abc import Callable
from functools import cached_property

import numpy as np

from nch_mpi.base.arrays import Complexes, Reals, row_chunks
from nch_mpi.model.equation import Equation
from nch_mpi.parallel.collective import anywhere, total
from nch_mpi.spectral.transform import ModeVisitor, PointVisitor, T, Transform
from nch_mpi.stepping.adaptive import StepSums
from nch_mpi.stepping.schemes.base import Weights
from nch_mpi.stepping.update import update_in_place, update_on_trial

_Operands = tuple[
    Complexes, Complexes, Complexes, Reals, Reals, Reals, tuple[float, ...], float, float
]


class Stepper:
    """Its whole state is `current` and `previous`. All else follows from them, bit for bit.

    Between steps the transform is left holding the field, or F' of it, ready for the next one.
    Anyone may use the transform meanwhile; the stepper notices, and loads it again.
    """

    def __init__(self, equation: Equation, transform: Transform) -> None:
        self._equation = equation
        self._transform = transform
        self.current = transform.layout.new_modes()
        self.previous = transform.layout.new_modes()
        self._previous_force = transform.layout.new_modes()
        # The transform's sweep count when it was left holding the field, or the force.
        self._holds_field_at = self._holds_force_at = -1

    def start(self, field: Reals) -> None:
        self._transform.forward(field, out=self.current)
        self._forget_history()

    def recall_history(self) -> None:
        """Work out F'(previous) again, after `current` and `previous` were set from outside."""
        self._transform.put_modes(self.previous)
        self._sweep_force(lambda *_: None)
        self._transform.get_modes(out=self._previous_force)

    def inspect(self, probe: PointVisitor[T]) -> list[T]:
        """Show the current field to `probe`, at no extra transform if this is the first look."""
        if self._holds_field_at != self._transform.sweeps:
            self._transform.put_modes(self.current)
        results = self._sweep_force(probe)
        self._holds_force_at = self._transform.sweeps
        return results

    def step(self, weights: Weights, dt: float) -> None:
        operands = self._operands(weights, dt)
        self._sweep_update(lambda lines, block: update_in_place(block, *operands(lines)))
        self._holds_field_at = self._transform.sweeps
        self.current, self.previous = self.previous, self.current

    def try_step(self, weights: Weights, dt: float, accepts: Callable[[StepSums], bool]) -> bool:
        """Take a step, and keep it only if `accepts` does."""
        operands, trial, layout = self._operands(weights, dt), self._trial, self._transform.layout
        shortfall = max(self._equation.potential.curvature[1] - weights.a0, 0)
        parts = self._sweep_update(
            lambda lines, block: update_on_trial(
                block, *operands(lines), trial[lines], layout.multiplicity[lines], shortfall
            )
        )
        if not accepts(StepSums(*total(layout.comm, np.sum(parts, axis=0)).tolist())):
            self.recall_history()  # Rare enough not to be worth another array.
            return False
        self._holds_field_at = self._transform.sweeps
        self.current, self.previous, self._trial = trial, self.current, self.previous
        return True

    def guess_ahead(self, weights: Weights, dt: float) -> None:
        """At the start, put the outcome of a one-level step in the place of `previous`."""
        self._forget_history()
        self.step(weights, dt)
        self.current, self.previous = self.previous, self.current
        self.recall_history()

    def interpolate(self, lines: slice, fraction: float) -> Complexes:
        """Some modes at that fraction of the way through the latest step."""
        if fraction == 1:
            return self.current[lines]
        return self.previous[lines] + fraction * (self.current[lines] - self.previous[lines])

    def is_finite(self, thorough: bool = False) -> bool:
        """One mode is a quick test, since a transform spreads any infinity to all of them."""
        finite = cmath.isfinite(self.current[0, 0])
        if thorough:
            chunks = row_chunks(*self.current.shape)
            finite = all(
                np.isfinite(self.current[lines].view(np.float64)).all() for lines in chunks
            )
        return not anywhere(self._transform.layout.comm, not finite)

    def _forget_history(self) -> None:
        self.previous[:] = self.current
        self._previous_force[:] = 0

    @cached_property
    def _trial(self) -> Complexes:
        return self._transform.layout.new_modes()

    def _operands(self, weights: Weights, dt: float) -> Callable[[slice], _Operands]:
        equation, scalars = self._equation, (tuple(weights), dt, self._transform.scale)
        return lambda lines: (
            self.current[lines],
            self.previous[lines],
            self._previous_force[lines],
            equation.stiffness[lines],
            equation.mobility_of_line[lines],
            equation.mobility_along_line,
            *scalars,
        )

    def _sweep_update(self, update: ModeVisitor[T]) -> list[T]:
        if self._holds_force_at != self._transform.sweeps:
            self.inspect(lambda *_: None)
        return self._transform.sweep_modes(update, read=True, write=True)

    def _sweep_force(self, probe: PointVisitor[T]) -> list[T]:
        def visit(lines: slice, block: Reals) -> T:
            result = probe(lines, block)
            self._equation.to_force(block)
            return result

        return self._transform.sweep_points(visit, read=True, write=True)
