"""Writing the snapshots of a run: an HDF5 file each, and an XDMF file that lists them."""

import json
from typing import Any

import h5py
import numpy as np

from nch_mpi.io.distributed import Share, Storage
from nch_mpi.io.folder import Folder
from nch_mpi.io.snapshots import Snapshot, list_snapshots
from nch_mpi.io.xdmf import XdmfSeries
from nch_mpi.parallel.collective import on_root
from nch_mpi.spectral.decomposition import Decomposition
from nch_mpi.spectral.packing import View
from nch_mpi.spectral.structure import StructureFactor

FORMAT_VERSION = 2


class SnapshotWriter:
    def __init__(
        self,
        folder: Folder,
        layout: Decomposition,
        storage: Storage,
        case: dict[str, Any],
        phases: tuple[float, float],
        kept: int,
    ) -> None:
        """Carry on after the first `kept` snapshots. Any later ones are about to be made again."""
        self._folder, self._layout, self._storage = folder, layout, storage
        self._attributes = {
            "format_version": FORMAT_VERSION,
            "case": json.dumps(case),
            "phases": phases,
        }
        self._type = np.float32 if case["output"]["precision"] == "single" else np.float64
        self._xdmf = XdmfSeries(folder.xdmf, layout.grid)
        self.count = kept
        self.last_time = on_root(layout.comm, self._rewind)

    def write(self, field: View, structure: StructureFactor, time: float, step: int) -> None:
        path = self._folder.snapshots.path(self.count)
        grid = self._layout.grid

        def annotate(file: h5py.File) -> None:
            file.attrs.update(time=time, step=step, **self._attributes)
            for axis, name in enumerate(grid.axis_names):
                file[name] = grid.nodes(axis)
                _attach_scale(file, "phi", grid.dimension - 1 - axis, name)
            file["k"], file["structure_factor"] = structure.k, structure.values
            _attach_scale(file, "structure_factor", 0, "k")

        share = Share(field, self._layout.point_block, grid.shape, self._type)
        self._storage.write(path, {"phi": share}, annotate)
        on_root(
            self._layout.comm, lambda: self._xdmf.append(Snapshot(path, time, step, share.dtype))
        )
        self.count += 1
        self.last_time = time

    def _rewind(self) -> float | None:
        for number, path in self._folder.snapshots.existing():
            if number >= self.count:
                path.unlink()
        self._xdmf.rewrite(snapshots := list_snapshots(self._folder))
        return snapshots[-1].time if snapshots else None


def _attach_scale(file: h5py.File, dataset: str, axis: int, scale: str) -> None:
    file[scale].make_scale(scale)
    file[dataset].dims[axis].attach_scale(file[scale])
    file[dataset].dims[axis].label = scale
