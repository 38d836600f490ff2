"""Quantiles around any forecaster, from the errors that it made on a past it had not seen."""

import copy

import numpy as np
from numpy.typing import ArrayLike

from cosim.forecasting.base import Forecaster, Past, checked_prediction
from cosim.foundation.arrays import Floats

PERCENTILES = np.arange(1, 100) / 100

_LEAD_EDGES_HOURS = np.array([1, 3, 6, 12])
_TRIAL_SHARE = 1 / 3
_MOST_TRIALS = 300
_SCALE_DAYS = 28
_SCALE_FLOOR = 0.25


class Spread:
    """Errors are pooled by lead time, in units of the recent day-to-day change at their time of day."""

    def __init__(self, model: Forecaster, past: Past) -> None:
        day = past.steps_per_day
        count = len(past.values)
        split = max(round(count * (1 - _TRIAL_SHARE)), 1)
        trial = copy.deepcopy(model)
        trial.fit(past._first(split))
        pools: list[list[float]] = [[] for _ in range(len(_LEAD_EDGES_HOURS) + 1)]
        origins = np.arange(split, count)
        for origin in np.random.default_rng(0).permutation(origins)[:_MOST_TRIALS]:
            known = past._first(origin)
            steps = min(day, count - origin)
            errors = past.values[origin : origin + steps] - checked_prediction(trial, known, steps)
            scale = _scale(known, steps)
            bands = _bands(past, steps)
            for band, pool in enumerate(pools):
                usable = (bands == band) & (scale > 0)
                pool += (errors[usable] / scale[usable]).tolist()
        self._errors = [np.sort(pool or [0.0]) for pool in pools]

    def around(self, values: Floats, past: Past, quantiles: ArrayLike) -> Floats:
        """[quantiles, steps], about the point forecast `values` that follows `past`."""
        by_band = np.column_stack([np.quantile(errors, np.atleast_1d(quantiles)) for errors in self._errors])
        spread = values + by_band[:, _bands(past, len(values))] * _scale(past, len(values))
        return spread if past.values.min() < 0 else np.maximum(spread, 0)


def _bands(past: Past, steps: int) -> np.ndarray:
    return np.searchsorted(_LEAD_EDGES_HOURS, np.arange(1, steps + 1) * past.step_hours - 1e-9)


def _scale(past: Past, steps: int) -> Floats:
    day = past.steps_per_day
    days = min(len(past.values) // day, _SCALE_DAYS)
    if days < 2:
        return np.full(steps, past.values.std())
    change = np.abs(np.diff(past.values[-days * day :].reshape(days, day), axis=0)).mean(axis=0)
    # Without a floor, small errors at dawn would count as huge ones.
    return np.resize(change + _SCALE_FLOOR * change.mean() * (change > 0), steps)
