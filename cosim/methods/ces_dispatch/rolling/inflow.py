"""What will flow into a store in the hours ahead, given the wind that it has now.

It is read from the transient distribution of a store that is never drained and never full. The wind's state is
hidden, so paths start from the long-run shares and are grouped by the power that they start with.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cosim.agents.mmrp import MMRP
from cosim.foundation.arrays import Floats
from cosim.methods.ces_dispatch.rolling.options import PlanOptions
from cosim.methods.fluid_queue.problem import Store
from cosim.methods.fluid_queue.transient.simulation import sample_paths
from cosim.methods.fluid_queue.transient.start import Start

_PATHS = 8000
_GROUPS = 10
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


class InflowTable:
    """The `Inflow` of one store for each level of its present wind."""

    def __init__(self, turbines: Sequence[MMRP], most_drain_kw: float, options: PlanOptions) -> None:
        first_kw, gained_kwh = _paths(tuple(turbines), options.horizon_hours)
        self._edges_kw = _group_edges(first_kw)
        groups = np.searchsorted(self._edges_kw, first_kw)
        self._inflows = [
            _inflow(gained_kwh[groups == group], most_drain_kw, options) for group in range(len(self._edges_kw) + 1)
        ]

    def given(self, wind_kw: float) -> Inflow:
        return self._inflows[np.searchsorted(self._edges_kw, wind_kw)]


@lru_cache(maxsize=32)
def _paths(turbines: tuple[MMRP, ...], hours: int) -> tuple[Floats, Floats]:
    """Each path's first power, and its energy by the end of each hour. Every replication asks for the same."""
    if not turbines:
        return np.zeros(1), np.zeros((1, hours))
    store = Store(drain_kw=0.0)
    seen = sample_paths(Start.checked(store, 0.0, turbines, None), store, np.arange(hours + 1.0), _PATHS, _SEED)
    return seen["wind_kw"][:, 0].copy(), seen["energy_kwh"][:, 1:].copy()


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


def _inflow(gained_kwh: Floats, most_drain_kw: float, options: PlanOptions) -> Inflow:
    windy_kwh = gained_kwh * (1 + options.uncertainty)
    drained_kwh = most_drain_kw * np.arange(1, gained_kwh.shape[1] + 1)
    highest_kwh = np.sort((windy_kwh - drained_kwh).max(axis=1))[::-1]
    # With as much room as one path needs, each path that needs more spills the difference.
    spilled_kwh = (np.cumsum(highest_kwh) - highest_kwh * np.arange(1, len(highest_kwh) + 1)) / len(highest_kwh)
    allowed_kwh = options.max_spill * windy_kwh[:, -1].mean()
    beyond_kwh = max(allowed_kwh - spilled_kwh[-1], 0)
    return Inflow(
        mean_kw=np.diff(gained_kwh.mean(axis=0), prepend=0),
        sure_kwh=np.quantile(gained_kwh, options.risk, axis=0) * (1 - options.uncertainty),
        room_kwh=max(float(np.interp(allowed_kwh, spilled_kwh, highest_kwh)) - beyond_kwh, 0.0),
    )
