from contextlib import closing
from pathlib import Path

import h5py

from nch_mpi.io import checkpoint
from nch_mpi.io.distributed import Share, Storage
from nch_mpi.io.fields.stored import ArrayField, StoredField, check_real, choose_array
from nch_mpi.io.hdf5 import reading
from nch_mpi.parallel.blocks import Block, Reals
from nch_mpi.spectral.decomposition import Decomposition
from nch_mpi.spectral.engines.ducc.engine import DuccEngine
from nch_mpi.spectral.grid import Grid
from nch_mpi.spectral.space import Space

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def open_hdf5(path: Path, dataset: str | None) -> StoredField:
    with reading(path) as file:
        if str(file.attrs.get("format")) == checkpoint.FORMAT:
            return CheckpointField(path)
        return DatasetField(path, file[_choose_dataset(file, path, dataset)])


class DatasetField(ArrayField):
    def __init__(self, path: Path, dataset: h5py.Dataset) -> None:
        check_real(dataset.dtype, path)
        self._path, self._name = path, dataset.name
        self.shape = dataset.shape or ()

    def _read_block(self, block: Block, out: Reals) -> None:
        with reading(self._path) as file:
            Share(out, block, self.shape).fill(file[self._name])


class CheckpointField(StoredField):
    def __init__(self, path: Path) -> None:
        self._checkpoint = checkpoint.Checkpoint.open(path)
        self._grid = Grid(**self._checkpoint.case["grid"])
        self.shape = self._grid.shape

    def read(self, space: Space) -> Reals:
        if space.grid.walls != self._grid.walls:  # Its modes are then of another kind.
            layout = Decomposition(self._grid, space.comm, space.layout.process_grid[::-1])
            with closing(Space(DuccEngine(layout))) as own:
                return self.read(own)
        modes, storage = (
            space.blank("modes", space.mode_form),
            Storage(space.comm, allow_mpi_io=False),
        )
        self._checkpoint.read({"current": space.view(modes)}, space.layout, storage)
        return space.view(space.to_points(modes)).whole()


def _choose_dataset(file: h5py.File, path: Path, wanted: str | None) -> str:
    names: list[str] = []
    file.visititems(
        lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None
    )
    return choose_array([name for name in names if not file[name].is_scale], path, wanted)
