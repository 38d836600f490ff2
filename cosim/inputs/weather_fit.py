"""Fit one weather to measured wind: a chain that remembers windy and calm spells, and has seasons.

A chain over bands of power alone forgets within hours, while real wind holds for days. So each state here is a band
of the present power together with a band of its moving mean, called the spell. The length of that mean and the number
of its bands are those with which the chain's energy varies most like the record's, over an hour up to four weeks.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.agents.mmrp import MMRP
from cosim.agents.seasons import MONTH_HOURS
from cosim.errors import InputError
from cosim.foundation.arrays import Floats, Indices
from cosim.inputs.bands import tightest_bands
from cosim.inputs.sampling import even_samples, farm_power_kw

_LEVELS = 8
_SPELL_HOURS = (6, 12, 24, 48, 96)
_SPELL_BANDS = (2, 3, 4)
_WINDOW_HOURS = (1, 6, 24, 72, 168, 336, 672)
_FEWEST_WINDOWS = 10
_FEWEST_SAMPLES = 100
_FEWEST_DAYS_OF_A_MONTH = 10
_CALMEST_MONTH = 0.2
_EXPONENTIAL_STEPS = 2**24
"""Squaring needs only products. SciPy's `expm` wakes threads, which made the fit ten times as costly."""
_NO_BETTER = 0.01
"""More states must bring the spread of the energy closer to the record's by this share."""


def fit_weather(power_kw: pd.DataFrame, weather: str = "weather") -> dict[str, MMRP]:
    """Fit several turbines of one site, so that they share one weather.

    Args:
        power_kw: A column for each turbine, indexed by time. Negative standby power counts as zero, and times at
            which any turbine lacks a value are skipped. A record that covers every month also gets seasons.
        weather: The name that they share. Give each site its own.

    Returns:
        A dict with an `MMRP` for each column, by the column's name.

    Raises:
        InputError: If the record is not a DataFrame of numbers by time with distinct columns, or cannot be fitted. Also
            if `weather` is empty.

    Warns:
        AccuracyWarning: If the record falls far below zero, or its step changes.
    """
    if not isinstance(power_kw, pd.DataFrame) or power_kw.empty or not power_kw.columns.is_unique:
        raise InputError("The record must be a pandas DataFrame with one named column for each turbine.")
    if not weather:
        raise InputError("weather must be a name, or the turbines would not share it.")
    farm_kw, step_hours = even_samples(farm_power_kw(power_kw))
    chain = _best_chain(farm_kw, step_hours)
    farm = chain.process
    shared = MMRP(farm.rates_kw, farm.transitions, farm.holding_hours, weather=weather, seasons=farm.seasons)
    turbines = {}
    for name in power_kw:
        own_kw = even_samples(power_kw[name])[0][farm_kw.notna()].to_numpy()
        turbines[str(name)] = shared.with_rates(np.bincount(chain.states, own_kw) / np.bincount(chain.states))
    return turbines


def fit_spells(power_kw: pd.Series, seasonal: bool = True) -> MMRP:
    """The same for one series, as a turbine that shares its weather with no other."""
    return _best_chain(*even_samples(power_kw), seasonal).process


@dataclass(frozen=True)
class _Chain:
    process: MMRP
    states: Indices
    """Of each sample that has a value."""


def _best_chain(power_kw: pd.Series, step_hours: float, seasonal: bool = True) -> _Chain:
    values_kw = power_kw.dropna().to_numpy()
    if len(values_kw) < _FEWEST_SAMPLES or not np.ptp(values_kw):
        raise InputError(f"A weather needs a record of at least {_FEWEST_SAMPLES} values that vary. Give a longer one.")
    # Bands of the root are narrow at low power, where the wind mostly is. A dead calm gets a band of its own.
    levels = tightest_bands(np.sqrt(values_kw), _LEVELS) + (values_kw > 0)
    seasons = _seasons(power_kw, step_hours) if seasonal else None
    spreads_kw = _measured_spreads_kw(power_kw, step_hours)

    def misfit(chain: _Chain) -> float:
        ratios = [_spread_kw(chain.process, hours) / spread_kw for hours, spread_kw in spreads_kw.items()]
        return float(np.sqrt(np.mean(np.log(ratios) ** 2)))

    best = _counted(values_kw, levels, step_hours, seasons)
    least_misfit = misfit(best)
    roots = [np.sqrt(_moving_mean_kw(power_kw, hours / step_hours)) for hours in _SPELL_HOURS]
    for bands in _SPELL_BANDS:
        labels = [tightest_bands(root, bands) * (_LEVELS + 1) + levels for root in roots]
        chains = [_counted(values_kw, label, step_hours, seasons) for label in labels]
        misfits = [misfit(chain) for chain in chains]
        if min(misfits) < least_misfit - _NO_BETTER:
            least_misfit = min(misfits)
            best = chains[misfits.index(least_misfit)]
    return best


