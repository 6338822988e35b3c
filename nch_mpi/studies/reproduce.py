"""Runs the paper's cases, and reports on them."""

import json
from math import inf
from pathlib import Path
from time import monotonic

from nch_mpi.io import atomic
from nch_mpi.parallel.collective import Comm, log, on_root
from nch_mpi.running.batch import run_batch, unfinished
from nch_mpi.studies.paper import Plan

# More teams than this would wait for the longest run, which is about a tenth of the work.
_MOST_TEAMS = 8


def reproduce(plan: Plan, root: Path, comm: Comm, deadline: float = inf) -> bool:
    """Returns whether every run is finished, and the report written."""
    cases, began = plan.cases(), monotonic()
    if on_root(comm, lambda: unfinished(cases, root)):
        finished = run_batch(cases, root, comm, teams=_MOST_TEAMS, deadline=deadline)
        on_root(comm, lambda: _add_launch(root, monotonic() - began, comm.size))
        if not finished:
            log(comm).info("stopped; run the same command to continue")
            return False
    return True


def _launches(root: Path) -> list[dict[str, float]]:
    path = root / "launches.json"
    return list(json.loads(path.read_text())) if path.exists() else []


def _add_launch(root: Path, seconds: float, ranks: int) -> None:
    launches = [*_launches(root), {"seconds": seconds, "ranks": ranks}]
    atomic.write_text(root / "launches.json", json.dumps(launches))
