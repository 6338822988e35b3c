"""An initial field in a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from nch_mpi.errors import InputError, NchError
from nch_mpi.io.fields import StoredField, open_field
from nch_mpi.model.initial import Initial
from nch_mpi.model.settings import InputPath
from nch_mpi.parallel.blocks import Reals
from nch_mpi.parallel.collective import on_root
from nch_mpi.spectral.grid import Grid
from nch_mpi.spectral.resample import resampled
from nch_mpi.spectral.space import Space
from nch_mpi.wording import format_shape


class FromFile(Initial):
    """An array, a snapshot or a checkpoint, of which each rank reads its own block."""

    type: Literal["file"] = "file"
    path: InputPath
    dataset: str | None = None
    resample: bool = False

    def inspect(self, grid: Grid) -> StoredField:
        """Check the file's header against the grid, without reading the field."""
        with _blaming_the_path():
            stored = open_field(self.path, self.dataset, grid.dimension)
            if stored.shape == grid.shape or (
                self.resample and len(stored.shape) == grid.dimension
            ):
                return stored
            order = ", ".join(grid.axis_names[::-1])
            advice = "set initial.resample = true to interpolate it"
            if stored.shape == grid.points:
                advice = "it seems to be transposed"
            elif len(stored.shape) != grid.dimension:
                advice = "the number of axes differs"
            raise InputError(
                f"{self.path} has shape {format_shape(stored.shape) or '()'}, but the grid needs "
                f"{format_shape(grid.shape)}, indexed [{order}]; {advice}"
            )

    def _without_noise(self, space: Space) -> Reals:
        grid = space.grid
        stored = on_root(space.comm, lambda: self.inspect(grid))
        with _blaming_the_path():
            if stored.shape == grid.shape:
                return stored.read(space)
            return resampled(stored.read, stored.shape, space)

    @property
    def _origin(self) -> str:
        return f"initial.path: the field in {self.path}"


@contextmanager
def _blaming_the_path() -> Iterator[None]:
    try:
        yield
    except NchError as error:
        raise InputError(f"initial.path: {error}") from None
