from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from nch_mpi.base.arrays import Reals
from nch_mpi.inputs.formula import Formula, Source, formula_in, is_stored_function
from nch_mpi.model.potentials.base import Potential, Wells

_IMAGINARY_STEP = 1e-100


class FormulaPotential(Potential):
    """F and F' as formulas in phi. A Python function's derivative may be left out."""

    type: Literal["expression"] = "expression"
    energy: Annotated[Source, formula_in("phi")]
    derivative: Annotated[Source, formula_in("phi")] | None = None
    wells: Wells = (-1.0, 1.0)

    @model_validator(mode="after")
    def _check_derivative(self) -> Self:
        if is_stored_function(self.energy) or is_stored_function(self.derivative):
            return self
        if self.derivative is None and isinstance(self.energy, str):
            raise ValueError("an expression for the energy needs its derivative too")
        phi, step = self._samples
        try:
            force = self._force(phi)
        except TypeError:
            raise ValueError(
                "the energy takes no complex numbers, so give its derivative"
            ) from None
        slope = (self._energy(phi + step) - self._energy(phi - step)) / (2 * step)
        if not (np.isfinite(force).all() and np.isfinite(slope).all()):
            raise ValueError("the energy or its derivative is not finite between the wells")
        if abs(force - slope).max() > 1e-3 * abs(slope).max():
            raise ValueError("the derivative does not match the energy; give the right one")
        return self

    def differentiate(self, block: Reals) -> None:
        block[...] = self._force(block)

    def summed(self, block: Reals) -> float:
        return float(self._energy(block).sum())

    @property
    def phases(self) -> tuple[float, float]:
        return self.wells

    @cached_property
    def curvature(self) -> tuple[float, float]:
        phi, step = self._samples
        second = (self._force(phi + step) - self._force(phi - step)) / (2 * step)
        # Rounded, so that every machine arrives at the same default stabilisers.
        return float(f"{second.min():.6g}"), float(f"{abs(second).max():.6g}")

    @property
    def _samples(self) -> tuple[Reals, float]:
        return np.linspace(*self.wells, 201), 1e-5 * (self.wells[1] - self.wells[0])

    @cached_property
    def _formulas(self) -> tuple[Formula, Formula | None]:
        derivative = None if self.derivative is None else Formula(self.derivative, ["phi"])
        return Formula(self.energy, ["phi"]), derivative

    def _energy(self, phi: Any) -> Any:
        return np.broadcast_to(self._formulas[0](phi=phi), phi.shape)

    def _force(self, phi: Reals) -> Any:
        if derivative := self._formulas[1]:
            return np.broadcast_to(derivative(phi=phi), phi.shape)
        return self._energy(phi + _IMAGINARY_STEP * 1j).imag / _IMAGINARY_STEP
