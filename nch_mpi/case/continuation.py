"""Whether a case continues the run in a folder, or is another run."""

from collections.abc import Iterator
from math import isclose
from pathlib import Path
from typing import Any

from nch_mpi.case.schema import Case
from nch_mpi.schemes.times import slack
from nch_mpi.schemes.timing import Timing

_FREE_TABLES = ("description", "output", "checkpoint", "parallel")


def conflicts(stored: Case, wanted: Case, time: float) -> list[str]:
    """How `wanted` would have given another solution than the stored case did, up to `time`."""
    cases = stored, wanted.resolved(stored)
    old, new = (dict(_flatten(_physics(case.to_dict(), time))) for case in cases)
    found = [
        f"{key} was {_show(old.get(key))} and is now {_show(new.get(key))}"
        for key in old | new
        if not _same(old.get(key), new.get(key))
    ]
    if wanted.time.end < time - slack(time):
        found.append(f"time.end is {wanted.time.end:g}, but the run has reached {time:g}")
    return found


def _physics(case: dict[str, Any], time: float) -> dict[str, Any]:
    timing = {key: value for key, value in case["time"].items() if key != "end"}
    if "schedule" in timing:  # Stages that have not begun may change.
        begun = [
            stage for stage in Timing(**case["time"]).stages() if stage[0] < time - slack(time)
        ]
        timing["schedule"] = [{"from": begin, "dt": dt} for begin, _, dt in begun]
    return {key: value for key, value in case.items() if key not in _FREE_TABLES} | {"time": timing}


def _flatten(data: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in data.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:  # A project's folder may move between launches.
            yield prefix + key, Path(value).name if key == "path" else value


def _same(first: Any, second: Any) -> bool:
    """Another machine may round "sqrt(0.1)", or a default that is worked out, another way."""
    if isinstance(first, float) and isinstance(second, float):
        return isclose(first, second, rel_tol=1e-14)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_same, first, second))
    return bool(first == second)


def _show(value: Any) -> str:
    return "not set" if value is None else f"{value!r:.100}"
