"""Hints to MPI-IO, chiefly on how Lustre is to stripe a file. Other file systems ignore them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from nch_mpi.parallel.libraries import MPI

Hints = Mapping[str, str]

_BYTES_FOR_A_STRIPE = 1 << 27
_MOST_STRIPES = 48
_STRIPE_BYTES = 1 << 22
_BEFORE_OPEN_MPI_5 = {"striping_factor": "stripe_width", "striping_unit": "stripe_size"}


def hints_for(size: int, ranks: int, wanted: Hints) -> dict[str, str]:
    """For a file of that many bytes. A small one keeps the striping of its folder."""
    hints = {"romio_cb_write": "enable", "romio_ds_write": "disable"}
    stripes = wanted.get("striping_factor", min(size // _BYTES_FOR_A_STRIPE, ranks, _MOST_STRIPES))
    if stripes not in (0, 1, ""):
        hints |= {"striping_factor": str(stripes), "striping_unit": str(_STRIPE_BYTES)}
    hints = {name: value for name, value in (hints | dict(wanted)).items() if value}
    return {old: hints[new] for new, old in _BEFORE_OPEN_MPI_5.items() if new in hints} | hints


@contextmanager
def as_info(hints: Hints) -> Iterator["MPI.Info"]:
    info = MPI.Info.Create(hints)
    try:
        yield info
    finally:
        info.Free()


def create_striped(path: Path, hints: Hints) -> None:
    """A file's striping is settled when it is created, which is otherwise done without MPI."""
    if "stripe_width" in hints or "stripe_size" in hints:
        # If it fails, the write that follows says why.
        with as_info(hints) as info, suppress(MPI.Exception):
            MPI.File.Open(MPI.COMM_SELF, str(path), MPI.MODE_CREATE | MPI.MODE_RDWR, info).Close()
