"""First derivatives. Between walls, a field's derivative is odd, as a flux through them must be."""

from operator import mul
from typing import Any

import numpy as np

from nch_mpi.parallel.blocks import Reals
from nch_mpi.spectral.fields import Field
from nch_mpi.spectral.grid import Grid
from nch_mpi.spectral.space import Space


def slopes(grid: Grid, axis: int) -> Reals:
    """The wavenumbers, less the Nyquist mode's: its derivative vanishes at every node."""
    is_nyquist = 2 * np.arange(grid.points[axis]) == grid.mirrored.points[axis]
    return np.where(is_nyquist, 0.0, grid.wavenumbers(axis))


class Derivative:
    """Along one axis."""

    def __init__(self, space: Space, axis: int) -> None:
        self._space, self._odd_axes = space, [axis] if axis in space.grid.walls else []
        self._k = space.along("modes", axis, slopes(space.grid, axis))

    def of_field(self, modes: Field) -> Field:
        """From modes to points: a component of the gradient."""
        formula = _of_cosine if self._odd_axes else _of_wave
        derivative = self._space.map(formula, self._k, modes, cheap=True)
        return self._space.to_points(derivative, self._odd_axes)

    def of_flux(self, points: Field) -> Field:
        """From points to modes: a term of the divergence."""
        modes = self._space.to_modes(points, self._odd_axes)
        return self._space.map(mul if self._odd_axes else _of_wave, self._k, modes, cheap=True)


def derivatives(space: Space) -> list[Derivative]:
    return [Derivative(space, axis) for axis in range(space.grid.dimension)]


def _of_wave(k: Any, mode: Any) -> Any:
    return mode * 1j * k


def _of_cosine(k: Any, mode: Any) -> Any:
    return mode * -k
