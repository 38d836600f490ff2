"""The zone that a table states for its times, and how that meets the setting `timezone`."""

import re

import numpy as np
import pandas as pd

from cosim.foundation.arrays import Flags
from cosim.inputs import zones
from cosim.inputs.local_time import WallClock
from cosim.inputs.notes import Note, NoteKind
from cosim.inputs.table import Table, plain

AUSTRALIAN_HEADER = "SETTLEMENTDATE"
"""Australia's market stamps the end of each interval, in the winter time of its east coast."""
_ZONE_HEADER = re.compile(zones.HEADER_OF_ZONES)
_OFFSET = re.compile(rf"(utc|gmt)?[+-]\d\d?(:?\d\d)?|{'|'.join(zones.OFFSET_HOURS)}")
_REPEAT_HEADER = re.compile(r"dst ?flag|repeated ?hour ?flag")
_REPEAT_MARK = r"(?:\d[bB]:\d\d|(?<![A-Za-z])DST$|\*$)"
_UNREAD_ZONE = re.compile(r"(?<![A-Za-z])(IST|AST|ADT|AKST|HST|SAST|SGT|HKT|BRT|MSK|ACST|AWST|WET)(?![A-Za-z])")
_HOURS_AHEAD_IN_CHINA = "Etc/GMT-8"


def zone_column(table: Table) -> pd.Series | None:
    """The column that gives each row's zone or offset."""
    return next((cells for name, cells in table.cells.items() if _ZONE_HEADER.fullmatch(plain(name))), None)


def offsets_in_column(table: Table) -> pd.Series | None:
    """Such as EST and EDT, where a column of its own holds them."""
    cells = zone_column(table)
    if cells is None or not all(_OFFSET.fullmatch(cell.lower()) for cell in cells.unique()):
        return None
    is_one_name = cells.nunique() == 1 and zones.zone_in_header(cells.iloc[0]) is not None
    return None if is_one_name and cells.iloc[0].lower()[-2:] != "dt" else cells.str.lower()


def marked_repeats(table: Table, columns: list[pd.Series]) -> Flags:
    """The rows that say that they are the second of an hour that comes twice."""
    marked = np.zeros(len(table.cells), bool)
    for name, cells in table.cells.items():
        if _REPEAT_HEADER.fullmatch(plain(name)):
            is_set = cells.str.lower().isin(["y", "yes", "true", "1"]).to_numpy()
            # Elsewhere the same header marks all of summer time.
            if pd.unique(columns[0][is_set].str[:10]).size <= 1 + len(cells) // 8000 and is_set.mean() < 0.5:
                marked |= is_set
    for cells in columns:
        if re.search(r"[bB]:|DST|\*", "".join(cells.tolist())):
            is_set = cells.str.contains(_REPEAT_MARK).to_numpy()
            marked |= is_set & (is_set.mean() < 0.3)
    return marked


def stated_zone(table: Table, header: str, wall: WallClock, timezone: str | None, notes: list[Note]) -> str | None:
    """From the headers of the times, a column of its own, the site or the title."""
    stated = zones.zone_in_header(header) or _beside_the_times(table, header, notes)
    if stated is None and header == AUSTRALIAN_HEADER and timezone and timezone.startswith("Australia/"):
        return zones.standard_zone("Australia/Sydney")
    if stated is None:
        unread = _UNREAD_ZONE.search(header)
        if unread:
            text = f"The header speaks of the zone {unread[0]}, which was not read. Set timezone to agree with it."
            notes.append(Note(NoteKind.ZONE, text))
        return None
    winter = zones.standard_zone(stated.name)
    if timezone == winter:
        return timezone  # many write CET for a clock that never changes
    if stated.changing is None:
        return stated.name
    if stated.changing == "America/Chicago" and timezone and zones.standard_zone(timezone) == _HOURS_AHEAD_IN_CHINA:
        return timezone
    if stated.changing == "America/Chicago" and timezone in (None, "UTC"):
        notes.append(Note(NoteKind.CAUTION, 'CST was taken as American. For China, set timezone = "Asia/Shanghai".'))
    fixed = wall.in_zone(stated.name)
    changing = wall.in_zone(stated.changing)
    if wall.roughness(changing) < wall.roughness(fixed):
        return stated.changing
    if (fixed != changing).any() and not changing.hasnans:
        text = (
            f"The file names a winter time, so its summer is read in {stated.name} too. "
            f"If its clocks do change, write {stated.changing} in place of that name."
        )
        notes.append(Note(NoteKind.CAUTION, text))
    return stated.name


def _beside_the_times(table: Table, header: str, notes: list[Note]) -> zones.StatedZone | None:
    cells = zone_column(table)
    zone = zones.zone_in_header(cells.iloc[0]) if cells is not None and cells.nunique() == 1 else None
    if zone:
        return zone
    if cells is not None:
        notes.append(Note(NoteKind.CAUTION, f"Column '{cells.name}' was not read. Check that timezone agrees with it."))
    if table.site and table.site.utc_offset_hours is not None:
        return zones.StatedZone(zones.fixed_zone(round(60 * table.site.utc_offset_hours)))
    if table.site and {"G(i)", "Gb(i)", "H_sun"} & set(table.cells.columns):
        return zones.StatedZone("UTC")  # PVGIS states no zone over its hourly series
    zone = None if "local" in header.lower() else zones.zone_in_title(table.title)
    if zone is None and re.search(r"time ?zone|\butc|\bgmt|\bin lst\b", table.title.lower()):
        text = "The title speaks of a time zone, which was not read. Check that timezone agrees with it."
        notes.append(Note(NoteKind.CAUTION, text))
    return zone
