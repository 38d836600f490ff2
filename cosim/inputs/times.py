"""The instant at which each row of a table starts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.inputs import zones
from cosim.inputs.day_times import Numbering, close_their_ranges, names_an_end, read_day_times
from cosim.inputs.days import Days, date_columns, read_days
from cosim.inputs.file_zone import AUSTRALIAN_HEADER, marked_repeats, offsets_in_column, stated_zone
from cosim.inputs.local_time import WallClock, counted_through, is_night_of_change, spacings, usual_step
from cosim.inputs.notes import Note, NoteKind, no_effect
from cosim.inputs.numbers import MISSING, holds_numbers
from cosim.inputs.options import ReadOptions
from cosim.inputs.record import steady_steps
from cosim.inputs.stamps import DAY_SECONDS, is_range, looks_like_date, refuse
from cosim.inputs.table import Table
from cosim.inputs.years import in_their_year

__all__ = ["Times", "date_columns", "instants", "read_times", "usual_step"]
_NO_TIME = pd.Timedelta(0)


@dataclass(frozen=True)
class Times:
    """When each row starts, and the columns that say so."""

    starts: pd.DatetimeIndex
    """NaT where clocks skip a row's time."""
    cells: pd.Series
    """As the file writes them."""
    columns: list[str]
    yearless: bool = False
    """Whether the file is of a typical year."""
    are_events: bool = False
    """Whether rows have ends of their own, as plug-ins do, so that several may start together."""
    marks_ends: bool = False
    """Whether the file gave the end of each interval."""
    sample_offset: pd.Timedelta = _NO_TIME
    """From a start to the moment that its values stand for, such as that of the sun's position."""
    group: pd.Series | None = None
    """In a long table, the column that says whose each row is."""
    zone: str | None = None
    """That on whose clock the times were read."""
    clock_cure: str | None = None
    """What to do about rows that a clock change skips or repeats."""

    @property
    def are_mid_hour_samples(self) -> bool:
        """Whether each row holds the weather of an instant at half past, which stands for the hour around it."""
        if self.sample_offset or self.zone is None or usual_step(self.starts) != pd.Timedelta(hours=1):
            return False
        return bool((self.starts.tz_convert(self.zone).minute == 30).all())


@dataclass(frozen=True)
class _Written:
    """The times as the rows give them."""

    dates: pd.Series
    seconds: pd.Series
    offsets: pd.Series
    columns: list[pd.Series]
    has_year: bool
    numbering: Numbering | None = None

    @property
    def wall(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.dates + pd.to_timedelta(self.seconds, unit="s"))

    @property
    def header(self) -> str:
        return " ".join(str(cells.name) for cells in self.columns)

    @property
    def cells(self) -> pd.Series:
        first, *others = self.columns
        return first.str.cat(others, sep=" ") if others else first


def read_times(table: Table, options: ReadOptions, groups: pd.Series | None, notes: list[Note]) -> Times:
    """Find the columns of times, and read them. Without `groups`, those of a long table are found too."""
    if options.start is not None:
        return _counted_from_start(table, options, notes)
    written = _read(table, [table.column(name) for name in options.time], options, notes)
    cells = written.cells
    _refuse_unread(table, written, cells)
    dates, yearless = in_their_year(table, written.dates, written.has_year, options.year, notes)
    written = _with_days_closed(replace(written, dates=dates))
    if options.step_minutes and written.numbering is None:
        notes.append(no_effect("step_minutes", "the rows have times of their own"))

    wall = written.wall
    date_names = [str(column.name) for column in date_columns(table)]
    columns = [*(str(column.name) for column in written.columns), *date_names]
    if groups is None:
        groups = _group_column(table, wall, columns)
    are_events = _are_events(len(date_names), wall)
    stamp = _stamp(table, written, options, notes)
    lengths = _lengths(written, wall, stamp)
    if written.numbering is None:
        wall -= lengths / 2 if stamp == "middle" else lengths

    repeats = marked_repeats(table, written.columns)
    if written.numbering:
        repeats |= written.numbering.repeats.to_numpy()
    clock = WallClock(wall, np.zeros(len(wall), int) if groups is None else pd.factorize(groups)[0], repeats)
    starts, zone = _instants(table, written, clock, lengths if stamp == "end" else None, yearless, options, notes)
    cure = None if zone is None else clock.cure(zone, starts, stamp == "start" and not options.stamp)
    if starts.tz is not None:
        starts = starts.tz_convert(options.timezone or zone or "UTC")
    offset = _sample_offset(table, written, stamp, usual_step(starts), notes) if table.site else usual_step(starts) / 2
    return Times(starts, cells, columns, yearless, are_events, stamp == "end", offset, groups, zone, cure)


