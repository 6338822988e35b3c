"""What mpirun or srun says about this process, read without MPI."""

import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from nch_mpi.errors import InputError

# Slurm comes last, since mpirun itself starts a job step with one task a node.
_VARIABLES = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("a PMI launcher (MPICH's or Intel's mpiexec, or srun)", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_PROGRAMS = ("mpirun", "mpiexec", "mpiexec.hydra", "orterun", "prterun", "srun")


@dataclass(frozen=True)
class Launcher:
    name: str
    size: int
    rank: int


def find_launcher() -> Launcher | None:
    for name, size, rank in _VARIABLES:
        if os.environ.get(size, "").isdigit():
            if name == "srun" and _is_in_interactive_shell():
                return None  # That shell was launched in our place.
            return Launcher(name, int(os.environ[size]), int(os.environ.get(rank, 0)))
    return None


def launcher_words() -> list[str]:
    """How to launch the same ranks again."""
    if (launcher := find_launcher()) is None:
        return []
    is_srun = "SLURM_STEP_NUM_TASKS" in os.environ and "OMPI_COMM_WORLD_SIZE" not in os.environ
    return ["srun" if is_srun else "mpirun", "-n", str(launcher.size)]


def _is_in_interactive_shell() -> bool:
    """An srun within such a shell hands SLURM_PTY_PORT on to its tasks, but not the terminal."""
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    import psutil

    with suppress(OSError, psutil.Error):
        parents = psutil.Process().parents()
        lineage = [psutil.Process(), *parents]
        for task, parent in zip(lineage, parents, strict=False):
            if parent.name().startswith("slurmstepd"):
                return task.terminal() is not None
    return True


def check_launcher(mpi_size: int, library: str) -> None:
    """Refuse to go on when each task believes itself alone: all would write the same files."""
    launcher = find_launcher()
    if launcher is None or launcher.size == mpi_size:
        return
    if launcher.name == "srun" and mpi_size > 1:
        return  # Another launcher at work inside the job step.
    raise InputError(
        f"the launcher does not match the MPI library: {launcher.name} started {launcher.size} "
        f"tasks, but {library} sees {mpi_size}. Use the mpirun that came with that library, or "
        "give srun a matching plugin (see `srun --mpi=list`)."
    )


def output_is_terminal() -> bool:
    """Whether a person is watching. A launcher hides that behind its own pipe or terminal."""
    if find_launcher() is None:
        return sys.stdout.isatty()
    import psutil

    try:
        for parent in psutil.Process().parents():
            if parent.name().removesuffix(".openmpi").removesuffix(".mpich") in _PROGRAMS:
                target = Path(f"/proc/{parent.pid}/fd/1").readlink()
                return str(target).startswith(("/dev/pts/", "/dev/tty"))
    except (OSError, psutil.Error):
        pass
    return False
