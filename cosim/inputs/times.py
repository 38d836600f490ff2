"""Which columns of a table give its times, and the instant at which each row starts."""

import re
from dataclasses import dataclass

import pandas as pd

from cosim.errors import InputError
from cosim.inputs import zones
from cosim.inputs.notes import Note, NoteKind
from cosim.inputs.numbers import MISSING
from cosim.inputs.options import ReadOptions
from cosim.inputs.stamps import assemble, clock_start, looks_like_date, parse_stamps, refuse
from cosim.inputs.table import NO_TIMES, Table, plain

_PARTS = {
    "year": r"year|yyyy|yr|jahr|année",
    "month": r"month|mo|mon|monat|mois",
    "day": r"day|dy|tag|jour",
    "hour": r"(delivery|trading|settlement|opr)? ?(hours?|hr|he|hh|stunde|heure|hora|ora|period|interval)"
    r"( ?(of day|end(ing)?|beginning|starting|number))?( ?\(.*\))?",
    "minute": r"minute|min",
}
_ENDING = re.compile(r"(?<![a-z])(end(ing|e)?|he|bis|until|to)(?![a-z])|hourending|periodend")
_TYPICAL_YEAR = 2023


@dataclass(frozen=True)
class Times:
    """When each row starts, and the columns that say so."""

    starts: pd.DatetimeIndex
    """NaT where clocks skip a row's time."""
    cells: pd.Series
    """As the file writes them."""
    columns: list[str]
    yearless: bool = False
    are_events: bool = False
    """Whether rows have ends of their own, as plug-ins do, so that several may start together."""
    marks_ends: bool = False
    """Whether the file gave the end of each interval."""


def date_columns(table: Table) -> list[pd.Series]:
    """The columns whose first cells look like dates."""
    return [
        cells
        for number, (name, cells) in enumerate(table.cells.items())
        if len(sample := cells.head(200)[~cells.head(200).str.lower().isin(MISSING)].head(9))
        and sample.map(lambda cell, n=number, h=name: looks_like_date(cell, n == 0 or _names_time(h))).mean() > 0.5
    ]


def _unfitness(cells: pd.Series) -> tuple[bool, ...]:
    """Of several columns of dates, the best starts the interval, has a time of day, and is in UTC."""
    header = plain(cells.name)
    return bool(_ENDING.search(header)), ":" not in cells.iloc[0], "utc" not in header


def _names_time(header: str) -> bool:
    return bool(re.search("time|dat|zeit|epoch|unix|yyyy|utc", header.lower()))


def _part(table: Table, name: str) -> pd.Series | None:
    return next((cells for header, cells in table.cells.items() if re.fullmatch(_PARTS[name], plain(header))), None)


def read_times(table: Table, options: ReadOptions, groups: pd.Series | None, notes: list[Note]) -> Times:
    """Find the columns of times, and read them."""
    dates = date_columns(table)
    dates.sort(key=_unfitness)
    parts, cells, used = _stamps(table, dates[0], options, notes) if dates else _from_parts(table, options, notes)
    header = " ".join(map(str, used))
    _close_days(parts)
    ends = options.stamp == "end" or (options.stamp is None and _marks_ends(table, parts, header))
    zone = zones.zone_in_header(header) or _stated_zone(table, header, notes) or options.timezone
    if "ordinal" in parts:
        parts["seconds"] = (parts["ordinal"] - ends) * _seconds_per_ordinal(parts["ordinal"]) + parts["seconds"]
    wall = _wall_clock(parts)
    step = usual_step(wall) if ends and "ordinal" not in parts else pd.Timedelta(0)
    if ends:
        notes.append(Note(NoteKind.ROUTINE, "Times mark the end of each interval, and were moved to its start."))
    elif options.stamp is None:
        notes.append(Note(NoteKind.ROUTINE, "Times were taken as the start of each interval."))
    yearless = not dates and _part(table, "year") is None
    if parts["offset"].notna().all():
        minutes = parts["offset"].map({offset: zones.offset_minutes(offset) for offset in parts["offset"].unique()})
        starts = (wall - pd.to_timedelta(minutes.to_numpy(), unit="min") - step).tz_localize("UTC")
    elif any(re.search("[+-]|^z", offset) for offset in parts["offset"].dropna().unique()):
        refuse(table.path, cells, parts["offset"].isna(), "has no UTC offset, but other rows do. Add it.")
    elif zone is None:
        notes.append(Note(NoteKind.ROUTINE, "Times carry no zone, and were left without one."))
        starts = wall - step
    elif yearless:
        notes.append(
            Note(NoteKind.ZONE, f"Times were taken as standard time in {zone}, as a typical year has no clock changes.")
        )
        starts = zones.on_standard_time(wall - step, zone)
    else:
        notes.append(
            Note(
                NoteKind.ZONE if zone == "UTC" else NoteKind.ROUTINE,
                f"Times carry no offset, and were taken as local time in {zone}.",
            )
        )
        as_clocks_show = ends and "ordinal" not in parts and not (parts["seconds"] == 86400).any()
        starts = (
            zones.on_local_time(wall, zone, groups) - step
            if as_clocks_show
            else zones.on_local_time(wall - step, zone, groups)
        )
        starts = _counted_from_midnight(parts, starts, zone) if "ordinal" in parts and ends else starts
    if "ordinal" in parts and zone in (None, "UTC"):
        refuse(table.path, cells, parts["seconds"] >= 86400, "lies past midnight. If clocks went back, set timezone.")
    starts = starts if starts.tz is None else starts.tz_convert(options.timezone or zone or "UTC")
    columns = [*map(str, used), *(str(d.name) for d in dates)]
    return Times(starts, cells, columns, yearless, _are_events(dates, wall), ends)