def instants(table: Table, columns: Sequence[str], options: ReadOptions, notes: list[Note]) -> pd.Series:
    """The moment that these columns give in each row, by line. NaT where they give none, or clocks skip it."""
    named = [table.column(name) for name in columns]
    is_filled = ~np.any([cells.str.lower().isin(MISSING) for cells in named], axis=0)
    missing = pd.Series(pd.NaT, table.cells.index, pd.DatetimeTZDtype(tz=options.timezone or "UTC"))
    if not is_filled.any():
        return missing
    filled = replace(table, cells=table.cells[is_filled])
    options = options.model_copy(update={"stamp": "start", "time": list(columns)})
    written = _read(filled, [cells[is_filled] for cells in named], options, notes)
    is_read = written.dates.notna() & written.seconds.notna()
    if not is_read.any():
        return missing
    filled = replace(filled, cells=filled.cells[is_read])
    kept = [cells[is_read] for cells in written.columns]
    written = _Written(
        written.dates[is_read], written.seconds[is_read], written.offsets[is_read], kept, written.has_year
    )
    if not written.has_year:
        written = replace(written, dates=in_their_year(filled, written.dates, False, options.year, notes)[0])
    elif options.year is not None:
        notes.append(no_effect("year", "the file states its own"))

    # Each row is a series of its own, as two events at one time are no sign of a repeated hour.
    clock = WallClock(written.wall, np.arange(len(filled.cells)), marked_repeats(filled, kept))
    found, zone = _instants(filled, written, clock, None, False, options, notes)
    if found.tz is not None:
        found = found.tz_convert(options.timezone or zone or "UTC")
    return pd.Series(found, filled.cells.index).reindex(table.cells.index)


def _counted_from_start(table: Table, options: ReadOptions, notes: list[Note]) -> Times:
    first = pd.Timestamp(options.start)
    if options.timezone and first.tzinfo is None:
        first = first.tz_localize(options.timezone, ambiguous=True, nonexistent="shift_forward")
    step = pd.Timedelta(minutes=options.step_minutes)
    starts = pd.date_range(first, periods=len(table.cells), freq=step)
    for name in ("day_first", "stamp", "year"):
        if getattr(options, name) is not None:
            notes.append(no_effect(name, "the rows are counted from start"))
    dates = [str(cells.name) for cells in date_columns(table)]
    if dates:
        notes.append(Note(NoteKind.CAUTION, f"Rows were counted from start, and the dates in '{dates[0]}' not read."))
    cells = pd.Series(starts.astype(str), table.cells.index)
    return Times(
        starts.tz_convert(options.timezone) if options.timezone else starts, cells, dates, sample_offset=step / 2
    )


def _read(table: Table, named: list[pd.Series], options: ReadOptions, notes: list[Note]) -> _Written:
    days = read_days(table, named, options, notes)
    parts = days.parts
    written = _Written(parts["date"], parts["seconds"], parts["offset"], days.columns, days.has_year)
    used = {cells.name for cells in days.columns}
    candidates = named or [cells for _, cells in table.cells.items()]
    others = [cells for cells in candidates if cells.name not in used]
    has_clock = bool((parts["seconds"] > 0).any())
    is_daily = not named and parts["offset"].notna().any() and parts["date"].is_unique
    if has_clock and named and others and not table.periods:
        raise InputError(
            f"{table.path}: column '{days.columns[0].name}' has a time of day of its own. "
            f"Remove '{others[0].name}' from time."
        )
    if (has_clock or is_daily) and not table.periods:
        return written
    dates = _with_blanks_filled(days)
    found = read_day_times(table, dates, others, bool(named), options, notes)
    if found is None and not days.columns:
        raise InputError(f"{table.path}: found no time of day. Set time to the column that holds it.")
    if found is None:
        return written
    # The offset of a midnight says nothing of the hours that follow it.
    offsets = pd.Series(None, parts.index, object) if found.offsets is None else found.offsets
    if parts["offset"].notna().any() and offsets.isna().all():
        text = f"The UTC offset in '{days.columns[0].name}' was left out, as the time of day has a column of its own."
        notes.append(Note(NoteKind.ZONE, text))
    return _Written(dates, found.seconds, offsets, days.columns + found.columns, days.has_year, found.numbering)


def _with_blanks_filled(days: Days) -> pd.Series:
    """A spreadsheet may give each date once."""
    dates = days.parts["date"]
    return dates.mask(days.columns[0] == "", dates.ffill()) if len(days.columns) == 1 else dates


def _refuse_unread(table: Table, written: _Written, cells: pd.Series) -> None:
    unread = written.dates.isna() | written.seconds.isna()
    if not unread.any():
        return
    line = unread.idxmax()
    if len(written.columns) > 2 or looks_like_date(cells[line]) or looks_like_date(written.columns[0][line]):
        refuse(table.path, cells, unread, "is not on the calendar. Mend it.")
    refuse(table.path, cells, unread, "is not a time. Write it like the other rows, or like 2024-01-31 13:00.")


