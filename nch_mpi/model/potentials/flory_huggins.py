from functools import cached_property
from math import tanh
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from nch_mpi.base.arrays import Reals
from nch_mpi.inputs.table import Positive, Real
from nch_mpi.model.potentials.base import Potential


class FloryHuggins(Potential):
    """F = theta/2 [(1 + phi) ln(1 + phi) + (1 - phi) ln(1 - phi)] - theta_c/2 phi^2.

    Beyond |phi| = 1 - cutoff, F goes on as its second-order Taylor polynomial there. The field
    itself is never clipped.
    """

    type: Literal["flory-huggins"] = "flory-huggins"
    theta: Positive
    theta_c: Positive = 1.0
    cutoff: Annotated[Real, Field(ge=1e-12, le=0.5)] = 1e-4

    @model_validator(mode="after")
    def _check_quench(self) -> Self:
        if self.theta >= self.theta_c:
            raise ValueError("theta must be below theta_c, or there are not two phases")
        if self.phases[1] >= self.regularised_beyond:
            gap = 1 - self.phases[1]
            raise ValueError(
                f"the phases lie within {gap:.2g} of 1, so cutoff must be less than that"
            )
        return self

    @np.errstate(all="ignore")
    def differentiate(self, block: Reals) -> None:
        inner, excess = self._split(block)
        block *= -self.theta_c
        block += self.theta * (np.arctanh(inner) + excess / (1 - inner * inner))

    @np.errstate(all="ignore")
    def summed(self, block: Reals) -> float:
        inner, excess = self._split(block)
        rest = 1 - inner * inner
        mixing = block * np.arctanh(inner) + np.log(rest) / 2 + excess * excess / (2 * rest)
        return float((self.theta * mixing - self.theta_c / 2 * block * block).sum())

    @cached_property
    def phases(self) -> tuple[float, float]:
        """The binodal: the roots of phi = tanh(theta_c phi / theta), by bisection."""
        low, high = 0.0, 1.0
        while low < (middle := (low + high) / 2) < high:
            is_below = tanh(self.theta_c * middle / self.theta) > middle
            low, high = (middle, high) if is_below else (low, middle)
        return -high, high

    @property
    def curvature(self) -> tuple[float, float]:
        return self.theta - self.theta_c, self.theta / (1 - self.phases[1] ** 2) - self.theta_c

    @property
    def regularised_beyond(self) -> float:
        return 1 - self.cutoff

    def _split(self, block: Reals) -> tuple[Reals, Reals]:
        """The point about which F is expanded, and how far phi lies beyond it."""
        inner = np.clip(block, -self.regularised_beyond, self.regularised_beyond)
        return inner, block - inner
