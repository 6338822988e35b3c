"""How much memory this process's node can still give."""

import resource
from collections.abc import Iterator
from contextlib import suppress
from math import inf
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")


def node_bytes(ranks: int) -> int:
    """For so many ranks like this one: what is free or theirs, within any limit of the job."""
    own = psutil.Process().memory_info()
    return min([psutil.virtual_memory().available + ranks * own.rss, *_cgroup_limits()])


def address_bytes() -> float:
    """What `ulimit -v` and `ulimit -d` leave to this process."""
    own = psutil.Process().memory_info()
    limits = {resource.RLIMIT_AS: own.vms, resource.RLIMIT_DATA: own.data}
    pairs = [(resource.getrlimit(kind)[0], used) for kind, used in limits.items()]
    return min((most - used for most, used in pairs if most != resource.RLIM_INFINITY), default=inf)


def _cgroup_limits() -> Iterator[int]:
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in Path(group), *Path(group).parents:
                with suppress(OSError, ValueError):
                    yield int((_CGROUPS / controllers / folder.relative_to("/") / name).read_text())
