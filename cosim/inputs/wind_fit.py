"""Fit a Markov-modulated rate process to measured wind power (Wang 2017, section 2.1)."""

from math import inf
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.agents.mmrp import MMRP
from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Floats
from cosim.inputs.bands import cheapest_bands, over_bands
from cosim.inputs.sampling import check_record, check_standby, held_through_longer_steps, step_hours_of
from cosim.inputs.weather_fit import fit_spells

Holding = Literal["equal", "per-state"]
_CANDIDATE_CUTS = 200
_FEWEST_EXITS = 3


def fit_mmrp(power_kw: pd.Series, states: int | Literal["auto"] = 4, holding: Holding = "equal") -> MMRP:
    """Fit a turbine to a power record, by cutting the record into bands and counting the moves between them.

    Args:
        power_kw: Indexed by time, as `read_series` returns it. Negative standby power counts as zero.
            No move is counted across a missing value or a missing row.
        states: How many bands. "auto" chooses the states from the record, with slow spells and seasons, as
            `fit_weather` does. Use it for storage of more than an hour or so. It takes no notice of `holding`.
        holding: "equal" places the thresholds so that every band is held equally long.
            "per-state" places them to keep the most variance, and gives each band its own holding time.

    Returns:
        The fitted `MMRP`.

    Raises:
        InputError: If the record is not a Series of numbers by time, or changes too seldom for that many states. Also
            if `states` or `holding` is not valid.

    Warns:
        AccuracyWarning: If the record falls far below zero, or its step changes.
    """
    if holding not in ("equal", "per-state"):
        raise InputError(f"holding: '{holding}' is not known. {suggestion(holding, ['equal', 'per-state'])}")
    check_record(power_kw)
    check_standby(power_kw)
    if states == "auto":
        return fit_spells(power_kw)
    if isinstance(states, str) or states < 2:
        raise InputError(f'states must be at least 2, or "auto", not {states}.')
    values, step_hours, linked = _samples(power_kw)
    present = np.isfinite(values)
    cuts = np.unique(np.quantile(values[present], np.linspace(0, 1, _CANDIDATE_CUTS + 1)[:-1], method="lower"))
    cuts = np.union1d(cuts, np.linspace(cuts[0], values[present].max(), _CANDIDATE_CUTS // 4)[1:])
    cell = np.searchsorted(cuts, np.nan_to_num(values), side="right") - 1
    moves = np.zeros((len(cuts), len(cuts)))
    np.add.at(moves, (cell[:-1][linked], cell[1:][linked]), 1)
    counts = np.bincount(cell[present], minlength=len(cuts)).astype(float)
    sums_kw = np.bincount(cell[present], values[present], len(cuts))

    # [i, j] describes the band of the cells from i up to j.
    watched = over_bands(moves.sum(axis=1))
    running = np.pad(moves.cumsum(axis=0).cumsum(axis=1), (1, 0))
    exits = watched - (np.diag(running)[:, None] + np.diag(running) - running - running.T)
    usable = (exits >= _FEWEST_EXITS) & (watched > 0)
    if holding == "equal":
        edges = _equally_held(np.log(np.where(usable, watched / np.maximum(exits, 1), inf)), states)
    else:
        explained = over_bands(sums_kw) ** 2 / np.maximum(over_bands(counts), 1)
        edges = cheapest_bands(np.where(usable, -explained, inf), states)[1]
    if edges is None:
        raise InputError(f"The record changes too seldom for {states} states. Give a longer one, or lower states.")

    between = np.add.reduceat(np.add.reduceat(moves, edges[:-1], axis=0), edges[:-1], axis=1)
    steps_in_band = between.sum(axis=1)
    np.fill_diagonal(between, 0)
    left = between.sum(axis=1)
    steps_held = steps_in_band.sum() / left.sum() if holding == "equal" else steps_in_band / left
    rates_kw = np.add.reduceat(sums_kw, edges[:-1]) / np.add.reduceat(counts, edges[:-1])
    try:
        return MMRP(rates_kw, between / left[:, None], steps_held * step_hours)
    except ValueError as error:
        raise InputError("Gaps cut the record into parts that never meet. Fit one part, or lower states.") from error


def _samples(power_kw: pd.Series) -> tuple[Floats, float, NDArray[np.bool_]]:
    """The power, the sampling step, and whether each sample is followed directly by the next."""
    power_kw = held_through_longer_steps(power_kw.sort_index())
    values = np.maximum(power_kw.to_numpy(float), 0)
    times = power_kw.index
    step_hours = step_hours_of(times)
    in_step = np.isclose((times[1:] - times[:-1]) / pd.Timedelta(hours=1), step_hours, rtol=0.25)
    return values, step_hours, in_step & np.isfinite(values[:-1] + values[1:])


def _equally_held(log_held: Floats, bands: int) -> list[int] | None:
    finite = log_held[np.isfinite(log_held)]
    if not finite.size:
        return None
    targets = np.linspace(finite.min(), finite.max(), 150)
    return min((cheapest_bands((log_held - target) ** 2, bands) for target in targets), key=lambda found: found[0])[1]
