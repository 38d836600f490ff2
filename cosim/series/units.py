"""The units that a column's header names."""

import re
from typing import Literal

PowerUnit = Literal["W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh"]
_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_CENTS = re.compile(r"(?<![a-z])(c|ct|cents?|¢|p|pence|øre|öre|rp)\W*(per)?\W*kwh")


def unit_in(header: object) -> str | None:
    """In lower case, if it names just one. W/m2 and the like are no unit of power."""
    found = set(re.findall(r"(?<![a-z])([kmg]?wh?)(?![a-z]|\s*/\s*[a-z])", str(header).lower()))
    return found.pop() if len(found) == 1 else None


def is_energy(unit: str) -> bool:
    return unit.lower().endswith("h")


def in_kilo(unit: str) -> float:
    """How many kW, or kWh, one of it is."""
    return _PREFIXES[unit.lower().partition("w")[0]]


def is_in_cents(header: object) -> bool:
    return bool(_CENTS.search(str(header).lower().replace("_", " ")))
