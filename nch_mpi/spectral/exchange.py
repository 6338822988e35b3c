"""All-to-all exchanges of buffers that are already in the order MPI sends them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from nch_mpi.base.arrays import Complexes, Integers, extent
from nch_mpi.base.jit import compiled
from nch_mpi.parallel.collective import Comm


@dataclass(frozen=True)
class Parcel:
    """A matrix that goes to one rank, or comes from one, and where it lies in the workspace."""

    offset: int
    rows: int
    width: int
    stride: int

    @property
    def size(self) -> int:
        return self.rows * self.stride

    def within(self, workspace: Complexes) -> Complexes:
        matrix = workspace[self.offset : self.offset + self.size].reshape(self.rows, self.stride)
        return matrix[:, : self.width]


def end_to_end(shapes: Sequence[tuple[int, int]], start: int, packed: bool = False) -> list[Parcel]:
    """Parcels of these (rows, width), one after another, their rows padded unless `packed`."""
    parcels = []
    for rows, width in shapes:
        # At a power-of-two stride, a column would fall in only a few cache sets.
        padding = not packed and width % 8 == 0
        parcels.append(Parcel(start, rows, width, width + padding))
        start += parcels[-1].size
    return parcels


def end_of(parcels: Sequence[Parcel]) -> int:
    return max(parcel.offset + parcel.size for parcel in parcels)


class ParcelledMatrix:
    """A matrix whose columns are spread, in order, over parcels of equal height."""

    def __init__(self, workspace: Complexes, parcels: Sequence[Parcel]) -> None:
        self.rows = parcels[0].rows
        self.width = sum(parcel.width for parcel in parcels)
        self._workspace = workspace
        self._table = np.array([(p.offset, p.stride, p.width) for p in parcels], dtype=np.int64)
        self._whole = parcels[0].within(workspace) if len(parcels) == 1 else None

    def open(self, rows: slice, scratch: Complexes, read: bool) -> Complexes:
        """Some rows in one piece: the rows themselves if they are, else a copy in `scratch`."""
        if self._whole is not None:
            return self._whole[rows]
        block = scratch[: extent(rows) * self.width].reshape(-1, self.width)
        if read:
            _copy_rows(self._workspace, self._table, rows.start, block, False)
        return block

    def store(self, rows: slice, block: Complexes) -> None:
        """Make changes to rows that were opened last."""
        if self._whole is None:
            _copy_rows(self._workspace, self._table, rows.start, block, True)

    def overwrite(self, rows: slice, block: Complexes) -> None:
        """Set rows to values from elsewhere."""
        if self._whole is None:
            self.store(rows, np.ascontiguousarray(block))
        else:
            self._whole[rows] = block


class Exchange:
    """Sends parcel p of `near` to rank p, and receives parcel p of `far` from it; or the reverse.

    A parcel that both lists put in the same place stays there, and costs nothing.
    """

    def __init__(
        self, comm: Comm, workspace: Complexes, near: Sequence[Parcel], far: Sequence[Parcel]
    ) -> None:
        self._comm = comm
        staying = comm.rank if near[comm.rank] == far[comm.rank] else None
        self._is_needed = comm.size > 1 or staying is None
        self._near, self._far = (_message(workspace, side, staying) for side in (near, far))

    def forward(self) -> None:
        if self._is_needed:
            self._comm.Alltoallv(self._near, self._far)

    def backward(self) -> None:
        if self._is_needed:
            self._comm.Alltoallv(self._far, self._near)


def _message(
    workspace: Complexes, parcels: Sequence[Parcel], staying: int | None
) -> tuple[Complexes, tuple[list[int], list[int]], MPI.Datatype]:
    start = min((p.offset for rank, p in enumerate(parcels) if rank != staying), default=0)
    counts = [0 if rank == staying else p.size for rank, p in enumerate(parcels)]
    offsets = [0 if rank == staying else p.offset - start for rank, p in enumerate(parcels)]
    return workspace[start:], (counts, offsets), MPI.C_DOUBLE_COMPLEX


@compiled("void(c16[::1], i8[:, ::1], i8, c16[:, ::1], b1)")
def _copy_rows(
    workspace: Complexes, parcels: Integers, first_row: int, block: Complexes, outward: bool
) -> None:
    column = 0
    for offset, stride, width in parcels:
        for row in range(len(block)):
            start = offset + (first_row + row) * stride
            stored = workspace[start : start + width].view(np.float64)
            opened = block[row, column : column + width].view(np.float64)
            source, target = (opened, stored) if outward else (stored, opened)
            for i in range(2 * width):
                target[i] = source[i]
        column += width
