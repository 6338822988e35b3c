from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, Self

from nch_mpi.inputs.table import NonNegative, Table


class Weights(NamedTuple):
    """One step of any scheme here. With u = phi+ - phi, v = phi - phi- and mu = F'(phi) + S phi,

        (alpha u - gamma v) / dt = -m [mu + beta (mu - mu-) + (a0 + theta S)(u - rho v) + a1 dt u]

    where m is the equation's mobility and S its stiffness. The defaults are the first-order scheme.
    """

    a0: float
    a1: float = 0.0
    alpha: float = 1.0
    gamma: float = 0.0
    beta: float = 0.0
    rho: float = 0.0
    theta: float = 1.0

    @property
    def order(self) -> int:
        return 2 if self.rho else 1


@dataclass(frozen=True)
class Change:
    """Integrals of the latest step's u = phi+ - phi, from which modified energies are made."""

    dt: float
    squared_norm: float
    # <p^2 + p q + q^2, u^2> for p = (phi+ + phi) / 2 and q = (3 phi - phi-) / 2, after equal steps.
    weighted_norm: float | None
    # The square of the H^-1 norm. Collective, and worked out only if it is called.
    squared_dual_norm: Callable[[], float]


class Scheme(Table):
    a0: NonNegative | None = None
    a1: NonNegative | None = None
    start: Literal["first-order", "second-order"] = "first-order"

    takes_a1: ClassVar[bool] = False
    # How many earlier fields, as points, the modified energy needs.
    earlier_fields: ClassVar[int] = 1

    def with_defaults(self, a0: float, a1: float, is_adaptive: bool) -> Self:
        if not self.takes_a1:  # It then has only the damping that adaptive steps need.
            a1 = a1 if is_adaptive else 0.0
        elif self.a1 is not None:
            a1 = self.a1
        return self.model_copy(update={"a0": a0 if self.a0 is None else self.a0, "a1": a1})

    @property
    def stabilisers(self) -> tuple[float, float]:
        assert self.a0 is not None
        assert self.a1 is not None
        return self.a0, self.a1

    def first_weights(self) -> Weights:
        return Weights(a0=self.stabilisers[0])

    def correcting_weights(self) -> Weights:
        """A second-order first step: the trapezoidal rule, with a first-order guess as phi-."""
        return Weights(a0=self.stabilisers[0], beta=-0.5, rho=-1.0)

    @abstractmethod
    def weights(self, ratio: float) -> Weights:
        """For a step `ratio` times as long as the one before."""

    def energy_correction(self, change: Change, interaction: float) -> float | None:
        """The modified energy less the energy, if defined. `interaction` is epsilon^2 (J*1)."""
        return None
