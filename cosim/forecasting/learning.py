"""What the neural networks share: their inputs, their training examples and their scaling."""

import numpy as np
from numpy.typing import NDArray

from cosim.forecasting.base import Forecaster, Past, SeasonalNaive
from cosim.foundation.arrays import Floats

_LAG_DAYS = 8
_LEAST_DAYS = 14
_TRAINED_HOURS = 36
_EXAMPLES_PER_DAY = 60
_MOST_EXAMPLES = 20_000
_HELD_OUT = 0.2
_WEEKDAYS = np.eye(7)


class Network(Forecaster):
    """Learns how far a value lies from the last week's mean at its time of day.

    With under two weeks of past it cannot learn, and repeats the last day.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._trained = False

    def _train(self, inputs: Floats, targets: Floats, split: int, rng: np.random.Generator) -> None:
        """Examples are in time order. Those from `split` on are for judging when to stop."""
        raise NotImplementedError

    def _output(self, inputs: Floats) -> Floats:
        raise NotImplementedError

    def fit(self, past: Past) -> None:
        day = past.steps_per_day
        count = len(past.values)
        self._trained = count >= _LEAST_DAYS * day
        if not self._trained:
            return
        rng = np.random.default_rng(self._seed)
        examples = min(_EXAMPLES_PER_DAY * count // day, _MOST_EXAMPLES)
        leads = rng.integers(0, _TRAINED_HOURS * day // 24, examples)
        origins = rng.integers(_LAG_DAYS * day + 1, count - leads)
        order = np.argsort(origins, kind="stable")
        inputs, usual = _inputs(past, origins[order], leads[order])
        targets = past.values[(origins + leads)[order]] - usual
        self._centre = inputs.mean(axis=0)
        self._spread = inputs.std(axis=0)
        self._spread[self._spread < 1e-9 * np.abs(inputs).max(axis=0) + 1e-12] = np.inf
        self._unit = float(targets.std())
        split = round(examples * (1 - _HELD_OUT))
        self._train((inputs - self._centre) / self._spread, targets / (self._unit or 1), split, rng)

    def predict(self, past: Past, steps: int) -> Floats:
        if not self._trained or len(past.values) <= _LAG_DAYS * past.steps_per_day:
            return SeasonalNaive().predict(past, steps)
        inputs, usual = _inputs(past, np.array([len(past.values)]), np.arange(steps))
        values = usual + self._unit * self._output((inputs - self._centre) / self._spread)
        if past.values.min() < 0:
            return values
        return np.maximum(values, 0) * (usual > 0)  # PV has no power at night


def _inputs(past: Past, origins: NDArray[np.int64], leads: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """For the step `lead` after each origin, from the values before that origin alone. Also its usual value."""
    values = past.values
    day = past.steps_per_day
    days = np.arange(7)[:, None] * day
    same_time = values[origins + leads % day - day - days]
    usual = same_time.mean(axis=0)
    week_ago = values[origins + leads % (7 * day) - 7 * day]
    latest = values[origins - 1]
    surprise = latest - values[origins - 1 - day - days].mean(axis=0)

    first = origins.min() - _LAG_DAYS * day
    running = np.append(0, np.cumsum(values[first : origins.max()]))
    sums = running[origins - first - np.array([[0], [1], [7], [8]]) * day]
    last_day = (sums[0] - sums[1]) / day
    last_week = (sums[0] - sums[2]) / (7 * day)
    day_a_week_ago = (sums[2] - sums[3]) / day

    lead_hours = (leads + 1) * past.step_hours
    hour_of_week = (past.hour_of_week[origins - 1] + lead_hours) % 168
    angle = 2 * np.pi / 24 * hour_of_week
    columns = np.broadcast_arrays(
        usual - last_week,
        same_time[0] - usual,
        same_time[1] - usual,
        week_ago - usual,
        last_day - last_week,
        last_day - day_a_week_ago,
        latest - values[origins - 1 - 7 * day],
        surprise * np.exp(-lead_hours / 2),
        surprise * np.exp(-lead_hours / 12),
        np.minimum(lead_hours, _TRAINED_HOURS),
        np.sin(angle),
        np.cos(angle),
    )
    return np.column_stack([*columns, _WEEKDAYS[(hour_of_week // 24).astype(int)]]), usual
