"""Kernels given by their values, taken at each node's nearest-image offset from the first."""

from collections.abc import Callable

import numpy as np

from nch_mpi.base.arrays import CHUNK_ELEMENTS, Complexes, Reals, pieces
from nch_mpi.model.kernels.base import Survey
from nch_mpi.parallel.collective import Comm, total
from nch_mpi.spectral.decomposition import squared_norm
from nch_mpi.spectral.grid import Grid
from nch_mpi.spectral.transform import Transform

Profile = Callable[..., Reals]


def sampled_eigenvalues(profile: Profile, transform: Transform) -> Reals:
    layout = transform.layout
    # The origin cancels out of L, and in a narrow kernel its round-off would drown the rest.
    samples = layout.at_points(
        lambda *x: np.where(squared_norm(*x) > 0, profile(*x), 0), layout.grid.offsets
    )
    sample_sum = total(layout.comm, samples.sum())
    transform.put_points(samples)
    eigenvalues = np.empty(layout.mode_lines)

    def subtract(lines: slice, sums: Complexes) -> None:
        eigenvalues[lines] = layout.grid.cell_volume * (sample_sum - sums.real)

    transform.sweep_modes(subtract, read=True, write=False)
    if layout.holds_mean:
        eigenvalues[0, 0] = 0
    return eigenvalues


def sampled_survey(
    profile: Profile, reach: float, intended_slope: float, grid: Grid, comm: Comm | None
) -> Survey:
    """Sum over the nodes within `reach` of the origin along each axis, a piece at a time."""
    axes = [grid.offsets_within(axis, reach) for axis in range(grid.dimension)]
    sums = np.zeros(2)
    for number, piece in enumerate(pieces([len(x) for x in axes], CHUNK_ELEMENTS)):
        if comm is None or number % comm.size == comm.rank:
            offsets = np.ix_(*(x[span] for x, span in zip(axes, piece, strict=True)))
            r2 = squared_norm(*offsets)
            values = np.broadcast_to(profile(*offsets), r2.shape)
            sums += values.sum(), (values * r2).sum()
    integral, second_moment = grid.cell_volume * (sums if comm is None else total(comm, sums))
    return Survey(float(integral), float(second_moment) / (2 * grid.dimension), intended_slope)
