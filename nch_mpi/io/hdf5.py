"""Opening HDF5 files, with errors that users can act on."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from nch_mpi.errors import NchError, RunError

# Version 1.8 has checksums on its metadata, and every reader knows it.
_FORMAT = ("v108", "v108")
# h5py reports HDF5's failures as any of these.
_FAILURES = (OSError, RuntimeError, KeyError, ValueError, TypeError)


def has_mpi_io() -> bool:
    return bool(h5py.get_config().mpi)


def open_file(path: Path, mode: str = "r", **options: Any) -> h5py.File:
    """Files are renamed into place once whole and never change, so they need no locks."""
    if mode != "r":
        options["libver"] = _FORMAT
    if "driver" in options:
        return h5py.File(path, mode, **options)
    # If this process has the file open already, say in xarray, the locking must be the same.
    for locking in False, None, True:
        try:
            return h5py.File(path, mode, locking=locking, **options)
        except OSError as error:
            if "locking flag" not in str(error) and "'ignore disabled" not in str(error):
                raise
    return h5py.File(path, mode, locking="best-effort", **options)


@contextmanager
def explaining(action: str, path: Path) -> Iterator[None]:
    try:
        yield
    except NchError:
        raise
    except _FAILURES as error:
        reason = " ".join(str(error).split())
        if "unable to lock" in reason.lower() or "locking flag" in reason:
            reason += ". Set HDF5_USE_FILE_LOCKING=FALSE: these files need no locks"
        raise RunError(f"cannot {action} {path}: {reason}") from None


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open a file on this process alone."""
    with explaining("read", path), open_file(path) as file:
        yield file
