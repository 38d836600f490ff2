"""Drive the community storage's physics along a wind path, and count the time spent at each level."""

from math import inf

import numpy as np

from cosim.agents.fluid_queue import regime
from cosim.agents.storage import travel
from cosim.foundation.arrays import Floats, Records, record_type
from cosim.foundation.compiling import compiled
from cosim.methods.fluid_queue.problem import Store

_BINS_PER_HALF = 1024
_QUEUE = record_type(
    "drain_kw capacity_kwh reserve_kwh floor_kwh scale_kwh bins_per_unit energy_kwh now_h wind_kw", "", "soft refilling"
)
SUMS = record_type("hours area_kwh_h empty_hours full_hours wind_kwh spilled_kwh short_kwh")


class Occupancy:
    """The time below each of a fixed set of levels is exact, and the memory is constant.

    Levels lie closest together within `scale_kwh` of the floor and of the capacity, where the mass gathers.
    """

    def __init__(self, store: Store, scale_kwh: float, energy_kwh: float) -> None:
        floor_kwh = store.floor_kwh
        span_kwh = max(store.capacity_kwh - store.floor_kwh, 1e-9)
        scale_kwh = max(min(scale_kwh, span_kwh), 1e-9)
        half = 1.0 if span_kwh == inf else span_kwh / (span_kwh + 2 * scale_kwh)
        units = np.linspace(0, half, _BINS_PER_HALF + 1)[: _BINS_PER_HALF + (span_kwh < inf)]
        offsets_kwh = scale_kwh * units / (1 - units)
        if span_kwh < inf:
            offsets_kwh = np.append(offsets_kwh, span_kwh - offsets_kwh[-2::-1])
        self.levels_kwh = floor_kwh + offsets_kwh
        limits = store.drain_kw, store.capacity_kwh, store.reserve_kwh, floor_kwh
        self._queue = np.array(
            [(*limits, scale_kwh, _BINS_PER_HALF / half, energy_kwh, 0, 0, store.soft, False)], _QUEUE
        )
        self._bins = np.zeros((len(self.levels_kwh) + 1, 2))
        self._sums = np.zeros(1, SUMS)

    @property
    def energy_kwh(self) -> float:
        return float(self._queue["energy_kwh"][0])

    def follow(self, first_kw: float, jump_h: Floats, level_kw: Floats, until_h: float) -> float:
        """Go on to `until_h`. The jumps close with one at infinity. Return the wind at the end."""
        self._queue["wind_kw"] = first_kw
        _follow(self._queue, jump_h, level_kw, until_h, self._bins, self._sums)
        return float(self._queue["wind_kw"][0])

    def close_batch(self) -> tuple[Floats, Records]:
        """The hours at or below each level since the last call, and the other sums."""
        offset, slope = np.cumsum(self._bins[:-1], axis=0).T
        batch = offset + slope * self.levels_kwh, self._sums.copy()
        self._bins[:] = 0
        self._sums[:] = 0
        return batch


@compiled
def _first_level_above(queue: Records, energy_kwh: float) -> int:
    up_kwh = energy_kwh - queue.floor_kwh
    down_kwh = queue.capacity_kwh - energy_kwh
    near_kwh = max(min(up_kwh, down_kwh), 0.0)
    bins = int(queue.bins_per_unit * near_kwh / (near_kwh + queue.scale_kwh))
    return bins + (up_kwh > 0) if up_kwh <= down_kwh else 2 * _BINS_PER_HALF - bins


@compiled
def _follow(queues: Records, jump_h: Floats, level_kw: Floats, until_h: float, bins: Floats, totals: Records) -> None:
    queue = queues[0]
    sums = totals[0]
    energy_kwh = queue.energy_kwh
    refilling = queue.refilling
    wind_kw = queue.wind_kw
    now_h = queue.now_h
    drain_kw = queue.drain_kw
    capacity_kwh = queue.capacity_kwh
    reserve_kwh = queue.reserve_kwh
    soft = queue.soft
    start = _first_level_above(queue, energy_kwh)
    sums.hours += until_h - now_h
    for jump in range(len(jump_h)):
        hours = min(jump_h[jump], until_h) - now_h
        now_h += hours
        sums.wind_kwh += wind_kw * hours
        while hours > 0:
            refilling, rate_kw, outflow_kw, limit_kwh = regime(
                energy_kwh, refilling, wind_kw, drain_kw, capacity_kwh, reserve_kwh, soft
            )
            reached_kwh, taken_h = travel(energy_kwh, rate_kw, limit_kwh, hours)
            end = _first_level_above(queue, reached_kwh)
            if end == start:
                bins[start, 0] += taken_h
            else:  # the time below a level is a ramp between the two ends
                per_kw = 1 / rate_kw
                bins[start, 0] -= energy_kwh * per_kw
                bins[start, 1] += per_kw
                bins[end, 0] += reached_kwh * per_kw
                bins[end, 1] -= per_kw
            sums.area_kwh_h += (energy_kwh + reached_kwh) / 2 * taken_h
            if refilling or rate_kw == 0:
                sums.short_kwh += (drain_kw - outflow_kw) * taken_h
                sums.spilled_kwh += (wind_kw - outflow_kw - rate_kw) * taken_h
                sums.empty_hours += taken_h * (refilling or energy_kwh <= queue.floor_kwh)
                sums.full_hours += taken_h * (energy_kwh >= capacity_kwh)
            energy_kwh = reached_kwh
            start = end
            hours = hours - taken_h
        if jump_h[jump] > until_h:
            break
        wind_kw = level_kw[jump]
    queue.energy_kwh = energy_kwh
    queue.refilling = refilling
    queue.wind_kw = wind_kw
    queue.now_h = until_h
