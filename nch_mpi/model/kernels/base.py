"""What the solver needs of a kernel J: the symbol of L = (J*1) - J*, and a few facts."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated

from pydantic import AliasChoices, Field

from nch_mpi.base.arrays import Reals
from nch_mpi.inputs.table import Table
from nch_mpi.parallel.collective import Comm
from nch_mpi.spectral.grid import Grid
from nch_mpi.spectral.transform import Transform

# Whether to scale the kernel so that, for long waves, L tends to -Laplacian.
Normalise = Annotated[bool, Field(validation_alias=AliasChoices("normalise", "normalize"))]


@dataclass(frozen=True)
class Survey:
    """A kernel as a grid sees it."""

    integral: float  # J*1
    # For long waves the symbol tends to slope * k^2, averaged over the axes; or to no such thing.
    slope: float | None
    intended_slope: float | None  # The same, for the kernel before it was sampled.
    is_nonnegative: bool | None = True  # None if J itself is not known.
    is_even: bool = True


class Kernel(Table):
    @abstractmethod
    def eigenvalues(self, transform: Transform) -> Reals:
        """The symbol of L on this rank's modes. Collective."""

    @abstractmethod
    def survey(self, grid: Grid, comm: Comm | None) -> Survey:
        """Holds no field. Ranks share the work, if there is a communicator."""

    def check(self, grid: Grid) -> None:
        """Raise ValueError if the kernel makes no sense on this grid."""
