from typing import Literal

import numpy as np

from nch_mpi.base.arrays import Reals
from nch_mpi.inputs.table import NonNegative, Positive
from nch_mpi.model.kernels.sampling import SampledKernel
from nch_mpi.spectral.decomposition import squared_norm


class Compact(SampledKernel):
    """J is proportional to (1 - r^2 / delta^2)^power for r < delta, and is zero beyond."""

    type: Literal["compact"] = "compact"
    delta: Positive
    power: NonNegative = 2.0

    def shape(self, *x: Reals) -> Reals:
        depth = 1 - squared_norm(*x) / self.delta**2
        # The margin leaves out the nodes on the edge, whichever way they round.
        return np.where(depth > 1e-12, np.maximum(depth, 0) ** self.power, 0)

    @property
    def reach(self) -> float:
        return self.delta
