"""Lay a record over other years, so that weekdays and seasons match."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.inputs.record import Record

_DAY_MINUTES = 1440
_YEAR_DAYS = 365.2425
_SAME_SEASON_DAYS = 3.5
"""A whole year has each weekday this close to any date."""
_MOST_SEASON_DAYS = 10

Minutes = NDArray[np.int64]


def aligned(record: Record, first: float, last: float, timezone: str) -> Record:
    """The record from `first` to `last`, in minutes since 1970 UTC.

    Within its own span it is unchanged. Any other day takes the day of another year that has the same weekday and
    is nearest in the season, at the same time on the wall clock. Where it has no such day, there is a gap.
    """
    step = _resolution(record)
    origin = int(record.edges[0])
    edges = origin + step * np.arange((first - origin) // step, -((origin - last) // step) + 1, dtype=np.int64)
    starts = edges[:-1]
    local = _wall_clock(starts, timezone)
    days, day_of = np.unique(local // _DAY_MINUTES, return_inverse=True)
    shift_days, matched = _shifts(days, _whole_days(record, timezone))

    is_own = (starts >= record.edges[0]) & (starts < record.edges[-1])
    is_borrowed = matched[day_of] & ~is_own
    source = np.where(is_own, starts, _utc(local + shift_days[day_of] * _DAY_MINUTES, timezone))
    interval = (np.searchsorted(record.edges, source, side="right") - 1).clip(0, len(record.values) - 1)
    values = np.where(is_own | is_borrowed, record.values[interval], np.nan)
    if np.isnan(values).all():
        raise InputError(
            f"{record.label} runs from {_date(record.edges[0])} to {_date(record.edges[-1])}, and has no season in "
            f"common with the run, from {_date(first)} to {_date(last)}. Give series of the same season."
        )
    if not is_borrowed.any():
        return record
    notice = (
        f"{record.label}: the data run from {_date(record.edges[0] + _DAY_MINUTES / 2)} to "
        f"{_date(record.edges[-1] - _DAY_MINUTES / 2)}, and the run's calendar goes outside those dates. "
        "Each such day takes a day of the same weekday and season, whose weather differs from the other series'. "
        "To avoid that, give series of the same dates, and set start and days within them."
    )
    origins = record.measured_at(source)
    return replace(record, edges=edges.astype(float), values=values, notices=(*record.notices, notice), origins=origins)


def midnight(day: object, timezone: str) -> int:
    """When a local day starts, in minutes since 1970 UTC."""
    moment = pd.Timestamp(day).tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
    return int(moment.timestamp()) // 60


def _resolution(record: Record) -> int:
    """The most minutes that divide an hour and every interval."""
    return int(np.gcd.reduce(np.append(np.diff(record.edges.round().astype(np.int64)), 60)))


def _whole_days(record: Record, timezone: str) -> Minutes:
    """The local days, counted from 1970, that the record covers without a gap."""
    first, last = _wall_clock(record.edges[[0, -1]].astype(np.int64), timezone) // _DAY_MINUTES
    days = np.arange(first, last + 1)
    return days[record.covers(_utc(days * _DAY_MINUTES, timezone), _DAY_MINUTES)]


def _shifts(days: Minutes, sources: Minutes) -> tuple[Minutes, NDArray[np.bool_]]:
    """How far each day lies from the source that stands in for it, and whether any does."""
    if not sources.size:
        return np.zeros_like(days), np.zeros(len(days), dtype=bool)
    apart = sources - days[:, None]
    years = np.round(apart / _YEAR_DAYS)
    season_days = np.abs(apart - years * _YEAR_DAYS)
    allowed = (apart % 7 == 0) & (years != 0) & (season_days <= _MOST_SEASON_DAYS)
    # Among equally good days the nearest year wins, so that runs of days stay together.
    rank = np.where(allowed, np.maximum(season_days, _SAME_SEASON_DAYS) + 1e-3 * np.abs(years), np.inf)
    return sources[rank.argmin(axis=1)] - days, allowed.any(axis=1)


def _wall_clock(utc: Minutes, timezone: str) -> Minutes:
    moments = pd.DatetimeIndex((utc * 60).astype("M8[s]"), tz="UTC")
    return moments.tz_convert(timezone).tz_localize(None).as_unit("s").asi8 // 60


def _utc(wall_clock: Minutes, timezone: str) -> Minutes:
    moments = pd.DatetimeIndex((wall_clock * 60).astype("M8[s]"))
    summer = np.ones(len(moments), dtype=bool)
    return moments.tz_localize(timezone, ambiguous=summer, nonexistent="shift_forward").as_unit("s").asi8 // 60


def _date(utc_minutes: float) -> str:
    return str(np.datetime64(int(utc_minutes), "m").astype("M8[D]"))
