from typing import Literal

from nch_mpi.stepping.schemes.base import Change, Scheme, Weights


class Bdf2(Scheme):
    """The stabilised backward differentiation scheme. With equal steps,

    (3 phi+ - 4 phi + phi-) / (2 dt) = Lap[2 f(phi) - f(phi-) + A0 (phi+ - 2 phi + phi-)
                                           + epsilon^2 L phi+]
    """

    name: Literal["bdf2"] = "bdf2"

    def weights(self, ratio: float) -> Weights:
        alpha, gamma = (1 + 2 * ratio) / (1 + ratio), ratio**2 / (1 + ratio)
        return Weights(*self.stabilisers, alpha, gamma, beta=ratio, rho=ratio)

    def energy_correction(self, change: Change, interaction: float) -> float | None:
        """As printed at the end of the paper's section 4."""
        a0 = self.stabilisers[0]
        return (a0 + 1) / 2 * change.squared_norm + change.squared_dual_norm() / (4 * change.dt)
