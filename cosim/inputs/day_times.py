"""The time of day of each row, where it has columns of its own: a clock, or the number of a period."""

import re
from dataclasses import dataclass, replace

import pandas as pd

from cosim.errors import InputError
from cosim.inputs.formats import day_fractions_in_seconds
from cosim.inputs.notes import Note, NoteKind, no_effect
from cosim.inputs.options import ReadOptions
from cosim.inputs.stamps import DAY_SECONDS, clock_start, is_range, looks_like_date, parse_clocks, refuse
from cosim.inputs.table import Table, plain
from cosim.inputs.wide import PERIOD, PERIODS_A_DAY
from cosim.inputs.zones import words_of, zone_in_header

_ENDING = re.compile(
    r"(?<![a-z])(end(ing|e|ed)?|he|bis|until|to|stop)(?![a-z])|hourending|(period|interval)end|^end(time|date)"
)
_STARTING = re.compile(r"(?<![a-z])(start(ing)?|begin(ning)?|from|von)(?![a-z])")
_HOUR = r"hours?|hr|he|hh|stunde|heure|hora|ora|uur|godzina|時|时|시"
_PERIOD = r"period[oe]?|interval|half ?hour|quarter ?hour"
_NUMBERING = (
    r"(delivery|trading|settlement|opr)? ?({})"
    r"( ?(of day|end(ing)?|beginning|starting|number))?( ?\(.*\)| (utc|gmt|[a-z]{{1,2}}[sdpe]t))?"
)
_MINUTE = r"minutes?|min|mn|minuto|分|분"
_NAMES_CLOCK = re.compile(r"time|zeit|hhmm|tijd")
_NAMES_A_THING = re.compile(r"(?<![a-z])(id|meter|bus|node|house|household|customer|turbine|station|site|unit|zone)\b")
_ORDINAL = re.compile(r"(?:he?|hour|sp|p)?\s*(\d{1,4})(?:\.0|([abx*]))?|h(\d\d?)q([1-4])")


@dataclass(frozen=True)
class Numbering:
    """Periods that are numbered through the day."""

    numbers: pd.Series
    seconds: pd.Series
    """How long each row's period lasts."""
    from_one: bool
    repeats: pd.Series
    """Whether a row is marked as the second of an hour that comes twice."""

    def until_seconds(self, numbers: pd.Series) -> pd.Series:
        """From midnight to the end of the periods with these numbers."""
        return (numbers if self.from_one else numbers + 1) * self.seconds


@dataclass(frozen=True)
class DayTimes:
    """What the columns of the time of day say."""

    seconds: pd.Series
    """Since midnight on the wall clock, and NaN where a row gives none. A numbered period has its start."""
    columns: list[pd.Series]
    offsets: pd.Series | None = None
    numbering: Numbering | None = None


def names_an_end(header: object) -> bool:
    """Whether a header says that its times end their intervals."""
    words = plain(words_of(header))
    return bool(_ENDING.search(words)) and not _STARTING.search(words)


def close_their_ranges(table: Table, header: str, seconds: pd.Series) -> bool:
    """Whether another column gives each interval, as in 00:00 - 00:15, and the times under `header` are its ends."""
    seconds = seconds.head(9)
    zone = zone_in_header(header)
    for name, cells in table.cells.head(9).items():
        if is_range(cells.iloc[0]) and zone_in_header(str(name)) == zone:
            ends = parse_clocks(cells.str.extract(r"(\d\d?:\d\d)$")[0].fillna(""))["seconds"]
            if (ends % DAY_SECONDS == seconds).all() and seconds.nunique() > 1:
                return True
    return False


def _named(columns: list[pd.Series], pattern: str) -> pd.Series | None:
    fitting = [
        cells
        for cells in columns
        if re.fullmatch(pattern, re.sub("^(utc|gmt|local) ", "", plain(words_of(cells.name))))
    ]
    return min(fitting, key=lambda cells: names_an_end(cells.name), default=None)


def _by_header(columns: list[pd.Series]) -> pd.Series | None:
    hours = _named(columns, _NUMBERING.format(_HOUR))
    return hours if hours is not None else _named(columns, _NUMBERING.format(_PERIOD))


def has_time_of_day(table: Table) -> bool:
    """Whether the rows seem to be those of one day, so that all they lack is a date."""
    columns = [cells for _, cells in table.cells.items()]
    if table.periods or any(clock_start(cells.iloc[0]) for cells in columns):
        return True
    if len(table.cells) > 300:
        return False
    return _by_header(columns) is not None or _counts_a_day(columns[0], pd.Series(0, table.cells.index))


