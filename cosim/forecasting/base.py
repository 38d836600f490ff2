"""What a forecaster is, and the two that need no training."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from cosim.errors import InputError
from cosim.foundation.arrays import Floats


@dataclass(frozen=True)
class Past:
    """All that a forecaster is shown."""

    values: Floats
    """One for each step, ending with the latest."""
    hour_of_week: Floats
    """When each step starts, in local hours since Monday 00:00."""
    step_hours: float
    """The length of a step."""

    @property
    def steps_per_day(self) -> int:
        """How many steps make 24 hours."""
        return round(24 / self.step_hours)

    def _first(self, steps: int) -> Past:
        return Past(self.values[:steps], self.hour_of_week[:steps], self.step_hours)


class Forecaster:
    """A model that predicts a series from its past.

    Subclass it and write `predict`, and `fit` if it learns. Each series gets its own copy.
    """

    def fit(self, past: Past) -> None:
        """Learn from the past. It may be called again with a later one."""

    def predict(self, past: Past, steps: int) -> ArrayLike:
        """Return the values of the `steps` steps that follow the past, as that many finite numbers."""
        raise NotImplementedError(f"{type(self).__name__} must define predict(past, steps)")


def checked_prediction(model: Forecaster, past: Past, steps: int) -> Floats:
    """A model's prediction, refused if it is not one number for each step."""
    values = np.asarray(model.predict(past, steps), dtype=float)
    if values.shape != (steps,) or not np.isfinite(values).all():
        raise InputError(f"{type(model).__name__}.predict gave {values!r:.60}. Return {steps} finite numbers.")
    return values


class Persistence(Forecaster):
    """Predicts the last value."""

    def predict(self, past: Past, steps: int) -> Floats:
        return np.full(steps, past.values[-1])


class SeasonalNaive(Forecaster):
    """Repeats the last day or the last week. `best` takes whichever did better in the past."""

    def __init__(self, season: Literal["day", "week", "best"] = "best") -> None:
        if season not in ("day", "week", "best"):
            raise ValueError("season must be day, week or best")
        self._season = season
        self._days = 7 if season == "week" else 1

    def fit(self, past: Past) -> None:
        values = past.values
        day = past.steps_per_day
        if self._season == "best" and len(values) >= 14 * day:
            latest = values[7 * day :]
            self._days = min((1, 7), key=lambda days: np.square(latest - values[(7 - days) * day : -days * day]).sum())

    def predict(self, past: Past, steps: int) -> Floats:
        values = past.values
        day = past.steps_per_day
        season = day * (self._days if len(values) >= self._days * day else 1)
        last = np.append(np.full(max(season - len(values), 0), values[-1]), values[-season:])
        return np.resize(last, steps)
