"""Kernels given by their values, taken at each node's nearest-image offset from the first."""

from abc import abstractmethod
from dataclasses import replace
from math import inf, isfinite

import numpy as np

from nch_mpi.errors import InputError
from nch_mpi.model.kernels.kernel import Kernel, Normalise, Survey, reflections
from nch_mpi.parallel.blocks import CHUNK_ELEMENTS, Reals, pieces
from nch_mpi.parallel.collective import total
from nch_mpi.parallel.libraries import Comm
from nch_mpi.spectral.convolution import Profile, transform_of_profile
from nch_mpi.spectral.decomposition import squared_norm
from nch_mpi.spectral.grid import Grid
from nch_mpi.spectral.space import Space

# Partial sums, each made by one rank alone, so that the total is the same on any number of them.
_SLOTS = 1024
_NODES_FOR_AN_ESTIMATE = 2e6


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

    def length(self, grid: Grid, level: float) -> float:
        if self.normalise:
            return super().length(grid, level)
        near = _NODES_FOR_AN_ESTIMATE ** (1 / grid.dimension) / 2 * min(grid.spacing)
        slope = (
            self.exact_slope(grid.dimension)
            or survey_of(self.shape, min(self.reach, near), grid, None).slope
        )
        return super().length(grid, level / abs(slope)) if slope else min(grid.spacing)

    def eigenvalues(self, space: Space) -> Reals:
        layout = space.layout
        factor = space.grid.volume * self.scale(space.grid, space.comm)

        def off_the_origin(*x: Reals) -> Reals:
            # The origin cancels out of L, and its round-off would drown a narrow kernel's tail.
            return np.where(squared_norm(*x) > 0, self.shape(*x), 0)

        transform = space.view(space.real_part(transform_of_profile(space, off_the_origin)))
        space.release_spare_memory()
        eigenvalues = transform.whole().reshape(layout.mode_lines)
        # Taken from the transform itself, so that L is exactly zero on a constant.
        eigenvalues -= total(space.comm, eigenvalues[0, 0] if layout.holds_mean else 0)
        eigenvalues *= -factor
        return eigenvalues


@np.errstate(all="ignore")
def survey_of(profile: Profile, reach: float, grid: Grid, comm: Comm | None) -> Survey:
    """Sum over the nodes within `reach` of the origin along each axis, a piece at a time."""
    axes = [grid.offsets_within(axis, reach) for axis in range(grid.dimension)]
    sums = np.zeros((_SLOTS, 5 + len(grid.walls)))
    for number, piece in enumerate(pieces([len(x) for x in axes], CHUNK_ELEMENTS)):
        if comm is None or number % _SLOTS % comm.size == comm.rank:
            offsets = np.ix_(*(x[span] for x, span in zip(axes, piece, strict=True)))
            r2, values = squared_norm(*offsets), profile(*offsets)
            values = np.where((r2 > 0) | np.isfinite(values), values, 0)  # A pole there is fine.
            odd = (np.where(r2 > 0, values - profile(*x), 0) for x in reflections(offsets, grid))
            terms = values, values * r2, abs(values), values < 0, *map(abs, odd)
            sums[number % _SLOTS] += [term.sum() for term in terms]
    sums = (sums if comm is None else total(comm, sums)).sum(axis=0)
    integral, second_moment, size, negatives, *oddness = (grid.cell_volume * sums).tolist()
    if not isfinite(size + second_moment):
        raise InputError("kernel: is not finite at some node other than its origin")
    slope = second_moment / (2 * grid.dimension)
    is_even, *is_even_across = (part <= 1e-10 * size for part in oddness)
    uneven_walls = tuple(a for a, even in zip(grid.walls, is_even_across, strict=True) if not even)
    return Survey(integral, slope, slope, negatives == 0, is_even, uneven_walls)