def _moving_mean_kw(power_kw: pd.Series, samples: float) -> Floats:
    means_kw = power_kw.rolling(max(round(samples), 1), center=True, min_periods=1).mean()
    return means_kw[power_kw.notna()].clip(lower=0).to_numpy()


def _counted(values_kw: Floats, labels: Indices, step_hours: float, seasons: Floats | None) -> _Chain:
    """The record is closed to a ring, so that the chain spends exactly the record's share of time in each state."""
    states = (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
    samples = np.bincount(states)
    count = len(samples)
    moves = np.bincount(states * count + np.roll(states, -1), minlength=count**2).reshape(count, count)
    np.fill_diagonal(moves, 0)
    exits = moves.sum(axis=1)
    numbers = np.bincount(states, values_kw) / samples, moves / exits[:, None], step_hours * samples / exits
    with suppress(ValueError):  # these states cannot give the seasons
        return _Chain(MMRP(*numbers, seasons=seasons), states)
    return _Chain(MMRP(*numbers), states)


def _seasons(power_kw: pd.Series, step_hours: float) -> Floats | None:
    """One yearly wave through the monthly means. Finer detail is mostly that year's weather."""
    months = power_kw.groupby(power_kw.index.month)
    if (months.count() * step_hours >= 24 * _FEWEST_DAYS_OF_A_MONTH).sum() < len(MONTH_HOURS):
        return None
    angles = 2 * np.pi * np.arange(len(MONTH_HOURS)) / len(MONTH_HOURS)
    waves = np.column_stack([np.ones_like(angles), np.cos(angles), np.sin(angles)])
    smooth_kw = waves @ np.linalg.lstsq(waves, months.mean().to_numpy(), rcond=None)[0]
    return np.maximum(smooth_kw / smooth_kw.mean(), _CALMEST_MONTH).round(3)


def _measured_spreads_kw(power_kw: pd.Series, step_hours: float) -> dict[float, float]:
    """The standard deviation of the mean power over each length of time, in hours, that the record holds often."""
    values_kw = power_kw.dropna().to_numpy()
    running = np.append(0, np.cumsum(values_kw))
    spreads_kw = {}
    for hours in (step_hours, *_WINDOW_HOURS):
        samples = max(round(hours / step_hours), 1)
        if samples * _FEWEST_WINDOWS <= len(values_kw):
            spread_kw = np.std(running[samples:] - running[:-samples]) / samples
            spreads_kw[samples * step_hours] = max(float(spread_kw), 1e-3 * float(values_kw.std()))
    return spreads_kw


def _spread_kw(process: MMRP, hours: float) -> float:
    """The same of a chain: the variance within a month, and that between the months."""
    months = [process] if process.seasons is None else [process.in_month(month) for month in range(1, 13)]
    within = [_variance_kw2(month, hours) for month in months]
    return float(np.sqrt(np.mean(within) + np.var([month.mean_kw for month in months])))


def _variance_kw2(process: MMRP, hours: float) -> float:
    """Of the mean power over `hours`: the covariance c exp(Qt) c, integrated twice."""
    shares = process.stationary
    centred_kw = process.rates_kw - process.mean_kw
    # The rank-one term makes the generator invertible, and changes nothing for centred rates.
    decay = process.generator * hours - shares
    exponential = np.linalg.matrix_power(np.eye(len(shares)) + decay / _EXPONENTIAL_STEPS, _EXPONENTIAL_STEPS)
    once = np.linalg.solve(decay, exponential @ centred_kw - centred_kw)
    twice = np.linalg.solve(decay, once - centred_kw)
    return float(2 * (shares * centred_kw) @ twice)
