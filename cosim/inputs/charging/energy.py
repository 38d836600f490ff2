"""The energy that each plug-in of a charging record drew."""

import re

import pandas as pd

from cosim.errors import InputError
from cosim.inputs.charging import headers
from cosim.inputs.charging.columns import Layout, quoted
from cosim.inputs.charging.options import ChargingOptions
from cosim.inputs.notes import Note, NoteKind
from cosim.inputs.numbers import SAMPLE_ROWS, holds_numbers, parse_numbers
from cosim.inputs.table import Table

_UNIT_IN_CELL = re.compile(r"(?<=\d)\s*([km]?wh)$", re.IGNORECASE)


def energy_columns(table: Table) -> list[str]:
    """Those that could hold what was drawn. A header with a unit goes before one without."""
    worded = [cells for name, cells in table.cells.items() if headers.names_energy(name)]
    named = [str(cells.name) for cells in worded if holds_numbers(_without_unit(cells)[0])]
    drawn = [name for name in named if not headers.is_not_drawn(name)] or named
    return [name for name in drawn if headers.energy_unit_in(name)] or drawn


def _without_unit(cells: pd.Series) -> tuple[pd.Series, str | None]:
    """Of cells such as `9.5 kWh`, and that unit. A cell with another stays as it is, and is then no number."""
    found = next(filter(None, map(_UNIT_IN_CELL.search, cells.head(20))), None)
    if found is None:
        return cells, None
    return cells.str.replace(rf"(?<=\d)\s*{found[1]}$", "", regex=True), found[1]


def read_energy(table: Table, layout: Layout, options: ChargingOptions, notes: list[Note]) -> tuple[pd.Series, str]:
    """By line, in the unit that is also returned."""
    names = [options.energy] if options.energy else energy_columns(table)
    readings = _meter_readings(table)
    if readings and not options.energy and set(names) <= set(readings):
        first, _ = _numbers(table, readings[0], layout, options, notes)
        last, written_unit = _numbers(table, readings[1], layout, options, notes)
        notes.append(Note(NoteKind.ROUTINE, f"The energy is '{readings[1]}' less '{readings[0]}'."))
        drawn = (last - first).rename(f"{readings[1]} less {readings[0]}")
        return drawn, _unit(readings[1], written_unit, options, notes)
    if len(names) != 1:
        choice = f" to one of {quoted(names)}" if names else ""
        raise InputError(f"{table.path}: cannot tell which column holds the energy drawn. Set energy{choice}.")
    energy, written_unit = _numbers(table, names[0], layout, options, notes)
    header = str(energy.name)
    if header in readings:
        text = f"'{header}' looks like a meter's reading. Remove energy to take the rise over each plug-in."
        notes.append(Note(NoteKind.CAUTION, text))
    if not options.energy and headers.is_not_drawn(header):
        text = f"'{header}' was taken as the energy drawn, as no other column holds any. Set energy to confirm it."
        notes.append(Note(NoteKind.CAUTION, text))
    return energy, _unit(header, written_unit, options, notes)


def _meter_readings(table: Table) -> list[str]:
    """The columns of a meter at the arrival and at the departure. Empty unless there is one of each."""
    first, last = (
        [str(name) for name, cells in table.cells.items() if headers.reading_in(name) == end and holds_numbers(cells)]
        for end in (headers.End.ARRIVAL, headers.End.DEPARTURE)
    )
    return first + last if len(first) == len(last) == 1 else []


def _numbers(
    table: Table, name: str, layout: Layout, options: ChargingOptions, notes: list[Note]
) -> tuple[pd.Series, str | None]:
    """Also the unit that its cells give, if any."""
    cells, written_unit = _without_unit(table.column(name))
    others = table.cells.head(SAMPLE_ROWS).drop(columns=layout.arrival + layout.departure)
    return parse_numbers(table.path, cells, others, table.separator, options.decimal, notes), written_unit


def _unit(header: str, written_unit: str | None, options: ChargingOptions, notes: list[Note]) -> str:
    unit = options.energy_unit or written_unit or headers.energy_unit_in(header)
    if unit is None:
        notes.append(Note(NoteKind.CAUTION, f"'{header}' was taken to be in kWh. Set energy_unit to confirm it."))
    return unit or "kWh"
