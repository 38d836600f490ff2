"""What will flow into a store in the hours ahead, given the wind that it has now.

It is read from transient distributions. The wind's state is hidden,
so paths start from the long-run shares and are grouped by the power that they start with.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.recfunctions import repack_fields

from cosim.agents.mmrp import MMRP
from cosim.agents.weather import independent
from cosim.foundation.arrays import Floats, Indices, Records
from cosim.methods.ces_dispatch.rolling.options import PlanOptions
from cosim.methods.fluid_queue.problem import Store
from cosim.methods.fluid_queue.transient.simulation import sample_paths
from cosim.methods.fluid_queue.transient.start import Start

_PATHS = 8000
_GROUPS = 10
_ROOMS = np.array([0, 0.05, 0.15, 0.3, 0.6, 1])
"""Those that are tried, as shares of the capacity."""
_ROUNDING = 1e-6
_NO_WIND = MMRP([0], [[1]], 1e12)
_SEED = 0
"""The table belongs to the policy, and draws nothing from the world's streams."""


@dataclass(frozen=True)
class Inflow:
    """One store's wind. Arrays run over the hours ahead."""

    mean_kw: Floats
    sure_kwh: Floats
    """What has come in by the end of each hour, but for the chance `risk`."""
    room_kwh: float
    """The empty space with which the store, run flat out, is expected to keep its spill limit."""

    def plus(self, mean_kw: Floats, low_kw: Floats) -> Inflow:
        """With what series bring, such as PV. Its low forecast is taken to come true in every hour."""
        return Inflow(self.mean_kw + mean_kw, self.sure_kwh + np.cumsum(low_kw), self.room_kwh)


class InflowTable:
    """The `Inflow` of one store for each level of its present wind."""

    def __init__(
        self, turbines: Sequence[MMRP], most_drain_kw: float, capacity_kwh: float, options: PlanOptions
    ) -> None:
        paths = _paths(tuple(turbines), Store(drain_kw=0.0), options.horizon_hours)
        self._edges_kw = _group_edges(paths["wind_kw"][:, 0])
        groups = np.searchsorted(self._edges_kw, paths["wind_kw"][:, 0])
        rooms_kwh = _rooms_kwh(tuple(turbines), groups, Store(most_drain_kw, capacity_kwh), options)
        self._inflows = []
        for group, room_kwh in enumerate(rooms_kwh.tolist()):
            gained_kwh = paths["energy_kwh"][groups == group]
            sure_kwh = np.quantile(gained_kwh[:, 1:], options.risk, axis=0) * (1 - options.uncertainty)
            self._inflows.append(Inflow(np.diff(gained_kwh.mean(axis=0)), sure_kwh, room_kwh))

    def given(self, wind_kw: float) -> Inflow:
        return self._inflows[np.searchsorted(self._edges_kw, wind_kw)]


@lru_cache(maxsize=32)
def _paths(turbines: tuple[MMRP, ...], store: Store, hours: int) -> Records:
    """[paths, hours + 1], from empty. Each store sees the same winds, and every replication asks for the same."""
    # A policy is not told the month, so it plans on the wind of the whole year.
    all_year = [MMRP(own.rates_kw, own.transitions, own.holding_hours) for own in independent(turbines)]
    start = Start.checked(store, 0.0, all_year or [_NO_WIND], None)
    seen = sample_paths(start, store, np.arange(hours + 1.0), _PATHS, _SEED)
    return repack_fields(seen[["energy_kwh", "wind_kw", "spilled_kw"]])


def _rooms_kwh(turbines: tuple[MMRP, ...], groups: Indices, store: Store, options: PlanOptions) -> Floats:
    """For each group. The room above the planned level is a store of its own, which is drained flat out."""
    windy = 1 + options.uncertainty  # a smaller store stands for more wind
    rooms_kwh = np.full(groups.max() + 1, store.capacity_kwh)
    lower_kwh = 0.0
    lower_excess: np.ndarray = np.zeros(len(rooms_kwh))
    is_open = np.ones(len(rooms_kwh), dtype=bool)
    for room_kwh in store.capacity_kwh * _ROOMS:
        paths = _paths(turbines, Store(store.drain_kw / windy, room_kwh / windy), options.horizon_hours)
        excess = np.bincount(groups, (paths["spilled_kw"] - options.max_spill * paths["wind_kw"]).sum(axis=1))
        found = is_open & (excess <= _ROUNDING)
        between = lower_excess[found] / np.maximum(lower_excess[found] - excess[found], _ROUNDING)
        rooms_kwh[found] = lower_kwh + between * (room_kwh - lower_kwh)
        is_open &= ~found
        if not is_open.any():
            break
        lower_kwh = room_kwh
        lower_excess = excess
    return rooms_kwh


def _group_edges(first_kw: Floats) -> Floats:
    """Halfway between neighbouring powers, so that each group holds at least its share of the paths."""
    powers_kw, counts = np.unique(first_kw.round(6), return_counts=True)
    least = len(first_kw) / _GROUPS / 2
    edges_kw = []
    held = 0
    for number, left in enumerate(len(first_kw) - np.cumsum(counts)):
        held += counts[number]
        if min(held, left) >= least:
            edges_kw.append((powers_kw[number] + powers_kw[number + 1]) / 2)
            held = 0
    return np.array(edges_kw)