def _stated_zone(table: Table, header: str, notes: list[Note]) -> str | None:
    """In a column of its own, or in the title."""
    columns = (cells for name, cells in table.cells.items() if re.fullmatch("time ?zone|tz", plain(name)))
    cells = next(columns, None)
    if cells is not None and cells.nunique() == 1 and (zone := zones.zone_in_header(cells.iloc[0])):
        return zone
    zone = None if "local" in header.lower() else zones.zone_in_title(table.title)
    if zone is None and re.search(r"time ?zone|\butc|\bgmt", table.title.lower()):
        notes.append(
            Note(
                NoteKind.CAUTION,
                "The title speaks of a time zone, which was not read. Check that timezone agrees with it.",
            )
        )
    return zone


def _wall_clock(parts: pd.DataFrame) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(parts["date"] + pd.to_timedelta(parts["seconds"], unit="s"))


def _close_days(parts: pd.DataFrame) -> None:
    """Some meters write the midnight that ends a day as 00:00 under that day's date."""
    closing = (
        (parts["seconds"] == 0) & (parts["date"] == parts["date"].shift()) & (parts["seconds"].shift() >= 22 * 3600)
    )
    if closing.any() and not ((parts["seconds"] == 0) & ~closing).any() and parts["date"].is_monotonic_increasing:
        parts.loc[closing, "seconds"] = 86400


def _stamps(
    table: Table, dates: pd.Series, options: ReadOptions, notes: list[Note]
) -> tuple[pd.DataFrame, pd.Series, list]:
    if ":" not in dates.iloc[0] and len(table.cells.columns) > 2:
        dates = dates.mask(dates == "").ffill().fillna("")  # a spreadsheet may give each date once
    parts = parse_stamps(table.path, dates, options.day_first, notes)
    hours = _part(table, "hour")
    clocks = next((cells for _, cells in table.cells.items() if clock_start(cells.iloc[0])), None)
    if parts["seconds"].any() or parts["offset"].notna().any() or (clocks is None and hours is None):
        return parts, dates, [dates.name]
    if clocks is not None:
        starts = clocks.map({cell: clock_start(cell) or cell for cell in clocks.unique()})
        parts = parse_stamps(table.path, parts["date"].dt.strftime("%Y-%m-%d ") + starts, None, notes)
        return parts, dates + " " + clocks, [dates.name, clocks.name]
    assert hours is not None
    return _with_hours(table, parts, hours), dates + " " + hours, [dates.name, hours.name]


def _with_hours(table: Table, parts: pd.DataFrame, hours: pd.Series) -> pd.DataFrame:
    ordinal = hours.str.lower().str.extract(r"^(?:he?|hour)?\s*(\d{1,3})(?:\.0|[abx*])?$")[0].astype(float)
    refuse(table.path, hours, ~(ordinal <= 300), f"in column '{hours.name}' is not an hour. Mend it.")
    minutes = _part(table, "minute")
    finer = [c for n, c in table.cells.items() if plain(n).endswith("interval")]
    if minutes is None and finer and finer[0].name != hours.name:
        number = _whole(table, finer[0])
        return parts.assign(ordinal=ordinal, seconds=3600 * (number - 1) / number.max())
    return parts.assign(ordinal=ordinal, seconds=0 if minutes is None else 60 * _whole(table, minutes))


