"""Arguments and options that several commands share."""

import math
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from nch_mpi.errors import InputError
from nch_mpi.parallel import signals
from nch_mpi.wording import parse_duration

if TYPE_CHECKING:
    from nch_mpi.case.schema import Case
    from nch_mpi.parallel.collective import Comm

STOPPED_EARLY = 75
PATH = click.Path(path_type=Path, readable=False)
COUNT = click.IntRange(1, 10**8)


def duration(text: str) -> int:
    try:
        return parse_duration(text)
    except InputError as error:
        raise click.BadParameter(str(error)) from None


case_argument = click.argument("case_file", metavar="CASE", type=PATH)
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="TABLE.KEY=VALUE",
    help="Change a key of the case. May be repeated.",
)
output_option = click.option(
    "--output", "-o", type=PATH, metavar="DIR", help="The run's folder.  [default: CASE_output]"
)
runs_argument = click.argument("paths", metavar="DIR...", type=PATH, nargs=-1, required=True)
window_option = click.option(
    "--window",
    type=(float, float),
    metavar="FROM TO",
    help="The times to fit over.  [default: 1 100 if the run follows a power law there, and else "
    "the longest stretch where it does]",
)
walltime_option = click.option(
    "--walltime", type=duration, metavar="HH:MM:SS", help="Checkpoint and stop within this time."
)


def deadline(walltime: int | None) -> float:
    return math.inf if walltime is None else time.monotonic() + walltime


def stoppable_world() -> "Comm":
    """Start MPI, and from then on answer signals with a checkpoint."""
    from nch_mpi.parallel.world import world

    comm = world()
    signals.catch()
    return comm


def default_output(case_file: Path, suffix: str = "output") -> Path:
    return Path(f"{case_file.stem}_{suffix}")


def read_case(case_file: Path, settings: tuple[str, ...], source: Path | None = None) -> "Case":
    from nch_mpi.case.changes import parse_settings
    from nch_mpi.case.load import load_case

    branch = {}
    if source:
        branch["initial"] = {"type": "file", "path": str(source.absolute()), "resample": True}
    return load_case(case_file, branch | parse_settings(settings))


def echo_facts(facts: dict[str, str]) -> None:
    width = max(map(len, facts))
    for name, fact in facts.items():
        click.echo(f"{name:<{width}}  {fact}")


def write_new_file(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8", errors="surrogateescape") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
