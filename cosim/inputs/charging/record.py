"""A charging record as a run reads it: the plug-ins that are usable, and why the others are not."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from cosim.foundation.once import once
from cosim.inputs import units
from cosim.inputs.charging.columns import Layout, find_layout, quoted
from cosim.inputs.charging.energy import read_energy
from cosim.inputs.charging.options import ChargingOptions
from cosim.inputs.charging.stays import read_stays
from cosim.inputs.notes import Note, NoteKind, no_effect
from cosim.inputs.numbers import MISSING
from cosim.inputs.reader import chosen_rows, decoding_notes, table_for
from cosim.inputs.table import Table

_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Dropped:
    """The rows that are left out for one reason."""

    reason: str
    rows: int
    first_line: int | str
    cure: str = ""
    """What to do if many are. Empty where nothing is lost with them."""

    def __str__(self) -> str:
        return f"{self.rows:,} with {self.reason} (the first on line {self.first_line})"


@dataclass(frozen=True)
class ChargingRecord:
    """What a table of plug-ins says."""

    table: Table
    layout: Layout
    energy: pd.Series
    """Of every row, in the file's own unit."""
    energy_unit: str
    arrivals: pd.Series
    """Of every row that has one."""
    plug_ins: pd.DataFrame
    """The usable ones in order of `arrival`, with their `departure`, `clock`, `stay_hours` and `kwh`."""
    dropped: tuple[Dropped, ...]
    notes: tuple[Note, ...]

    @classmethod
    def open(cls, path: Path, options: ChargingOptions, timezone: str) -> ChargingRecord:
        """`timezone` is the run's."""
        key = ("plug-ins", path, options.model_dump_json(include=set(ChargingOptions.model_fields)), timezone)
        return once(key, lambda: cls._read(path, options, timezone))

    @classmethod
    def _read(cls, path: Path, options: ChargingOptions, timezone: str) -> ChargingRecord:
        table = table_for(path, options)
        notes = list(decoding_notes(table, options))
        table = chosen_rows(table, options, notes)
        if table.skipped_lines:
            text = (
                f"{len(table.skipped_lines):,} rows are no plug-ins, the first on line {table.skipped_lines[0]}. "
                "A row that starts with #, %, * or // counts as a comment."
            )
            notes.append(Note(NoteKind.CAUTION, text))
        layout = find_layout(table, options, notes)
        rows = read_stays(table, layout, options, timezone, notes)
        if _is_reversed(table, layout, rows, options):
            layout = Layout(layout.departure, layout.arrival, [])
            rows = read_stays(table, layout, options, timezone, notes)
            text = f"{quoted(layout.arrival)} was taken as the arrival, as it is the earlier time in each row."
            notes.append(Note(NoteKind.CAUTION, f"{text} Set arrival and departure to confirm it."))
        energy, unit = read_energy(table, layout, options, notes)
        rows["kwh"] = energy * units.in_kilo(unit)
        rows["stay_hours"] = (rows.departure - rows.arrival).dt.total_seconds() / 3600
        usable, dropped = _sifted(table, layout, rows, options, notes)
        for setting in ("stamp", "start", "step_minutes"):
            if getattr(options, setting) is not None:
                notes.append(no_effect(setting, "each plug-in has times of its own"))
        usable = usable.sort_values("arrival", kind="stable")
        return cls(table, layout, energy, unit, rows.arrival.dropna(), usable, dropped, tuple(notes))


def _is_reversed(table: Table, layout: Layout, rows: pd.DataFrame, options: ChargingOptions) -> bool:
    """Whether the headers misled, as `end of trip` before `start of next trip` does."""
    if options.arrival or options.departure or options.time or not layout.departure:
        return False
    places = table.cells.columns.tolist()
    is_against_order = places.index(layout.departure[0]) < places.index(layout.arrival[0])
    return is_against_order and (rows.departure < rows.arrival).mean() > _NEARLY_ALL


def _sifted(
    table: Table, layout: Layout, rows: pd.DataFrame, options: ChargingOptions, notes: list[Note]
) -> tuple[pd.DataFrame, tuple[Dropped, ...]]:
    """Each row that is left out counts under the first reason that fits it."""

    def lacks(names: list[str]) -> pd.Series:
        return pd.concat([table.column(name).str.lower().isin(MISSING) for name in names], axis=1).any(axis=1)

    end = "duration" if layout.duration else "departure"
    unread = "that cannot be read, or lies in an hour that clocks skip"
    spelling = "Set day_first or time_format to how the times are written."
    order = "Set arrival and departure to the right columns, each with its time of day, and check day_first."
    repeats = rows.duplicated(["arrival", "departure", "kwh"]) & (rows.kwh > 0)
    faults = [
        ("no arrival", lacks(layout.arrival), "Set arrival to a column that is filled."),
        (f"an arrival {unread}", rows.arrival.isna(), spelling),
        (f"no {end}", lacks(layout.duration or layout.departure), "Set departure or duration to a filled column."),
        (f"a {end} {unread}", rows.departure.isna(), spelling),
        ("neither a stay nor any energy", (rows.stay_hours == 0) & ~(rows.kwh > 0), ""),
        ("a departure that is not after the arrival", rows.stay_hours <= 0, order),
        ("no energy", rows.kwh.isna(), "Set energy to a column that is filled."),
        ("a negative energy", rows.kwh < 0, "Give what was drawn as a positive number."),
        (
            f"a stay of over {options.max_stay_hours:,g} h",
            rows.stay_hours > options.max_stay_hours,
            f"Check {'duration_unit' if layout.duration else 'arrival and departure'}, or raise max_stay_hours.",
        ),
        ("the times and energy of an earlier row", repeats & (options.duplicates in ("first", "last")), ""),
    ]
    is_kept = pd.Series(True, rows.index)
    dropped = []
    for reason, fits, cure in faults:
        found = fits & is_kept
        if found.any():
            dropped.append(Dropped(reason, int(found.sum()), found.index[found].tolist()[0], cure))
        is_kept &= ~fits

    kept_repeats = int((repeats & is_kept).sum())
    if kept_repeats:
        text = f"{kept_repeats:,} plug-ins have the times and energy of an earlier row, and count again."
        notes.append(Note(NoteKind.CAUTION, f'{text} To count each once, set duplicates = "first".'))
    if options.duplicates in ("mean", "sum"):
        notes.append(no_effect("duplicates", "plug-ins that start together are separate vehicles"))
    return rows[is_kept], tuple(dropped)
