"""A table with a column for each period of the day, turned into one with a row for each."""

import re
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from cosim.inputs.numbers import MISSING, holds_numbers
from cosim.inputs.stamps import looks_like_date

PERIOD = "period of the day"
"""The header of the column that numbers the periods, once they are rows."""
PERIODS_A_DAY = (24, 48, 96, 144, 288)
_LABEL = re.compile(
    r"(?P<before>\D*?)(?:(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::00)?|q(?P<quarter>[1-4]))|(?P<number>\d{1,4})(?:\.0)?)"
    r"\s*(?P<half>[ap]m)?(?P<mark>[abx*](?![a-z]))?(?P<until>\s*(?:-|\u2013|to)\s*\d[\d:]*\s*(?:[ap]m|[ab]\b)?)?(?P<after>\D*)"
)
_ZEROS = ("0", "0.0", "0.00", "0.000", "0,0", "0,00", "0,000")
_UNIT = re.compile(r"[(\[]([^()\[\]]*(?<![a-z])[kmg]?wh?)[)\]]|((?:\S+/)?(?<![a-z])[kmg]wh?)(?![a-z])", re.IGNORECASE)
_NAMES_A_THING = re.compile(r"load|bus|meter|house|home|node|gen|pv|zone|turbine|customer|site|unit|station")


@dataclass(frozen=True)
class Periods:
    """The columns of a header that divide a day."""

    first_column: int
    numbers: tuple[str, ...]
    """One for each column. That of a repeated hour ends in b."""
    minutes: int
    from_one: bool
    """Whether the day's first period has the number 1, and not 0."""


def periods_in(header: list[str]) -> Periods | None:
    """The run of labels such as 1 to 24, HE01 or 00:30 that covers a day, if there is one."""
    labels = [_LABEL.fullmatch(cell.lower()) for cell in header] if len(header) >= 23 else []
    column = 0
    for words, run in groupby(labels, lambda label: label["before"].strip() if label else None):
        found = list(run)
        if words is not None and len(found) >= 23 and not _NAMES_A_THING.search(words):
            periods = _periods(column, [label for label in found if label])
            if periods:
                return periods
        column += len(found)
    return None


def _periods(column: int, labels: list[re.Match[str]]) -> Periods | None:
    if labels[0]["hour"] or labels[0]["half"] or int(labels[-2]["number"] or 0) > 2000:
        times = np.array([_minute_of_day(label) for label in labels])
        minutes = int(times[1] - times[0])
        if times[-1] == 0:
            times[-1] = 1440
        if minutes <= 0 or 1440 % minutes or (times % minutes).any():
            return None
        numbers = times // minutes
        counts = [1440 // minutes]
    else:
        numbers = np.array([int(label["number"] or -1) for label in labels])
        counts = list(PERIODS_A_DAY)
    first = int(numbers[0])
    covered = int(numbers.max()) + 1 - first
    count = next((count for count in counts if abs(covered - count) in (0, count // 24)), None)
    if count is None or first not in (0, 1) or numbers.min() < first:
        return None
    # One hour may be skipped or repeated, as clocks change.
    if (np.diff(numbers) != 1).sum() > 2 or covered - len(set(numbers)) > count // 24:
        return None
    again = pd.Series(numbers).duplicated()
    named = tuple(f"{number}b" if repeats else str(number) for number, repeats in zip(numbers, again, strict=True))
    return Periods(column, named, 1440 // count, from_one=first == 1)


def _minute_of_day(label: re.Match[str]) -> int:
    if label["quarter"]:
        return 60 * (int(label["hour"]) - 1) + 15 * int(label["quarter"])
    if label["hour"] or label["half"]:
        hour = int(label["hour"] or label["number"])
        minute = int(label["minute"] or 0)
    else:
        hour, minute = divmod(int(label["number"]), 100)
    if label["half"]:
        hour = hour % 12 + (12 if label["half"] == "pm" else 0)
    return 60 * hour + minute


def unstacked(cells: pd.DataFrame, periods: Periods, title: str) -> tuple[pd.DataFrame, list[str]]:
    """A row for each filled cell, and the headers of the columns that hold values.

    Where the rows of a single day are told apart by one label, each becomes a column of that name.
    """
    count = len(periods.numbers)
    block = np.arange(periods.first_column, periods.first_column + count)
    values = cells.iloc[:, block].to_numpy(copy=True)
    # Some fill the column of a long day's extra hour with zeros on all other days.
    last_number = 1440 // periods.minutes - (0 if periods.from_one else 1)
    extra = values[:, [int(number.rstrip("b")) > last_number for number in periods.numbers]]
    if extra.size and np.isin(extra, _ZEROS).mean() > 0.5:
        values[:, -extra.shape[1] :] = np.where(np.isin(extra, _ZEROS), "", extra)
    others = [at for at in range(cells.shape[1]) if at not in block]
    labels = cells.iloc[:, [at for at in others if at < block[0] or not holds_numbers(cells.iloc[:, at])]]
    unit = _unit(str(cells.columns[block[0]])) or _unit(title)

    if labels.shape[1] == 1 and _are_names(labels.iloc[:, 0]):
        names = [_with_unit(name or "value", unit) for name in labels.iloc[:, 0]]
        lines = f"{cells.index[0]}" if len(cells) == 1 else f"{cells.index[0]} to {cells.index[-1]}"
        long = pd.DataFrame(values.T, [f"{lines}, column {at + 1}" for at in block], names)
        long.insert(0, PERIOD, periods.numbers)
    else:
        names = [_with_unit("value", unit)]
        long = labels.iloc[np.repeat(np.arange(len(cells)), count)].copy()
        long.index = pd.Index([f"{line}, column {at + 1}" for line in cells.index for at in block.tolist()])
        long[PERIOD] = np.tile(np.array(periods.numbers, object), len(cells))
        long.insert(long.shape[1], names[0], values.ravel(), allow_duplicates=True)
    is_empty = long.iloc[:, -len(names) :].apply(lambda column: column.str.lower().isin(MISSING)).all(axis=1)
    return long[~is_empty], names


def _are_names(cells: pd.Series) -> bool:
    return cells.is_unique and not any(cell[:1].isdigit() or looks_like_date(cell) for cell in cells)


def _unit(text: str) -> str | None:
    found = {bracketed or bare for bracketed, bare in _UNIT.findall(text)}
    return found.pop() if len(found) == 1 else None


def _with_unit(name: str, unit: str | None) -> str:
    return f"{name} [{unit}]" if unit and not _UNIT.search(name) else name
