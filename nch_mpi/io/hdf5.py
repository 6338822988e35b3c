"""Opening HDF5 files, with errors that users can act on."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import RawIOBase
from pathlib import Path
from typing import Any

from nch_mpi.errors import NchError, RunError, UnreadableError
from nch_mpi.parallel.libraries import MissingLibrary, h5py

# Version 1.8 has checksums on its metadata, and every reader knows it.
_FORMAT = ("v108", "v108")
# h5py reports HDF5's failures as any of these.
_FAILURES = (OSError, RuntimeError, KeyError, ValueError, TypeError)


def has_mpi_io() -> bool:
    return bool(h5py.get_config().mpi)


def create_file(target: RawIOBase) -> "h5py.File":
    return h5py.File(target, "w", libver=_FORMAT)


def open_file(path: Path, mode: str = "r", **options: Any) -> "h5py.File":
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
        is_the_systems = getattr(error, "errno", None) or re.search("errno = [1-9]", reason)
        kind = UnreadableError if is_the_systems and action == "read" else RunError
        raise kind(f"cannot {action} {path}: {reason}") from None


@contextmanager
def reading(path: Path) -> Iterator["h5py.File"]:
    """Open a file on this process alone."""
    with explaining("read", path):
        try:
            file = open_file(path)
        except MissingLibrary as missing:
            file = _open_without_hdf5(path, missing)
        with file:
            yield file


def _open_without_hdf5(path: Path, missing: MissingLibrary) -> Any:
    """A login node may lack the libraries of a parallel h5py. pyfive is pure Python."""
    try:
        import pyfive
    except ImportError:
        raise missing from None
    try:
        return pyfive.File(str(path))
    except OSError:
        raise
    except Exception as error:  # It meets a damaged file with almost any exception.
        raise ValueError(repr(error)) from None


def text_of(attribute: Any) -> str:
    """Readers and writers differ on whether text is bytes."""
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)
