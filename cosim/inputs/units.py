"""The units that a column's header names."""

import re
import unicodedata
from typing import Literal, get_args

import pandas as pd

PowerUnit = Literal["W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh"]
ReactiveUnit = Literal["var", "kvar", "Mvar", "varh", "kvarh", "Mvarh"]
_UNIT_AT_END = re.compile(r"(?:[\s_]+|\s*[(\[])([kmg]?(?:w|var)h?)[)\]]?\s*$", re.IGNORECASE)
KILO_PER_PREFIX = {"": 1e-3, "k": 1.0, "M": 1e3, "G": 1e6}
"""How many kW one W, kW, MW or GW is. The same holds for Wh and var."""
_IN_HEADERS = {prefix.lower(): kilo for prefix, kilo in KILO_PER_PREFIX.items()} | {"t": 1e9, "万k": 1e4}
_UNIT = re.compile(r"(?<![a-z])((?:万k|[kmgt])?wh?)(?![a-z]|\s*/\s*[a-z]|[ .·*]m\^?[-\u2212]2)")
_NAMES_UNITS = re.compile(r"unit|uom|einheit|eenheid|enhet|unidad", re.IGNORECASE)
_RESPELLINGS = (
    (r"kilo ?-?watts?|квт|千瓦|キロワット", "kW"),
    (r"mega ?-?watts?|мвт|兆瓦|千kw", "MW"),
    (r"giga ?-?watts?|гвт", "GW"),
    (r"(?<=[(\[])(watts?|вт)(?=[)\]])", "W"),
    (r"(?<=/)度", "kWh"),
    (r"(?<![a-z])(k)[ _-](?=(wh?|varh?)(?![a-z]))", r"\1"),
    (r"(?<=[(\[/])\s*([mg])[ _-](?=(wh?|varh?)(?![a-z]))", r"\1"),
    (r"(?<![a-z])([kmg]w)[ .·⋅*-]?(hours?|hrs?|h|ч|год|时|時)(?![^\W\d_])", r"\1h"),
    (r"(?<=[(\[])(w)[ .·⋅*-]h(?=[)\]])", r"\1h"),
)


def respelt(header: str) -> str:
    """The header with units such as `K W`, `kW·h`, `megawatt` and their full-width forms in the usual spelling."""
    text = unicodedata.normalize("NFKC", header)
    for spelling, usual in _RESPELLINGS:
        text = re.sub(spelling, usual, text, flags=re.IGNORECASE)
    return text


def unit_in(header: object) -> str | None:
    """In lower case, if it names just one. W/m2 and the like are no unit of power."""
    found = set(_UNIT.findall(respelt(str(header)).lower()))
    return found.pop() if len(found) == 1 else None


def unit_in_cells(cells: pd.DataFrame) -> str | None:
    """That which a column of its own gives in every row. A bare W is more likely a label, unless its header says so."""
    known = {unit.lower(): unit for unit in get_args(PowerUnit)}
    found = set[str]()
    for name, column in cells.items():
        unit = known.get(column.iloc[0].lower())
        if unit and (unit != "W" or _NAMES_UNITS.search(str(name))) and column.nunique() == 1:
            found.add(unit)
    return found.pop() if len(found) == 1 else None


def unit_at_end(header: str) -> str | None:
    """That of a header such as `House 7 [kWh]`. A bare W is more likely part of a name, as in `Main Street W`."""
    found = _UNIT_AT_END.search(respelt(header))
    if found is None or found[0].strip(" _").lower() == "w":
        return None
    return found[1].lower()


def without_unit(header: str) -> str:
    """The header without the unit at its end."""
    if not unit_at_end(header):
        return header
    name = _UNIT_AT_END.sub("", respelt(header))
    if header.startswith(name):
        return name
    return re.sub(r"\s*[(\[\uff08][^(\[\uff08]*$|[\s_]+[^\s_]+\s*$", "", header)  # keep the name as it is written


def is_reactive(unit: str) -> bool:
    """Whether it is a unit such as kvar."""
    return "var" in unit.lower()


def is_energy(unit: str) -> bool:
    """Whether it is a unit such as kWh."""
    return unit.lower().endswith("h")


def in_kilo(unit: str) -> float:
    """How many kW, kWh, kvar or kvarh one of it is."""
    return _IN_HEADERS[unit.lower().replace("var", "w").partition("w")[0]]
