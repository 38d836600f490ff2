"""The distribution along a long path, drawn or measured, with intervals from batch means."""

import warnings
from collections.abc import Sequence
from math import ceil, inf

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.chance import Chance
from cosim.agents.mmrp import MMRP
from cosim.agents.wind_moments import WindMoments
from cosim.agents.wind_paths import WindPath
from cosim.errors import AccuracyWarning
from cosim.foundation.arrays import Floats, Records
from cosim.methods.fluid_queue.farm import over_the_year
from cosim.methods.fluid_queue.occupancy import Occupancy
from cosim.methods.fluid_queue.problem import SocDistribution, Store
from cosim.results.statistics import estimate

DEFAULT_JUMPS = 20_000_000
_BATCHES = 32
_REPLAY_BATCHES = 12
_JUMPS_PER_WINDOW = 12_000
_RELAXATIONS_PER_BATCH = 10


class Observed(SocDistribution):
    """A distribution of stored energy that was counted along a path."""

    def __init__(self, store: Store, levels_kwh: Floats, batches: Sequence[tuple[Floats, Records]]) -> None:
        self._store = store
        self._levels_kwh = levels_kwh
        sums = np.concatenate([batch for _, batch in batches])
        self._batch_cdfs = np.array([below_h for below_h, _ in batches]) / sums["hours"][:, None]
        if store.capacity_kwh < inf:
            self._batch_cdfs[:, -1] -= sums["full_hours"] / sums["hours"]  # the atom is not to be interpolated
        hours = sums["hours"].sum()
        wind_kwh = sums["wind_kwh"].sum()
        self._mean_cdf = np.maximum.accumulate(sums["hours"] @ self._batch_cdfs / hours)
        self.mean_kwh = float(sums["area_kwh_h"].sum() / hours)
        self.p_empty = float(sums["empty_hours"].sum() / hours)
        self.p_full = float(sums["full_hours"].sum() / hours)
        self.spilled_share = float(sums["spilled_kwh"].sum() / wind_kwh) if wind_kwh else 0.0
        self.shortfall_share = float(sums["short_kwh"].sum() / hours / store.drain_kw)

    def cdf_band(self, levels_kwh: ArrayLike) -> tuple[Floats, Floats]:
        levels = np.asarray(levels_kwh, dtype=float)
        chances = self.cdf(levels_kwh)
        by_batch = np.array([np.interp(levels.ravel(), self._levels_kwh, cdf, left=0) for cdf in self._batch_cdfs])
        widths = np.reshape([estimate(samples).half_width for samples in by_batch.T], levels.shape)
        widths = widths * (levels < self._store.capacity_kwh)
        return np.clip(chances - widths, 0, 1), np.clip(chances + widths, 0, 1)

    def _cdf(self, levels_kwh: Floats) -> Floats:
        return np.interp(levels_kwh, self._levels_kwh, self._mean_cdf)


def simulate_queue(turbines: Sequence[MMRP], store: Store, hours: float | None, seed: int) -> Observed:
    """Draw the wind for `hours`, and count how long the store spends at each level."""
    turbines = over_the_year(turbines)
    chance = Chance(seed, 0)
    wind = WindMoments.of(turbines)
    path = WindPath([(turbine, chance.stream("queue", number)) for number, turbine in enumerate(turbines)])
    batch_h = (hours or DEFAULT_JUMPS / path.jumps_per_hour) / _BATCHES
    drift_kw = abs(store.drain_kw - wind.mean_kw)
    scale_kwh = min(wind.variance_rate / drift_kw if drift_kw else inf, store.capacity_kwh - store.floor_kwh)
    relaxation_h = max(
        scale_kwh**2 / wind.variance_rate if wind.variance_rate else 0.0,
        wind.variance_rate / wind.variance_kw2 if wind.variance_kw2 else 0.0,
    )
    if batch_h < _RELAXATIONS_PER_BATCH * relaxation_h:
        warnings.warn(
            f"This queue forgets its state in about {relaxation_h:.3g} hours, so the simulation is too short and its "
            f"bands too narrow. Simulate at least {_BATCHES * _RELAXATIONS_PER_BATCH * relaxation_h:.2g} hours.",
            AccuracyWarning,
            stacklevel=3,
        )
    start_kwh = store.capacity_kwh if wind.mean_kw > store.drain_kw else store.reserve_kwh
    occupancy = Occupancy(store, max(scale_kwh, store.reserve_kwh * store.soft), start_kwh)
    windows = ceil(batch_h * path.jumps_per_hour / _JUMPS_PER_WINDOW)
    wind_kw = path.initial_kw
    batches = []
    for batch in range(_BATCHES + 1):
        for window in range(windows):
            until_h = batch_h * (batch + (window + 1) / windows)
            wind_kw = occupancy.follow(wind_kw, *path.draw(until_h), until_h)
        batches.append(occupancy.close_batch())
    return Observed(store, occupancy.levels_kwh, batches[1:])  # the first is the warm-up


def replay(power_kw: Floats, step_hours: float, store: Store, repeated: bool = True) -> Observed:
    """A measured record through the battery: once from its reserve, or `repeated`, so that it starts where it ends."""
    scale_kwh = max(float(power_kw.std()) * 24, store.reserve_kwh)
    # One pass settles a battery that starts at the limit which it drifts towards.
    fills = repeated and power_kw.mean() > store.drain_kw and store.capacity_kwh < inf
    occupancy = Occupancy(store, scale_kwh, store.capacity_kwh if fills else store.reserve_kwh)
    pieces = np.array_split(power_kw, min(_REPLAY_BATCHES, len(power_kw)))
    done = 0
    batches = []
    for piece in pieces * 2 if repeated else pieces:
        jump_h = np.append((done + np.arange(1, len(piece))) * step_hours, inf)
        done += len(piece)
        occupancy.follow(piece[0], jump_h, np.append(piece[1:], 0.0), done * step_hours)
        batches.append(occupancy.close_batch())
    return Observed(store, occupancy.levels_kwh, batches[-len(pieces) :])
