from typing import Literal

import numpy as np

from nch_mpi.base.arrays import Reals
from nch_mpi.initial.base import Initial
from nch_mpi.inputs.table import NonNegative, Real
from nch_mpi.spectral.transform import Transform


class Random(Initial):
    """Uniform within `amplitude` of `mean`, and the same on any number of ranks."""

    type: Literal["random"] = "random"
    mean: Real = 0.0
    amplitude: NonNegative = 0.1

    def _without_noise(self, transform: Transform) -> Reals:
        return np.full(transform.layout.local_shape, self.mean)

    @property
    def _noise_amplitude(self) -> float:
        return self.amplitude + self.noise
