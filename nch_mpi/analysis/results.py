"""A run's folder, opened for reading."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from nch_mpi.base.arrays import Reals
from nch_mpi.io.folder import Folder
from nch_mpi.io.hdf5 import reading
from nch_mpi.io.record import read_record
from nch_mpi.io.snapshots import list_snapshots
from nch_mpi.io.table import read_table


@dataclass(frozen=True)
class Snapshot:
    path: Path
    time: float
    step: int

    def __getitem__(self, index: Any) -> Reals:
        """Read that part of phi[z, y, x] alone. `snapshot[...]` is all of it."""
        with reading(self.path) as file:
            return np.asarray(file["phi"][index])

    def structure_factor(self) -> tuple[Reals, Reals]:
        """The shells' wavenumbers k, and S(k)."""
        with reading(self.path) as file:
            return file["k"][...], file["structure_factor"][...]


class Run:
    """`record` is run.json. The table and the list of snapshots are read when first used."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._folder = Folder(path)
        self.record = read_record(self._folder)

    @cached_property
    def diagnostics(self) -> dict[str, Reals]:
        """The columns of diagnostics.csv, with NaN for empty cells."""
        return read_table(self._folder.table)

    @cached_property
    def snapshots(self) -> list[Snapshot]:
        return [Snapshot(*entry) for entry in list_snapshots(self._folder)]


def open_run(path: str | PathLike[str]) -> Run:
    """Open a run's folder. It may still be running, and no MPI launcher is needed."""
    return Run(Path(path))
