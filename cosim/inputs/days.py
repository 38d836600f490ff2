"""The date of each row: from a column of dates, from columns of their parts, or from the title."""

import re
from dataclasses import dataclass

import pandas as pd

from cosim.errors import InputError
from cosim.inputs.day_times import has_time_of_day, names_an_end
from cosim.inputs.formats import are_serials, day_fractions_in_seconds, parse_formatted, parse_numbered
from cosim.inputs.notes import Note, NoteKind, no_effect
from cosim.inputs.numbers import MISSING
from cosim.inputs.options import ReadOptions
from cosim.inputs.stamps import (
    DAY_SECONDS,
    NO_YEAR,
    assemble,
    clock_start,
    full_years,
    looks_like_date,
    number_of,
    parse_stamps,
)
from cosim.inputs.table import NO_TIMES, Table, plain

_PARTS = {
    "year": r"year|yyyy|yy|yr|jahr|année|año|ano|anno|jaar|rok|år|年|년",
    "month": r"month|mo|mon|mm|monat|mois|mes|mês|mese|maand|månad|月|월",
    "day": r"day( of month)?|dy|dd|tag|jour|d[ií]a|giorno|dag|日|일",
}
_OF_THE_FILE = re.compile(
    r"publi|issue|emis|updat|modif|revis|generated|created? ?(:|on|at)|erstellt|exported|print|download|retriev"
)
_NAMES_TIME = re.compile(
    r"time|dat|zeit|epoch|unix|yyyy|utc|fecha|tijd|^day$|\btid|aika\b|czas|tarih|время|дата"
    r"|日時|日付|時刻|时间|日期|일시|시각"
)
_DATE_IN_TEXT = re.compile(
    r"(?<![\d.])(?:\d{1,4}([-./])\d\d?\1\d{1,4}|\d\d?\.? [^\W\d]{3,9} \d{4}|[^\W\d]{3,9} \d\d?, \d{4}"
    r"|\d{4}年\d\d?月\d\d?日)(?!\d)"
)


@dataclass(frozen=True)
class Days:
    """What the columns of dates say."""

    parts: pd.DataFrame
    """The `date`, which is NaT where a row gives none, the `seconds` into it, and the `offset` as it is written."""
    columns: list[pd.Series]
    has_year: bool = True


def date_columns(table: Table) -> list[pd.Series]:
    """The columns whose first cells look like dates, or else like a spreadsheet's serial numbers of dates."""
    columns = [(number, cells, _sample(cells)) for number, (_, cells) in enumerate(table.cells.items())]
    dated = [cells for number, cells, sample in columns if _are_dates(sample, number == 0 or _names_time(cells))]
    return dated or [cells for _, cells, sample in columns if _names_time(cells) and _are_serial_dates(sample)]


def _sample(cells: pd.Series) -> pd.Series:
    head = cells.head(200)
    return head[~head.str.lower().isin(MISSING)].head(9)


def _are_dates(sample: pd.Series, digits_alone: bool = True) -> bool:
    return 2 * sum(looks_like_date(cell, digits_alone) for cell in sample) > len(sample)


def _are_serial_dates(sample: pd.Series) -> bool:
    """Whole numbers under a header such as `time` are more likely seconds."""
    is_of_days = sample.str.contains(r"[.,]\d*[1-9]").any() or re.search("dat|day|fecha", plain(sample.name))
    return len(sample) > 0 and bool(is_of_days) and are_serials(sample)


def _counts_days_evenly(cells: pd.Series) -> bool:
    """Whether serial dates show themselves without a header: by a usual step that is a part of a day."""
    sample = _sample(cells)
    if len(sample) < 2 or not are_serials(sample):
        return False
    steps = day_fractions_in_seconds(sample.drop_duplicates()).diff().dropna().abs()
    if steps.empty:
        return False
    usual = steps.mode().min()
    return (steps == usual).mean() > 0.7 and 60 <= usual < DAY_SECONDS and DAY_SECONDS % usual == 0


def _repeats_each_day(cells: pd.Series) -> bool:
    """Whether it holds the serial numbers of days that follow each other, with a row for each hour or less."""
    if not are_serials(_sample(cells)) or not cells.str.isdecimal().all():
        return False
    rows_each = cells.astype(int).value_counts().sort_index()
    return len(rows_each) > 1 and rows_each.max() >= 23 and rows_each.index.diff().dropna().min() == 1


