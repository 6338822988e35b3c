"""A Slurm script for one case, made from the templates in jobs/."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from shlex import join, quote

from nch_mpi.errors import InputError
from nch_mpi.wording import format_duration

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the templates inside the package; a checkout has them beside it.
TEMPLATES = _PACKAGE / "jobs" if (_PACKAGE / "jobs").is_dir() else _PACKAGE.parent / "jobs"
_END_OF_SITE_SETTINGS = "# ---- End of site settings ----\n"


@dataclass(frozen=True)
class Request:
    nodes: int
    tasks_per_node: int
    threads: int
    seconds: int
    warning_seconds: int
    launcher: str
    account: str | None = None
    partition: str | None = None
    modules: Sequence[str] = ()


def job_script(request: Request, case_file: Path, output: Path, arguments: Sequence[str]) -> str:
    """A script that stands alone. `arguments` are further ones for `nch-mpi run`."""
    template = (TEMPLATES / "coarsening_2d.slurm").read_text()
    head = template[template.index("#SBATCH") : template.index(_END_OF_SITE_SETTINGS)]
    for option, value in _directives(request, case_file).items():
        head = _replace_line(head, f"#+SBATCH --{option}=", f"#SBATCH --{option}={value}")
    head = _replace_line(head, "nch_mpi=", f"nch_mpi=({quote(sys.executable)} -m nch_mpi)")
    head = _replace_line(
        head, "launcher=", f"launcher=${{NCH_LAUNCHER:-{quote(request.launcher)}}}"
    )
    if request.modules:
        head = _replace_line(head, "# module load", join(["module", "load", *request.modules]))

    functions = (TEMPLATES / "requeue.sh").read_text().partition("\n")[2]
    call = join(["run_to_the_end", str(case_file.absolute()), str(output.absolute()), *arguments])
    return f'#!/bin/bash\n{head}{_END_OF_SITE_SETTINGS}\n{functions}\n{call} "$@"\n'


def _directives(request: Request, case_file: Path) -> dict[str, object]:
    directives: dict[str, object] = {
        "job-name": re.sub(r"[^A-Za-z0-9_.-]", "_", case_file.stem),
        "nodes": request.nodes,
        "ntasks-per-node": request.tasks_per_node,
        "cpus-per-task": request.threads,
        "time": format_duration(request.seconds),
        "signal": f"B:USR1@{request.warning_seconds}",
    }
    for option, name in ("account", request.account), ("partition", request.partition):
        if name is not None:
            # sbatch reads its lines by its own rules, under which no quoting is safe.
            if not re.fullmatch(r"[\w.,@+:/-]+", name):
                raise InputError(f"--{option}: {name!r} is not a name that Slurm could have")
            directives[option] = name
    return directives


def _replace_line(text: str, start: str, line: str) -> str:
    replaced, count = re.subn(f"^{start}.*$", lambda _: line, text, count=1, flags=re.MULTILINE)
    assert count == 1, f"the template has no line that starts with {start}"
    return replaced
