"""Dates and times of day, in their many spellings."""

import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.inputs.notes import Note, NoteKind, no_effect
from cosim.inputs.zones import OFFSET_HOURS

DAY_SECONDS = 86400
NO_YEAR = 2024
"""Stands in until the year is settled. Every day of any year is on its calendar."""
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
_EPOCH = re.compile(r"1\d{9}(000|\.0+)?")
_EAST_ASIAN_DATE = re.compile(r"^(\d{4})\s*[年년]\s*(\d\d?)\s*[月월]\s*(\d\d?)\s*[日일]\s*")
_EAST_ASIAN_CLOCK = re.compile(r"(\d\d?)\s*[時时시]\s*(?:(\d\d)\s*[分분])?$")
_HOUR_ALONE = re.compile(r"^(\d{1,4}[-./]\d\d?[-./]\d{1,4}[ t][0-2]?\d)(z|[+-]\d\d(?::?\d\d)?)?$")
_CLOCK_RANGE = re.compile(r"(?<=:\d\d)\s*[-\u2013~\u301c\uff5e]\s*\d\d?:\d\d(:\d\d)?$")
_HOUR_RANGE = re.compile(r"^(\d\d?)\s*[-\u2013]\s*\d\d?$")


def _spelt_out(cell: str) -> str:
    """An interval as its start, and compact forms with their separators."""
    cell = cell.lower()
    if not cell.isascii():
        cell = _with_colon(_EAST_ASIAN_DATE.sub(r"\1-\2-\3 ", cell))
    compact = _COMPACT.match(cell)
    if compact:
        year, month, day, hour, minute, second, zone = compact.groups()
        return f"{year}-{month}-{day}" + (f" {hour}:{minute or '00'}:{second or '00'}{zone or ''}" if hour else "")
    if _EPOCH.fullmatch(cell):
        return f"{np.datetime64(int(cell[:10]), 's')}z".lower()
    start = _REPEAT_MARK.sub("", _RANGE.sub("", cell))
    return _GLUED.sub(r"\1 \2 \3 ", _HOUR_ALONE.sub(r"\1:00\2", start)).strip()


def _with_colon(cell: str) -> str:
    return _EAST_ASIAN_CLOCK.sub(lambda clock: f"{clock[1]}:{clock[2] or '00'}", cell)


def is_range(cell: str) -> bool:
    """Whether a cell gives both ends of an interval."""
    is_clock_range = _CLOCK_RANGE.search(cell) and not looks_like_date(cell)
    return bool(_RANGE.search(cell.lower()) or is_clock_range or _HOUR_RANGE.match(cell))


def looks_like_date(cell: str, digits_alone: bool = True) -> bool:
    """Whether a cell could be a date in any known spelling."""
    if len(cell) < 6 or (cell.isdigit() and not digits_alone):
        return False
    parts = _STAMP.match(_spelt_out(cell))
    if parts is None:
        return False
    named = all(number_of(parts[name]) for name in ("first", "middle", "last") if not parts[name].isdigit())
    return (
        named
        and not (len(parts["middle"]) == 3 and parts["middle"].isdigit())
        and any(len(parts[end]) in (2, 4) and parts[end].isdigit() for end in ("first", "last"))
    )


def clock_start(cell: str) -> str | None:
    """Of a time of day, or of a range of them."""
    text = _CLOCK_RANGE.sub("", _HOUR_RANGE.sub(r"\1:00", _with_colon(cell.lower())))
    text = _REPEAT_MARK.sub("", text)
    return text if re.search(r":|[ap]m|\dh\d", text) and re.fullmatch(_CLOCK, text) else None


def parse_stamps(path: Path, cells: pd.Series, day_first: bool | None, notes: list[Note]) -> pd.DataFrame:
    """The `date`, the `seconds` into it, and the `offset` as it is written. What is no time has no date."""
    codes, distinct = pd.factorize(cells)
    written = pd.Series(distinct, cells.index[~cells.duplicated()], object)
    parts = written.str.lower().str.extract(_STAMP)
    odd = parts["first"].isna()
    if odd.any():
        parts.loc[odd] = written[odd].map(_spelt_out).str.extract(_STAMP)
    dates = _dates(path, parts[parts["first"].notna()], written, day_first, notes).reindex(parts.index)
    seconds = _seconds(parts)
    found = pd.DataFrame({"date": dates.where(seconds.notna()), "seconds": seconds, "offset": parts["offset"]})
    return found.iloc[codes].set_axis(cells.index)


def parse_clocks(cells: pd.Series) -> pd.DataFrame:
    """The `seconds` into the day, which are NaN for what is no time of day, and the `offset` as it is written."""
    codes, distinct = pd.factorize(cells)
    parts = pd.Series([clock_start(cell) or "" for cell in distinct], dtype=object).str.extract(f"^{_CLOCK}$")
    found = pd.DataFrame({"seconds": _seconds(parts).where(parts["hour"].notna()), "offset": parts["offset"]})
    return found.iloc[codes].set_axis(cells.index)


def _seconds(parts: pd.DataFrame) -> pd.Series:
    hour, minute, second = (_floats(parts[name]) for name in ("hour", "minute", "second"))
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * (parts["half"] == "pm"))
    seconds = 3600 * hour + 60 * minute + second
    return seconds.where((minute <= 59) & (seconds <= DAY_SECONDS))