def _names_time(cells: pd.Series) -> bool:
    return bool(_NAMES_TIME.search(plain(cells.name)))


def _unfitness(cells: pd.Series) -> tuple[bool, ...]:
    """Of several columns of dates, the best is of the row, has a time of day, starts the interval, and is in UTC."""
    header = plain(cells.name)
    may_be_a_code = cells.iloc[0].isdigit() and not _names_time(cells) and cells.head(3).nunique() == 1
    is_of_the_file = bool(_OF_THE_FILE.search(header))
    return may_be_a_code, is_of_the_file, ":" not in cells.iloc[0], names_an_end(cells.name), "utc" not in header


def read_days(table: Table, named: list[pd.Series], options: ReadOptions, notes: list[Note]) -> Days:
    """From the first of the `named` columns, or from any of the table's if none is named."""
    if options.time_format:
        days = _by_format(table, named, options, notes)
    else:
        days = _from_named(table, named, options, notes) if named else _found(table, options, notes)
    if options.date and days.columns:
        notes.append(no_effect("date", "the rows have dates of their own"))
    return days


def _found(table: Table, options: ReadOptions, notes: list[Note]) -> Days:
    dates = sorted(date_columns(table), key=_unfitness)
    columns = [cells for _, cells in table.cells.items()]
    if dates:
        return _from_column(table, dates[0], options, notes)
    by_name = _from_named_parts(table, columns, options, notes)
    if by_name:
        return by_name
    first = columns[0]
    if len(columns) > 3 and _spell_a_date(columns[:3]):
        notes.append(Note(NoteKind.ROUTINE, "The first three columns were taken as the date."))
        return _from_unnamed_parts(table, columns[:3], options, notes)
    if _counts_days_evenly(first):
        return _from_column(table, first, options, notes)
    # Beside a time of day, evenly rising numbers are more likely a meter's readings.
    has_clock = has_time_of_day(table)
    for cells in columns[:3]:
        if _repeats_each_day(cells) or (not has_clock and _counts_days_evenly(cells)):
            return _from_column(table, cells, options, notes)
    return _from_title(table, options, notes)


def _from_named(table: Table, named: list[pd.Series], options: ReadOptions, notes: list[Note]) -> Days:
    for cells in named:
        sample = _sample(cells)
        if len(sample) and (_are_dates(sample) or are_serials(sample)):
            return _from_column(table, cells, options, notes)
    by_name = _from_named_parts(table, named, options, notes)
    if by_name:
        return by_name
    if len(named) >= 3 and _spell_a_date(named[:3]):
        return _from_unnamed_parts(table, named[:3], options, notes)
    first = named[0]
    if len(named) > 2 or not all(clock_start(cell) or re.fullmatch(r"\w?\w?\d{1,3}", cell) for cell in _sample(first)):
        raise InputError(
            f"{table.path}, line {first.index[0]}: '{first.iloc[0]}' in column '{first.name}' is no date that the "
            'reader knows. Set time_format to how the columns of time are written, as in "%d.%m.%Y %H:%M".'
        )
    return _from_title(table, options, notes)


def _from_column(table: Table, cells: pd.Series, options: ReadOptions, notes: list[Note]) -> Days:
    sample = _sample(cells)
    if not _are_dates(sample) and are_serials(sample):
        parts = parse_numbered(cells, "serial")
        text = f"Column '{cells.name}' was taken as a spreadsheet's dates, from {str(parts['date'].min())[:10]}."
        notes.append(Note(NoteKind.ROUTINE if options.time else NoteKind.CAUTION, text))
        _note_idle_order(options, notes)
        return Days(parts, [cells])
    day_first = options.day_first
    stated = re.search(r"(dd|tt|jj)\W(mm)\W[yja]|mm\Wdd\Wy", plain(cells.name))
    if day_first is None and stated and re.match(r"\d\d?\W\d", sample.iloc[0]):
        day_first = stated[2] is not None
    return Days(parse_stamps(table.path, cells, day_first, notes), [cells])


def _by_format(table: Table, named: list[pd.Series], options: ReadOptions, notes: list[Note]) -> Days:
    assert options.time_format
    columns = named
    if not columns:
        every = [cells for _, cells in table.cells.items()]
        best = min(date_columns(table) or every[:1], key=_unfitness)
        columns = every[[cells.name for cells in every].index(best.name) :][:6]
    parts, count = parse_formatted(table.path, columns, options.time_format)
    if "%" in options.time_format and not re.search("%[mbBj]", options.time_format):
        if re.search("%[yY]", options.time_format):
            raise InputError(f"{table.path}: time_format has a year, but no month. Add %m and %d, or %j.")
        dates = _from_title(table, options, notes).parts["date"]
        return Days(parts.assign(date=dates.where(parts["date"].notna())), columns[:count])
    _note_idle_order(options, notes)
    return Days(parts, columns[:count], "%" not in options.time_format or bool(re.search("%[yY]", options.time_format)))