def _whole(table: Table, cells: pd.Series) -> pd.Series:
    refuse(
        table.path,
        cells,
        ~cells.str.fullmatch(r"\d{1,4}(\.0)?"),
        f"in column '{cells.name}' is not a whole number. Mend it.",
    )
    return cells.astype(float)


def _from_parts(table: Table, options: ReadOptions, notes: list[Note]) -> tuple[pd.DataFrame, pd.Series, list]:
    found = {name: cells for name in _PARTS if (cells := _part(table, name)) is not None}
    if not {"month", "day"} <= found.keys():
        raise InputError(f"{table.path}: {NO_TIMES}")
    month = _whole(table, found["month"])
    day = _whole(table, found["day"])
    if "year" in found:
        year = _whole(table, found["year"])
    else:
        year = pd.Series(options.year or _TYPICAL_YEAR + ((month == 2) & (day == 29)).any(), month.index)
        if not options.year:
            stand_in = f"The file has no year, so {year.iloc[0]} stands in. Set year for another."
            notes.append(Note(NoteKind.ROUTINE, stand_in))
    cells = found["month"].str.cat([column for name, column in found.items() if name not in ("year", "month")], sep=" ")
    parts = pd.DataFrame(
        {"date": assemble(year, month, day), "seconds": 0.0, "offset": pd.Series(None, month.index, object)}
    )
    refuse(table.path, cells, parts["date"].isna(), "is not on the calendar. Mend it.")
    return (
        _with_hours(table, parts, found["hour"]) if "hour" in found else parts,
        cells,
        [c.name for c in found.values()],
    )


def _marks_ends(table: Table, parts: pd.DataFrame, header: str) -> bool:
    if _ENDING.search(plain(header)) or (parts["seconds"] == 86400).any():
        return True
    if "ordinal" not in parts:
        wall = _wall_clock(parts)
        first = wall.min()
        last = wall.max()
        if (
            len(wall) >= 24
            and last == last.normalize()
            and first != first.normalize() == first - usual_step(wall)
            and parts["offset"].isna().all()
            and "utc" not in header.lower()
        ):
            raise InputError(
                f"{table.path}: its times run from just after midnight to midnight, so they may mark the end of each "
                'interval. Set stamp to "start" or "end".'
            )
        return False
    if parts["ordinal"].min() == 0:
        return False
    if parts["ordinal"].max() < 24:
        raise InputError(f'{table.path}: its hours may count from 0 or from 1. Set stamp to "start" or "end".')
    return True


def _seconds_per_ordinal(ordinal: pd.Series) -> int:
    """Hours, or the half hours, quarters or five minutes that some markets number."""
    return next(86400 // count for count in (24, 48, 96, 288) if ordinal.max() <= count * 25 // 24)


def _counted_from_midnight(parts: pd.DataFrame, starts: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """Some markets number the periods of a short or long day straight through, from 1 to 23 or 25."""
    midnight, next_midnight = (
        pd.DatetimeIndex(parts["date"] + pd.Timedelta(days=days)).tz_localize(
            zone, ambiguous=True, nonexistent="shift_forward"
        )
        for days in (0, 1)
    )
    last = parts["ordinal"].groupby(parts["date"]).transform("max") * _seconds_per_ordinal(parts["ordinal"])
    straight = last.to_numpy() == (next_midnight - midnight).total_seconds()
    return starts.where(~straight, midnight + pd.to_timedelta(parts["seconds"].to_numpy(), unit="s"))


def _spacing(times: pd.DatetimeIndex) -> pd.Series:
    return pd.Series(times.dropna().unique().sort_values()).diff().dropna()


def usual_step(times: pd.DatetimeIndex) -> pd.Timedelta:
    """Zero for a single time."""
    spacing = _spacing(times)
    return spacing.mode().min() if len(spacing) else pd.Timedelta(0)


def _are_events(dates: list[pd.Series], wall: pd.DatetimeIndex) -> bool:
    spacing = _spacing(wall)
    return len(dates) > 1 and len(spacing) > 1 and spacing.value_counts().iloc[0] < len(spacing) / 2
