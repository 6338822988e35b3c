"""The command group, and how messages and failures reach the user."""

import logging
import sys
import time
from importlib import import_module
from typing import NoReturn

import click

import nch_mpi
from nch_mpi.errors import NchError, explain_os_error
from nch_mpi.parallel import signals
from nch_mpi.parallel.launcher import find_launcher

COMMANDS = (
    "init",
    "check",
    "run",
    "status",
    "job",
    "chain",
    "plot",
    "fit",
    "droplets",
    "movie",
    "converge",
    "reproduce",
    "bench",
    "scaling",
    "doctor",
)
# These answer a signal with a checkpoint. The rest are interrupted as any program is.
_STOPPABLE = ("run", "chain", "converge", "reproduce")
# A launcher kills all tasks once one has failed, so the silent ones let the first speak.
_SILENT_RANK_DELAY_SECONDS = 3.0


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(nch_mpi.__version__)
@click.pass_context
def program(context: click.Context) -> None:
    """Solve the nonlocal Cahn-Hilliard equation, on one core or under mpirun or srun."""
    if context.invoked_subcommand not in _STOPPABLE:
        signals.release()


for _name in COMMANDS:
    program.add_command(import_module(f"nch_mpi.cli.{_name}").command, _name)


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING
        click.echo(("warning: " if is_warning else "") + record.getMessage(), err=is_warning)


def execute() -> NoReturn:
    logger = logging.getLogger("nch_mpi")
    logger.addHandler(_Console())
    logger.setLevel(logging.INFO)
    try:
        sys.exit(program.main(prog_name="nch-mpi", standalone_mode=False) or 0)
    except click.ClickException as error:
        _fail(error, error.exit_code)
    except NchError as error:
        _fail(f"error: {error}", error.exit_status)
    except click.Abort:
        _fail("interrupted", 130)
    except OSError as error:
        if _mpi_has_peers():
            raise  # The other ranks do not know of it, so the job has to be aborted.
        _fail(f"error: {explain_os_error(error)}", 1)


def _fail(message: str | click.ClickException, status: int) -> NoReturn:
    """Every rank comes here, and one speaks."""
    launcher = find_launcher()
    if _mpi_has_peers():
        speaks = sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0
    elif not (speaks := launcher is None or launcher.rank == 0):
        time.sleep(_SILENT_RANK_DELAY_SECONDS)
    if speaks and isinstance(message, str):
        click.echo(message, err=True)
    elif speaks and isinstance(message, click.ClickException):
        message.show()
    sys.exit(status)


def _mpi_has_peers() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return bool(mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1)
