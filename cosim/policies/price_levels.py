"""Which prices count as low and which as high. Each function takes prices sorted along the last axis."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.foundation.arrays import Floats

_TARIFF_LEVELS = 3
_TARIFF_SHARE = 0.75
"""The rest of a tariff's steps may straddle two periods, which gives each a price of its own."""


class Thresholds(NamedTuple):
    """The prices at which a world's stores charge and discharge."""

    low: Floats
    high: Floats
    bought_at: Floats
    """What a battery's energy is taken to have cost."""
    sold_at: Floats
    """The most that it may fetch."""


def is_tariff(prices: Floats) -> NDArray[np.bool_]:
    """Whether a few levels make up most of the prices."""
    steps = prices.shape[-1]
    position = np.arange(steps)
    starts_level = np.diff(prices, prepend=-np.inf) > 0
    ends_level = np.diff(prices, append=np.inf) > 0
    level_start = np.maximum.accumulate(position * starts_level, axis=-1)
    lengths = np.sort((position - level_start + 1) * ends_level)
    return lengths[..., -_TARIFF_LEVELS:].sum(axis=-1) >= _TARIFF_SHARE * steps


def tariff_thresholds(prices: Floats, low_quantile: float, high_quantile: float) -> Thresholds:
    """A quantile cannot split a level, so each moves to the nearest change of price. A flat price is low."""
    share_below = np.arange(1, prices.shape[-1]) / prices.shape[-1]
    below = prices[..., :-1]
    above = prices[..., 1:]

    def nearest(candidates: Floats, allowed: NDArray[np.bool_], quantile: float) -> Floats:
        distance = np.where(allowed, np.abs(share_below - quantile), np.inf)
        return np.take_along_axis(candidates, distance.argmin(axis=-1, keepdims=True), axis=-1)

    cheapest = prices[..., :1]
    dearest = prices[..., -1:]
    changes = above > below
    low = nearest(below, changes & (below < (cheapest + dearest) / 2), low_quantile)
    high = nearest(above, changes & (above > low), high_quantile)
    return Thresholds(low=low, high=high, bought_at=cheapest, sold_at=dearest)
