"""The [time] table."""

from itertools import pairwise
from math import inf
from typing import Self

from pydantic import model_validator

from nch_mpi.inputs.table import NonNegative, Positive, Table

STEP_KEYS = ("dt", "schedule")
# Beyond this, one step is lost in the round-off of the time.
MAX_STEPS = 1e12


class Stage(Table):
    until: Positive | None = None
    dt: Positive


class Timing(Table):
    start: NonNegative = 0.0
    end: Positive
    dt: Positive | None = None
    schedule: tuple[Stage, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [key for key in STEP_KEYS if getattr(self, key) is not None]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise ValueError(f"give exactly one of {', '.join(STEP_KEYS)}; found {found}")
        if self.end <= self.start:
            raise ValueError("end must be after start")
        if self.schedule is not None:
            limits = [stage.until or inf for stage in self.schedule]
            if not limits or any(a >= b for a, b in pairwise(limits)):
                raise ValueError("schedule needs stages in which `until` increases")
        if any(min(until, self.end) / dt > MAX_STEPS for _, until, dt in self.stages()):
            raise ValueError(f"dt is too small: end is more than {MAX_STEPS:g} steps away")
        return self

    def stages(self) -> list[tuple[float, float, float]]:
        """(from, until, dt) for each stretch of fixed steps. The last never ends."""
        if self.schedule is None:
            return [] if self.dt is None else [(self.start, inf, self.dt)]
        stages, begin = [], self.start
        for stage in self.schedule:
            until = inf if stage is self.schedule[-1] else stage.until or inf
            if until > begin:
                stages.append((begin, until, stage.dt))
                begin = until
        return stages
