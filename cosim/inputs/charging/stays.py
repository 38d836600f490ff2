"""When each plug-in of a charging record begins and ends."""

import re
from dataclasses import replace
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.inputs import zones
from cosim.inputs.charging import headers
from cosim.inputs.charging.columns import Layout
from cosim.inputs.charging.durations import has_known_unit, read_durations
from cosim.inputs.charging.headers import End
from cosim.inputs.charging.options import ChargingOptions
from cosim.inputs.notes import Note, NoteKind, no_effect
from cosim.inputs.numbers import MISSING
from cosim.inputs.table import Table
from cosim.inputs.times import instants

_DAY = pd.Timedelta(days=1)
_LONGEST_SECONDS = 100 * 365 * 86400
_OPEN_ORDER = r"^(\d\d?)[-./](\d\d?)[-./]\d{4}"
_OFFSET = r"(?i)(?<=:\d\d)(?:\.\d+)?\s*(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)$"
_PORTAL_TIME = re.compile(r"\d{4}/\d\d/\d\d \d\d:\d\d:\d\d(\.\d+)?\+00")
"""As ArcGIS writes any time, whatever its zone."""
_AWAY_FROM_UTC = re.compile(r":\d\d(\.\d+)? ?[+-](?!00:?(00)?$)\d\d(:?\d\d)?$")
_SUMMER_NAME = r"(?i)[a-z]{1,2}dt|[cew]est|mesz|bst"


def read_stays(
    table: Table, layout: Layout, options: ChargingOptions, timezone: str, notes: list[Note]
) -> pd.DataFrame:
    """By line: the `arrival` and `departure` in the run's `timezone`, and the arrival on the drivers' `clock`."""
    options = _with_shared_settings(table, layout, options, timezone)
    arrival, row_zones = _moments(table, layout.arrival, End.ARRIVAL, options, notes)
    if layout.duration:
        seconds = sum(read_durations(table, table.column(name), options, notes) for name in layout.duration)
        departure = arrival + _as_lengths(seconds)
    else:
        departure, _ = _moments(table, layout.departure, End.DEPARTURE, options, notes)
        stated = _stated_lengths(table, layout, options, notes)
        if layout.dateless:
            days = _days_apart(departure - arrival, stated, notes)
            zone = row_zones.mode().iloc[0] if row_zones.notna().any() else options.timezone
            if layout.dateless == End.DEPARTURE:
                departure = _on_another_day(departure, days, zone)
            else:
                arrival = _on_another_day(arrival, -days, zone)
        if stated is not None:
            _compare(departure - arrival, stated, layout, notes)

    arrival = arrival.dt.tz_convert(timezone)
    clock = _on_own_clocks(arrival, row_zones, timezone, notes)
    if timezone == "UTC" and row_zones.isna().all() and _holds(table.column(layout.arrival[-1]), _AWAY_FROM_UTC):
        text = (
            "Its times have offsets, and the run is in UTC. Set the scenario's timezone to keep the hours of the day."
        )
        notes.append(Note(NoteKind.CAUTION, text))
    return pd.DataFrame({"arrival": arrival, "departure": departure.dt.tz_convert(timezone), "clock": clock})


def are_midnights(times: pd.Series) -> bool:
    """Whether all are at 00:00, as dates without a time of day are."""
    return bool(((times.dt.hour == 0) & (times.dt.minute == 0)).all())


def _holds(cells: pd.Series, pattern: re.Pattern[str]) -> bool:
    return any(pattern.search(cell) for cell in cells.head(20))


def _as_lengths(seconds: pd.Series) -> pd.Series:
    return pd.to_timedelta(seconds.clip(-_LONGEST_SECONDS, _LONGEST_SECONDS), unit="s").dt.round("ms")


