import math
from typing import Literal

from nch_mpi.base.arrays import Reals
from nch_mpi.model.kernels.base import Kernel, Survey
from nch_mpi.parallel.collective import Comm
from nch_mpi.spectral.decomposition import squared_norm
from nch_mpi.spectral.grid import Grid
from nch_mpi.spectral.transform import Transform


class Local(Kernel):
    """The classic equation, L = -Laplacian, which is the limit of ever narrower kernels."""

    type: Literal["local"] = "local"

    def eigenvalues(self, transform: Transform) -> Reals:
        return transform.layout.at_modes(squared_norm)

    def survey(self, grid: Grid, comm: Comm | None) -> Survey:
        return Survey(integral=math.inf, slope=1, intended_slope=1)
