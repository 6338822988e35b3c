from typing import Literal

from nch_mpi.stepping.schemes.base import Scheme, Weights


class FirstOrder(Scheme):
    """(phi+ - phi) / dt = Lap[f(phi) + A0 (phi+ - phi) + epsilon^2 L phi+]."""

    name: Literal["first-order"] = "first-order"

    def weights(self, ratio: float) -> Weights:
        return self.first_weights()
