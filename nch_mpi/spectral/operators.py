"""The paper's discrete operators, inner product and norms."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from nch_mpi.base.arrays import Complexes, Reals
from nch_mpi.base.errors import InputError
from nch_mpi.parallel.collective import maximum, total
from nch_mpi.spectral.decomposition import squared_norm
from nch_mpi.spectral.transform import Transform


def inverse_k2(*k: Reals) -> Reals:
    """The symbol of (-Laplacian)^-1 on fields of zero mean."""
    k2 = squared_norm(*k)
    return np.divide(1, k2, out=np.zeros_like(k2), where=k2 > 0)


class Operators:
    """Collective operations on this rank's block of a field. Results are new arrays.

    Vectors are lists in x, y, z order.
    """

    def __init__(
        self, transform: Transform, nonlocal_symbol: Callable[[], Reals] | None = None
    ) -> None:
        self._transform = transform
        self._layout = transform.layout
        self._grid = transform.layout.grid
        self._nonlocal_symbol = nonlocal_symbol

    def gradient(self, field: ArrayLike) -> list[Reals]:
        modes = self._modes(field)
        return [
            self._transform.backward(modes * self._derivative(axis))
            for axis in range(self._grid.dimension)
        ]

    def divergence(self, vector: Sequence[ArrayLike]) -> Reals:
        if len(vector) != self._grid.dimension:
            raise InputError(f"a vector needs {self._grid.dimension} components, not {len(vector)}")
        modes = self._layout.new_modes()
        for axis, component in enumerate(vector):
            modes += self._modes(component) * self._derivative(axis)
        return self._transform.backward(modes)

    def laplacian(self, field: ArrayLike) -> Reals:
        return self._multiply(field, -self._layout.at_modes(squared_norm))

    def inverse_laplacian(self, field: ArrayLike) -> Reals:
        """The field of zero mean whose Laplacian is `field` less its mean."""
        return self._multiply(field, -self._layout.at_modes(inverse_k2))

    def convolve(self, kernel: ArrayLike, field: ArrayLike) -> Reals:
        """The periodic convolution, the kernel's origin being its index 0."""
        return self._multiply(field, self._grid.volume * self._modes(kernel))

    def nonlocal_operator(self, field: ArrayLike) -> Reals:
        """L field = (J*1) field - J*field, for the case's kernel."""
        assert self._nonlocal_symbol
        return self._multiply(field, self._nonlocal_symbol())

    def inner(self, first: ArrayLike, second: ArrayLike) -> float:
        return self.integral(self._checked(first) * self._checked(second))

    def integral(self, field: ArrayLike) -> float:
        return float(total(self._layout.comm, self._checked(field).sum())) * self._grid.cell_volume

    def norm(self, field: ArrayLike, p: float = 2) -> float:
        """The discrete lp norm; p = math.inf gives the maximum norm."""
        if not p >= 1:
            raise InputError(f"a norm needs p >= 1, not {p}")
        size = np.abs(self._checked(field))
        # MPI's maximum may drop a NaN, so it travels as a flag.
        local = size.max()
        largest, has_nan = maximum(self._layout.comm, [local, np.isnan(local)]).tolist()
        if has_nan:
            return math.nan
        if p == math.inf or largest in (0, math.inf):
            return float(largest)
        return float(largest * self.integral((size / largest) ** p) ** (1 / p))

    def h_minus_one_norm(self, field: ArrayLike) -> float:
        """The discrete H^-1 norm of the field less its mean."""
        power = np.abs(self._modes(field)) ** 2 * self._layout.at_modes(inverse_k2)
        local = self._layout.multiplicity @ power.sum(axis=1)
        return math.sqrt(self._grid.volume * total(self._layout.comm, local))

    def _checked(self, field: ArrayLike) -> Reals:
        if np.shape(field) != self._layout.local_shape or np.iscomplexobj(field):
            raise InputError(
                f"expected this rank's real block, of shape {self._layout.local_shape}, but got "
                f"{np.asarray(field).dtype} of shape {np.shape(field)}"
            )
        return np.asarray(field, dtype=np.float64)

    def _modes(self, field: ArrayLike) -> Complexes:
        return self._transform.forward(self._checked(field))

    def _multiply(self, field: ArrayLike, symbol: Reals | Complexes) -> Reals:
        return self._transform.backward(self._modes(field) * symbol)

    def _derivative(self, axis: int) -> Complexes:
        # The Nyquist mode's derivative vanishes at every node.
        is_nyquist = 2 * self._layout.mode_indices[axis] == self._grid.points[axis]
        return np.where(is_nyquist, 0j, 1j * self._layout.wavenumbers[axis])
