"""What wall time, signals and the stop file ask of a run. All ranks get the same answer."""

import signal
from dataclasses import dataclass
from math import inf
from pathlib import Path
from time import monotonic

from nch_mpi.parallel import signals
from nch_mpi.parallel.collective import Comm, maximum

STOP_FILE = "stop file"
WALL_TIME = "wall time"
# When ranks have different reasons, the last of these wins: a person's wish beats a time limit.
_REASONS = (None, WALL_TIME, *(number.name for number in signals.STOP_SIGNALS), STOP_FILE)

_TICK_SECONDS = 0.5  # Between looks at a file system that thousands of jobs may share.
_EXIT_SECONDS = 1.0


@dataclass(frozen=True)
class Due:
    stop_reason: str | None
    checkpoint: bool
    tick: bool


class Alarms:
    def __init__(
        self, comm: Comm, stop_file: Path, checkpoint_seconds: float, deadline: float = inf
    ) -> None:
        """`deadline` is a reading of `time.monotonic` by which the process must have ended."""
        self._comm, self._stop_file = comm, stop_file
        self._checkpoint_seconds, self._deadline = checkpoint_seconds, deadline
        self._last_poll = self._last_checkpoint = monotonic()
        self._longest_pass = 0.0
        self._next_tick = -inf

    def checkpoint_written(self) -> None:
        self._last_poll = self._last_checkpoint = monotonic()

    def poll(self, write_seconds: float) -> Due:
        """Call once a step, with how long a checkpoint is expected to take."""
        now = monotonic()
        self._longest_pass = max(self._longest_pass, now - self._last_poll)
        self._last_poll = now
        tick = self._comm.rank == 0 and now >= self._next_tick
        if tick:
            self._next_tick = now + _TICK_SECONDS

        reason = None
        if tick and self._stop_file.exists():
            reason = STOP_FILE
        elif number := signals.received():
            reason = signal.Signals(number).name
        elif now + 2 * (self._longest_pass + write_seconds) + _EXIT_SECONDS > self._deadline:
            reason = WALL_TIME
        checkpoint = now - self._last_checkpoint >= self._checkpoint_seconds
        agreed = maximum(self._comm, (_REASONS.index(reason), checkpoint, tick)).tolist()
        return Due(_REASONS[int(agreed[0])], bool(agreed[1]), bool(agreed[2]))
