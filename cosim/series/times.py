"""Read a column of times."""

import re
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd

from cosim.errors import InputError, suggestion

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?\s*(?P<half>[ap]m)?"
    r"\s*(?P<offset>z|utc|[+-]\d\d(?::?\d\d)?)?"
)
_DATE = r"(?P<first>\d{1,4}|[a-z]{3,9})[-./ ](?P<middle>\d{1,2}|[a-z]{3,9})(?:[-./ ]|, )(?P<last>\d{1,4})"
_TIME = re.compile(rf"^{_DATE}(?:(?:t|,?\s+){_CLOCK})?$", re.IGNORECASE)


def looks_like_date(cell: str) -> bool:
    parts = _TIME.match(cell)
    return parts is not None and any(len(parts[end]) in (2, 4) and parts[end].isdigit() for end in ("first", "last"))


def looks_like_clock(cell: str) -> bool:
    return re.fullmatch(_CLOCK, cell, re.IGNORECASE) is not None


def check_timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"'{name}' is not a time zone. {suggestion(name, sorted(available_timezones()))}") from None
    return name


def parse_times(path: Path, cells: pd.Series, timezone: str | None, day_first: bool | None) -> pd.DatetimeIndex:
    """In `timezone` if given, else in UTC where the file gives offsets, else without a zone."""

    def refuse(bad: pd.Series, problem: str) -> None:
        if bad.any():
            line = bad.idxmax()
            raise InputError(f"{path}, line {line}: '{cells[line]}' {problem}")

    parts = cells.str.lower().str.extract(_TIME)
    refuse(parts["first"].isna(), "is not a time. Write it like 2024-01-31 13:00.")
    dates = _dates(path, parts, day_first)
    hour, minute, second = (parts[name].astype(float).fillna(0) for name in ("hour", "minute", "second"))
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * (parts["half"] == "pm"))
    seconds = 3600 * hour + 60 * minute + second
    refuse(dates.isna() | (minute > 59) | (seconds > 86400), "is not on the calendar. Mend it.")
    refuse(hour == 24, "marks the end of an interval. Give the time at which each interval starts.")
    wall = pd.DatetimeIndex(dates + pd.to_timedelta(seconds, unit="s"))
    if parts["offset"].notna().any():
        refuse(parts["offset"].isna(), "has no UTC offset, but other rows do. Add it.")
        minutes = parts["offset"].map({offset: _offset_minutes(offset) for offset in parts["offset"].unique()})
        utc = (wall - pd.to_timedelta(minutes.to_numpy(), unit="min")).tz_localize("UTC")
    elif re.search(r"(?<![a-z])utc(?![a-z+-])", str(cells.name), re.IGNORECASE):
        utc = wall.tz_localize("UTC")
    elif timezone is None:
        return wall
    else:
        # Of a repeated hour, the row that comes first in time is the summer-time one.
        summer = ~wall.duplicated(keep="first" if wall[0] <= wall[-1] else "last")
        utc = wall.tz_localize(timezone, ambiguous=summer, nonexistent="NaT")
    return utc.tz_convert(timezone or "UTC")


def _offset_minutes(offset: str) -> int:
    digits = offset[1:].replace(":", "")
    return 0 if offset in ("z", "utc") else int(f"{offset[0]}1") * (60 * int(digits[:2]) + int(digits[2:] or 0))


def _dates(path: Path, parts: pd.DataFrame, day_first: bool | None) -> pd.Series:
    first, middle, last = (_numbered(parts[name]) for name in ("first", "middle", "last"))
    if parts["first"].str.fullmatch(r"\d{4}").all():
        return _assemble(first, middle, last)
    if parts["middle"].str.isalpha().all():
        day_first = True
    elif parts["first"].str.isalpha().all():
        day_first = False
    year = last.where(last > 99, last + np.where(last < 70, 2000, 1900))
    readings = {True: _assemble(year, middle, first), False: _assemble(year, first, middle)}
    if day_first is None and readings[True].notna().all() and readings[False].notna().all():
        differ = readings[True] != readings[False]
        if differ.any():
            raise InputError(
                f"{path}, line {differ.idxmax()}: the day or the month may come first. Set day_first to true or false."
            )
    return max(readings.values(), key=lambda dates: dates.count()) if day_first is None else readings[day_first]


def _numbered(words: pd.Series) -> pd.Series:
    def number(word: str) -> int:
        return int(word) if word.isdigit() else _MONTHS.index(word[:3]) + 1 if word[:3] in _MONTHS else 0

    return words.map({word: number(word) for word in words.unique()})


def _assemble(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.Series:
    dates = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
    return dates.where((month <= 12) & (day <= 31) & (year > 1900))