def _note_idle_order(options: ReadOptions, notes: list[Note]) -> None:
    if options.day_first is not None:
        notes.append(no_effect("day_first", "the order of day and month is already known"))


def _from_named_parts(table: Table, columns: list[pd.Series], options: ReadOptions, notes: list[Note]) -> Days | None:
    found = {}
    for name, pattern in _PARTS.items():
        fitting = [cells for cells in columns if re.fullmatch(pattern, plain(cells.name))]
        if fitting:
            found[name] = fitting[0]
    if not {"month", "day"} <= found.keys():
        return None
    numbers = {name: _whole_numbers(cells) for name, cells in found.items()}
    written = numbers.get("year", pd.Series(NO_YEAR, table.cells.index))
    years = full_years(written.where(written > 0))
    if (years > written).any():
        line = (years > written).idxmax()
        notes.append(Note(NoteKind.CAUTION, f"The year {found['year'][line]} was taken as {years[line]:.0f}."))
    _note_idle_order(options, notes)
    dates = assemble(years.fillna(0), numbers["month"], numbers["day"])
    return Days(_at_midnight(dates), list(found.values()), "year" in found)


def _whole_numbers(cells: pd.Series) -> pd.Series:
    return cells.map({cell: number_of(cell.removesuffix(".0")[:9]) for cell in cells.unique()})


def _spell_a_date(columns: list[pd.Series]) -> bool:
    """Whether three columns hold a year, at either end, and a day and a month."""
    first, middle, last = (_whole_numbers(_sample(cells)) for cells in columns)
    year, other = (first, last) if first.max() > 31 else (last, first)
    is_on_calendar = year.between(1900, 2200).all() and middle.between(1, 31).all() and other.between(1, 31).all()
    return len(year) > 0 and bool(is_on_calendar)


def _from_unnamed_parts(table: Table, columns: list[pd.Series], options: ReadOptions, notes: list[Note]) -> Days:
    first, middle, last = (cells.str.removesuffix(".0") for cells in columns)
    return Days(parse_stamps(table.path, first + "-" + middle + "-" + last, options.day_first, notes), columns)


def _from_title(table: Table, options: ReadOptions, notes: list[Note]) -> Days:
    if not (options.time or options.time_format or has_time_of_day(table)):
        raise InputError(f"{table.path}: {NO_TIMES}")
    if options.date:
        _note_idle_order(options, notes)
        return Days(_at_midnight(pd.Series(pd.Timestamp(options.date), table.cells.index)), [])
    written = _dates_in("\n".join([table.title, *map(str, table.cells.columns)]))
    if len(written) != 1:
        found = f"its title gives several: {', '.join(written[:5])}" if written else "its title gives none"
        raise InputError(
            f"{table.path}: found no date in its rows, and {found}. If the rows are of one day, set date. "
            "If they do hold dates, set time to those columns, and time_format to how they are written. "
            "If they carry no times, set start and step_minutes."
        )
    try:
        date = parse_stamps(table.path, pd.Series(written, [1]), options.day_first, notes)["date"].iloc[0]
    except InputError:
        date = pd.NaT
    if pd.isna(date):
        raise InputError(f"{table.path}: cannot tell which day '{written[0]}' in its title is. Set date.")
    notes.append(Note(NoteKind.CAUTION, f"The date {date:%Y-%m-%d} was taken from the title. Set date for another."))
    return Days(_at_midnight(pd.Series(date, table.cells.index)), [])


def _dates_in(title: str) -> list[str]:
    """Without those that say when the file was made."""
    found = []
    for line in title.splitlines():
        since = 0
        for date in _DATE_IN_TEXT.finditer(line):
            if looks_like_date(date[0]) and not _OF_THE_FILE.search(line[since : date.start()].lower()[-30:]):
                found.append(date[0])
            since = date.end()
    return list(dict.fromkeys(found))


def _at_midnight(dates: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"date": dates, "seconds": 0.0, "offset": pd.Series(None, dates.index, object)})
