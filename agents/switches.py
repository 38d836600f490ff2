"""Changes that each world has drawn in advance, at known times: outages, and calls for reserve."""

from collections.abc import Callable, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from cosim.agents.world import Worlds
from cosim.foundation.arrays import Indices


class Switch(NamedTuple):
    """One change, with the event that it raises."""

    time_h: float
    event: int
    happen: Callable[[int], None]
    """Takes the world's number in the batch."""


class Switches:
    """A world stops at each of its own, whether or not the policy asks to be woken."""

    def __init__(self, worlds: Worlds, by_world: Sequence[Sequence[Switch]]) -> None:
        self._worlds = worlds
        # Each list ends with its next switch. The sort is stable, so one that ends comes before one that starts then.
        self._waiting = [sorted(own, key=lambda switch: switch.time_h)[::-1] for own in by_world]
        self.next_h = np.array([own[-1].time_h if own else inf for own in self._waiting])
        self.soonest_h = float(self.next_h.min())

    def happen(self, rows: Indices) -> None:
        """Carry out those that are due in these worlds."""
        worlds = self._worlds
        for world in rows[self.next_h[rows] <= worlds.now_h[rows]].tolist():
            waiting = self._waiting[world]
            while waiting and waiting[-1].time_h <= worlds.now_h[world]:
                switch = waiting.pop()
                switch.happen(world)
                worlds.events[world] |= switch.event & worlds.wake_on
            self.next_h[world] = waiting[-1].time_h if waiting else inf
        self.soonest_h = float(self.next_h.min())
