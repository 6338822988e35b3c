from typing import Annotated, Literal

from nch_mpi.base.arrays import Reals
from nch_mpi.initial.base import Initial
from nch_mpi.inputs.expression import Expression
from nch_mpi.inputs.table import formula_in
from nch_mpi.spectral.grid import AXES, Grid
from nch_mpi.spectral.transform import Transform


class Formula(Initial):
    type: Literal["expression"] = "expression"
    expression: Annotated[str, formula_in(*AXES)]

    def check(self, grid: Grid) -> None:
        grid.check_variables(Expression(self.expression, AXES).names, "initial.expression")

    def _without_noise(self, transform: Transform) -> Reals:
        formula = Expression(self.expression, AXES)
        return transform.layout.at_points(lambda *x: formula(**dict(zip(AXES, x, strict=False))))

    @property
    def _origin(self) -> str:
        return "initial.expression"
