"""Whether a case continues the run in a folder, or is another run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nch_mpi.case.schema import Case
from nch_mpi.stepping.instants import slack

_FREE_TABLES = ("description", "output", "checkpoint", "parallel")


def conflicts(stored: Case, wanted: Case, time: float) -> list[str]:
    """How `wanted` would have given another solution than `stored` did, up to `time`."""
    old, new = (dict(_flatten(_physics(case, time))) for case in (stored, wanted))
    found = [
        f"{key} was {_show(old.get(key))} and is now {_show(new.get(key))}"
        for key in old | new
        if old.get(key) != new.get(key)
    ]
    if wanted.time.end < time - slack(time):
        found.append(f"time.end is {wanted.time.end:g}, but the run has reached {time:g}")
    return found


def _physics(case: Case, time: float) -> dict[str, Any]:
    data = {
        key: value for key, value in case.resolved().to_dict().items() if key not in _FREE_TABLES
    }
    del data["time"]["end"]
    if case.time.schedule:  # Stages that have not begun may change.
        stages = [stage for stage in case.time.stages() if stage[0] < time - slack(time)]
        data["time"]["schedule"] = [{"from": begin, "dt": dt} for begin, _, dt in stages]
    return data


def _flatten(data: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in data.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:  # A project's folder may move between launches.
            yield prefix + key, Path(value).name if key == "path" else value


def _show(value: Any) -> str:
    return "not set" if value is None else f"{value!r:.100}"
