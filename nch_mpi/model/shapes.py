"""Regions of one phase in the other, with tanh profiles."""

from abc import abstractmethod
from functools import reduce
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AliasChoices, Field

from nch_mpi.model.initial import Initial
from nch_mpi.model.settings import Count, Positive, Real, RealList, Table
from nch_mpi.parallel.blocks import Reals
from nch_mpi.spectral.decomposition import squared_norm
from nch_mpi.spectral.grid import AXES, Grid
from nch_mpi.spectral.space import Space


class Shape(Initial):
    inside: Real | None = None
    outside: Real | None = None
    width: Positive | None = None

    def with_defaults(self, phases: tuple[float, float], width: float) -> Self:
        defaults = {"outside": phases[0], "inside": phases[1], "width": width}
        return self.model_copy(
            update={k: v for k, v in defaults.items() if getattr(self, k) is None}
        )

    @abstractmethod
    def _depth(self, grid: Grid, *x: Reals) -> Reals:
        """The distance to the nearest interface, positive inside."""

    def _without_noise(self, space: Space) -> Reals:
        inside, outside, width, grid = self.inside, self.outside, self.width, space.grid
        assert inside is not None
        assert outside is not None
        assert width is not None
        middle, half = (inside + outside) / 2, (inside - outside) / 2
        return space.layout.at_points(
            lambda *x: middle + half * np.tanh(self._depth(grid, *x) / width)
        )


class Drop(Table):
    centre: Annotated[RealList, Field(validation_alias=AliasChoices("centre", "center"))]
    radius: Positive


class Drops(Shape):
    type: Literal["drops"] = "drops"
    drops: Annotated[tuple[Drop, ...], Field(min_length=1, max_length=10_000)]

    def check(self, grid: Grid) -> None:
        for number, drop in enumerate(self.drops):
            if len(drop.centre) != grid.dimension:
                raise ValueError(f"initial.drops[{number}].centre: needs {grid.dimension} numbers")

    def _depth(self, grid: Grid, *x: Reals) -> Reals:
        def depth_in(drop: Drop) -> Reals:
            gaps = (
                x[axis] - centre
                if axis in grid.walls
                else _gap(x[axis], centre, grid.lengths[axis])
                for axis, centre in enumerate(drop.centre)
            )
            return drop.radius - np.sqrt(squared_norm(*gaps))

        return reduce(np.maximum, map(depth_in, self.drops))


class Stripes(Shape):
    """`count` stripes across `axis`, that cover `fraction` of the box and are centred in it."""

    type: Literal["stripes"] = "stripes"
    axis: Literal["x", "y", "z"] = "x"
    count: Count = 1
    fraction: Annotated[Real, Field(gt=0, lt=1)] = 0.5

    def check(self, grid: Grid) -> None:
        grid.check_variables([self.axis], "initial.axis")

    def _depth(self, grid: Grid, *x: Reals) -> Reals:
        axis = AXES.index(self.axis)
        period = grid.lengths[axis] / self.count
        return self.fraction * period / 2 - _gap(x[axis], grid.lower[axis] + period / 2, period)


def _gap(x: Reals, centre: float, period: float) -> Reals:
    """The distance to the centre's nearest periodic image."""
    return np.abs((x - centre + period / 2) % period - period / 2)
