"""A uniform periodic grid. Its lists run x, y, z; arrays on it are indexed [z, y, x]."""

from collections.abc import Collection
from math import prod

import numpy as np
from pydantic import BaseModel, ConfigDict

from nch_mpi.parallel.blocks import Integers, Reals

AXES = ("x", "y", "z")


class Grid(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    points: tuple[int, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]

    @property
    def dimension(self) -> int:
        return len(self.points)

    @property
    def axis_names(self) -> tuple[str, ...]:
        return AXES[: self.dimension]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.points[::-1]

    @property
    def size(self) -> int:
        return prod(self.points)

    @property
    def lengths(self) -> tuple[float, ...]:
        return tuple(b - a for a, b in zip(self.lower, self.upper, strict=True))

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(length / n for length, n in zip(self.lengths, self.points, strict=True))

    @property
    def volume(self) -> float:
        return prod(self.lengths)

    @property
    def cell_volume(self) -> float:
        return self.volume / self.size

    @property
    def mode_shape(self) -> tuple[int, ...]:
        """The shape of a real field's Fourier coefficients: [ky, kx, kz], [kx, ky] or [kx]."""
        halved = (*self.shape[:-1], self.points[0] // 2 + 1)
        return (*halved[1:], halved[0])

    @property
    def mode_axes(self) -> tuple[int, ...]:
        """Which of x, y, z each axis of `mode_shape` belongs to."""
        return (*reversed(range(self.dimension - 1)), self.dimension - 1)

    def check_variables(self, names: Collection[str], key: str) -> None:
        """Refuse a formula that speaks of an axis, or its wavenumber, that is not there."""
        for axis in AXES[self.dimension :]:
            if axis in names or f"k{axis}" in names:
                raise ValueError(f"{key}: a {self.dimension}-D grid has no {axis} axis")

    def nodes(self, axis: int) -> Reals:
        n = self.points[axis]
        return self.lower[axis] + np.arange(n, dtype=np.float64) * self.lengths[axis] / n

    def offsets_within(self, axis: int, reach: float) -> Reals:
        """Enough of `offsets` to cover `reach` on each side, in ascending order."""
        n, spacing = self.points[axis], self.spacing[axis]
        most = int(min(reach / spacing + 1, n // 2))
        return np.arange(-min(most, (n - 1) // 2), most + 1, dtype=np.float64) * spacing

    def signed_indices(self, axis: int) -> Integers:
        """0, 1, ..., -2, -1: each index as its periodic image nearest to zero."""
        n = self.points[axis]
        indices = np.arange(n)
        return np.where(indices > n // 2, indices - n, indices)

    def offsets(self, axis: int) -> Reals:
        """Each node's displacement from the nearest image of the first."""
        return self.signed_indices(axis).astype(np.float64) * self.spacing[axis]

    def wavenumbers(self, axis: int) -> Reals:
        return self.signed_indices(axis).astype(np.float64) * (2 * np.pi / self.lengths[axis])
