"""Telling a charging record from a series, and showing it as a run will read it."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.inputs.charging import headers
from cosim.inputs.charging.columns import Layout, find_layout
from cosim.inputs.charging.doubts import ACCEPT, doubts
from cosim.inputs.charging.energy import energy_columns
from cosim.inputs.charging.options import ChargingOptions
from cosim.inputs.charging.record import ChargingRecord
from cosim.inputs.charging.stays import are_midnights, read_stays
from cosim.inputs.notes import NoteKind, sentences
from cosim.inputs.numbers import holds_numbers
from cosim.inputs.options import ReadOptions
from cosim.inputs.reader import chosen_rows, table_for
from cosim.inputs.table import Table
from cosim.inputs.times import date_columns

_TELLING_ROWS = 300
_DAY_MINUTES = 1440


def is_charging_record(path: Path, column: str | None, options: ChargingOptions) -> bool:
    """Whether its rows are events with an energy. With another `column`, the user asks for that as a series."""
    if options.model_fields_set - set(ReadOptions.model_fields):
        return True
    if options.start is not None:
        return False
    table = chosen_rows(table_for(path, options), options, [])
    if table.periods or table.site:
        return False
    head = replace(table, cells=table.cells.head(_TELLING_ROWS))
    if column is not None and not headers.names_energy(table.column(column).name):
        return False
    has_energy = bool(energy_columns(head))
    is_worded = any(map(headers.speaks_of_charging, table.cells.columns))
    if not has_energy and not is_worded:
        return False
    try:
        layout = find_layout(head, options, [])
    except InputError:
        ends = {headers.end_in(name) for name in table.cells.columns}
        has_length = any(map(headers.may_be_a_length, table.cells.columns))
        return has_energy and is_worded and (has_length or ends >= set(headers.End))
    stays = _trial_stays(head, layout, options)
    if stays is None:
        return is_worded
    is_named = is_worded or bool(layout.duration) or headers.end_in(layout.departure[-1]) == headers.End.DEPARTURE
    return _are_events(stays, bool(layout.duration)) and (is_named or _are_irregular(stays))


def _trial_stays(table: Table, layout: Layout, options: ChargingOptions) -> pd.DataFrame | None:
    """With any answer to what is still open. None if the times are unreadable, or are dates alone."""
    for day_first in (True, False):
        guesses = {"day_first": day_first, "duration_unit": "minutes", "ignore_offsets": False}
        with suppress(InputError):
            stays = read_stays(table, layout, options.model_copy(update=guesses), "UTC", []).dropna()
            if 2 * len(stays) > len(table.cells):
                return None if are_midnights(stays.clock) else stays
    return None


def _spacing_minutes(stays: pd.DataFrame) -> pd.Series:
    return stays.arrival.drop_duplicates().sort_values().diff().dropna().dt.total_seconds() / 60


def _are_events(stays: pd.DataFrame, has_durations: bool) -> bool:
    """The rows of a series also have two ends, but each lasts until the next."""
    minutes = (stays.departure - stays.arrival).dt.total_seconds() / 60
    step = _spacing_minutes(stays).min()
    if has_durations and minutes.nunique() == 1:  # their unit may be unknown
        return not np.isclose(minutes.iloc[0] * np.array([1 / 60, 1, 60]), step).any()
    last_a_step = ((minutes - step).abs() <= 1).mean() >= 0.75
    are_adjacent = stays.departure.dt.ceil("5min").isin(stays.arrival).mean() >= 0.5 and minutes.nunique() <= 4
    return not (last_a_step or are_adjacent)


def _are_irregular(stays: pd.DataFrame) -> bool:
    """A second column of times in a series may also be another zone's, or the time of publishing."""
    lengths = stays.departure - stays.arrival
    spacing = _spacing_minutes(stays)
    return bool(lengths.nunique() > 2 and lengths.median() > pd.Timedelta(0) and 2 * spacing.nunique() > len(spacing))


