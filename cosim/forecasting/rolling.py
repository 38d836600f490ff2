"""The forecasts of one replication, kept up as its history grows."""

import copy
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.compiling import Floats
from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.forecasting.base import Forecaster, Past, checked_prediction
from cosim.forecasting.catalogue import ForecastSpec
from cosim.forecasting.quantiles import Spread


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
    known: dict[int, Floats]
    selling: tuple[float, float] | None
    """The fee and the share by which the selling price follows the buying price, unless it is a series itself."""
    _fitted: dict[int, _Fitted] = field(default_factory=dict)

    def __call__(self, column: int, step: int, steps: int, quantiles: ArrayLike | None) -> Floats:
        if column == SELL_PRICE and self.selling:
            fee, share = self.selling
            return (self(PRICE, step, steps, quantiles) - fee) * share
        shape = (steps,) if quantiles is None else (np.size(quantiles), steps)
        if column in self.known:
            known, ahead = self.known[column], np.arange(step, step + steps)
            season = min(round(24 / self.step_hours), len(known))  # past the run's end, its last day repeats
            ahead = np.where(ahead < len(known), ahead, (ahead - len(known)) % season - season)
            return np.broadcast_to(known[ahead], shape).copy()
        past = self._past(column, step)
        values = np.full(shape, past.values[-1])
        if steps > 1:
            fitted = self._fit(column, step, past)
            if fitted.latest[0] != step or len(fitted.latest[1]) != steps - 1:
                fitted.latest = step, checked_prediction(fitted.model, past, steps - 1)
            if quantiles is None:
                values[1:] = fitted.latest[1]
            else:
                fitted.spread = fitted.spread or Spread(self.template, past)
                values[:, 1:] = fitted.spread.around(fitted.latest[1], past, quantiles)
        return values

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
