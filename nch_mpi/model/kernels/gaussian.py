from math import pi
from typing import Literal

import numpy as np

from nch_mpi.base.arrays import Reals
from nch_mpi.inputs.table import Positive
from nch_mpi.model.kernels.base import Kernel, Survey
from nch_mpi.model.kernels.sampling import sampled_eigenvalues, sampled_survey
from nch_mpi.parallel.collective import Comm
from nch_mpi.spectral.decomposition import squared_norm
from nch_mpi.spectral.grid import Grid
from nch_mpi.spectral.transform import Transform

_WIDTHS_TO_VANISH = 7  # exp(-49) is far below round-off.


class Gaussian(Kernel):
    """The paper's kernel: J = 4 / (pi^(d/2) delta^(d+2)) exp(-|x|^2 / delta^2)."""

    type: Literal["gaussian"] = "gaussian"
    delta: Positive
    symbol: Literal["sampled", "exact"] = "sampled"

    def eigenvalues(self, transform: Transform) -> Reals:
        if self.symbol == "exact":
            return transform.layout.at_modes(self._exact_symbol)
        return sampled_eigenvalues(self._profile, transform)

    def survey(self, grid: Grid, comm: Comm | None) -> Survey:
        if self.symbol == "exact":
            return Survey(self._integral, slope=1, intended_slope=1)
        return sampled_survey(self._profile, _WIDTHS_TO_VANISH * self.delta, 1, grid, comm)

    @property
    def _integral(self) -> float:
        return 4 / self.delta**2

    def _profile(self, *x: Reals) -> Reals:
        peak: float = self._integral / (pi**0.5 * self.delta) ** len(x)
        return peak * np.exp(-squared_norm(*x) / self.delta**2)

    def _exact_symbol(self, *k: Reals) -> Reals:
        return -self._integral * np.expm1(-squared_norm(*k) * self.delta**2 / 4)
