"""What the solver needs of a kernel J: the symbol of L = (J*1) - J*, and a few integrals."""

from abc import abstractmethod
from dataclasses import dataclass

from nch_mpi.base.arrays import Reals
from nch_mpi.inputs.table import Table
from nch_mpi.parallel.collective import Comm
from nch_mpi.spectral.grid import Grid
from nch_mpi.spectral.transform import Transform


@dataclass(frozen=True)
class Survey:
    """A kernel as a grid sees it. For long waves, L's symbol tends to slope * k^2."""

    integral: float  # J*1
    slope: float  # The mean over the axes.
    intended_slope: float  # The same, for the kernel before it was sampled.


class Kernel(Table):
    @abstractmethod
    def eigenvalues(self, transform: Transform) -> Reals:
        """The symbol of L on this rank's modes. Collective."""

    @abstractmethod
    def survey(self, grid: Grid, comm: Comm | None) -> Survey:
        """Holds no field. Ranks share the work, if there is a communicator."""

    def check(self, grid: Grid) -> None:
        """Raise ValueError if the kernel makes no sense on this grid."""
