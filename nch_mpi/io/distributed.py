"""HDF5 datasets of which each rank holds a block.

The first rank alone lays a file out, so both kinds of h5py give the same file, and MPI-IO never
meets a string. The blocks then go in collectively, or are streamed through the first rank.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import zip_longest
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from nch_mpi.base.arrays import Block, pieces, shape_of, shifted
from nch_mpi.base.errors import NchError
from nch_mpi.io import atomic
from nch_mpi.io.hdf5 import explaining, has_mpi_io, open_file, reading
from nch_mpi.parallel.collective import Comm, maximum, on_root, together

# HDF5 can write more than 2 GiB a rank in one call, but then cannot read it back.
MAX_CALL_BYTES = 1 << 30
STREAM_BYTES = 1 << 24
_METADATA_BYTES = 1 << 16


@dataclass(frozen=True)
class Share:
    """This rank's `block` of an array of the given global `shape`. `values` is C-contiguous."""

    values: NDArray[Any]
    block: Block
    shape: tuple[int, ...]

    def parts(self, most_bytes: int) -> list[tuple[Block, NDArray[Any]]]:
        """Contiguous parts of the values, each with its place in the global array."""
        values = self.values.reshape(shape_of(self.block))
        return [
            (shifted(piece, self.block), values[piece])
            for piece in pieces(values.shape, max(most_bytes // values.itemsize, 1))
        ]


Shares = Mapping[str, Share]


class Storage:
    """Writes and reads whole files. Every method is collective."""

    def __init__(self, comm: Comm, allow_mpi_io: bool = True) -> None:
        self.comm = comm
        self.uses_mpi_io = allow_mpi_io and comm.size > 1 and has_mpi_io()

    def write(
        self,
        path: Path,
        shares: Shares,
        annotate: Callable[[h5py.File], None],
        verify: Callable[[Path], None] | None = None,
    ) -> None:
        """Write aside, sync, let `verify` see the file, and only then give it its name."""
        partial = atomic.partial_name(path)

        def lay_out() -> None:
            with atomic.writing(path):
                size = sum(prod(s.shape) * s.values.itemsize for s in shares.values())
                # HDF5 does not always survive a full disk, so the room is tried out first.
                atomic.claim_space(partial, size + _METADATA_BYTES)
                with explaining("write", path), open_file(partial, "w") as file:
                    for name, share in shares.items():
                        _create_dataset(file, name, share)
                    annotate(file)
                atomic.claim_space(partial, partial.stat().st_size)

        def publish() -> None:
            with atomic.writing(path):
                atomic.publish(path)

        try:
            on_root(self.comm, lay_out)
            if self.uses_mpi_io:
                self._transfer_collectively(partial, shares, "write")
            else:
                self._stream(partial, shares)
            if verify:
                verify(partial)
            on_root(self.comm, publish)
        except NchError:
            if self.comm.rank == 0:
                atomic.discard(path)
            raise

    def read(self, path: Path, shares: Shares) -> None:
        """Fill the shares' values."""
        if self.uses_mpi_io:
            self._transfer_collectively(path, shares, "read")
            return
        with together(self.comm), reading(path) as file:
            for name, share in shares.items():
                for place, values in share.parts(MAX_CALL_BYTES):
                    file[name].read_direct(values, place)

    def _transfer_collectively(self, path: Path, shares: Shares, action: str) -> None:
        collective = h5py.h5p.create(h5py.h5p.DATASET_XFER)
        collective.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
        with self._open_collectively(path, action) as file:
            for name, share in shares.items():
                parts = share.parts(MAX_CALL_BYTES)
                for _, part in zip_longest(range(int(maximum(self.comm, len(parts)))), parts):
                    with together(self.comm), explaining(action, path):
                        dataset = file[name].id
                        call = dataset.write if action == "write" else dataset.read
                        call(*_selection(dataset, part), dxpl=collective)

    @contextmanager
    def _open_collectively(self, path: Path, action: str) -> Iterator[h5py.File]:
        """Closing is collective, so it is done only when all ranks are known to do it."""
        with together(self.comm), explaining(action, path):
            file = open_file(
                path, "r+" if action == "write" else "r", driver="mpio", comm=self.comm
            )
        try:
            yield file
        except NchError:
            with suppress(NchError), explaining(action, path):
                file.close()
            raise
        with together(self.comm), explaining(action, path):
            if action == "write":
                file.flush()  # Makes every node sync its part.
            file.close()

    def _stream(self, path: Path, shares: Shares) -> None:
        with together(self.comm):
            if self.comm.rank > 0:
                send_to_root(shares, self.comm)
                return
            parts = arrivals(shares, self.comm)
            try:
                with explaining("write", path), open_file(path, "r+") as file:
                    for name, place, values in parts:
                        file[name].write_direct(values, dest_sel=place)
            finally:
                for _ in parts:  # After a failure, the others are still waiting to send.
                    pass


def send_to_root(shares: Shares, comm: Comm) -> None:
    for name, share in shares.items():
        for place, values in share.parts(STREAM_BYTES):
            comm.ssend((name, place, values), dest=0)
    comm.ssend(None, dest=0)


def arrivals(own: Shares, comm: Comm) -> Iterator[tuple[str, Block, NDArray[Any]]]:
    """On the first rank: its own parts, then those that the others send, one at a time."""
    for name, share in own.items():
        for place, values in share.parts(MAX_CALL_BYTES):
            yield name, place, values
    for rank in range(1, comm.size):
        while message := comm.recv(source=rank):
            yield message


def _create_dataset(file: h5py.File, name: str, share: Share) -> None:
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    creation.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    creation.set_obj_track_times(False)
    kind = h5py.h5t.py_create(share.values.dtype)
    h5py.h5d.create(file.id, name.encode(), kind, h5py.h5s.create_simple(share.shape), creation)


def _selection(
    dataset: h5py.h5d.DatasetID, part: tuple[Block, NDArray[Any]] | None
) -> tuple[h5py.h5s.SpaceID, h5py.h5s.SpaceID, NDArray[Any]]:
    """Arguments for h5py's low level. Its high level skips empty calls, which hangs the rest."""
    in_file = dataset.get_space()
    if part is None:
        in_memory = h5py.h5s.create_simple((1,))
        in_memory.select_none()
        in_file.select_none()
        return in_memory, in_file, np.empty(1, dataset.dtype)
    place, values = part
    in_file.select_hyperslab(tuple(span.start for span in place), values.shape)
    return h5py.h5s.create_simple(values.shape), in_file, values
