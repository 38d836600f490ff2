"""Series that a circuit carries for its own elements. They have no dates, and repeat without end."""

from typing import NamedTuple

import numpy as np

from cosim.foundation.arrays import Floats, Indices

_LONGEST_CYCLE_MINUTES = 31 * 1440
_A_MONDAY = np.datetime64("2024-01-01", "m").astype(np.int64)


class Shape(NamedTuple):
    """Each value holds for `interval_minutes`, the first one from midnight."""

    values: Floats
    interval_minutes: float

    @property
    def minutes(self) -> float:
        return len(self.values) * self.interval_minutes

    def means(self, local_minutes: Indices, step_minutes: int) -> Floats:
        """Over each step. A shape of up to a month starts on Monday 1 January 2024, a longer one on every 1 January."""
        origin = np.full_like(local_minutes, _A_MONDAY)
        if self.minutes > _LONGEST_CYCLE_MINUTES:
            origin = local_minutes.astype("M8[m]").astype("M8[Y]").astype("M8[m]").astype(np.int64)
        first = ((local_minutes - origin) % self.minutes) / self.interval_minutes
        rows = step_minutes / self.interval_minutes
        return (self._sum_until(first + rows) - self._sum_until(first)) / rows

    def _sum_until(self, position: Floats) -> Floats:
        running = np.append(0, np.cumsum(self.values))
        rounds, rest = np.divmod(position, len(self.values))
        return rounds * running[-1] + np.interp(rest, np.arange(len(running)), running)


class Shaped(NamedTuple):
    """An element draws the real part of `kva` times one shape, and the imaginary part times another."""

    active: str
    reactive: str
    kva: complex


STEADY = "fixed status"
"""The name of the shape that is always 1."""
