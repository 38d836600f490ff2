"""The usual week, plus a linear forecast of how the series strays from it."""

import numpy as np
import scipy  # its submodules load on first use
from numpy.typing import NDArray

from cosim.forecasting.base import Forecaster, Past, SeasonalNaive
from cosim.foundation.arrays import Floats

_LEAST_DAYS = 14
_LAG_DAYS = 7
_TRAINED_HOURS = 36
_EXAMPLES = 12_000
_HALF_LIFE_DAYS = 40
_FADING_HOURS = np.array([1.0, 5.0, 25.0])
_RIDGE = 3e-3
_SCALE_FLOOR = 0.1
_WEEKEND = np.arange(7) >= 5


class SeasonalAutoregression(Forecaster):
    """A surprise is how far a value lies from the usual one for its time of the week, in units of the usual distance.

    Coming surprises are regressed on the latest ones, with weights that fade with the lead. With under two weeks of
    past it cannot learn, and repeats the last day.
    """

    def __init__(self) -> None:
        self._trained = False

    def fit(self, past: Past) -> None:
        day = past.steps_per_day
        count = len(past.values)
        self._trained = count >= _LEAST_DAYS * day
        if not self._trained:
            return
        places = _places(past.hour_of_week, past)
        recency = 0.5 ** (np.arange(count)[::-1] / (_HALF_LIFE_DAYS * day))
        self._usual = _usual_week(past.values, places, recency, day)
        errors = past.values - self._usual[places]
        deviation = np.sqrt(_means(errors**2, places % day, recency, day))
        deviation = scipy.ndimage.uniform_filter1d(deviation, 2 * (day // 16) + 1, mode="wrap")
        self._scale = np.tile(np.maximum(deviation, max(_SCALE_FLOOR * deviation.max(), 1e-12)), 7)

        rng = np.random.default_rng(0)
        # Short leads are drawn more often, as decisions depend on them most.
        leads = (rng.random(_EXAMPLES) ** 2 * _TRAINED_HOURS / past.step_hours).astype(int)
        origins = rng.integers(_LAG_DAYS * day, count - leads)
        surprises = errors / self._scale[places]
        inputs = _inputs(surprises, origins, leads, past)
        gram = inputs.T @ inputs
        ridge = np.diag(_RIDGE * gram.diagonal() + 1e-9)
        self._weights = np.linalg.solve(gram + ridge, inputs.T @ surprises[origins + leads])

    def predict(self, past: Past, steps: int) -> Floats:
        day = past.steps_per_day
        lag_steps = _LAG_DAYS * day
        if not self._trained or len(past.values) < lag_steps:
            return SeasonalNaive().predict(past, steps)
        recent = past.values[-lag_steps:]
        places = _places(past.hour_of_week[-lag_steps:], past)
        surprises = (recent - self._usual[places]) / self._scale[places]
        leads = np.arange(steps)
        ahead = (places[-1] + 1 + leads) % len(self._usual)
        expected = _inputs(surprises, np.array([lag_steps]), leads, past) @ self._weights
        values = self._usual[ahead] + self._scale[ahead] * expected
        if past.values.min() < 0:
            return values
        ever_on = np.count_nonzero(recent.reshape(_LAG_DAYS, day), axis=0) > 0  # PV has no power at night
        return np.maximum(values, 0) * ever_on[leads % day]


def _places(hour_of_week: Floats, past: Past) -> NDArray[np.int64]:
    """The number of each step within its week."""
    return (hour_of_week / past.step_hours + 1e-6).astype(int) % (7 * past.steps_per_day)


def _means(values: Floats, groups: NDArray[np.int64], weights: Floats, count: int) -> Floats:
    return np.bincount(groups, values * weights, count) / np.maximum(np.bincount(groups, weights, count), 1e-12)


def _usual_week(values: Floats, places: NDArray[np.int64], weights: Floats, day: int) -> Floats:
    """The mean day, plus as much of what sets weekends apart, and then each weekday, as stands out from chance."""
    weekday, time = np.divmod(places, day)
    mean_day = _means(values, time, weights, day)
    usual = np.tile(mean_day, (7, 1))
    # A weekend is often a scaled working day. Two numbers say so, and chance disturbs them less than a whole curve.
    scaling = np.linalg.qr(np.column_stack([np.ones(day), mean_day]))[0]
    for kind_of_day in (_WEEKEND.astype(int), np.arange(7)):
        kinds = kind_of_day.max() + 1
        groups = kind_of_day[weekday] * day + time
        for projection in (scaling @ scaling.T, np.eye(day)):
            errors = values - usual.ravel()[places]
            # Odd and even weeks give two estimates. What they share is real.
            is_odd = np.arange(len(values))[::-1] // (7 * day) % 2
            whole, odd, even = (
                _means(errors, groups, part, kinds * day).reshape(kinds, day) @ projection
                for part in (weights, weights * is_odd, weights * (1 - is_odd))
            )
            real_share = np.sum(odd * even) / max(np.sum((odd + even) ** 2) / 4, 1e-30)
            usual += max(real_share, 0) * whole[kind_of_day]
    return usual.ravel()


def _inputs(surprises: Floats, origins: NDArray[np.int64], leads: NDArray[np.int64], past: Past) -> Floats:
    """[examples, inputs] for the step `lead` after each origin, from the surprises before that origin alone."""
    day = past.steps_per_day
    same_time = surprises[origins + leads % day - day * np.arange(1, _LAG_DAYS + 1)[:, None]]
    running = np.append(0, np.cumsum(surprises))
    latest = surprises[origins - 1]
    trend = latest - surprises[origins - 2]
    last_day = (running[origins] - running[origins - day]) / day
    last_week = (running[origins] - running[origins - _LAG_DAYS * day]) / (_LAG_DAYS * day)
    # The coming day's place in the past days counts from where those days stood at this time.
    at_origin = surprises[origins - 1 - day * np.arange(1, _LAG_DAYS)[:, None]]
    fading = np.exp(-(leads + 1) * past.step_hours / _FADING_HOURS[:, None])
    columns = np.broadcast_arrays(
        *(latest * fading),
        *(trend * fading[:2]),
        *(last_day * fading[1:]),
        *(at_origin.mean(axis=0) * fading[:2]),
        at_origin[0] * fading[1],
        same_time[0],
        same_time.mean(axis=0),
        last_week,
    )
    return np.column_stack(columns)