def read_day_times(
    table: Table, dates: pd.Series, columns: list[pd.Series], is_named: bool, options: ReadOptions, notes: list[Note]
) -> DayTimes | None:
    """From the columns that the user named, or from those of `columns` that show themselves to be times."""
    if table.periods:
        return _numbered(table, dates, table.column(PERIOD), None, options, notes)
    if is_named:
        return _from_columns(table, dates, columns, options, notes) if columns else None

    clocks = [cells for cells in columns if clock_start(cells.iloc[0])]
    clocks.sort(key=lambda cells: (names_an_end(cells.name), not _NAMES_CLOCK.search(plain(cells.name))))
    if clocks:
        halves = [cells for cells in columns if cells.iloc[0].lower() in ("am", "pm")]
        return _from_columns(table, dates, clocks[:1] + halves[:1], options, notes)
    first = _by_header(columns)
    if first is None:
        first = _unnamed(columns, dates, notes)
    if first is None:
        return None
    others = [cells for cells in columns if cells.name != first.name]
    finer = _named(others, _MINUTE)
    if finer is None and _comes_again(dates, first):
        periods = _named(others, _NUMBERING.format(_PERIOD))
        if periods is not None and _divide_the_hours(periods, dates):
            return _from_columns(table, dates, [first, periods], options, notes)
        finer = _named(others, ".*interval")
        finer = next(filter(_are_minutes, others[:3]), None) if finer is None else finer
    return _from_columns(table, dates, [first] if finer is None else [first, finer], options, notes)


def _divide_the_hours(cells: pd.Series, dates: pd.Series) -> bool:
    """Whether it numbers half hours or shorter periods through the whole day, and not within each hour."""
    return _counts_a_day(cells, dates) and cells.nunique() > 25 and not _are_minutes(cells)


