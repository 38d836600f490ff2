"""Wind power as a Markov-modulated rate process (Wang 2017, section 2.1)."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.seasons import MONTH_HOURS, monthly_generators
from cosim.foundation.arrays import Floats

_ROW_ROUNDING = 1e-2


class MMRP:
    """A wind turbine as a Markov-modulated rate process.

    It holds each rate for an exponential time, then jumps to another state. Its arguments are also its attributes.

    Args:
        rates_kw: The power in each state.
        transitions: Row i holds the chances of each next state on leaving state i.
            Rows that miss a sum of 1 by rounding (up to 0.01) are normalised.
        holding_hours: The mean time in a state: one number, or one for each state.
        weather: Turbines that name the same weather are in the same state at all times. They differ only in rates.
        seasons: The mean power of each month from January, in any unit. The year's mean stays as it is.
        weather_kw: The power in each state that `seasons` speak of, such as a whole farm's. The default is `rates_kw`.

    With seasons, `generator`, `stationary` and `mean_kw` are those of the whole year, and `in_month` gives a month's.

    Raises:
        ValueError: If a number is negative or not finite, the shapes differ, a row of `transitions` does not sum to 1,
            or some states never meet.
    """

    def __init__(
        self,
        rates_kw: ArrayLike,
        transitions: ArrayLike,
        holding_hours: ArrayLike,
        *,
        weather: str | None = None,
        seasons: ArrayLike | None = None,
        weather_kw: ArrayLike | None = None,
    ) -> None:
        self.rates_kw = _numbers("rates_kw", rates_kw)
        states = self.rates_kw.size
        if self.rates_kw.ndim != 1 or states == 0:
            raise ValueError("rates_kw must be a list with one power for each state")
        chances = _numbers("transitions", transitions)
        if chances.shape != (states, states):
            raise ValueError(f"transitions must have {states} rows of {states} numbers: one for each rate")
        sums = chances.sum(axis=1)
        if states > 1 and np.abs(sums - 1).max() > _ROW_ROUNDING:
            row = int(np.abs(sums - 1).argmax())
            raise ValueError(f"row {row + 1} of transitions sums to {sums[row]:g}: each row must sum to 1")
        self.transitions: Floats = chances / sums[:, None] if states > 1 else np.ones((1, 1))
        holding = _numbers("holding_hours", holding_hours)
        if holding.shape not in ((), (states,)) or not holding.all():
            raise ValueError(f"holding_hours must be one positive number, or {states}: one for each state")
        self.holding_hours: Floats = np.full(states, holding)
        if np.linalg.matrix_rank(self.transitions - np.eye(states)) < states - 1:
            raise ValueError("transitions split into groups of states that never meet: connect them")
        self.weather = weather or ""
        self.weather_kw = self.rates_kw if weather_kw is None else _numbers("weather_kw", weather_kw)
        if self.weather_kw.shape != (states,):
            raise ValueError(f"weather_kw must hold {states} numbers: one for each rate")
        self.seasons = None if seasons is None else _numbers("seasons", seasons)
        self._months = [] if self.seasons is None else self._monthly_processes(self.seasons)
        for array in (self.rates_kw, self.transitions, self.holding_hours, self.weather_kw):
            array.setflags(write=False)

    def _monthly_processes(self, seasons: Floats) -> list[MMRP]:
        if seasons.shape != MONTH_HOURS.shape or not seasons.all():
            raise ValueError("seasons must hold 12 positive numbers: the mean power of each month from January")
        if np.count_nonzero(self.stationary) < 2:
            raise ValueError("seasons need a wind that moves between states. Remove them")
        factors = seasons / np.average(seasons, weights=MONTH_HOURS)
        generators = monthly_generators(self.generator, self.weather_kw, factors)
        return [process_of(self.rates_kw, generator, self.weather) for generator in generators]

    def __repr__(self) -> str:
        return f"MMRP({', '.join(f'{key}={value!r}' for key, value in self.as_table().items())})"

    def as_table(self) -> dict[str, Any]:
        """Its arguments, which are also its keys in a scenario."""
        table = {key: getattr(self, key).tolist() for key in ("rates_kw", "transitions", "holding_hours")}
        if self.weather:
            table["weather"] = self.weather
        if self.seasons is not None:
            table["seasons"] = self.seasons.tolist()
            table["weather_kw"] = self.weather_kw.tolist()
        return table

    @property
    def generator(self) -> Floats:
        """The rate of jumps from each state to each other, per hour. Rows sum to zero."""
        return (self.transitions - np.eye(self.rates_kw.size)) / self.holding_hours[:, None]

    @cached_property
    def stationary(self) -> Floats:
        """The long-run share of time in each state."""
        balance = self.generator.T.copy()
        balance[-1] = 1
        shares = np.linalg.solve(balance, np.eye(len(balance))[-1])
        shares[shares < 1e-14] = 0
        return shares / shares.sum()

    @cached_property
    def cumulative(self) -> Floats:
        """The running sum of each row of `transitions`, and as a last row that of `stationary`."""
        running = np.cumsum(np.vstack([self.transitions, self.stationary]), axis=1)
        running[-1] /= running[-1, -1]
        return running

    @property
    def mean_kw(self) -> float:
        """The long-run mean power."""
        return float(self.stationary @ self.rates_kw)

    @cached_property
    def jumps_per_hour(self) -> float:
        """How often it jumps, in the long run."""
        return float(self.stationary @ (1 / self.holding_hours))

    def scaled(self, factor: float) -> MMRP:
        """The same process with every rate multiplied by `factor`."""
        return self.with_rates(self.rates_kw * factor)

    def with_rates(self, rates_kw: ArrayLike) -> MMRP:
        """Another turbine on the same chain of states. It shares this one's weather, if that has a name.

        Raises:
            ValueError: Unless there is one rate for each state.
        """
        other = copy.copy(self)
        other.rates_kw = _numbers("rates_kw", rates_kw)
        if other.rates_kw.shape != self.rates_kw.shape:
            raise ValueError(f"rates_kw must hold {self.rates_kw.size} numbers: one for each state")
        other.rates_kw.setflags(write=False)
        other._months = [month.with_rates(other.rates_kw) for month in self._months]
        return other

    def in_month(self, month: int) -> MMRP:
        """The process, without seasons, that it is during a month. January is 1.

        Raises:
            ValueError: Unless `month` is a whole number from 1 to 12.
        """
        if month not in range(1, 13):
            raise ValueError(f"month must be a whole number from 1 to 12, not {month}")
        return self._months[int(month) - 1] if self._months else self


def process_of(rates_kw: Floats, generator: Floats, weather: str = "") -> MMRP:
    """The process with these rates of jumps per hour. It must leave every state."""
    leaving = -np.diag(generator)
    return MMRP(rates_kw, (generator + np.diag(leaving)) / leaving[:, None], 1 / leaving, weather=weather)


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.array(values, dtype=float)
    except TypeError, ValueError:
        raise ValueError(f"{name} must hold only numbers, in rows of equal length") from None
    if not np.isfinite(array).all() or (array < 0).any():
        raise ValueError(f"{name} must hold finite numbers that are not negative")
    return array
