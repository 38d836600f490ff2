"""The forecasts of one replication, kept up as its history grows."""

import copy
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.compiling import Floats
from cosim.agents.demand import PRICE, SELL_PRICE, Indices
from cosim.forecasting.base import Forecaster, Past, checked_prediction
from cosim.forecasting.catalogue import ForecastSpec
from cosim.forecasting.quantiles import Spread

_PUBLISHED_HOUR = 13
_PATTERN_DAYS = 7


@dataclass
class _Fitted:
    step: int
    model: Forecaster
    spread: Spread | None = None
    latest: tuple[int, Floats] = field(default_factory=lambda: (-1, np.empty(0)))


@dataclass
class RollingForecasts:
    """It holds the future only of the series that are known ahead."""

    spec: ForecastSpec
    template: Forecaster
    values: Floats
    """[steps, series], from before the run. NaN where there is no data, and for steps that are yet to come."""
    hour_of_week: Floats
    first_row: int
    """That of the run's first step."""
    step_hours: float
    leaders: Indices
    """As in `Demand`."""
    known: dict[int, Floats]
    day_ahead: set[int]
    """The known series that are told a day at a time."""
    selling: tuple[float, float] | None
    """The fee and the share by which the selling price follows the buying price, unless it is a series itself."""
    _fitted: dict[int, _Fitted] = field(default_factory=dict)

    def __call__(self, column: int, step: int, steps: int, quantiles: ArrayLike | None) -> Floats:
        if column == SELL_PRICE and self.selling:
            fee, share = self.selling
            return (self(PRICE, step, steps, quantiles) - fee) * share
        shape = (steps,) if quantiles is None else (np.size(quantiles), steps)
        if column in self.known and column not in self.day_ahead:
            known, ahead = self.known[column], np.arange(step, step + steps)
            season = min(round(24 / self.step_hours), len(known))  # past the run's end, its last day repeats
            ahead = np.where(ahead < len(known), ahead, (ahead - len(known)) % season - season)
            return np.broadcast_to(known[ahead], shape).copy()
        last = self._publish(column, step) if column in self.day_ahead else step
        values, certain = np.empty(shape), min(last + 1 - step, steps)
        values[..., :certain] = self.values[self.first_row + step :, column][:certain]
        if steps > certain:
            past = self._past(column, last)
            fitted = self._fit(column, last, past)
            if fitted.latest[0] != last or len(fitted.latest[1]) != steps - certain:
                fitted.latest = last, checked_prediction(fitted.model, past, steps - certain)
            if quantiles is None:
                values[certain:] = fitted.latest[1]
            else:
                fitted.spread = fitted.spread or Spread(self.template, past)
                values[:, certain:] = fitted.spread.around(fitted.latest[1], past, quantiles)
        return values

    def several(self, columns: list[int], step: int, steps: int, quantiles: ArrayLike | None) -> Floats:
        """These series at once, with a last axis over all series.

        A network may bring thousands, so the forecaster runs on the named ones alone. Each of the others repeats its
        mean day of the last week, and takes its share of how its leader's forecast differs from the leader's mean day.
        """
        followers = [column for column in columns if self.leaders[column] != column and column not in self.known]
        leaders = self.leaders[followers]
        shape = (steps,) if quantiles is None else (np.size(quantiles), steps)
        values = np.zeros((*shape, len(self.leaders)))
        for column in {*columns, *leaders.tolist()} - {*followers, -1}:
            values[..., column] = self(column, step, steps, quantiles)
        if followers:
            pattern = self._mean_day(step, steps)
            size = np.abs(pattern).mean(axis=0)
            shares = np.divide(size[followers], size[leaders], out=np.zeros(len(leaders)), where=size[leaders] > 0)
            surprise = values[..., leaders] - pattern[:, leaders]
            values[..., followers] = pattern[:, followers] + surprise * shares * (leaders >= 0)
            values[..., 0, followers] = self.values[self.first_row + step, followers]
        return values

    def _mean_day(self, step: int, steps: int) -> Floats:
        """For each coming step, the mean of the last days at that time. Without any, the present value."""
        now, day = self.first_row + step, round(24 / self.step_hours)
        rows = now + np.arange(day) - day * np.arange(1, _PATTERN_DAYS + 1)[:, None]
        days = np.where((rows >= 0)[..., None], self.values[rows.clip(0)], np.nan)
        counts = np.isfinite(days).sum(axis=0)
        mean = np.where(counts > 0, np.nansum(days, axis=0) / np.maximum(counts, 1), self.values[now])
        return mean[np.arange(steps) % day]

    def _publish(self, column: int, step: int) -> int:
        """Enter the values that the market has published by now. Return the last step that they reach."""
        hours = self.hour_of_week[self.first_row + step :][: round(50 / self.step_hours)]
        days_ahead = np.append(0, np.cumsum(np.diff(hours // 24) != 0))
        end = step + int(np.sum(days_ahead <= (hours[0] % 24 >= _PUBLISHED_HOUR)))
        self.values[self.first_row + step : self.first_row + end, column] = self.known[column][step:end]
        return end - 1

    def _past(self, column: int, step: int) -> Past:
        end = self.first_row + step + 1
        values = self.values[max(end - round(self.spec.history_days * 24 / self.step_hours), 0) : end, column]
        values = values[np.flatnonzero(np.isnan(values)).max(initial=-1) + 1 :].copy()
        return Past(values, self.hour_of_week[end - len(values) : end].copy(), self.step_hours)

    def _fit(self, column: int, step: int, past: Past) -> _Fitted:
        fitted = self._fitted.get(column)
        # A short past grows fast, so it is learnt again sooner.
        due_days = min(self.spec.refit_days, len(past.values) / past.steps_per_day / 2)
        if fitted is None or (step - fitted.step) * self.step_hours >= 24 * max(due_days, min(self.spec.refit_days, 1)):
            fitted = self._fitted[column] = _Fitted(step, copy.deepcopy(self.template))
            fitted.model.fit(past)
        return fitted
