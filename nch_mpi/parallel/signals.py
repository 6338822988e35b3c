"""Signals that ask a run to stop. A handler only takes note; the run acts between steps."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGINT, signal.SIGTERM)

_received: list[int] = []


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
def caught() -> Iterator[None]:
    """Catch the signals for a while, on behalf of a program that has its own use for them."""
    before = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    catch()
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _received.clear()


def received() -> int:
    """The first such signal that this process got, or zero."""
    return _received[0] if _received else 0


def _take_note(number: int, _frame: FrameType | None) -> None:
    _received.append(number)