def _are_minutes(cells: pd.Series) -> bool:
    """Whether its values divide an hour evenly."""
    distinct = cells.unique()
    if not 1 < len(distinct) <= 60 or not all(cell.isdecimal() for cell in distinct):
        return False
    return sorted(map(int, distinct)) == list(range(0, 60, 60 // len(distinct)))


def _comes_again(dates: pd.Series, cells: pd.Series) -> bool:
    return bool(pd.DataFrame({"date": dates, "cell": cells}).duplicated().mean() > 0.3)


def _unnamed(columns: list[pd.Series], dates: pd.Series, notes: list[Note]) -> pd.Series | None:
    """Where a date has several rows, a column that counts through each day, or holds times as numbers."""
    if dates.duplicated().mean() < 0.5:
        return None
    for cells in columns[:12]:
        is_clock = _NAMES_CLOCK.search(plain(cells.name)) and (_are_hhmm(cells) or _are_fractions(cells))
        if is_clock or (not _NAMES_A_THING.search(plain(words_of(cells.name))) and _counts_a_day(cells, dates)):
            notes.append(
                Note(NoteKind.CAUTION, f"Column '{cells.name}' was taken as the time of day. Set time if not.")
            )
            return cells
    return None


def _counts_a_day(cells: pd.Series, dates: pd.Series) -> bool:
    """Whether it runs from 0 or 1 to the number of a day's hours, half hours or the like, with each as often."""
    if not _ORDINAL.fullmatch(cells.iloc[0].lower()) or cells.nunique() > 310:
        return False
    numbers = _ordinals(cells)["number"]
    if numbers.isna().any() or numbers.min() > 1:
        return False
    covered = numbers.max() + 1 - numbers.min()
    fills_a_day = any(abs(covered - count) in (0, count // 24) for count in PERIODS_A_DAY)
    each_day = numbers.groupby(dates).nunique()
    rows_each = numbers.groupby([dates, numbers]).size()
    is_even = (rows_each == rows_each.mode().iloc[0]).mean() > 0.9
    return fills_a_day and each_day.max() >= covered * 23 / 25 and bool(is_even)


def _are_hhmm(cells: pd.Series) -> bool:
    distinct = cells.unique()
    if not all(re.fullmatch(r"\d{1,4}", cell) and int(cell) % 100 < 60 and int(cell) <= 2400 for cell in distinct):
        return False
    return any(int(cell) > 300 or len(cell) == 4 for cell in distinct)


def _are_fractions(cells: pd.Series) -> bool:
    distinct = cells.unique()
    are_shares = all(re.fullmatch(r"0([.,]\d+)?|1([.,]0+)?", cell) for cell in distinct)
    return are_shares and any(re.search(r"[.,]\d*[1-9]", cell) for cell in distinct)


def _from_columns(
    table: Table, dates: pd.Series, columns: list[pd.Series], options: ReadOptions, notes: list[Note]
) -> DayTimes:
    cells = columns[0]
    sample = cells.head(9).tolist()
    if any(map(clock_start, sample)):
        written = cells.str.cat(columns[1:], sep=" ") if len(columns) > 1 else cells
        clocks = parse_clocks(written)
        return DayTimes(clocks["seconds"], columns, clocks["offset"])
    if len(columns) == 1 and any(looks_like_date(cell) and ":" in cell for cell in sample):
        # A time of day that a spreadsheet has put on some date, whose order of day and month does not matter.
        clocks = parse_clocks(cells.str.extract(r"(\d\d?:\d\d.*)")[0].fillna(""))
        return DayTimes(clocks["seconds"], columns, clocks["offset"])
    if len(columns) == 1 and _are_hhmm(cells):
        hhmm = cells.astype(int)
        return DayTimes(3600.0 * (hhmm // 100) + 60 * (hhmm % 100), columns)
    if len(columns) == 1 and _are_fractions(cells):
        return DayTimes(day_fractions_in_seconds(cells), columns)
    if len(columns) == 1:
        return _numbered(table, dates, cells, None, options, notes)
    return _with_finer(table, dates, columns, options, notes)


def _with_finer(
    table: Table, dates: pd.Series, columns: list[pd.Series], options: ReadOptions, notes: list[Note]
) -> DayTimes:
    """An hour with its minute, or with the number of an interval within it."""
    hours, finer, *seconds = columns
    if not seconds and _divide_the_hours(finer, dates):
        return replace(_numbered(table, dates, finer, None, options, notes), columns=columns)
    values = _whole(table, finer)
    is_minute = re.fullmatch(_MINUTE, plain(finer.name)) or values.min() == 0 or values.max() > 12
    if not is_minute:
        count = values.max()
        if options.step_minutes is None and (count not in (2, 4, 6, 12) or (hours.nunique() == 1 and count == 2)):
            raise InputError(
                f"{table.path}: cannot tell how long the intervals in column '{finer.name}' last. Set step_minutes."
            )
        within = (values - 1) * (60 * options.step_minutes if options.step_minutes else 3600 / count)
        return replace(_numbered(table, dates, hours, within, options, notes), columns=columns)

    refuse(table.path, finer, values > 60, f"in column '{finer.name}' is not a minute. Mend it.")
    within = 60 * values + sum(_whole(table, cells) for cells in seconds[:1])
    numbers = _ordinals(hours)["number"]
    counts_from_one = numbers.min() >= 1 and (numbers.max() >= 24 or options.stamp == "end")
    if names_an_end(hours.name) or (counts_from_one and (within[numbers == 24] > 0).any()):
        if values.max() == 60:  # the minute, too, ends its interval
            within -= 60 * values.min()
        return replace(_numbered(table, dates, hours, within, options, notes), columns=columns)
    refuse(table.path, hours, ~(numbers <= 24), f"in column '{hours.name}' is not an hour. Mend it.")
    return DayTimes(3600 * numbers + within, columns)


def _whole(table: Table, cells: pd.Series) -> pd.Series:
    known = [cell for cell in cells.unique() if re.fullmatch(r"\d{1,4}(\.0)?", cell)]
    refuse(table.path, cells, ~cells.isin(known), f"in column '{cells.name}' is not a whole number. Mend it.")
    return cells.astype(float)


def _ordinals(cells: pd.Series) -> pd.DataFrame:
    """The `number`, and whether it `repeats` the hour before."""
    codes, distinct = pd.factorize(cells)
    found = pd.Series(distinct, dtype=object).str.lower().str.extract(f"^(?:{_ORDINAL.pattern})$")
    quarters = 4 * (found[2].astype(float) - 1) + found[3].astype(float)
    parsed = pd.DataFrame({"number": found[0].astype(float).fillna(quarters), "repeats": found[1].isin(list("bx*"))})
    return parsed.iloc[codes].set_axis(cells.index)


def _numbered(
    table: Table, dates: pd.Series, cells: pd.Series, within: pd.Series | None, options: ReadOptions, notes: list[Note]
) -> DayTimes:
    """`within` holds the seconds into each hour, where another column gives them."""
    parsed = _ordinals(cells)
    numbers = parsed["number"]
    refuse(table.path, cells, ~(numbers <= 1500), f"in column '{cells.name}' is not an hour or a period. Mend it.")
    is_hours = within is not None or (_named([cells], _NUMBERING.format(_HOUR)) is not None and numbers.max() <= 25)
    from_one = _counts_from_one(table, dates, cells, numbers, is_hours, options, notes)

    # Some markets call the repeated hour 25, and list it where it happens.
    changes = numbers[numbers != numbers.shift()]
    is_listed_early = ((changes == 25) & (changes.shift() == 2) & (changes.shift(-1) == 3)).any()
    repeats = parsed["repeats"] | ((numbers == 25) & is_listed_early)
    numbers = numbers.mask((numbers == 25) & is_listed_early, 2)

    if table.periods:
        seconds = pd.Series(60 * table.periods.minutes, cells.index)
    elif is_hours and (within is not None or options.step_minutes is None):
        seconds = pd.Series(3600, cells.index)
    elif options.step_minutes:
        seconds = pd.Series(60 * options.step_minutes, cells.index)
    else:
        seconds = _period_seconds(table, dates, cells, numbers + 1 - from_one, notes)
    if table.periods and options.step_minutes not in (None, table.periods.minutes):
        notes.append(no_effect("step_minutes", "the headers show how long a period lasts"))
    starts = (numbers - from_one) * seconds + (0 if within is None else within)
    return DayTimes(starts, [cells], numbering=Numbering(numbers, seconds, from_one, repeats))


def _counts_from_one(
    table: Table,
    dates: pd.Series,
    cells: pd.Series,
    numbers: pd.Series,
    is_hours: bool,
    options: ReadOptions,
    notes: list[Note],
) -> bool:
    if options.stamp == "middle":
        raise InputError(f"{table.path}: its periods are numbered, and so have no middle. Remove stamp.")
    is_sure = table.periods.from_one if table.periods else not is_hours and numbers.min() == 1
    if is_sure and options.stamp == "start":
        notes.append(no_effect("stamp", "the period numbered 1 is the first of its day"))
    if is_sure or options.stamp:
        return bool(is_sure) or options.stamp == "end"
    if names_an_end(cells.name):
        return True
    if table.periods or numbers.min() == 0:
        return False
    is_short_day = numbers.nunique() == 23 and bool(((dates.dt.weekday == 6) & (dates.dt.month == 3)).all())
    if numbers.max() < 24 and not is_short_day:
        raise InputError(
            f"{table.path}: column '{cells.name}' may count from 0 or from 1. "
            'Set stamp to "start" if a day begins with 0, or to "end" if it begins with 1. '
            "If it holds no times, set time to the columns that do."
        )
    return True


def _period_seconds(
    table: Table, dates: pd.Series, cells: pd.Series, counts: pd.Series, notes: list[Note]
) -> pd.Series:
    """From how many periods a day has. A market may have changed to shorter ones on some day."""
    whole_days = {count + hours * count // 24: DAY_SECONDS // count for count in PERIODS_A_DAY for hours in (-1, 0, 1)}
    last = counts.groupby(dates).max()
    if last.max() not in whole_days:
        raise InputError(
            f"{table.path}: column '{cells.name}' counts to {last.max():.0f}, which does not show how long a period "
            "lasts. Set step_minutes."
        )
    shortest = whole_days[last.max()]
    own = last.map(whole_days)
    # One day that stops early looks like a day of longer periods, so that needs a neighbour, or to be the first.
    is_kept_up = (own == own.shift()) | (own == own.shift(-1)) | (own.index == own.index[0])
    by_day = own.where(own.notna() & is_kept_up, shortest)
    lengths = " or ".join(f"{seconds / 60:g}" for seconds in by_day.unique())
    kind = NoteKind.ROUTINE if by_day.nunique() == 1 and len(by_day) > 1 else NoteKind.CAUTION
    if by_day.nunique() == 1 and shortest < 3600 and last.max() == DAY_SECONDS // shortest:
        kind = NoteKind.ROUTINE
    notes.append(
        Note(kind, f"Each period in column '{cells.name}' was taken as {lengths} minutes. Set step_minutes if not.")
    )
    return dates.map(by_day)