def _floats(words: pd.Series) -> pd.Series:
    """Zero where there is none. The few distinct words are each read once."""
    codes, distinct = pd.factorize(words)
    values = np.array([*(float(word.replace(",", ".")) for word in distinct), 0.0])
    return pd.Series(values[codes], words.index)


def refuse(path: Path, cells: pd.Series, bad: pd.Series, problem: str) -> None:
    """Raise an InputError for the first bad cell, if there is one."""
    if bad.any():
        line = bad.idxmax()
        raise InputError(f"{path}, line {line}: '{cells[line]}' {problem}")


def _dates(path: Path, parts: pd.DataFrame, written: pd.Series, day_first: bool | None, notes: list[Note]) -> pd.Series:
    """Rows may mix spellings. Those that leave the order of day and month open share one order."""
    first, middle, last = (numbers_of(parts[name]) for name in ("first", "middle", "last"))
    leads_with_year = _holds(parts["first"], lambda word: len(word) == 4 and word.isdigit())
    names_first = _holds(parts["first"], str.isalpha)
    is_open = ~leads_with_year & ~names_first & ~_holds(parts["middle"], str.isalpha)

    year = full_years(first.where(leads_with_year, last))
    padded = leads_with_year & (first < 100)
    if padded.any():
        line = padded.idxmax()
        notes.append(
            Note(NoteKind.CAUTION, f"The year {parts['first'][line]} on line {line} was taken as {year[line]}.")
        )
    dates = assemble(
        year, first.where(names_first, middle), last.where(leads_with_year, middle.where(names_first, first))
    )
    if not is_open.any():
        if day_first is not None:
            notes.append(no_effect("day_first", "the dates leave no doubt about their order"))
        return dates

    month_first = dates.mask(is_open, assemble(year, first, middle))
    if day_first is not None:
        return dates if day_first else month_first
    has_short_years = bool((is_open & (parts["last"].str.len() <= 2)).all())
    year_first = assemble(full_years(first), middle, last) if has_short_years else None
    chosen = _likelier(path, written, dates, month_first, year_first, notes)
    if has_short_years:
        # One day alone cannot show which end is the year.
        is_sure = year_first is None or year_first.isna().any() or chosen.nunique() > 1
        text = f"The year has two digits, and '{written[chosen.index[0]]}' was taken as {str(chosen.iloc[0])[:10]}."
        notes.append(Note(NoteKind.ROUTINE if is_sure else NoteKind.CAUTION, f"{text} If not, set time_format."))
    return chosen


def _likelier(
    path: Path,
    written: pd.Series,
    day_first: pd.Series,
    month_first: pd.Series,
    year_first: pd.Series | None,
    notes: list[Note],
) -> pd.Series:
    """The reading that fits the calendar, or a question where several do."""
    fitting = max(day_first.count(), month_first.count())
    may_lead_with_year = False
    if year_first is not None and year_first.count() >= fitting:
        if year_first.count() > fitting:
            return year_first
        spans = [dates.max() - dates.min() for dates in (day_first, month_first) if dates.count() == fitting]
        may_lead_with_year = fitting > 0 and year_first.max() - year_first.min() < min(spans)
    differ = (day_first != month_first) & day_first.notna()
    if may_lead_with_year or (day_first.count() == month_first.count() and differ.any()):
        line = differ.idxmax()
        if year_first is None or year_first.count() < fitting:
            raise InputError(
                f"{path}, line {line}: the day or the month may come first. Set day_first to true or false."
            )
        raise InputError(
            f"{path}, line {line}: in '{written[line]}' the year, the day or the month may come first. If the year "
            f'does, set time_format = "{_year_first_format(written[line])}". Otherwise set day_first to true or false.'
        )
    is_day = day_first.count() >= month_first.count()
    text = f"The {'day' if is_day else 'month'} comes first, as the dates fit the calendar only so."
    notes.append(Note(NoteKind.ROUTINE, text))
    return day_first if is_day else month_first


def _year_first_format(cell: str) -> str:
    has_halves = re.search("[ap]m", cell, re.IGNORECASE)
    codes = iter(["%y", "%m", "%d", "%I" if has_halves else "%H", "%M", "%S", "%f"])
    text = re.sub(r"(?<=:\d\d)(z|[+-]\d\d:?\d\d)$", "%z", cell, flags=re.IGNORECASE)
    return re.sub("[ap]m", "%p", re.sub(r"\d+", lambda _: next(codes, ""), text), flags=re.IGNORECASE)


def _holds(words: pd.Series, test: Callable[[str], bool]) -> pd.Series:
    return words.isin([word for word in words.unique() if test(word)])


def full_years(years: pd.Series) -> pd.Series:
    """With the century, where it is left out."""
    return years.where(years > 99, years + np.where(years < 70, 2000, 1900))


def numbers_of(words: pd.Series) -> pd.Series:
    """Of digits or of months' names."""
    return words.map({word: number_of(word) for word in words.unique()}).astype(int)


def number_of(word: str) -> int:
    """Of digits or of a month's name, and 0 for any other word."""
    if word.isdecimal():
        return int(word)
    plain = unicodedata.normalize("NFKD", word.lower()).encode("ascii", "ignore").decode()
    return next((number for number, names in enumerate(_MONTHS, start=1) if names.match(plain)), 0)


def assemble(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.Series:
    """Dates from their parts, with none where a part is impossible."""
    dates = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
    return dates.where((month <= 12) & (day <= 31) & (year >= 1900) & (year <= 2200))
