from abc import abstractmethod
from typing import Self

import numpy as np

from nch_mpi.base.arrays import Reals
from nch_mpi.base.errors import InputError
from nch_mpi.inputs.table import NonNegative, Seed, Table
from nch_mpi.model.noise import add_noise
from nch_mpi.parallel.collective import together
from nch_mpi.spectral.grid import Grid
from nch_mpi.spectral.transform import Transform


class Initial(Table):
    noise: NonNegative = 0.0
    seed: Seed = 1

    def field(self, transform: Transform) -> Reals:
        """This rank's block of the initial field. Collective."""
        layout = transform.layout
        field = self._without_noise(transform)
        with together(layout.comm):
            if not np.isfinite(field).all():
                index = np.unravel_index(np.argmin(np.isfinite(field)), field.shape)
                where = ", ".join(
                    f"{name} = {layout.grid.nodes(axis)[span.start + i]:g}"
                    for axis, (name, span, i) in enumerate(
                        zip("xyz", layout.point_block[::-1], index[::-1], strict=False)
                    )
                )
                value = "NaN" if np.isnan(field[index]) else "infinite"
                raise InputError(f"{self._origin} is not finite: it is {value} at {where}")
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
    def _without_noise(self, transform: Transform) -> Reals: ...

    @property
    def _noise_amplitude(self) -> float:
        return self.noise

    @property
    def _origin(self) -> str:
        return "initial: the field"
