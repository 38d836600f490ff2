"""A first front, from descents alone."""

import time
from math import inf

import numpy as np

from cosim.methods.smartpark.descent import Descent
from cosim.methods.smartpark.park import Moves, Park
from cosim.optimisation.pareto import Archive

_BATCH = 100


class Front:
    """The archive of a park. It starts with the schedules of least use, least cost and least peak."""

    def __init__(self, park: Park) -> None:
        self.park = park
        self._descend = Descent(park)
        self._use_price = self._descend.dearest_kwh * park.capacity_kwh.mean() / 100
        self.reference = self._descend(None, 1e6 * self._use_price)  # of the least use, the cheapest
        self.archive = Archive(park.criteria(self.reference[None], self.reference), self.reference[None], "descent")
        self.add(np.array([self._descend(self.reference, 0.0, cap_kw) for cap_kw in (inf, 0.0)]), "descent")

    def add(self, schedules: Moves, source: str) -> None:
        if len(schedules):
            self.archive.add(self.park.criteria(schedules, self.reference), schedules, source)

    def sweep(self, count: int, rng: np.random.Generator, deadline: float = inf) -> None:
        """Descend from archived schedules, under random prices on use, caps on the peak and weights on the gap."""
        while count > 0 and time.monotonic() < deadline:
            peaks_kw = self.archive.points[:, 2]
            found = []
            for start in rng.choice(self.archive.solutions, min(count, _BATCH)):
                use_price = self._use_price * 10 ** rng.uniform(-2.5, 0.7) * (rng.random() < 0.85)
                cap_kw = peaks_kw.min() + np.ptp(peaks_kw) * (1.15 * rng.random() ** 1.5 - 0.05)
                found.append(self._descend(start, use_price, cap_kw, 10 ** rng.uniform(-1, 1.5) * (rng.random() < 0.3)))
                if time.monotonic() > deadline:
                    break
            self.add(np.array(found), "descent")
            count -= len(found)
