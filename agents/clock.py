"""Simulated time: the SimPy environment, the steps, and the events that can wake a policy."""

from dataclasses import dataclass
from functools import cached_property
from heapq import heappush

import numpy as np
import simpy
from numpy.typing import NDArray
from simpy.events import NORMAL, EventPriority

from cosim.foundation.arrays import Floats
from cosim.foundation.compiling import piece

AFTER_THE_WORLD = EventPriority(NORMAL + 1)
"""At one instant, everything in the world happens first. The policy is then called once."""

SAME_INSTANT_H = 1e-10
"""Two times this close differ only by rounding."""

ARRIVAL, DEPARTURE, WIND, FULL, EMPTY, OUTAGE, RESTORATION, CALL, RELEASE = (1 << bit for bit in range(9))
EVENTS = {
    "arrival": ARRIVAL,
    "departure": DEPARTURE,
    "wind": WIND,
    "full": FULL,
    "empty": EMPTY,
    "outage": OUTAGE,
    "restoration": RESTORATION,
    "call": CALL,
    "release": RELEASE,
}


@piece
def earliest(due_h: float, events: int, other_h: float, other_events: int) -> tuple[float, int]:
    """Events that only rounding parts happen together, at the later of their times."""
    if other_h < due_h - SAME_INSTANT_H:
        return other_h, other_events
    if other_h <= due_h + SAME_INSTANT_H:
        return max(due_h, other_h), events | other_events
    return due_h, events


class Clock(simpy.Environment):
    """Time in hours since the start of the replication. `at` is the project's only use of SimPy's private parts."""

    def at(self, time_h: float, priority: EventPriority = NORMAL) -> simpy.Event:
        """An event at exactly `time_h`. A timeout adds a delay to the present, and may miss by rounding."""
        event = simpy.Event(self)
        event._ok = True
        event._value = None
        heappush(self._queue, (time_h, priority, next(self._eid), event))
        return event


@dataclass(frozen=True)
class Timeline:
    """Where each step starts on the calendar."""

    step_minutes: int
    utc_minutes: NDArray[np.int64]
    """Since 1970."""
    local_minutes: NDArray[np.int64]
    """The same instants on the wall clock."""

    def first(self, steps: int) -> Timeline:
        """Its start, of this many steps."""
        return Timeline(self.step_minutes, self.utc_minutes[:steps], self.local_minutes[:steps])

    @property
    def steps(self) -> int:
        return len(self.utc_minutes)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def hours(self) -> float:
        return self.steps * self.step_minutes / 60

    @cached_property
    def minute_of_day(self) -> NDArray[np.int64]:
        return _modulo(self.local_minutes, 1440)

    @property
    def hour_of_day(self) -> Floats:
        return self.minute_of_day / 60

    @property
    def weekday(self) -> NDArray[np.int64]:
        """Monday is 0."""
        return _modulo(self.local_minutes // 1440 + 3, 7)

    @property
    def hour_of_week(self) -> Floats:
        """From Monday 00:00."""
        return _modulo(self.local_minutes + 3 * 1440, 7 * 1440) / 60

    @property
    def month(self) -> NDArray[np.int64]:
        """January is 1."""
        return self.local_minutes.astype("M8[m]").astype("M8[M]").astype(np.int64) % 12 + 1

    @property
    def day_of_year(self) -> NDArray[np.int64]:
        """1 January is 0."""
        days = self.local_minutes // 1440
        changes = np.diff(days, prepend=days[:1] - 1) != 0
        dates = days[changes].astype("M8[D]")  # the calendar is slow, so it is asked once a day
        return (dates - dates.astype("M8[Y]")).astype(np.int64)[np.cumsum(changes) - 1]


def _modulo(values: NDArray[np.int64], period: int) -> NDArray[np.int64]:
    """NumPy divides several integers at once, but takes remainders one by one."""
    return values - values // period * period
