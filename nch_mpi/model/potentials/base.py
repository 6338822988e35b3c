from abc import abstractmethod

from nch_mpi.base.arrays import Reals
from nch_mpi.inputs.table import Table


class Potential(Table):
    """The bulk energy density F. Its methods get a few lines of the field at a time."""

    @abstractmethod
    def differentiate(self, block: Reals) -> None:
        """Replace each phi by F'(phi)."""

    @abstractmethod
    def summed(self, block: Reals) -> float:
        """The sum of F(phi)."""

    @property
    @abstractmethod
    def curvature(self) -> tuple[float, float]:
        """The least and the greatest F'' between the two phases."""
