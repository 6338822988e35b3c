"""The equation, as the coefficient of each Fourier mode."""

from typing import Literal

import numpy as np

from nch_mpi.base.arrays import Reals
from nch_mpi.inputs.table import NonNegative, Positive, Table
from nch_mpi.model.kernels.base import Kernel
from nch_mpi.model.potentials.base import Potential
from nch_mpi.parallel.collective import maximum
from nch_mpi.spectral.operators import inverse_k2
from nch_mpi.spectral.transform import Transform


class Model(Table):
    """With mu = F'(phi) + epsilon^2 L phi + long_range (-Lap)^-1 (phi - mean),

    cahn-hilliard:  phi_t = mobility Lap mu
    allen-cahn:     phi_t = -mobility mu
    """

    epsilon: Positive
    mobility: Positive = 1.0
    long_range: NonNegative = 0.0
    dynamics: Literal["cahn-hilliard", "allen-cahn"] = "cahn-hilliard"

    @property
    def conserves_mass(self) -> bool:
        return self.dynamics == "cahn-hilliard"


class Equation:
    """phi_t = -mobility (force(phi) + stiffness phi), where both factors are diagonal in k.

    In the paper, mobility = k^2, force = F' and stiffness = epsilon^2 L.
    """

    def __init__(
        self, model: Model, kernel: Kernel, potential: Potential, transform: Transform
    ) -> None:
        layout = transform.layout
        self.potential = potential
        self.stiffness = kernel.eigenvalues(transform)
        self.stiffness *= model.epsilon**2
        if model.long_range:
            self.stiffness += layout.at_modes(lambda *k: model.long_range * inverse_k2(*k))

        # A negative stiffness could make the implicit step singular, and would let round-off grow
        # in the part of the modes that no real field has. So it is moved into the force.
        deficit = float(maximum(layout.comm, -self.stiffness.min()))
        self._shift = deficit if deficit > 1e-10 * potential.curvature[1] else 0.0
        self.stiffness += self._shift

        # The mobility at [line, j] is the sum of these two, which spares an array.
        self.mobility_of_line = model.mobility * layout.k2_of_line
        self.mobility_along_line = model.mobility * layout.k2_along_line
        if not model.conserves_mass:
            self.mobility_of_line[:], self.mobility_along_line[:] = model.mobility, 0

    def to_force(self, block: Reals) -> None:
        moved = self._shift * block if self._shift else None
        self.potential.differentiate(block)
        if moved is not None:
            block -= moved

    def bulk_energy(self, block: Reals) -> float:
        """The sum of the density whose derivative the force is."""
        moved = self._shift / 2 * float(np.square(block).sum()) if self._shift else 0.0
        return self.potential.summed(block) - moved
