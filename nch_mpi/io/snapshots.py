"""Reading the snapshots of a run. Nothing here starts MPI."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from nch_mpi.io.folder import Folder
from nch_mpi.io.hdf5 import reading
from nch_mpi.parallel.blocks import Reals

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Snapshot:
    path: Path
    time: float
    step: int

    def __getitem__(self, index: Any) -> Reals:
        """Read that part of phi[z, y, x] alone. `snapshot[...]` is all of it."""
        with reading(self.path) as file:
            return np.asarray(file["phi"][index])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)

    def structure_factor(self) -> tuple[Reals, Reals]:
        """The shells' wavenumbers k, and S(k)."""
        with reading(self.path) as file:
            return file["k"][...], file["structure_factor"][...]

    def plot(self) -> "Figure":
        """The field or, in 3-D, its middle plane across z."""
        from nch_mpi.io.plane import Plane

        plane = Plane(self._case())
        return plane.figure(plane.flattened(self[plane.part]), self.time)

    def to_xarray(self) -> "xarray.DataArray":
        """The field with its coordinates, read as it is indexed."""
        from nch_mpi.io.labelled import fields_array

        return fields_array(self._case(), [self]).isel(time=0)

    def _case(self) -> dict[str, Any]:
        with reading(self.path) as file:
            return dict(json.loads(file.attrs["case"]))


def list_snapshots(folder: Folder) -> list[Snapshot]:
    snapshots = []
    for _, path in folder.snapshots.existing():
        with reading(path) as file:
            snapshots.append(Snapshot(path, float(file.attrs["time"]), int(file.attrs["step"])))
    return snapshots