def _with_shared_settings(table: Table, layout: Layout, options: ChargingOptions, timezone: str) -> ChargingOptions:
    """What one column shows of the order of day and month, or of the zone, holds for the other too."""
    names = layout.arrival + layout.departure
    shared: dict[str, object] = {"timezone": options.timezone or timezone, "time": []}
    written = pd.concat([table.column(name).str[:10] for name in names]).drop_duplicates()
    day_leads, month_leads = (written.str.extract(_OPEN_ORDER).astype(float) > 12).any()
    if options.day_first is None and day_leads != month_leads:
        shared["day_first"] = bool(day_leads)
    stated = {zone.name for zone in map(zones.zone_in_header, names) if zone}
    if len(stated) == 1 and "local" not in " ".join(names).lower() and options.timezone is None:
        shared["timezone"] = stated.pop()
    return options.model_copy(update=shared)


def _moments(
    table: Table, names: list[str], end: End, options: ChargingOptions, notes: list[Note]
) -> tuple[pd.Series, pd.Series]:
    """Also the zone that the table gives for each row, if any."""
    assert options.timezone
    labels = _zone_labels(table, end)
    row_zones = pd.Series(None, table.cells.index, object) if labels is None else _zones(labels, options, notes)
    own = _own_columns(table, names, row_zones, options, notes)
    if labels is None:
        return instants(own, names, options, notes).dt.tz_convert("UTC"), row_zones

    said = list[Note]()
    written = instants(own, names, options.model_copy(update={"timezone": None}), said)
    notes += [note for note in said if note.kind == NoteKind.CAUTION]
    if written.dt.tz is not None:
        return written.dt.tz_convert("UTC"), row_zones
    notes.append(Note(NoteKind.ROUTINE, f"The zone of each {end.value} was taken from '{labels.name}'."))
    is_summer = labels.str.fullmatch(_SUMMER_NAME).astype(bool) | labels.str.contains("/")
    parts = [
        wall.dt.tz_localize(zone, ambiguous=is_summer[wall.index].to_numpy(), nonexistent="NaT").dt.tz_convert("UTC")
        for zone, wall in written.groupby(row_zones.fillna(options.timezone))
    ]
    return pd.concat(parts).reindex(written.index), row_zones


def _own_columns(
    table: Table, names: list[str], row_zones: pd.Series, options: ChargingOptions, notes: list[Note]
) -> Table:
    """A table of these columns alone, so that no other column's zone is taken for theirs."""
    cells = pd.concat([table.column(name) for name in names], axis=1)
    clock = cells[names[-1]]
    if len(names) > 1 and clock.map(len).max() < 12 and table.cells[names[0]].str.contains(r"\d:\d\d").any():
        # A time of day may borrow the date of a column that has a time of its own.
        cells[names[0]] = cells[names[0]].str.replace(r"(?:T|,?\s+)\d\d?:\d\d.*", "", regex=True)
    if options.ignore_offsets:
        cells = cells.apply(lambda column: column.str.replace(_OFFSET, "", regex=True))
    elif options.ignore_offsets is None and _holds(clock, _PORTAL_TIME):
        doubt = "Its times end in +00, which some portals add to local times."
        cure = "Set ignore_offsets to true if they are local, and to false if they are in UTC."
        if (row_zones.dropna() != "UTC").any():
            raise InputError(f"{table.path}: column '{names[-1]}' is at odds with the column of zones. {doubt} {cure}")
        if options.timezone != "UTC":
            notes.append(Note(NoteKind.CAUTION, f"{doubt} They were taken as UTC. {cure}"))
    return replace(table, cells=cells)


def _zone_labels(table: Table, end: End) -> pd.Series | None:
    """This end's own column of zones, or else any."""
    columns = [cells for name, cells in table.cells.items() if headers.names_zones(name)]
    filled = [cells for cells in columns if not cells.str.lower().isin(MISSING).all()]
    return min(filled, key=lambda cells: headers.end_in(cells.name) != end, default=None)