def _with_days_closed(written: _Written) -> _Written:
    """Some meters write the midnight that ends a day as 00:00 under that day's date."""
    dates = written.dates
    at_midnight = written.seconds == 0
    closing = at_midnight & (dates == dates.shift()) & (written.seconds.shift() >= 22 * 3600)
    if written.numbering or not closing.any() or (at_midnight & ~closing).any() or not dates.is_monotonic_increasing:
        return written
    return replace(written, seconds=written.seconds.mask(closing, DAY_SECONDS))


def _group_column(table: Table, wall: pd.DatetimeIndex, time_columns: list[str]) -> pd.Series | None:
    """A column of a few labels, each of which comes with the same times. Words go before numbers."""
    if wall.duplicated().mean() < 0.3:
        return None
    found: list[tuple[float, bool, int, pd.Series]] = []
    for name, cells in table.cells.items():
        if name in time_columns or name in table.value_columns:
            continue
        labels = cells.value_counts()
        if 1 < len(labels) <= len(cells) / 2 and labels.min() > labels.max() / 10:
            repeated = pd.DataFrame({"wall": wall, "label": cells.to_numpy()}).duplicated().mean()
            is_number = holds_numbers(cells)
            is_code = not is_number or (labels.index.str.isdigit().all() and repeated < 0.05)
            if is_code and repeated < wall.duplicated().mean() - 0.01:
                found.append((round(repeated, 1), is_number, len(found), cells))
    return min(found)[-1] if found else None


def _stamp(table: Table, written: _Written, options: ReadOptions, notes: list[Note]) -> str:
    """Which point of its interval a time marks."""
    if written.numbering:
        stamp = "end" if written.numbering.from_one else "start"
    elif is_range(written.columns[-1].iloc[0]):
        if options.stamp not in (None, "start"):
            notes.append(no_effect("stamp", "each time gives both ends of its interval"))
        return "start"
    else:
        stamp = options.stamp or ("end" if _marks_ends(table, written, notes) else "start")
    if stamp != "start":
        notes.append(Note(NoteKind.ROUTINE, f"Times mark the {stamp} of each interval, and were moved to its start."))
    elif options.stamp is None:
        notes.append(Note(NoteKind.ROUTINE, "Times were taken as the start of each interval."))
    return stamp


def _marks_ends(table: Table, written: _Written, notes: list[Note]) -> bool:
    if names_an_end(written.header) or (written.seconds == DAY_SECONDS).any():
        return True
    if (table.site and table.site.marks_ends) or close_their_ranges(table, written.header, written.seconds):
        return True
    if written.header == AUSTRALIAN_HEADER and (written.seconds > 0).any():
        return True
    wall = written.wall
    first = wall.min()
    last = wall.max()
    spans_whole_days = last == last.normalize() and first != first.normalize() == first - usual_step(wall)
    if len(wall) < 24 or not spans_whole_days or "utc" in written.header.lower():
        return False
    doubt = (
        "times run from just after midnight to midnight, so they may mark the end of each interval. "
        'Set stamp to "start" or "end".'
    )
    if written.offsets.isna().all():
        raise InputError(f"{table.path}: its {doubt}")
    if written.offsets.str.contains("[1-9]").any():  # a day in UTC may start at any hour
        notes.append(Note(NoteKind.CAUTION, f"Its {doubt} They were taken as starts."))
    return False


def _lengths(written: _Written, wall: pd.DatetimeIndex, stamp: str) -> pd.TimedeltaIndex:
    """How long each row's interval lasts, where its start has to be found from that."""
    if written.numbering:
        return pd.to_timedelta(written.numbering.seconds.to_numpy(), unit="s")
    distinct = wall.unique().sort_values() if stamp != "start" else wall[:0]
    if len(distinct) < 2:
        return pd.to_timedelta(np.zeros(len(wall)), unit="s")
    # Seen backwards in time, an end is a start. A single odd spacing is a clock change or a gap.
    backwards = steady_steps((distinct[1:] - distinct[:-1]).total_seconds().to_numpy()[::-1])
    seconds = np.append(backwards, backwards[-1])[::-1]
    return pd.to_timedelta(seconds[distinct.get_indexer(wall)], unit="s")


