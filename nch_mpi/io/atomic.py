"""Files that are either whole or absent, whenever the job or its node dies."""

import ctypes
import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nch_mpi.errors import RunError
from nch_mpi.wording import format_bytes

PARTIAL_FILES = ".*.partial"


def partial_name(path: Path) -> Path:
    return path.with_name(PARTIAL_FILES.replace("*", path.name))


def publish(path: Path) -> None:
    """Put the finished partial file in the place of `path`, durably."""
    sync(partial_name(path))
    partial_name(path).replace(path)
    with suppress(OSError):  # Some file systems cannot sync a folder.
        sync(path.parent)


def discard(path: Path) -> None:
    with suppress(OSError):
        partial_name(path).unlink()


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the file in any error, which the operating system does not do for a failed write."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise RunError(f"cannot write {path}: {reason}") from None


def write_text(path: Path, text: str) -> None:
    try:
        with writing(path):
            partial_name(path).write_text(text, encoding="utf-8")
            publish(path)
    finally:
        discard(path)


def unshare(path: Path) -> None:
    """Before a file is changed in place, part it from any links that copies of its folder hold."""
    if path.exists() and (path.is_symlink() or path.stat().st_nlink > 1):
        try:
            shutil.copyfile(path, partial_name(path))
            publish(path)
        finally:
            discard(path)


def claim_space(path: Path, size: int) -> None:
    """Fail now if the disk or the quota lacks room, since MPI-IO may lose such an error later."""
    with path.open("ab") as file:
        # Not posix_fallocate: where it is unsupported, that writes the whole file from one rank.
        allocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None)
        if allocate and allocate(file.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(size)) == 0:
            return
    reason = ctypes.get_errno() if allocate else errno.ENOSYS
    if reason in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        raise OSError(reason, os.strerror(reason))
    if shutil.disk_usage(path).free < size:
        raise OSError(f"no space left on device for {format_bytes(size)}")
