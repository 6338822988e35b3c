from functools import partial
from typing import Annotated, Literal

from nch_mpi.base.arrays import Reals
from nch_mpi.initial.base import Initial
from nch_mpi.inputs.formula import Formula, Source, formula_in
from nch_mpi.spectral.grid import AXES, Grid
from nch_mpi.spectral.transform import Transform


class FormulaField(Initial):
    type: Literal["expression"] = "expression"
    expression: Annotated[Source, formula_in(*AXES)]

    def check(self, grid: Grid) -> None:
        grid.check_variables(Formula(self.expression, AXES).names, "initial.expression")

    def _without_noise(self, transform: Transform) -> Reals:
        return transform.layout.at_points(partial(Formula(self.expression, AXES).of, AXES))

    @property
    def _origin(self) -> str:
        return "initial.expression"
