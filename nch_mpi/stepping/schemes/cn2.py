from math import isfinite
from typing import ClassVar, Literal

from nch_mpi.inputs.table import NonNegative
from nch_mpi.stepping.schemes.base import Change, Scheme, Weights

# Theorem 4.1's lower bounds.
A0_PER_M0_SQUARED = 3 / 2
A1_PER_M0_SQUARED = 19 / 4


class CrankNicolson(Scheme):
    """Li, Qiao and Wang's doubly stabilised scheme. With equal steps, and f = F',

        (phi+ - phi) / dt = Lap[3/2 f(phi) - 1/2 f(phi-) + A0 (phi+ - 2 phi + phi-)
                                + A1 dt (phi+ - phi) + epsilon^2 L (3/4 phi+ + 1/4 phi-)]

    With unequal steps, each combination still stands at the middle of the step.
    """

    name: Literal["cn2"] = "cn2"
    m0: NonNegative | None = None

    takes_a1: ClassVar[bool] = True
    earlier_fields: ClassVar[int] = 2

    def weights(self, ratio: float) -> Weights:
        theta = (1 + ratio / 2) / (1 + ratio)
        return Weights(*self.stabilisers, beta=ratio / 2, rho=ratio, theta=theta)

    @property
    def supported_m0_squared(self) -> float:
        """The largest M0^2 for which the stabilisers meet Theorem 4.1's bounds."""
        a0, a1 = self.stabilisers
        return min(a0 / A0_PER_M0_SQUARED, a1 / A1_PER_M0_SQUARED)

    def energy_correction(self, change: Change, interaction: float) -> float | None:
        """Theorem 4.1's, which needs equal steps and an integrable kernel."""
        if change.weighted_norm is None or not isfinite(interaction):
            return None
        m0_squared = self.supported_m0_squared if self.m0 is None else self.m0**2
        factor = 27 / 8 * m0_squared * change.dt + self.stabilisers[0] / 2 + 1 / 4 + interaction / 8
        return factor * change.squared_norm - change.weighted_norm / 4