def _zones(labels: pd.Series, options: ChargingOptions, notes: list[Note]) -> pd.Series:
    """Records write MDT in January too, so such a name stands for its region, and not for its offset."""
    assert options.timezone
    written = [label for label in labels.unique() if label.lower() not in MISSING]
    own_names = {pd.Timestamp(2023, month, 15, tz=options.timezone).tzname() for month in (1, 7)}
    found = {}
    for label in written:
        stated = zones.zone_in_header(f"UTC{label}" if label[0] in "+-" else re.sub("^Z$", "UTC", label))
        if label in own_names and label.isalpha() and label != "GMT":
            found[label] = options.timezone
        elif "/" in label and label in available_timezones():
            found[label] = label
        elif label.upper() == "GMT" and "BST" in written:
            found[label] = "Europe/London"
        elif stated:
            has_summer = any(re.fullmatch(_SUMMER_NAME, other) for other in written)
            found[label] = stated.changing if stated.changing and has_summer else stated.name
        else:
            text = (
                f"'{label}' in column '{labels.name}' is no zone that the reader knows, so those times were taken as "
                f"local time in {options.timezone}. Check that timezone agrees with it."
            )
            notes.append(Note(NoteKind.CAUTION, text))
    row_zones = labels.map(found).astype(object)
    is_blank = ~labels.isin(written)
    return row_zones.mask(is_blank, row_zones.mode().iloc[0]) if found else row_zones


def _on_own_clocks(arrival: pd.Series, row_zones: pd.Series, timezone: str, notes: list[Note]) -> pd.Series:
    """Drivers keep the hours of the place that the record names. UTC names no place."""
    in_run = arrival.dt.tz_localize(None)
    places = row_zones.where(row_zones != "UTC")
    if places.isna().all():
        return in_run
    usual = places.mode().iloc[0]
    parts = [own.dt.tz_convert(zone).dt.tz_localize(None) for zone, own in arrival.groupby(places.fillna(usual))]
    clock = pd.concat(parts).reindex(arrival.index)
    if ((clock != in_run) & clock.notna()).any():
        text = (
            f"The record is from {usual}, and the run is in {timezone}. Resampled plug-ins keep their local time of "
            "day. A replay keeps their instants, so set the scenario's timezone to the record's for one."
        )
        notes.append(Note(NoteKind.CAUTION, text))
    return clock


def _stated_lengths(table: Table, layout: Layout, options: ChargingOptions, notes: list[Note]) -> pd.Series | None:
    """Those of a column that the run does not need, so a fault in it stops nothing."""
    cells = table.column(layout.also_duration) if layout.also_duration else None
    if cells is None or not (options.duration_unit or has_known_unit(cells)):
        if options.duration_unit:
            notes.append(no_effect("duration_unit", "the stays end at their departures"))
        return None
    try:
        return _as_lengths(read_durations(table, cells, options, []))
    except InputError:
        return None


def _days_apart(stays: pd.Series, stated: pd.Series | None, notes: list[Note]) -> pd.Series:
    """Between two times of day under one date."""
    days = (stays < pd.Timedelta(0)).astype(float)
    if stated is not None:
        days = ((stated - stays) / _DAY).round().clip(lower=days).fillna(days)
    if days.any():
        text = f"Each row has one date, and {(days > 0).sum():,} plug-ins were taken to last past midnight."
        notes.append(Note(NoteKind.ROUTINE, text if stated is not None else f"{text} None can last over a day."))
    return days


def _on_another_day(moments: pd.Series, days: pd.Series, zone: str | None) -> pd.Series:
    wall = moments.dt.tz_convert(zone).dt.tz_localize(None) + pd.to_timedelta(days, unit="D")
    moved = wall.dt.tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent="NaT")
    return moments.where(days == 0, moved.dt.tz_convert("UTC"))


def _compare(stays: pd.Series, stated: pd.Series, layout: Layout, notes: list[Note]) -> None:
    apart = (stays - stated).abs().dropna() > pd.Timedelta(minutes=30)
    if apart.mean() > 0.1:
        text = (
            f"For {apart.sum():,} of {len(apart):,} plug-ins, the time from arrival to departure is not that in "
            f"'{layout.also_duration}'. If that column is right, set duration to it."
        )
        notes.append(Note(NoteKind.CAUTION, text))
