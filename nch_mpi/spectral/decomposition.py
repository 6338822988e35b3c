"""Which points and which Fourier modes belong to this rank.

Points are whole along x, and modes are whole along the slowest axis of space. Work on either
goes by *lines* along that whole axis: a rank's points are a matrix [line, x], and its modes a
matrix [line, kz] (in 2-D, [line, ky]).
"""

from collections.abc import Callable, Sequence
from math import prod

import numpy as np
from mpi4py_fft.pencil import Pencil, Subcomm
from numpy.typing import ArrayLike

from nch_mpi.base.arrays import Block, Complexes, Reals, row_chunks, shape_of
from nch_mpi.parallel.collective import Comm
from nch_mpi.spectral.grid import Grid
from nch_mpi.spectral.process_grid import check_countable, choose_process_grid

# Takes one array for each of x, y, z, which broadcast together.
GridFunction = Callable[..., ArrayLike]


class Decomposition:
    def __init__(self, grid: Grid, comm: Comm, process_grid: Sequence[int] | None = None) -> None:
        self.grid = grid
        self.comm = comm
        self.process_grid = choose_process_grid(grid, comm.size, process_grid)
        check_countable(grid, self.process_grid)

        # mpi4py-fft needs two axes, so a 1-D grid is handled as a single row.
        lifted = 1 if grid.dimension == 1 else 0
        self.transform_shape = (1,) * lifted + grid.shape
        self.subcomm = Subcomm(comm, [*[1] * lifted, *self.process_grid, 1], reorder=False)
        self.point_block = _block(Pencil(self.subcomm, self.transform_shape))[lifted:]
        self.mode_block = _block(Pencil(self.subcomm, grid.mode_shape + (1,) * lifted))
        self.mode_block = self.mode_block[: grid.dimension]

        self.local_shape = shape_of(self.point_block)
        self.point_lines = (prod(self.local_shape[:-1]), grid.points[0])
        line_length = self.transform_shape[0]
        self.mode_lines = (prod(shape_of(self.mode_block)) // line_length, line_length)

        self.point_indices = _line_indices(self.point_block, split=grid.dimension - 1)[::-1]
        by_mode_axis = _line_indices(self.mode_block, split=max(grid.dimension - 1, 1))
        self.mode_indices = [by_mode_axis[grid.mode_axes.index(a)] for a in range(grid.dimension)]
        self.wavenumbers = [grid.wavenumbers(a)[i] for a, i in enumerate(self.mode_indices)]
        self.holds_mean = all(span.start == 0 for span in self.mode_block)

        # k^2 at [line, j] is k2_of_line[line] + k2_along_line[j].
        across = self.wavenumbers[: max(grid.dimension - 1, 1)]
        self.k2_of_line: Reals = np.sum([k[:, 0] ** 2 for k in across], axis=0)
        self.k2_along_line: Reals = np.zeros(1) if lifted else self.wavenumbers[-1][0] ** 2
        # Lines with 0 < kx < Nyquist stand for their conjugates too.
        is_own_conjugate = 2 * self.mode_indices[0][:, 0] % grid.points[0] == 0
        self.multiplicity: Reals = np.where(is_own_conjugate, 1.0, 2.0)

    def new_field(self) -> Reals:
        return np.zeros(self.local_shape)

    def new_modes(self) -> Complexes:
        return np.zeros(self.mode_lines, dtype=np.complex128)

    def lines_of(self, field: Reals) -> Reals:
        return field.reshape(self.point_lines)

    def at_points(
        self, function: GridFunction, coordinate: Callable[[int], Reals] | None = None
    ) -> Reals:
        """A function of x, y, z (or of another coordinate along each axis) on this rank's block."""
        coordinate = coordinate or self.grid.nodes
        axes = [coordinate(axis)[indices] for axis, indices in enumerate(self.point_indices)]
        return _tabulate(function, axes, self.point_lines).reshape(self.local_shape)

    def at_modes(self, function: GridFunction) -> Reals:
        """A function of kx, ky, kz on this rank's modes."""
        return _tabulate(function, self.wavenumbers, self.mode_lines)

    def close(self) -> None:
        self.subcomm.destroy()


def squared_norm(*components: Reals) -> Reals:
    return sum((c * c for c in components), start=np.zeros(()))


def _block(pencil: Pencil) -> Block:
    return tuple(slice(s, s + n) for s, n in zip(pencil.substart, pencil.subshape, strict=True))


def _line_indices(block: Block, split: int) -> list[np.ndarray[tuple[int, int], np.dtype[np.intp]]]:
    """Global indices, as columns for the first `split` axes and as a row for any other."""
    ranges = [np.arange(span.start, span.stop) for span in block]
    columns = [index.reshape(-1, 1) for index in np.meshgrid(*ranges[:split], indexing="ij")]
    return columns + [index.reshape(1, -1) for index in ranges[split:]]


def _tabulate(function: GridFunction, axes: list[Reals], shape: tuple[int, int]) -> Reals:
    values = np.empty(shape)
    for lines in row_chunks(*shape):
        values[lines] = function(*(axis if len(axis) == 1 else axis[lines] for axis in axes))
    return values
