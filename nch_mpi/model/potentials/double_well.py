from functools import cached_property
from typing import Literal

from nch_mpi.base.arrays import Reals
from nch_mpi.base.jit import compiled, row_of
from nch_mpi.inputs.table import Positive
from nch_mpi.model.potentials.base import Potential, Wells


class DoubleWell(Potential):
    """F = height ((phi - centre)^2 / w^2 - 1)^2, with minima at centre - w and centre + w.

    The defaults give the paper's (phi^2 - 1)^2 / 4.
    """

    type: Literal["double-well"] = "double-well"
    wells: Wells = (-1.0, 1.0)
    height: Positive = 0.25

    @cached_property
    def _shape(self) -> tuple[float, float, float]:
        """(centre, w^2, c) in F' = c u (u^2 - w^2), where u = phi - centre."""
        low, high = self.wells
        w2 = ((high - low) / 2) ** 2
        return (low + high) / 2, w2, 4 * self.height / w2**2

    def differentiate(self, block: Reals) -> None:
        _differentiate(block, *self._shape)

    def summed(self, block: Reals) -> float:
        return _summed(block, *self._shape)

    @property
    def phases(self) -> tuple[float, float]:
        return self.wells

    @property
    def curvature(self) -> tuple[float, float]:
        _, w2, c = self._shape
        return -c * w2, 2 * c * w2


@compiled("void(f8[:, :], f8, f8, f8)")
def _differentiate(block: Reals, centre: float, w2: float, c: float) -> None:
    for line in range(len(block)):
        phi = row_of(block, line)
        for i in range(len(phi)):
            u = phi[i] - centre
            phi[i] = c * u * (u * u - w2)


@compiled("f8(f8[:, :], f8, f8, f8)")
def _summed(block: Reals, centre: float, w2: float, c: float) -> float:
    result = 0.0
    for line in range(len(block)):
        phi = row_of(block, line)
        for i in range(len(phi)):
            result += ((phi[i] - centre) ** 2 - w2) ** 2
    return c / 4 * result
