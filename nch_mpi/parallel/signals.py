"""Signals that ask a run to stop. A handler only takes note; the run acts between steps."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGINT, signal.SIGTERM)

_received: set[int] = set()
_deferred: dict[int, Any] = {}  # The handlers that are waiting.


def hold() -> None:
    """Keep these signals waiting, so that none kills the process before it can answer."""
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)


def release() -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)


def catch() -> None:
    """Call this after MPI has started, since MPICH installs a SIGUSR1 handler of its own."""
    for number in STOP_SIGNALS:
        signal.signal(number, _take_note)
        signal.siginterrupt(number, False)  # A write in progress carries on.
    release()


def ignore() -> None:
    """Python's own exit would restore the defaults, and let a repeated signal kill the process."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def deferred(*numbers: signal.Signals) -> Iterator[None]:
    """Only note these signals for a while, then let the program have SIGINT and SIGTERM after all.

    Signals that are being noted already, by the command or by an outer call, are left to that.
    """
    is_main = threading.current_thread() is threading.main_thread()
    taken = [n for n in numbers if is_main and signal.getsignal(n) is not _take_note]
    for number in taken:
        _deferred[number] = signal.signal(number, _take_note) or signal.SIG_DFL
        signal.siginterrupt(number, False)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, _deferred[number])
        try:
            deliver(*taken)
        finally:
            for number in taken:
                _received.discard(number)
                del _deferred[number]


def deliver(*numbers: signal.Signals) -> None:
    """Do now what those deferred signals that were received would have done."""
    for number in numbers:
        if number in _received and number in _deferred and number != signal.SIGUSR1:
            _received.discard(number)
            if callable(handler := _deferred[number]):
                handler(number, None)
            elif handler == signal.SIG_DFL:
                raise SystemExit(128 + number)  # As a shell reports it, but MPI ends properly.


def share(number: signal.Signals) -> None:
    """Act as if this rank had received a deferred signal that another has."""
    if number in _deferred:
        _received.add(number)


def was_received(number: signal.Signals) -> bool:
    return number in _received


def _take_note(number: int, _frame: FrameType | None) -> None:
    _received.add(number)
