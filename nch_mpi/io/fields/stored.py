from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np

from nch_mpi.errors import InputError
from nch_mpi.parallel.blocks import Block, Reals
from nch_mpi.parallel.collective import together
from nch_mpi.spectral.space import Space


class StoredField(ABC):
    """A field whose header has been checked. It holds no data, so it is cheap to broadcast."""

    shape: tuple[int, ...]

    @abstractmethod
    def read(self, space: Space) -> Reals:
        """This rank's block, for a space on a grid of the field's shape. Collective."""


class ArrayField(StoredField):
    """A plain array, from which each rank takes its block without the others' help."""

    def read(self, space: Space) -> Reals:
        field = space.layout.new_field()
        with together(space.comm):
            self._read_block(space.layout.point_block, field)
        return field

    @abstractmethod
    def _read_block(self, block: Block, out: Reals) -> None: ...


def check_real(dtype: np.dtype[Any], path: Path) -> None:
    if dtype.kind == "c" or dtype.names == ("real", "imag"):
        raise InputError(f"{path} holds complex values, but the field must be real")
    if dtype.kind not in "fiub":
        raise InputError(f"{path} holds values of type {dtype}, but the field must be real numbers")


def choose_array(names: list[str], path: Path, wanted: str | None) -> str:
    """The array asked for, or else the only one, or else phi."""
    name = wanted.lstrip("/") if wanted else names[0] if len(names) == 1 else "phi"
    if name not in names:
        found = ", ".join(names[:20]) or "none"
        raise InputError(f"{path} has no array {name!r}; set initial.dataset to one of: {found}")
    return name


def matrix_shape(shape: tuple[int, ...], dimension: int) -> tuple[int, ...]:
    """On a 1-D grid, a single row or column is a vector."""
    return (max(shape),) if dimension == 1 and len(shape) == 2 and 1 in shape else shape