def _instants(
    table: Table,
    written: _Written,
    clock: WallClock,
    back_from_ends: pd.TimedeltaIndex | None,
    yearless: bool,
    options: ReadOptions,
    notes: list[Note],
) -> tuple[pd.DatetimeIndex, str | None]:
    """Also the zone on whose clock they were read, which is None if each has its own offset."""
    offsets = written.offsets if written.offsets.notna().any() else offsets_in_column(table)
    if offsets is not None and offsets.notna().all():
        if options.timezone:
            notes.append(Note(NoteKind.IDLE_ZONE, "The setting timezone moves no time, as each has its own offset."))
        minutes = offsets.map({offset: zones.offset_minutes(offset) for offset in offsets.unique()})
        return (clock.starts - pd.to_timedelta(minutes.to_numpy(), unit="min")).tz_localize("UTC"), None
    if offsets is not None and offsets.dropna().str.contains("[+-]|^z").any():
        refuse(table.path, written.cells, offsets.isna(), "has no UTC offset, but other rows do. Add it.")

    zone = _zone(table, written.header, clock, yearless, options.timezone, notes)
    if zone is None:
        starts = clock.starts
    elif back_from_ends is None:
        starts = clock.in_zone(zone)
    else:
        as_clocks_show = written.numbering is None and not (written.seconds == DAY_SECONDS).any()
        starts = clock.from_ends(zone, back_from_ends, as_clocks_show)
    if written.numbering:
        starts = _through_clock_changes(table, written, starts, zone, notes)
    return starts, zone


def _zone(
    table: Table, header: str, clock: WallClock, yearless: bool, timezone: str | None, notes: list[Note]
) -> str | None:
    stated = stated_zone(table, header, clock, timezone, notes)
    if stated:
        notes.append(Note(NoteKind.ROUTINE, f"Times were taken as local time in {stated}, as the file states."))
        if timezone not in (None, stated):
            notes.append(Note(NoteKind.IDLE_ZONE, f"The setting timezone moves no time, as the file states {stated}."))
        return zones.standard_zone(stated) if yearless and stated != "UTC" else stated
    if timezone is None:
        notes.append(Note(NoteKind.ROUTINE, "Times carry no zone, and were left without one."))
        return None
    if yearless:
        text = f"Times were taken as standard time in {timezone}, as a typical year has no clock changes."
        notes.append(Note(NoteKind.ZONE, text))
        return zones.standard_zone(timezone)
    kind = NoteKind.ZONE if timezone == "UTC" else NoteKind.ROUTINE
    notes.append(Note(kind, f"Times carry no offset, and were taken as local time in {timezone}."))
    return timezone


def _through_clock_changes(
    table: Table, written: _Written, starts: pd.DatetimeIndex, zone: str | None, notes: list[Note]
) -> pd.DatetimeIndex:
    """Numbered periods, on the days that have fewer or more of them."""
    numbering = written.numbering
    assert numbering is not None
    is_counted = np.zeros(len(starts), bool)
    if zone is not None:
        counted = counted_through(written.dates, written.seconds, numbering, zone)
        is_counted = counted.notna()
        starts = starts.where(~is_counted, counted)
    # A reading at 24:00 may be given as the start of an interval, in a file that has none at 00:00.
    has_first_period = numbering.from_one or numbering.numbers.min() == 0
    latest = DAY_SECONDS - 1 if has_first_period else DAY_SECONDS
    is_late = (written.seconds > latest) & ~is_counted
    cure = "If clocks went back that day, set timezone to the zone that the file follows."
    refuse(table.path, written.cells, is_late, f"lies past midnight{f' in {zone}' if zone else ''}. {cure}")

    until_seconds = numbering.until_seconds(numbering.numbers).groupby(written.dates).max()
    short_days = pd.DatetimeIndex(until_seconds.index[until_seconds == DAY_SECONDS - 3600])
    short_days = short_days[is_night_of_change(short_days) & ~short_days.isin(written.dates[is_counted])]
    if len(short_days):
        text = f"{short_days[0]:%Y-%m-%d} has 23 hours. If clocks went forward, set timezone to the zone of the file."
        notes.append(Note(NoteKind.CAUTION, text))
    return starts


def _sample_offset(table: Table, written: _Written, stamp: str, step: pd.Timedelta, notes: list[Note]) -> pd.Timedelta:
    """A weather file that stamps the minute gives the values of that instant."""
    assert table.site is not None
    if table.site.sample_offset_hours is not None:
        return pd.Timedelta(hours=table.site.sample_offset_hours)
    is_off_the_hour = step == pd.Timedelta(hours=1) and bool((written.seconds % 3600 > 0).all())
    if stamp != "start" or written.numbering or not (is_off_the_hour or len(written.columns) == 5):
        return step / 2
    if is_off_the_hour and (written.seconds % 3600 == 1800).all():
        text = 'Each hour is stamped at half past, and was taken to start then. To centre it, set stamp = "middle".'
        notes.append(Note(NoteKind.CAUTION, text))
    return _NO_TIME


def _are_events(date_column_count: int, wall: pd.DatetimeIndex) -> bool:
    spacing = spacings(wall) if date_column_count > 1 else pd.Series([])
    return len(spacing) > 1 and spacing.value_counts().iloc[0] < len(spacing) / 2
