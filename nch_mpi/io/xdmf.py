"""The XDMF file through which ParaView and VisIt see the snapshots as a time series."""

import os
from collections.abc import Iterable
from pathlib import Path
from xml.sax.saxutils import escape

from nch_mpi.io import atomic
from nch_mpi.io.snapshots import Snapshot
from nch_mpi.spectral.grid import Grid

_HEAD = """\
<?xml version="1.0" encoding="utf-8"?>
<Xdmf Version="2.0">
 <Domain>
  <Grid Name="snapshots" GridType="Collection" CollectionType="Temporal">
"""
_SNAPSHOT = """\
   <Grid Name="grid" GridType="Uniform">
    <Time Value="{time!r}"/>
    <Topology TopologyType="3DCoRectMesh" Dimensions="{shape}"/>
    <Geometry GeometryType="ORIGIN_DXDYDZ">
     <DataItem Format="XML" NumberType="Float" Precision="8" Dimensions="3">{origin}</DataItem>
     <DataItem Format="XML" NumberType="Float" Precision="8" Dimensions="3">{spacing}</DataItem>
    </Geometry>
    <Attribute Name="phi" AttributeType="Scalar" Center="Node">
     <DataItem Format="HDF" NumberType="Float" Precision="{precision}" Dimensions="{shape}">{path}:/phi</DataItem>
    </Attribute>
   </Grid>
"""  # noqa: E501
_TAIL = """\
  </Grid>
 </Domain>
</Xdmf>
"""


class XdmfSeries:
    def __init__(self, path: Path, grid: Grid) -> None:
        self._path = path
        # XDMF lists z, y, x. Readers turn 2-D meshes on their side, so all are 3-D here.
        missing = 3 - grid.dimension
        self._geometry = {
            key: " ".join(map(repr, (*[filler] * missing, *values[::-1])))
            for key, values, filler in (
                ("shape", grid.points, 1),
                ("origin", [float(grid.nodes(axis)[0]) for axis in range(grid.dimension)], 0.0),
                ("spacing", grid.spacing, grid.spacing[0]),
            )
        }

    def rewrite(self, snapshots: Iterable[Snapshot]) -> None:
        entries = "".join(map(self._entry, snapshots))
        atomic.write_text(self._path, _HEAD + entries + _TAIL)

    def append(self, snapshot: Snapshot) -> None:
        """In place, at a cost that does not grow. Every launch begins with a `rewrite`."""
        with atomic.writing(self._path), self._path.open("r+b") as file:
            file.seek(-len(_TAIL), os.SEEK_END)
            file.write((self._entry(snapshot) + _TAIL).encode())

    def _entry(self, snapshot: Snapshot) -> str:
        path = escape(snapshot.path.relative_to(self._path.parent).as_posix())
        return _SNAPSHOT.format(
            time=snapshot.time, path=path, precision=snapshot.dtype.itemsize, **self._geometry
        )
