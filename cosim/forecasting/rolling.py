"""The forecasts of one replication, kept up as its history grows."""

import copy
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.demand import PRICE, SELL_PRICE, Indices
from cosim.forecasting.base import Forecaster, Past, SeasonalNaive, checked_prediction
from cosim.forecasting.catalogue import ForecastSpec
from cosim.forecasting.quantiles import Spread
from cosim.forecasting.repeats import Repeats
from cosim.foundation.arrays import Floats

_PUBLISHED_HOUR = 13
_PATTERN_DAYS = 7
_LONGEST_DAY_HOURS = 25


@dataclass
class _Fitted:
    step: int
    model: Forecaster
    has_learnt: bool
    """False for the stand-in that serves while there is no past to learn from."""
    unexposed: Forecaster | None
    """A copy that is never shown a week that comes again, where any does."""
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
    repeats: Repeats | None = None
    """The measured weeks that come again."""
    generated: set[int] = field(default_factory=set)
    """The series that never repeat themselves."""
    keeps_schedule: bool = False
    """Whether it learns as if asked at every step. In a batch, one world's need has all worlds asked."""
    _fitted: dict[int, _Fitted] = field(default_factory=dict)
    _next_check: dict[int, int] = field(default_factory=dict)
    """For each series, the first step at which its scheduled fit may be due."""

    @property
    def earlier(self) -> Floats:
        """The rows before the run."""
        return self.values[: self.first_row]

    def revise(self, step: int, values: Floats) -> None:
        """Take these as the present step's series, whatever was shown or known of it before."""
        self.values[self.first_row + step] = values
        for column, known in self.known.items():
            known[step] = values[column]
        for fitted in self._fitted.values():
            fitted.latest = -1, np.empty(0)

    def __call__(self, column: int, step: int, steps: int, quantiles: ArrayLike | None) -> Floats:
        if column == SELL_PRICE and self.selling:
            fee, share = self.selling
            return (self(PRICE, step, steps, quantiles) - fee) * share
        shape = (steps,) if quantiles is None else (np.size(quantiles), steps)
        if column in self.known and column not in self.day_ahead:
            known = self.known[column]
            ahead = np.arange(step, step + steps)
            season = min(round(24 / self.step_hours), len(known))  # past the run's end, its last day repeats
            ahead = np.where(ahead < len(known), ahead, (ahead - len(known)) % season - season)
            return np.broadcast_to(known[ahead], shape).copy()
        last = self._last_known(column, step)
        values = np.empty(shape)
        certain = min(last + 1 - step, steps)
        values[..., :certain] = self.values[self.first_row + step :, column][:certain]
        if steps > certain:
            past = self._past(column, last)
            fitted = self._fit_on_schedule(column, step) if self.keeps_schedule else self._fit(column, last, past)
            if fitted.latest[0] != last or len(fitted.latest[1]) != steps - certain:
                fitted.latest = last, self._predict(fitted, column, last, past, steps - certain)
            if quantiles is None:
                values[certain:] = fitted.latest[1]
            else:
                fitted.spread = fitted.spread or self._spread(fitted, column, last)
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
        now = self.first_row + step
        day = round(24 / self.step_hours)
        rows = now + np.arange(day) - day * np.arange(1, _PATTERN_DAYS + 1)[:, None]
        days = np.where((rows >= 0)[..., None], self.values[rows.clip(0)], np.nan)
        if self.repeats:
            returns_at = self.repeats.returns_at[self.repeats.week_of_row[rows.clip(0)]]
            days[returns_at < now + steps] = np.nan
        counts = np.isfinite(days).sum(axis=0)
        mean = np.where(counts > 0, np.nansum(days, axis=0) / np.maximum(counts, 1), self.values[now])
        return mean[np.arange(steps) % day]

    def _last_known(self, column: int, step: int) -> int:
        return self._publish(column, step) if column in self.day_ahead else step

    def _publish(self, column: int, step: int) -> int:
        """Enter the values that the market has published by now. Return the last step that they reach."""
        hours = self.hour_of_week[self.first_row + step :][: round(50 / self.step_hours)]
        days_ahead = np.append(0, np.cumsum(np.diff(hours // 24) != 0))
        end = step + int(np.sum(days_ahead <= (hours[0] % 24 >= _PUBLISHED_HOUR)))
        self.values[self.first_row + step : self.first_row + end, column] = self.known[column][step:end]
        return end - 1

    def _repeats_of(self, column: int) -> Repeats | None:
        return None if column in self.generated else self.repeats

    def _past(self, column: int, step: int, to_learn: bool = False) -> Past:
        """Without the weeks that come again. The present one is left out only of what is `to_learn`."""
        end = self.first_row + step + 1
        rows = np.arange(max(end - round(self.spec.history_days * 24 / self.step_hours), 0), end)
        repeats = self._repeats_of(column)
        if repeats:
            rows = rows[~repeats.comes_again(rows)] if to_learn else repeats.shown(rows)
        rows = rows[np.flatnonzero(np.isnan(self.values[rows, column])).max(initial=-1) + 1 :]
        return Past(self.values[rows, column], self.hour_of_week[rows], self.step_hours)

    def _fit_on_schedule(self, column: int, step: int) -> _Fitted:
        """Make up for the fits that fell due since it was last asked."""
        while (checked := self._next_check.get(column, 0)) <= step:
            last = self._last_known(column, checked)
            past = self._past(column, last)
            fitted = self._fit(column, last, past)
            self._next_check[column] = checked + max(self._steps_without_fit(fitted, column, last, past), 1)
        return self._fitted[column]

    def _steps_without_fit(self, fitted: _Fitted, column: int, step: int, past: Past) -> int:
        """How long no fit can fall due. Half the wait is safe, as the past changes by at most a row in a step."""
        steps = (self._due_hours(past) / self.step_hours - (step - fitted.step)) / 2
        repeats = self._repeats_of(column)
        if repeats:
            steps = min(steps, repeats.rows_until_next_week(self.first_row + step))
        if column in self.day_ahead:  # a whole day becomes known at once
            steps -= _LONGEST_DAY_HOURS / self.step_hours
        return int(steps)

    def _due_hours(self, past: Past) -> float:
        """From one fit to the next. A short past grows fast, so it is learnt again sooner."""
        due_days = min(self.spec.refit_days, len(past.values) / past.steps_per_day / 2)
        return 24 * max(due_days, min(self.spec.refit_days, 1))

    def _fit(self, column: int, step: int, past: Past) -> _Fitted:
        fitted = self._fitted.get(column)
        due_hours = self._due_hours(past)
        if fitted and (step - fitted.step) * self.step_hours < due_hours and not self._is_spoilt(fitted, column, step):
            return fitted
        lessons = self._past(column, step, to_learn=True)
        has_learnt = len(lessons.values) > 0
        model = copy.deepcopy(self.template) if has_learnt else SeasonalNaive("day")
        model.fit(lessons)
        unexposed = copy.deepcopy(model) if has_learnt and self._repeats_of(column) else None
        self._fitted[column] = _Fitted(step, model, has_learnt, unexposed)
        return self._fitted[column]

    def _is_spoilt(self, fitted: _Fitted, column: int, step: int) -> bool:
        """Whether a week that comes again has ended since it was fitted. It saw that week, and may have kept it."""
        repeats = self._repeats_of(column)
        if repeats is None:
            return False
        first, present = repeats.week_of_row[[self.first_row + fitted.step, self.first_row + step]]
        return bool(np.isfinite(repeats.returns_at[first:present]).any())

    def _predict(self, fitted: _Fitted, column: int, step: int, past: Past, steps: int) -> Floats:
        repeats = self._repeats_of(column)
        if repeats is None or fitted.unexposed is None or repeats.rows_until_return(self.first_row + step) >= steps:
            return checked_prediction(fitted.model, past, steps)
        # The present week comes again within the forecast, so from there on it must not be in the past. Without it,
        # the past ends on a Sunday night, just as the first part does.
        fresh_steps = int(repeats.rows_until_return(self.first_row + step))
        earlier = self._past(column, step, to_learn=True)
        if not len(earlier.values):
            return checked_prediction(SeasonalNaive("day"), past, steps)
        repeated = checked_prediction(fitted.unexposed, earlier, steps - fresh_steps)
        return np.append(checked_prediction(fitted.model, past, fresh_steps) if fresh_steps else [], repeated)

    def _spread(self, fitted: _Fitted, column: int, step: int) -> Spread:
        if self.keeps_schedule:
            step = fitted.step
        lessons = self._past(column, step, to_learn=True)
        if fitted.has_learnt and len(lessons.values):
            return Spread(self.template, lessons)
        return Spread(SeasonalNaive("day"), self._past(column, step))
