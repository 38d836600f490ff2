"""Fit a network's loads to what was measured of them all: a yearly energy, or the import at the feeder's head."""

from collections.abc import Callable

import numpy as np

from cosim.agents.demand import LOAD, Demand
from cosim.agents.world import BLOCK_STEPS
from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.networks.flow import Flow

HOURS_PER_YEAR = 8760
_MOST_PASSES = 30
_CLOSE_ENOUGH = 1e-6
"""Of the stated load."""


def energy_factor(wanted_kwh: float, fixed_kwh: float, scaled_kwh: float) -> float:
    """The factor on `scaled_kwh` that makes up the wanted energy."""
    if scaled_kwh <= 0:
        raise InputError("it scales the network's loads that have no meter, and they use no energy. Remove it.")
    if wanted_kwh <= fixed_kwh:
        raise InputError(f"the metered loads alone use {fixed_kwh:,.0f} kWh a year. Give more than that.")
    return (wanted_kwh - fixed_kwh) / scaled_kwh


def fit_to_head(values: Floats, head_kw: Floats, demand: Demand, solve: Callable[[Floats], Flow]) -> None:
    """Scale the series `load` and its customers, in place, until the feeder's import is `head_kw`, losses included.

    `load` is 1 in `values`. `solve` gives the power flow of rows of them. A step that lacks any series becomes NaN.
    Where even no load would import too much, the loads are zero.
    """
    moved = demand.leaders == LOAD
    for first in range(0, len(values), BLOCK_STEPS):
        block = values[first : first + BLOCK_STEPS]
        wanted_kw = head_kw[first : first + BLOCK_STEPS]
        known = np.isfinite(block[:, LOAD:]).all(axis=1) & np.isfinite(wanted_kw)
        factors = np.full(len(block), np.nan)
        if known.any():
            factors[known] = _factors(np.nan_to_num(block[known]), wanted_kw[known], moved, demand, solve)
        block[:, moved] *= factors[:, None]


def _factors(
    values: Floats, wanted_kw: Floats, moved: np.ndarray, demand: Demand, solve: Callable[[Floats], Flow]
) -> Floats:
    """The secant method. Each step stops by itself, so none depends on the others."""
    lossless_slope = np.maximum(demand.own_load_kw(values) - demand.own_load_kw(values * ~moved), 1e-9)
    # Import grows faster than the load, so the first guess, from no load, is never too low.
    last_factor = np.zeros(len(values))
    last_kw = solve(values * ~moved).import_kw
    factor = np.maximum(np.nan_to_num((wanted_kw - last_kw) / lossless_slope), 0)
    open_ = np.flatnonzero(factor > 0)
    for _ in range(_MOST_PASSES):
        if not open_.size:
            break
        tried = factor[open_]
        import_kw = solve(values[open_] * np.where(moved, tried[:, None], 1)).import_kw
        solved = np.isfinite(import_kw)
        slope = (import_kw - last_kw[open_]) / (tried - last_factor[open_])
        better = tried + (wanted_kw[open_] - import_kw) / np.fmax(slope, 0.1 * lossless_slope[open_])
        factor[open_] = np.where(solved, np.maximum(better, 0), (tried + last_factor[open_]) / 2)
        last_factor[open_[solved]] = tried[solved]
        last_kw[open_[solved]] = import_kw[solved]
        open_ = open_[np.abs(factor[open_] - tried) > _CLOSE_ENOUGH]
    return factor
