"""The columns of a weather file that PV depends on, each in one unit."""

import re
from typing import NamedTuple

import pandas as pd

from cosim.errors import InputError
from cosim.inputs.reader import DataFile
from cosim.inputs.table import plain
from cosim.inputs.units import respelt

POA_PARTS = ("poa_beam", "poa_sky", "poa_ground")
IRRADIANCES = ("ghi", "dni", "dhi", "poa", *POA_PARTS)
_NAMES = {
    "ghi": r"ghi|g\(h\)|gh|global( horizontal)?( solar)?( (ir)?radia(nce|tion))?|global horiz|shortwave radiation"
    r"|globalstrahlung|allsky sfc sw dwn",
    "dni": r"dni|gb\(n\)|dn|(direct|beam) normal( (ir)?radia(nce|tion))?|beam irradiance|allsky sfc sw dni",
    "dhi": r"dhi|gd\(h\)|df|diffuse( horizontal)?( (ir)?radia(nce|tion))?|diffusstrahlung|allsky sfc sw diff",
    "poa": r"poa( global| irradiance)?|gti|g\(i\)|plane of array( irradiance)?|global tilted irradiance",
    "poa_beam": r"gb\(i\)|poa direct",
    "poa_sky": r"gd\(i\)|poa sky diffuse",
    "poa_ground": r"gr\(i\)|poa ground diffuse",
    "temperature": r"((air|ambient|outdoor|dry[ -]?bulb) )?temp(erature?)?( air| 2 ?m)?|dry[ -]?bulb|tdry|tamb|t2m"
    r"|lufttemperatur",
    "wind_speed": r"wind ?speed( 10 ?m)?|wspd|ws10m|windgeschwindigkeit",
}
_WITH_UNIT = r"(?:{})(?: ?[(\[].*[)\]]| \S*m\^?-?2)?"
_PER_AREA = re.compile(r"(?<![a-z])(?P<prefix>[km]?)(?P<unit>wh?|j) ?(?:[/ .·*]|per)? ?(?P<length>c?m)\^?[-\u2212]?2")
_SPEAKS_OF_SUNLIGHT = re.compile(r"irradia|radiation|insolation|strahlung|rayonnement|radiación|日射|辐照")
_METRES_PER_SECOND = {r"km/?h": 1 / 3.6, "mph": 0.44704, r"\bkn\b|knots?|\bkts?\b": 0.51444}


class _Range(NamedTuple):
    lowest: float
    highest: float
    unit: str


_IRRADIANCE = _Range(-50, 1800, "W/m2")  # a pyranometer reads a little below zero at night
_RANGES = {"temperature": _Range(-70, 60, "°C"), "wind_speed": _Range(0, 75, "m/s")}


def is_irradiance(header: object) -> bool:
    """Whether the header names sunlight on an area."""
    text = plain(respelt(str(header)))
    named = any(_is_called(text, role) for role in IRRADIANCES) and text not in ("global", "gh", "dn", "df")
    return named or bool(_PER_AREA.search(text) or _SPEAKS_OF_SUNLIGHT.search(text))


def _is_called(header: str, role: str) -> bool:
    return bool(re.fullmatch(_WITH_UNIT.format(_NAMES[role]), plain(respelt(header))))


def find_column(file: DataFile, role: str) -> str | None:
    """The header that weather files use for `ghi`, `temperature` and so on."""
    found = [str(header) for header in file.table.cells.columns if _is_called(str(header), role)]
    if len(found) > 1:
        raise InputError(f"{file.table.path}: '{found[0]}' or '{found[1]}' may be meant. Set panels.{role} to one.")
    return found[0] if found else None


def in_standard_unit(file: DataFile, values: pd.Series, role: str, hours: pd.Series) -> pd.Series:
    """W/m2, °C or m/s. `hours` is the length of each interval."""
    header = plain(respelt(str(values.name)))
    if role in IRRADIANCES:
        converted = values * _watts_per_m2(header, hours)
    elif role == "wind_speed":
        converted = values * next((size for unit, size in _METRES_PER_SECOND.items() if re.search(unit, header)), 1)
    elif re.search(r"[(\[°]f\b|deg ?f|fahrenheit", header):
        converted = (values - 32) / 1.8
    elif re.search(r"[(\[]k[)\]]|kelvin", header):
        converted = values - 273.15
    else:
        converted = values
    lowest, highest, unit = _RANGES.get(role, _IRRADIANCE)
    odd = (converted < lowest) | (converted > highest)
    if odd.any():
        raise InputError(
            f"{file.table.path}: column '{values.name}' gives {converted[odd].iloc[0]:g} {unit} at {odd.idxmax()}, "
            "which no weather has. Name its unit in the header, and leave missing values empty."
        )
    return converted.clip(lower=0) if role in IRRADIANCES else converted


def _watts_per_m2(header: str, hours: pd.Series) -> pd.Series | float:
    found = _PER_AREA.search(header)
    if found is None:
        return 1.0
    size = {"": 1.0, "k": 1e3, "m": 1e6}[found["prefix"]] * (1e4 if found["length"] == "cm" else 1)
    if found["unit"] == "w":
        return size
    return size / hours if found["unit"] == "wh" else size / (3600 * hours)
