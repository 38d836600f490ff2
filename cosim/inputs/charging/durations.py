"""Lengths of time, in their many spellings."""

import re
from math import nan

import pandas as pd

from cosim.errors import InputError
from cosim.inputs.charging.headers import duration_unit_in
from cosim.inputs.charging.options import ChargingOptions, DurationUnit
from cosim.inputs.notes import Note, NoteKind, no_effect
from cosim.inputs.numbers import holds_numbers, parse_numbers
from cosim.inputs.table import Table

_SECONDS: dict[DurationUnit, float] = {"milliseconds": 1e-3, "seconds": 1, "minutes": 60, "hours": 3600, "days": 86400}
_NUMBER = r"\d+(?:[.,]\d+)?"
_WITH_COLONS = re.compile(
    r"(?:(?P<days>\d+)(?: ?d(?:ays?)?,? ?|[.:](?=\d\d?:\d\d:)))?(?P<hours>\d+):(?P<minutes>[0-5]?\d)"
    r"(?::(?P<seconds>[0-5]?\d(?:[.,]\d+)?))?(?: ?h)?"
)
_WITH_UNITS = re.compile(
    rf"p?(?:(?P<days>{_NUMBER}) ?d(?:ays?)?,? ?)?t?(?:(?P<hours>{_NUMBER}) ?(?:h|hrs?|hours?|std)\.?,? ?)?"
    rf"(?:(?P<minutes>{_NUMBER}) ?(?:m|mins?|minutes?|(?<=h\d\d)$)\.?,? ?)?"
    rf"(?:(?P<seconds>{_NUMBER}) ?(?:s|secs?|seconds?))?"
)
_AS_A_DATE = re.compile(r"^(?:1900-01-(\d\d)|1899-12-3[01])[ t]")
"""A spreadsheet shows 26 hours as 02:00 on its day 1."""


def spelt_seconds(cell: str) -> float:
    """Of a length such as 26:30:00, 1 day 02:30:00, PT2H30M or 2 h 30 min. NaN for anything else."""
    text = _AS_A_DATE.sub(lambda date: f"{date[1] or 0}d ", cell.lower())
    found = _WITH_COLONS.fullmatch(text) or _WITH_UNITS.fullmatch(text)
    if found is None or not any(found.groups()):
        return nan
    parts = found.groupdict()
    return sum(factor * float(parts[unit].replace(",", ".")) for unit, factor in _SECONDS.items() if parts.get(unit))


def has_known_unit(cells: pd.Series) -> bool:
    """Whether the column can be read without `duration_unit`."""
    return not holds_numbers(cells) or duration_unit_in(cells.name) is not None


def read_durations(table: Table, cells: pd.Series, options: ChargingOptions, notes: list[Note]) -> pd.Series:
    """In seconds, by line. NaN where a cell gives none."""
    if holds_numbers(cells):
        unit = options.duration_unit or duration_unit_in(cells.name)
        numbers = parse_numbers(table.path, cells, table.cells, table.separator, options.decimal, notes)
        if unit is None:
            raise InputError(
                f"{table.path}: cannot tell the unit of column '{cells.name}', whose typical value is "
                f'{numbers.median():g}. Set duration_unit to "seconds", "minutes", "hours" or "days".'
            )
        return numbers * _SECONDS[unit]

    if options.duration_unit:
        notes.append(no_effect("duration_unit", f"'{cells.name}' holds no plain numbers"))
    seconds = cells.map({cell: spelt_seconds(cell) for cell in cells.unique()}).astype(float)
    has_two_parts = cells.str.fullmatch(r"\d+:\d\d").astype(bool)
    header = str(cells.name).lower()
    says_hours = re.search(r"h\W?mm", header)
    if not says_hours and re.search(r"mm\W?ss", header):
        return seconds.mask(has_two_parts, seconds / 60)
    if has_two_parts.any() and not says_hours:
        text = f"In '{cells.name}', {cells[has_two_parts].iloc[0]} was taken as hours and minutes."
        # Some programs leave out the hours where there are none.
        if (cells.str.count(":") == 2).any() and (seconds[has_two_parts] < 60 * 3600).all():
            notes.append(Note(NoteKind.CAUTION, f"{text} If it is minutes and seconds, put mm:ss in the header."))
        else:
            notes.append(Note(NoteKind.ROUTINE, text))
    return seconds
