from abc import abstractmethod
from math import inf
from typing import Annotated

from pydantic import AfterValidator

from nch_mpi.base.arrays import Reals
from nch_mpi.inputs.table import Real, Table


def _check_order(wells: tuple[float, float]) -> tuple[float, float]:
    if not 1e-30 < wells[1] - wells[0] < 1e30:
        raise ValueError("the second well must lie above the first")
    return wells


Wells = Annotated[tuple[Real, Real], AfterValidator(_check_order)]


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
    def phases(self) -> tuple[float, float]:
        """The values of phi that coexist."""

    @property
    @abstractmethod
    def curvature(self) -> tuple[float, float]:
        """The least and the greatest F'' between the two phases."""

    @property
    def regularised_beyond(self) -> float:
        """The |phi| past which F is no longer the one that the user asked for."""
        return inf
