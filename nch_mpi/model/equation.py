"""The equation, as the coefficient of each Fourier mode."""

from nch_mpi.inputs.table import Positive, Table
from nch_mpi.model.kernels.base import Kernel
from nch_mpi.model.potentials.base import Potential
from nch_mpi.spectral.transform import Transform


class Model(Table):
    epsilon: Positive


class Equation:
    """phi_t = -mobility (F'(phi) + stiffness phi), where both factors are diagonal in k.

    In the paper, mobility = k^2 and stiffness = epsilon^2 L.
    """

    def __init__(
        self, model: Model, kernel: Kernel, potential: Potential, transform: Transform
    ) -> None:
        layout = transform.layout
        self.potential = potential
        self.stiffness = kernel.eigenvalues(transform)
        self.stiffness *= model.epsilon**2
        # The mobility at [line, j] is the sum of these two, which spares an array.
        self.mobility_of_line = layout.k2_of_line
        self.mobility_along_line = layout.k2_along_line
