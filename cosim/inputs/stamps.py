"""Dates and times of day, in their many spellings."""

import re
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.inputs.notes import Note, NoteKind
from cosim.inputs.zones import OFFSET_HOURS

_MONTH_NAMES = (
    "jan|ene|gen feb|fev mar|mrz|mrt apr|avr|abr may|mai|mei|mag|maj jun|juin|giu jul|juil|lug aug|aou|ago "
    "sep|set oct|okt|ott|out nov dec|dez|dic|des"
)
_MONTHS = [re.compile(names) for names in _MONTH_NAMES.split()]
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]m))"
    r"\s*(?P<half>[ap]m)?(?: uhr)?"
    rf"\s*\(?(?P<offset>(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?|{'|'.join(OFFSET_HOURS)})?\)?"
)
_MONTH_WORD = r"[^\W\d]{3,10}"
_DATE = (
    rf"(?:{_MONTH_WORD}\.?,? )??(?P<first>\d{{1,4}}|{_MONTH_WORD})(?:st|nd|rd|th)?(?:[-./ ]|\. )"
    rf"(?P<middle>\d{{1,2}}|{_MONTH_WORD})(?:st|nd|rd|th)?(?:[-./ ]|[,.] )(?P<last>\d{{1,4}})"
)
_STAMP = re.compile(rf"^{_DATE}(?:(?:t|_|,?\s+){_CLOCK})?$")
_RANGE = re.compile(r"\s+(?:-|\u2013|to|bis)\s+[^;|\t]*:\d\d[\w +:()-]*$|/\d{4}-\d\d-\d\dt.*|(?<=:\d\d)\u2013.*")
_COMPACT = re.compile(r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[ t:_]?([0-2]\d):?([0-5]\d)?:?([0-5]\d)?(z)?)?$")
_GLUED = re.compile(r"^(\d\d?)([a-z]{3})(\d{4}|\d\d)[: ]?")
_REPEAT_MARK = re.compile(r"(?<=\d)[ab](?=:\d\d)|\s*(dst|\*)$")
_EPOCH = re.compile(r"1\d{9}(000)?")


def _spelt_out(cell: str) -> str:
    """An interval as its start, and compact forms with their separators."""
    cell = cell.lower()
    compact = _COMPACT.match(cell)
    if compact:
        year, month, day, hour, minute, second, zone = compact.groups()
        return f"{year}-{month}-{day}" + (f" {hour}:{minute or '00'}:{second or '00'}{zone or ''}" if hour else "")
    if _EPOCH.fullmatch(cell):
        return f"{np.datetime64(int(cell[:10]), 's')}z".lower()
    return _GLUED.sub(r"\1 \2 \3 ", _REPEAT_MARK.sub("", _RANGE.sub("", cell))).strip()


def looks_like_date(cell: str, digits_alone: bool = True) -> bool:
    """Whether a cell could be a date in any known spelling."""
    if len(cell) < 6 or (cell.isdigit() and not digits_alone) or not (parts := _STAMP.match(_spelt_out(cell))):
        return False
    named = all(_number(parts[name]) for name in ("first", "middle", "last") if not parts[name].isdigit())
    return (
        named
        and len(parts["middle"]) != 3 * parts["middle"].isdigit()
        and any(len(parts[end]) in (2, 4) and parts[end].isdigit() for end in ("first", "last"))
    )


def clock_start(cell: str) -> str | None:
    """Of a time of day, or of a range of them."""
    text = re.sub(r"^(\d\d?)\s*[-\u2013]\s*\d\d?$", r"\1:00", cell.lower())
    text = re.sub(r"(?<=:\d\d)\s*[-\u2013]\s*\d\d?:\d\d(:\d\d)?$", "", text)
    return text if ":" in text and re.fullmatch(_CLOCK, text) else None


def parse_stamps(path: Path, cells: pd.Series, day_first: bool | None, notes: list[Note]) -> pd.DataFrame:
    """The `date`, the `seconds` into it, and the `offset` as it is written."""
    parts = cells.str.lower().str.extract(_STAMP)
    odd = parts["first"].isna()
    if odd.any():
        parts.loc[odd] = cells[odd].map(_spelt_out).str.extract(_STAMP)
    refuse(path, cells, parts["first"].isna(), "is not a time. Write it like 2024-01-31 13:00.")
    dates = _dates(path, parts, day_first, notes)
    hour, minute = (parts[name].astype(float).fillna(0) for name in ("hour", "minute"))
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * (parts["half"] == "pm"))
    second = parts["second"].map(lambda text: float(text.replace(",", ".")), na_action="ignore").astype(float).fillna(0)
    seconds = 3600 * hour + 60 * minute + second
    refuse(path, cells, dates.isna() | (minute > 59) | (seconds > 86400), "is not on the calendar. Mend it.")
    return pd.DataFrame({"date": dates, "seconds": seconds, "offset": parts["offset"]})


def refuse(path: Path, cells: pd.Series, bad: pd.Series, problem: str) -> None:
    """Raise an InputError for the first bad cell, if there is one."""
    if bad.any():
        line = bad.idxmax()
        raise InputError(f"{path}, line {line}: '{cells[line]}' {problem}")


def _dates(path: Path, parts: pd.DataFrame, day_first: bool | None, notes: list[Note]) -> pd.Series:
    first, middle, last = (
        parts[name].map({w: _number(w) for w in parts[name].unique()}) for name in ("first", "middle", "last")
    )
    if (first > 999).all():
        return assemble(first, middle, last)
    if parts["middle"].str.isalpha().all() or parts["first"].str.isalpha().all():
        day_first = parts["middle"].iloc[0].isalpha()
    year = last.where(last > 99, last + np.where(last < 70, 2000, 1900))
    readings = {True: assemble(year, middle, first), False: assemble(year, first, middle)}
    if day_first is not None:
        return readings[day_first]
    if all(dates.notna().all() for dates in readings.values()) and (differ := readings[True] != readings[False]).any():
        raise InputError(
            f"{path}, line {differ.idxmax()}: the day or the month may come first. Set day_first to true or false."
        )
    day_first = bool(readings[True].count() >= readings[False].count())
    notes.append(
        Note(
            NoteKind.ROUTINE,
            f"The {'day' if day_first else 'month'} comes first, as the dates fit the calendar only so.",
        )
    )
    return readings[day_first]


def _number(word: str) -> int:
    if word.isdigit():
        return int(word)
    plain = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode()
    return next((number for number, names in enumerate(_MONTHS, start=1) if names.match(plain)), 0)


def assemble(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.Series:
    """Dates from their parts, with none where a part is impossible."""
    dates = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
    return dates.where((month <= 12) & (day <= 31) & (year > 1900))
