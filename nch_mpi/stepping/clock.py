"""Clocks choose each step. The one here follows a fixed dt, or a schedule of them."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from dataclasses import dataclass
from operator import itemgetter

from nch_mpi.stepping.instants import Lattice, coincide, slack
from nch_mpi.stepping.timing import Timing


@dataclass(frozen=True)
class Moment:
    """Where a run stands, and the step that brought it there. Zero means that there was none."""

    step: int
    time: float
    previous_time: float
    dt: float = 0.0
    previous_dt: float = 0.0

    def after(self, dt: float, time: float) -> "Moment":
        return Moment(self.step + 1, time, self.time, dt, self.dt)


class Clock(ABC):
    def __init__(self, timing: Timing) -> None:
        self._start, self._end = timing.start, timing.end

    def has_ended(self, now: Moment) -> bool:
        return now.time + slack(now.time) >= self._end

    @abstractmethod
    def propose(self, now: Moment) -> Moment: ...

    @abstractmethod
    def fraction_done(self, now: Moment) -> float:
        """How much of the run's work is behind it."""


class FixedClock(Clock):
    """Has no state: the next step depends on the time alone, so a restart cannot shift it."""

    def __init__(self, timing: Timing) -> None:
        super().__init__(timing)
        self._stages = [
            (begin, min(until, timing.end), dt, Lattice(begin, dt))
            for begin, until, dt in timing.stages()
            if begin < timing.end
        ]

    def propose(self, now: Moment) -> Moment:
        stage = bisect_right(self._stages, now.time + slack(now.time), key=itemgetter(1))
        _, until, dt, lattice = self._stages[stage]
        index = lattice.index_reached(now.time)
        target = lattice[index + 1]
        is_whole = coincide(now.time, lattice[index]) and target <= until + slack(until)
        time = until if target >= until - slack(until) else target
        return now.after(dt if is_whole else time - now.time, time)

    def fraction_done(self, now: Moment) -> float:
        return self.steps_to(now.time) / self.steps_to(self._end)

    def steps_to(self, time: float) -> int:
        steps = 0
        for begin, until, _, lattice in self._stages:
            if begin < (stop := min(until, time)):
                index = lattice.index_reached(stop)
                steps += index + (not coincide(lattice[index], stop))
        return steps
