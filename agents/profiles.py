"""Series that need no data: seeded load, PV, wind and prices, tariffs and constants."""

from math import ceil, exp, gcd, sqrt
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import log_ndtr, ndtr

from cosim.agents.clock import Timeline
from cosim.foundation.arrays import Floats
from cosim.foundation.compiling import lean
from cosim.foundation.spec import NonNegative, Positive, Share, Spec

_DAY = Annotated[list[float], Field(min_length=24, max_length=24)]
# Shapes are worked out for these, and then looked up for each step.
_EVERY_DAY = np.arange(366)
_EVERY_MINUTE_H = np.arange(1440) / 60
_COLDEST_DAY = 15
_CUT_IN_M_PER_S = 3.0
_CUT_OUT_M_PER_S = 25.0
_CUSTOMER_PERSISTENCE_HOURS = 2.0
KnownAhead = Literal[True, False, "day-ahead"]
# fmt: off
_LOAD_BY_HOUR = [0.52, 0.47, 0.45, 0.44, 0.45, 0.50, 0.62, 0.74, 0.78, 0.76, 0.74, 0.74,
                 0.75, 0.73, 0.71, 0.73, 0.80, 0.92, 1.00, 0.98, 0.91, 0.82, 0.71, 0.60]
_PRICE_BY_HOUR = [0.74, 0.66, 0.62, 0.61, 0.64, 0.76, 1.04, 1.28, 1.26, 1.06, 0.90, 0.80,
                  0.73, 0.71, 0.77, 0.92, 1.14, 1.46, 1.66, 1.58, 1.32, 1.10, 0.96, 0.82]
# fmt: on


class SeriesSpec(Spec):
    """Every series has these keys."""

    kind: str
    scale: float = 1.0
    """A factor on every value."""
    known_ahead: KnownAhead = False
    """`true` tells policies its future. `"day-ahead"` tells them each day's values at 13:00 on the day before."""

    def values(self, timeline: Timeline, rng: np.random.Generator) -> Floats:
        """One for each step, before `scale`. A measured series has a record instead."""
        raise NotImplementedError

    @property
    def peak(self) -> float:
        """The value for which a generator that follows it is rated, before `scale`."""
        return 1.0


class _Noisy(SeriesSpec):
    persistence_hours: Positive = 8.0
    """The time over which the noise's correlation falls to 1/e."""

    def _noise(self, timeline: Timeline, rng: np.random.Generator) -> Floats:
        """Of unit variance. It is drawn by the hour, so that the step length does not change the weather."""
        hourly = _persistent_noise(rng, ceil(timeline.hours) + 1, self.persistence_hours)
        return np.interp((np.arange(timeline.steps) + 0.5) * timeline.step_hours, np.arange(len(hourly)), hourly)


class LoadGenerator(_Noisy):
    """Load as a share of its peak. Without noise it reaches 1 on a midwinter weekday."""

    kind: Literal["load"] = "load"
    daily: _DAY | None = None
    """24 values by local hour, in place of the built-in shape with its morning and evening peaks."""
    weekend: NonNegative = 0.9
    """A factor on Saturday and Sunday."""
    summer: NonNegative = 0.8
    """A factor in mid-July, reached along a cosine from 1 in mid-January."""
    noise: NonNegative = 0.05
    """The relative standard deviation."""

    def values(self, timeline: Timeline, rng: np.random.Generator) -> Floats:
        shape = _calendar_shape(timeline, self.daily or _LOAD_BY_HOUR, self.weekend, self.summer)
        return shape * np.maximum(1 + self.noise * self._noise(timeline, rng), 0)

    @property
    def peak(self) -> float:
        return max(self.daily or _LOAD_BY_HOUR) * max(self.weekend, 1) * max(self.summer, 1)


class PriceGenerator(_Noisy):
    """A market price per kWh. Its noise is added, so it can go negative."""

    kind: Literal["price"] = "price"
    mean_per_kwh: float = 0.12
    """The mean over a midwinter weekday."""
    daily: _DAY | None = None
    """24 factors by local hour, in place of the built-in shape with its two peaks and midday dip."""
    weekend: NonNegative = 0.8
    """A factor on Saturday and Sunday."""
    summer: NonNegative = 0.8
    """A factor in mid-July, reached along a cosine from 1 in mid-January."""
    noise_per_kwh: NonNegative = 0.02
    """The standard deviation."""

    def values(self, timeline: Timeline, rng: np.random.Generator) -> Floats:
        daily = self.daily or (np.array(_PRICE_BY_HOUR) / np.mean(_PRICE_BY_HOUR)).tolist()
        shape = _calendar_shape(timeline, daily, self.weekend, self.summer)
        return self.mean_per_kwh * shape + self.noise_per_kwh * self._noise(timeline, rng)


class PVGenerator(_Noisy):
    """PV power as a share of its peak: the sine of the sun's height, times the clearness of the sky."""

    kind: Literal["pv"] = "pv"
    latitude: float = Field(48.0, ge=-90, le=90)
    """Degrees north. The sun is highest at 12:00 local time."""
    clearness: Share = 0.65
    """The median share of the light that gets through."""
    noise: NonNegative = 0.25
    """The standard deviation of the clearness, before it is held between 0.05 and 1."""

    def values(self, timeline: Timeline, rng: np.random.Generator) -> Floats:
        declination = np.radians(23.44) * np.sin(2 * np.pi * (_EVERY_DAY + 285) / 365)
        hour_angle = np.pi * ((_EVERY_MINUTE_H + timeline.step_hours / 2) / 12 - 1)
        latitude = np.radians(self.latitude)
        day = timeline.day_of_year
        mean_height = (np.sin(latitude) * np.sin(declination))[day]
        swing = (np.cos(latitude) * np.cos(declination))[day]
        height = mean_height + swing * np.cos(hour_angle)[timeline.minute_of_day]
        return np.maximum(height, 0) * np.clip(self.clearness + self.noise * self._noise(timeline, rng), 0.05, 1)


