from functools import cached_property
from math import inf
from typing import Annotated, Literal

import numpy as np

from nch_mpi.base.arrays import Reals
from nch_mpi.inputs.formula import Formula, Source, formula_in
from nch_mpi.inputs.table import Positive
from nch_mpi.model.kernels.sampling import SampledKernel
from nch_mpi.spectral.decomposition import squared_norm
from nch_mpi.spectral.grid import AXES, Grid

_OFFSETS = (*AXES, "r")


class FormulaKernel(SampledKernel):
    """J as a formula in x, y, z and r, cut off beyond `radius` if that is given."""

    type: Literal["expression"] = "expression"
    expression: Annotated[Source, formula_in(*_OFFSETS)]
    radius: Positive | None = None

    def check(self, grid: Grid) -> None:
        grid.check_variables(Formula(self.expression, _OFFSETS).names, "kernel.expression")

    def shape(self, *x: Reals) -> Reals:
        return np.where(squared_norm(*x) <= self.reach**2, self._formula.of(_OFFSETS, *x), 0)

    @property
    def reach(self) -> float:
        return self.radius or inf

    @cached_property
    def _formula(self) -> Formula:
        return Formula(self.expression, _OFFSETS)
