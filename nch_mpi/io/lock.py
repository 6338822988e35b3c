"""One job in a folder at a time. The system frees a dead job's lock, so none is ever stale."""

import fcntl
import logging
import time
from pathlib import Path
from typing import IO

from nch_mpi.errors import InputError

# A killed job may take a moment to die.
_WAIT_SECONDS = 2.0


class FolderLock:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: IO[bytes] | None = None

    def acquire(self) -> None:
        """Used by one rank. Acquiring twice does no harm."""
        if self._file:
            return
        self._file = self._path.open("ab")
        deadline = time.monotonic() + _WAIT_SECONDS
        while True:
            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise InputError(
                        f"another job is running in {self._path.parent}, and holds its lock; "
                        "stop that job, or choose another --output"
                    ) from None
                time.sleep(0.05)
            except OSError as error:
                logging.getLogger("nch_mpi").warning(
                    "cannot lock %s (%s), so nothing keeps a second job out of this folder. "
                    "Lustre needs the mount option flock, and NFS its lockd",
                    self._path,
                    error.strerror,
                )
                return

    def is_held(self) -> bool | None:
        """Whether a job is alive in the folder, or None if the file system cannot tell."""
        try:
            with self._path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except FileNotFoundError:
            return False
        except OSError:
            return None
        return False

    def release(self) -> None:
        if self._file:
            self._file.close()
            self._file = None
