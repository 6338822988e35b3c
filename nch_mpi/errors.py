"""The failures that users are told about without a traceback."""


class NchError(Exception):
    """A failure whose message names its cause. Every rank raises it together."""

    exit_status = 1


class InputError(NchError, ValueError):
    """The input was refused, and nothing was written."""

    exit_status = 2


class RunError(NchError, RuntimeError):
    """A run failed on its way. Earlier output and checkpoints are intact."""


def explain_os_error(error: OSError) -> str:
    return f"{error.filename}: {error.strerror}" if error.filename else str(error)
