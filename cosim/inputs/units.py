"""The units that a column's header names."""

import re
from typing import Literal

PowerUnit = Literal["W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh"]
ReactiveUnit = Literal["var", "kvar", "Mvar", "varh", "kvarh", "Mvarh"]
_UNIT_AT_END = re.compile(r"(?:[\s_]+|\s*[(\[])([kmg]?(?:w|var)h?)[)\]]?\s*$", re.IGNORECASE)
_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_CENTS = re.compile(r"(?<![a-z])(c|ct|cents?|¢|p|pence|øre|öre|rp)\W*(per)?\W*kwh")


def unit_in(header: object) -> str | None:
    """In lower case, if it names just one. W/m2 and the like are no unit of power."""
    found = set(re.findall(r"(?<![a-z])([kmg]?wh?)(?![a-z]|\s*/\s*[a-z])", str(header).lower()))
    return found.pop() if len(found) == 1 else None


def unit_at_end(header: str) -> str | None:
    """That of a header such as `House 7 [kWh]`. A bare W is more likely part of a name, as in `Main Street W`."""
    found = _UNIT_AT_END.search(header)
    if found is None or found[0].strip(" _").lower() == "w":
        return None
    return found[1].lower()


def without_unit(header: str) -> str:
    """The header without the unit at its end."""
    return _UNIT_AT_END.sub("", header) if unit_at_end(header) else header


def is_reactive(unit: str) -> bool:
    """Whether it is a unit such as kvar."""
    return "var" in unit.lower()


def is_energy(unit: str) -> bool:
    """Whether it is a unit such as kWh."""
    return unit.lower().endswith("h")


def in_kilo(unit: str) -> float:
    """How many kW, kWh, kvar or kvarh one of it is."""
    return _PREFIXES[unit.lower().replace("var", "w").partition("w")[0]]


def is_in_cents(header: object) -> bool:
    """Whether the header gives a price in hundredths."""
    return bool(_CENTS.search(str(header).lower().replace("_", " ")))