class WindGenerator(_Noisy):
    """Wind power as a share of its rating: Rayleigh-distributed wind on a turbine that runs from 3 to 25 m/s."""

    kind: Literal["wind"] = "wind"
    persistence_hours: Positive = 24.0
    """The time over which the wind's correlation falls to 1/e."""
    mean_m_per_s: Positive = 7.0
    """The mean speed at the hub in mid-January."""
    summer: NonNegative = 0.8
    """A factor on the speed in mid-July, reached along a cosine from 1 in mid-January."""
    rated_m_per_s: float = Field(12.0, gt=_CUT_IN_M_PER_S)
    """The power grows with the cube of the speed up to this."""

    def values(self, timeline: Timeline, rng: np.random.Generator) -> Floats:
        mean = self.mean_m_per_s * _season(timeline, self.summer)
        speed = mean * np.sqrt(-4 / np.pi * log_ndtr(self._noise(timeline, rng)))
        share = (speed**3 - _CUT_IN_M_PER_S**3) / (self.rated_m_per_s**3 - _CUT_IN_M_PER_S**3)
        return share.clip(0, 1) * (speed < _CUT_OUT_M_PER_S)


def customer_use(timeline: Timeline, rng: np.random.Generator, coincidence: float) -> Floats:
    """The share of its common shape that one customer draws. It wanders from 0 to 1, and its mean is `coincidence`.

    A uniform number to the power k has the mean 1 / (1 + k). It holds for an hour, whatever the step.
    """
    hourly = _persistent_noise(rng, ceil(timeline.hours), _CUSTOMER_PERSISTENCE_HOURS)
    use = ndtr(hourly) ** (1 / coincidence - 1)
    return use[np.arange(timeline.steps) * timeline.step_minutes // 60]


class TariffPeriod(Spec):
    """Part of a tariff. Where periods overlap, the later one holds."""

    hours: tuple[Annotated[float, Field(ge=0, le=24)], Annotated[float, Field(ge=0, le=24)]]
    """[from, until] in local hours, such as [7, 11.5]. [22, 6] runs over midnight."""
    price_per_kwh: float
    """The price in this period."""
    days: Literal["all", "weekdays", "weekends"] = "all"
    """The days on which it holds."""
    months: list[Annotated[int, Field(ge=1, le=12)]] = []
    """The months in which it holds. If omitted, all."""

    @property
    def minutes(self) -> tuple[int, int]:
        return round(self.hours[0] * 60), round(self.hours[1] * 60)


class Tariff(SeriesSpec):
    """A time-of-use tariff. A step that straddles two periods gets the mean of their prices."""

    kind: Literal["tariff"] = "tariff"
    known_ahead: KnownAhead = True
    """Whether policies are told its future. Unlike other series, a tariff is known ahead by default."""
    price_per_kwh: float
    """The price outside all periods."""
    periods: list[TariffPeriod] = []
    """See [periods](#periods)."""

    def values(self, timeline: Timeline, rng: np.random.Generator) -> Floats:
        slice_minutes = gcd(timeline.step_minutes, *(edge for period in self.periods for edge in period.minutes))
        minute = timeline.local_minutes[:, None] % 1440 + np.arange(0, timeline.step_minutes, slice_minutes)
        price = np.full(minute.shape, self.price_per_kwh)
        for period in self.periods:
            start, end = period.minutes
            inside = (minute >= start) & (minute < end) if start <= end else (minute >= start) | (minute < end)
            if period.days != "all":
                inside &= ((timeline.weekday >= 5) == (period.days == "weekends"))[:, None]
            if period.months:
                inside &= np.isin(timeline.month, period.months)[:, None]
            price[inside] = period.price_per_kwh
        return price.mean(axis=1)

    @property
    def peak(self) -> float:
        return max([self.price_per_kwh, *(period.price_per_kwh for period in self.periods)])


class Constant(SeriesSpec):
    """One value at all times."""

    kind: Literal["constant"] = "constant"
    value: float
    """Per kWh for a price, and a share of the peak for a profile."""

    def values(self, timeline: Timeline, rng: np.random.Generator) -> Floats:
        return np.full(timeline.steps, self.value)

    @property
    def peak(self) -> float:
        return self.value


def _calendar_shape(timeline: Timeline, daily: list[float], weekend: float, summer: float) -> Floats:
    middle_h = _EVERY_MINUTE_H + timeline.step_hours / 2
    day = np.interp(middle_h, np.arange(24) + 0.5, daily, period=24)[timeline.minute_of_day]
    return day * np.where(timeline.weekday >= 5, weekend, 1) * _season(timeline, summer)


def _season(timeline: Timeline, summer: float) -> Floats:
    warmth = (1 - np.cos(2 * np.pi * (_EVERY_DAY - _COLDEST_DAY) / 365.25)) / 2
    return (1 + (summer - 1) * warmth)[timeline.day_of_year]


def _persistent_noise(rng: np.random.Generator, hours: int, persistence_hours: float) -> Floats:
    """A standard normal number for each hour, which remembers those before it."""
    shocks = rng.standard_normal(hours)
    _persist(shocks, exp(-1 / persistence_hours))
    return shocks


@lean
def _persist(shocks: Floats, memory: float) -> None:
    for index in range(1, len(shocks)):
        shocks[index] = memory * shocks[index - 1] + sqrt(1 - memory**2) * shocks[index]
