from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from nch_mpi.model.formula import Formula, Source, formula_in, is_stored_function
from nch_mpi.model.potentials.potential import Potential, Wells
from nch_mpi.parallel.blocks import Reals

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
        phi, step = self._samples, self._difference_step
        try:
            force = self.force(phi)
        except TypeError:
            raise ValueError(
                "the energy takes no complex numbers, so give its derivative"
            ) from None
        slope = (self.density(phi + step) - self.density(phi - step)) / (2 * step)
        if not (np.isfinite(force).all() and np.isfinite(slope).all()):
            raise ValueError("the energy or its derivative is not finite between the wells")
        if abs(force - slope).max() > 1e-3 * abs(slope).max():
            raise ValueError("the derivative does not match the energy; give the right one")
        return self

    def density(self, phi: Any) -> Any:
        return self._evaluate(self._formulas[0], phi)

    def force(self, phi: Any) -> Any:
        if derivative := self._formulas[1]:
            return self._evaluate(derivative, phi)
        return self._evaluate(self._formulas[0], phi, 1j * _IMAGINARY_STEP).imag / _IMAGINARY_STEP

    @property
    def is_compilable(self) -> bool:
        return not (callable(self.energy) or callable(self.derivative))

    @property
    def phases(self) -> tuple[float, float]:
        return self.wells

    @cached_property
    def curvature(self) -> tuple[float, float]:
        second = self.second_derivative(self._samples)
        # Rounded, so that every machine arrives at the same default stabilisers.
        return float(f"{second.min():.6g}"), float(f"{abs(second).max():.6g}")

    @property
    def _samples(self) -> Reals:
        return np.linspace(*self.wells, 201)

    @cached_property
    def _formulas(self) -> tuple[Formula, Formula | None]:
        derivative = None if self.derivative is None else Formula(self.derivative, ["phi"])
        return Formula(self.energy, ["phi"]), derivative

    def _evaluate(self, formula: Formula, phi: Any, step: complex = 0) -> Any:
        if isinstance(phi, np.ndarray | float):
            values = formula(phi=phi + step if step else phi)
            return values if np.ndim(values) else np.full(np.shape(phi), values)
        if not self.is_compilable:
            raise NotImplementedError("a Python function may do more than a formula can")
        return formula(phi=phi)
