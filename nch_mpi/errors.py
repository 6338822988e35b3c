"""The failures that users are told about without a traceback."""

from collections.abc import Mapping

STOPPED_EARLY = 75  # The exit status of a run that has more to do, and a good checkpoint.


class NchError(Exception):
    """A failure whose message names its cause. Every rank raises it together."""

    exit_status = 1


class InputError(NchError, ValueError):
    """The input was refused, and nothing was written."""

    exit_status = 2


class RunError(NchError, RuntimeError):
    """A run failed on its way. Earlier output and checkpoints are intact."""

    cure: Mapping[str, object] = {}  # Keys with which the run may go on.


class UnreadableError(RunError):
    """The system failed to read a file, which may itself be sound."""


def explain_os_error(error: OSError) -> str:
    return f"{error.filename}: {error.strerror}" if error.filename else str(error)
