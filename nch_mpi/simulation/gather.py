"""The one place where a rank holds a whole field, and only because a script asked it to."""

import numpy as np

from nch_mpi.base.arrays import Reals
from nch_mpi.io.distributed import Share, arrivals, send_to_root
from nch_mpi.spectral.decomposition import Decomposition


def gather(block: Reals, layout: Decomposition) -> Reals | None:
    shares = {"phi": Share(block, layout.point_block, layout.grid.shape)}
    if layout.comm.rank > 0:
        send_to_root(shares, layout.comm)
        return None
    field = np.empty(layout.grid.shape)
    for _, place, values in arrivals(shares, layout.comm):
        field[place] = values
    return field
