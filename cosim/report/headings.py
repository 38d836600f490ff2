"""What people read above a table's columns. The names in DataFrames, CSV and JSON stay as they are."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

MISSING = "n/a"


class Heading(NamedTuple):
    """How a column is shown."""

    text: str
    bounds: tuple[str, str] | None = None
    """The two columns of its interval, which are shown in its own cells."""
    is_share: bool = False
    """A share is shown in per cent."""
    words: Mapping[str, str] | None = None
    """What is shown in place of some of its text."""
    missing: str = MISSING
    """What is shown for NaN. With a word of its own for that, a column never counts as empty."""


Headings = Mapping[str, str | Heading | None]
"""By column. None hides one."""

_UNITS = {"kw": "kW", "kwh": "kWh", "kvar": "kvar", "pu": "p.u.", "hours": "h", "percent": "%"}
_USUAL = {
    "v_min_pu": "lowest voltage, p.u.",
    "v_max_pu": "highest voltage, p.u.",
    "max_loading_percent": "highest loading, %",
}


def in_percent(text: str, bounds: tuple[str, str] | None = None) -> Heading:
    """For a column of shares."""
    return Heading(f"{text}, %", bounds, is_share=True)


def in_money(currency: str, *columns: str) -> dict[str, str]:
    """For columns whose names lack only their unit."""
    return {column: f"{column.replace('_', ' ')}, {currency}" for column in columns}


def verbatim(*columns: str) -> dict[str, str]:
    """For columns that are named by users' text."""
    return {column: column for column in columns}


def with_headings(table: pd.DataFrame, headings: Headings) -> pd.DataFrame:
    """The same table, which now carries them."""
    table.attrs["headings"] = dict(headings)
    return table


def headings_of(table: pd.DataFrame) -> dict[int, Heading]:
    """Of the columns that are shown, by their position."""
    given: Headings = table.attrs.get("headings", {})
    found = {}
    for position, name in enumerate(table.columns):
        heading = given.get(name, _from_name(str(name)))
        if heading is not None:
            found[position] = Heading(heading) if isinstance(heading, str) else heading
    merged = {bound for heading in found.values() for bound in heading.bounds or ()}
    return {position: heading for position, heading in found.items() if table.columns[position] not in merged}


def _from_name(name: str) -> str:
    """`peak_import_kw` is headed "peak import, kW"."""
    if name in _USUAL:
        return _USUAL[name]
    # Only the columns of single devices, such as "wind north kw", have spaces. Their names are users' text.
    separator = "_" if re.fullmatch(r"\w+", name) else " "
    *words, last = name.split(separator)
    if not words or words[-1].endswith(","):
        return name
    if last in _UNITS:
        before_unit = " " if words[-1] == "per" else ", "
        return f"{' '.join(words)}{before_unit}{_UNITS[last]}"
    return " ".join([*words, "SoC" if last == "soc" else last])