def inspect_record(path: Path, column: str | None, options: ChargingOptions) -> dict[str, Any]:
    """`timezone` also stands for the scenario's. What would stop a run is listed under `questions`."""
    options = options.model_copy(update={"energy": options.energy or column})
    record = ChargingRecord.open(path, options, options.timezone or "UTC")
    layout = record.layout
    found = _as_written(record, options.timezone) | {
        "read_as": "plug-ins",
        "arrival": layout.arrival,
        "departure": layout.departure or None,
        "duration": layout.duration or None,
        "energy": record.energy.name,
        "plug_ins": len(record.plug_ins),
        "energy_kwh": round(float(record.plug_ins.kwh.sum()), 6),
    }
    if len(record.plug_ins):
        found |= _typical(record.plug_ins)
    dropped = [{"reason": d.reason, "rows": d.rows, "first_line": d.first_line} for d in record.dropped]
    assumed = sentences(note for note in record.notes if options.timezone or note.kind != NoteKind.IDLE_ZONE)
    questions = doubts(record)
    if options.accept_doubts and len(record.plug_ins):
        assumed += questions
        questions = []
    elif len(record.plug_ins):
        questions = [f"{doubt} {ACCEPT}" for doubt in questions]
    found |= {"rows_dropped": sum(d.rows for d in record.dropped), "dropped": dropped}
    return found | {"assumed": assumed, "questions": questions}


def _as_written(record: ChargingRecord, timezone: str | None) -> dict[str, Any]:
    """The facts that are also given of a series."""
    table = record.table
    layout = record.layout
    times = dict.fromkeys([*layout.arrival, *layout.departure, *(str(cells.name) for cells in date_columns(table))])
    found: dict[str, Any] = {
        "file": str(table.path),
        "separator": table.separator,
        "data_rows": len(table.cells),
        "time_columns": list(times),
        "number_columns": [name for name, cells in table.cells.items() if name not in times and holds_numbers(cells)],
        "timezone": timezone or "UTC",
    }
    # Times that were read in UTC only for want of a zone are shown without one.
    is_zoneless = timezone is None and any(note.kind == NoteKind.ZONE for note in record.notes)
    if is_zoneless:
        found["timezone"] = None
    ends = {"first": record.arrivals.min(), "last": record.arrivals.max()} if len(record.arrivals) else {}
    for name, time in ends.items():
        found[name] = (time.tz_localize(None) if is_zoneless else time).isoformat()
        if not is_zoneless:
            found[f"{name}_utc"] = f"{time.tz_convert('UTC'):%Y-%m-%dT%H:%MZ}"
    energy = record.energy
    found |= {"column": energy.name, "unit": record.energy_unit.lower(), "values_present": int(energy.count())}
    return found | {name: round(float(energy.agg(name)), 9) for name in ("sum", "min", "max") if energy.count()}


def _typical(plug_ins: pd.DataFrame) -> dict[str, Any]:
    return {
        "typical_energy_kwh": round(float(plug_ins.kwh.median()), 3),
        "typical_arrival": _median_time_of_day(plug_ins.clock),
        "typical_stay_hours": round(float(plug_ins.stay_hours.median()), 3),
        "longest_stay_hours": round(float(plug_ins.stay_hours.max()), 3),
    }


def _median_time_of_day(clock: pd.Series) -> str:
    """The day is cut where nobody arrives for longest, so that 23:00 and 01:00 give midnight, and not noon."""
    minutes = (60 * clock.dt.hour + clock.dt.minute).to_numpy()
    distinct = np.unique(minutes)
    gaps = np.diff(distinct, prepend=distinct[-1] - _DAY_MINUTES)
    cut = distinct[gaps.argmax()]
    if gaps.max() < 60:  # a large record has arrivals at all hours
        cut = 60 * np.bincount(minutes // 60, minlength=24).argmin()
    median = round(np.median((minutes - cut) % _DAY_MINUTES) + cut) % _DAY_MINUTES
    return f"{median // 60:02}:{median % 60:02}"
