"""Kernels given by their values, taken at each node's nearest-image offset from the first."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from math import inf, isfinite

import numpy as np

from nch_mpi.base.arrays import CHUNK_ELEMENTS, Complexes, Reals, pieces
from nch_mpi.base.errors import InputError
from nch_mpi.model.kernels.base import Kernel, Normalise, Survey
from nch_mpi.parallel.collective import Comm, total
from nch_mpi.spectral.decomposition import squared_norm
from nch_mpi.spectral.grid import Grid
from nch_mpi.spectral.transform import Transform

Profile = Callable[..., Reals]


class SampledKernel(Kernel):
    """A subclass gives only its shape. It is normalised by its second moment on the grid."""

    normalise: Normalise = True

    @abstractmethod
    def shape(self, *x: Reals) -> Reals:
        """J before it is normalised, at these offsets along x, y and z."""

    @property
    def reach(self) -> float:
        """A distance beyond which J vanishes."""
        return inf

    def exact_slope(self, dimension: int) -> float | None:
        """The shape's slope as an integral, to be normalised by in place of the grid's sum."""
        return None

    def scale(self, grid: Grid, comm: Comm | None) -> float:
        if not self.normalise:
            return 1
        slope = (
            self.exact_slope(grid.dimension) or survey_of(self.shape, self.reach, grid, comm).slope
        )
        if not slope or slope < 1e-250:
            raise InputError(
                "kernel: cannot be normalised, since its second moment on this grid is not "
                "positive. Widen it, refine the grid, or set normalise = false"
            )
        return 1 / slope

    def survey(self, grid: Grid, comm: Comm | None) -> Survey:
        scale, exact = self.scale(grid, comm), self.exact_slope(grid.dimension)
        survey = survey_of(lambda *x: scale * self.shape(*x), self.reach, grid, comm)
        return replace(survey, intended_slope=scale * exact) if exact else survey

    def eigenvalues(self, transform: Transform) -> Reals:
        layout = transform.layout
        factor = layout.grid.cell_volume * self.scale(layout.grid, layout.comm)
        # The origin cancels out of L, and in a narrow kernel its round-off would drown the rest.
        samples = layout.at_points(
            lambda *x: np.where(squared_norm(*x) > 0, self.shape(*x), 0), layout.grid.offsets
        )
        sample_sum = total(layout.comm, samples.sum())
        transform.put_points(samples)
        eigenvalues = np.empty(layout.mode_lines)

        def subtract(lines: slice, sums: Complexes) -> None:
            eigenvalues[lines] = factor * (sample_sum - sums.real)

        transform.sweep_modes(subtract, read=True, write=False)
        if layout.holds_mean:
            eigenvalues[0, 0] = 0
        return eigenvalues


@np.errstate(all="ignore")
def survey_of(profile: Profile, reach: float, grid: Grid, comm: Comm | None) -> Survey:
    """Sum over the nodes within `reach` of the origin along each axis, a piece at a time."""
    axes = [grid.offsets_within(axis, reach) for axis in range(grid.dimension)]
    sums = np.zeros(5)
    for number, piece in enumerate(pieces([len(x) for x in axes], CHUNK_ELEMENTS)):
        if comm is None or number % comm.size == comm.rank:
            offsets = np.ix_(*(x[span] for x, span in zip(axes, piece, strict=True)))
            r2, values = squared_norm(*offsets), profile(*offsets)
            values = np.where((r2 > 0) | np.isfinite(values), values, 0)  # A pole there is fine.
            odd = np.where(r2 > 0, values - profile(*(-x for x in offsets)), 0)
            sums += [a.sum() for a in (values, values * r2, abs(values), values < 0, abs(odd))]
    sums = sums if comm is None else total(comm, sums)
    integral, second_moment, size, negatives, oddness = (grid.cell_volume * sums).tolist()
    if not isfinite(size + second_moment):
        raise InputError("kernel: is not finite at some node other than its origin")
    slope = second_moment / (2 * grid.dimension)
    return Survey(integral, slope, slope, negatives == 0, is_even=oddness <= 1e-10 * size)
