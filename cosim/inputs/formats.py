"""Times that no spelling gives away: a spreadsheet's serial numbers, and those whose format the user states."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.inputs.stamps import DAY_SECONDS, NO_YEAR

NUMBER_FORMATS = ("serial", "unix", "unix_ms")
_SERIAL_ORIGIN = pd.Timestamp("1899-12-30")
_SERIAL_RANGE = (25_569, 73_051)
"""From 1970 to 2100."""
_GRIDS_SECONDS = (3600, 900, 300, 60)
_MIDNIGHT_AS_24 = re.compile(r"(?<![\d:])24(?=:00(:00)?(?![\d:]))")


def check_time_format(text: str) -> str:
    """Return the text if it is a format, and refuse it otherwise."""
    if text in NUMBER_FORMATS:
        return text
    if "%" not in text or "%" in re.sub(r"%[aAbBdfHIjmMpSyYz%]", "", text):
        raise InputError(f'write it with the codes of strptime, as in "%d.%m.%Y %H:%M", or as one of {NUMBER_FORMATS}')
    if "%I" in text and "%p" not in text:
        raise InputError("%I counts hours to 12, and needs %p for AM and PM. Use %H for hours to 24")
    if ("%d" in text) != bool(re.search("%[mbB]", text)) and not re.search("%[yY]", text):
        raise InputError("it needs both %d for the day and %m for the month. %M is the minute")
    codes = re.findall("%[a-zA-Z]", text)
    if len(set(codes)) < len(codes) or ("%d" in text and not re.search("%[mbB]", text)):
        raise InputError("each code may come once, and a day needs a month. %m is the month, and %M the minute")
    if "%M" in text and not re.search("%[HI]", text):
        raise InputError("%M is the minute, and needs %H for the hour. %m is the month")
    return text


def _numbers(cells: pd.Series) -> pd.Series:
    return pd.to_numeric(cells.str.replace(",", "."), errors="coerce")


def are_serials(cells: pd.Series) -> bool:
    """Whether all could be a spreadsheet's days since 1900."""
    return bool(_numbers(cells).between(*_SERIAL_RANGE).all())


def day_fractions_in_seconds(cells: pd.Series) -> pd.Series:
    """Days are written with few decimals, so they are put on the coarsest grid that those digits allow."""
    seconds = DAY_SECONDS * _numbers(cells)
    decimals = cells.str.extract(r"[.,](\d+)")[0].str.len().max()
    slack_seconds = 0.5 + (DAY_SECONDS * 0.5 * 10.0**-decimals if decimals >= 3 else 0)
    for grid in _GRIDS_SECONDS:
        rounded = (seconds / grid).round() * grid
        if not ((rounded - seconds).abs() > slack_seconds).any():
            return rounded
    return seconds.round()


def parse_numbered(cells: pd.Series, time_format: str) -> pd.DataFrame:
    """As `parse_stamps`, for one of `NUMBER_FORMATS`."""
    if time_format == "serial":
        seconds = day_fractions_in_seconds(cells) + _SERIAL_ORIGIN.timestamp()
    else:
        seconds = _numbers(cells) / (1000 if time_format == "unix_ms" else 1)
    times = pd.to_datetime(seconds.where(seconds.between(1e8, 7e9)), unit="s")  # from 1973 to 2191
    return _as_parts(times, None if time_format == "serial" else "z")


def parse_formatted(path: Path, columns: list[pd.Series], time_format: str) -> tuple[pd.DataFrame, int]:
    """As `parse_stamps`, and how many of the columns the format spans when spaces join them."""
    if time_format in NUMBER_FORMATS:
        return parse_numbered(columns[0], time_format), 1
    for count in range(len(columns), 0, -1):
        cells = columns[0].str.cat(columns[1:count], sep=" ") if count > 1 else columns[0]
        if _by_format(cells.head(20), time_format)["date"].notna().any():
            return _by_format(cells, time_format), count
    written = " ".join(cells.iloc[0] for cells in columns)
    raise InputError(
        f"{path}, line {columns[0].index[0]}: '{written}' does not fit time_format '{time_format}'. "
        "Mend the format, or name the columns of times with time."
    )


def _by_format(cells: pd.Series, time_format: str) -> pd.DataFrame:
    closes_day = pd.Series(False, cells.index)
    if "%H:" in time_format:
        within_day = cells.str.replace(_MIDNIGHT_AS_24, "00", regex=True)
        closes_day = within_day != cells
        cells = within_day
    if not re.search("%[yY]", time_format):
        cells = f"{NO_YEAR - 1 if '%j' in time_format else NO_YEAR} " + cells
        time_format = f"%Y {time_format}"
    has_offset = "%z" in time_format
    times = pd.to_datetime(cells, format=time_format, errors="coerce", utc=has_offset).dt.tz_localize(None)
    parts = _as_parts(times, "z" if has_offset else None)
    parts["seconds"] += np.where(closes_day, DAY_SECONDS, 0)
    return parts


def _as_parts(times: pd.Series, offset: str | None) -> pd.DataFrame:
    dates = times.dt.normalize()
    offsets = pd.Series([offset] * len(times), times.index, object)
    return pd.DataFrame({"date": dates, "seconds": (times - dates).dt.total_seconds(), "offset": offsets})
