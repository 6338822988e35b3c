"""Initial fields: what all have in common, noise, and formulas."""

from abc import abstractmethod
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np

from nch_mpi.errors import InputError
from nch_mpi.model.formula import Formula, Source, formula_in
from nch_mpi.model.noise import add_noise
from nch_mpi.model.settings import NonNegative, Real, Seed, Table
from nch_mpi.parallel.blocks import Reals
from nch_mpi.parallel.collective import together
from nch_mpi.spectral.decomposition import Decomposition
from nch_mpi.spectral.grid import AXES, Grid
from nch_mpi.spectral.space import Space


class Initial(Table):
    noise: NonNegative = 0.0
    seed: Seed = 1

    def field(self, space: Space) -> Reals:
        """This rank's block of the initial field. Collective."""
        layout = space.layout
        field = self._without_noise(space)
        check_finite(field, layout, self._origin)
        if self.is_noisy:
            add_noise(
                field, layout.point_block, layout.grid.shape, self._noise_amplitude, self.seed
            )
        return field

    @property
    def is_noisy(self) -> bool:
        return self._noise_amplitude > 0

    def with_defaults(self, phases: tuple[float, float], width: float) -> Self:
        """The same, with what is left to the potential and to epsilon filled in."""
        return self

    def check(self, grid: Grid) -> None:
        """Raise ValueError if these settings make no sense on this grid."""

    @abstractmethod
    def _without_noise(self, space: Space) -> Reals: ...

    @property
    def _noise_amplitude(self) -> float:
        return self.noise

    @property
    def _origin(self) -> str:
        return "initial: the field"


class Random(Initial):
    """Uniform within `amplitude` of `mean`, and the same on any number of ranks."""

    type: Literal["random"] = "random"
    mean: Real = 0.0
    amplitude: NonNegative = 0.1

    def _without_noise(self, space: Space) -> Reals:
        return np.full(space.layout.local_shape, self.mean)

    @property
    def _noise_amplitude(self) -> float:
        return self.amplitude + self.noise


class FormulaField(Initial):
    type: Literal["expression"] = "expression"
    expression: Annotated[Source, formula_in(*AXES)]

    def check(self, grid: Grid) -> None:
        grid.check_variables(Formula(self.expression, AXES).names, "initial.expression")

    def _without_noise(self, space: Space) -> Reals:
        return space.layout.at_points(partial(Formula(self.expression, AXES).of, AXES))

    @property
    def _origin(self) -> str:
        return "initial.expression"


def check_finite(block: Reals, layout: Decomposition, origin: str) -> None:
    """Collective. Names the first point at which a field is not finite."""
    with together(layout.comm):
        if not np.isfinite(block).all():
            index = np.unravel_index(np.argmin(np.isfinite(block)), block.shape)
            places = zip(layout.point_block[::-1], index[::-1], strict=True)
            where = ", ".join(
                f"{AXES[axis]} = {layout.grid.nodes(axis)[span.start + i]:g}"
                for axis, (span, i) in enumerate(places)
            )
            value = "NaN" if np.isnan(block[index]) else "infinite"
            raise InputError(f"{origin} is not finite: it is {value} at {where}")
