"""The place and the clock that a weather file states above its table."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cosim.inputs.rows import Row

# fmt: off
_EPW_COLUMNS = {
    "Year": None, "Month": None, "Day": None, "Hour ending": None, "Minute": None, "Source flags": None,
    "Dry-bulb temperature [°C]": 99.9, "Dew point [°C]": 99.9, "Relative humidity [%]": 999, "Pressure [Pa]": 999999,
    "Extraterrestrial horizontal [W/m2]": 9999, "Extraterrestrial normal [W/m2]": 9999, "Infrared [W/m2]": 9999,
    "GHI [W/m2]": 9999, "DNI [W/m2]": 9999, "DHI [W/m2]": 9999, "Global illuminance [lx]": 999900,
    "Direct illuminance [lx]": 999900, "Diffuse illuminance [lx]": 999900, "Zenith luminance [cd/m2]": 9999,
    "Wind direction [°]": 999, "Wind speed [m/s]": 999, "Total sky cover [tenths]": 99, "Opaque sky cover [tenths]": 99,
    "Visibility [km]": 9999, "Ceiling height [m]": 99999, "Weather observed": None, "Weather codes": None,
    "Precipitable water [mm]": 999, "Aerosol optical depth": 0.999, "Snow depth [cm]": 999, "Days since snow": 99,
    "Albedo": 999, "Rain [mm]": 999, "Hours of rain": 99,
}
"""Each column of the format, and the value from which on it counts as missing."""
# fmt: on
_FIELDS = {
    "latitude": r"lat(itude)?\b",
    "longitude": r"lon(g|gitude)?\b",
    "altitude_m": r"(elev(ation)?|altitude)\b(?!.*\bf(ee)?t)",
    "utc_offset_hours": r"(time ?zone|tz)$",
    "utc_offset_seconds": r"utc_offset_seconds$",
    "sample_offset_hours": r"irradiance time offset",
}
_EPW_HEADER_ROWS = 8


@dataclass(frozen=True)
class Site:
    """In degrees north and east."""

    latitude: float
    longitude: float
    altitude_m: float | None = None
    utc_offset_hours: float | None = None
    """Of the file's times, which keep it all year."""
    sample_offset_hours: float | None = None
    """How long after the start of its interval an irradiance holds, if the file says so."""
    marks_ends: bool = False
    """Whether the format stamps each hour with its end."""


def site_above(rows: list[list[str]]) -> Site | None:
    """From the rows over a table's header."""
    if rows and len(rows[0]) == 7 and rows[0][0].isdigit() and None not in map(_number, rows[0][3:]):  # TMY3
        offset_hours, latitude, longitude, altitude_m = map(float, rows[0][3:])
        if abs(offset_hours) <= 14 and abs(latitude) <= 90:
            return Site(latitude, longitude, altitude_m, offset_hours, marks_ends=True)
    found = _stated_numbers(rows)
    if "latitude" not in found or "longitude" not in found:
        return None
    offset = found.get("utc_offset_hours")
    if "utc_offset_seconds" in found:
        offset = found["utc_offset_seconds"] / 3600
    return Site(
        found["latitude"],
        found["longitude"],
        found.get("altitude_m"),
        offset if offset is not None and abs(offset) <= 14 else None,
        found.get("sample_offset_hours"),
    )


def _stated_numbers(rows: list[list[str]]) -> dict[str, float]:
    """A number follows its name on one line, or stands under it."""
    pairs: list[tuple[str, str]] = []
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        if len(row) > 2:
            pairs += zip(row, below, strict=False)
        elif len(row) == 2:
            pairs.append((row[0], row[1]))
        else:
            name, _, value = row[0].rpartition(":")
            pairs.append((name, value))
    found: dict[str, float] = {}
    for name, value in pairs:
        name = name.lower().strip("#: ")
        number = _number(value)
        field = next((field for field, pattern in _FIELDS.items() if re.match(pattern, name)), None)
        if field and number is not None:
            counts_backwards = re.search(r"deg\w* [ws]\b", name)
            found.setdefault(field, -number if counts_backwards else number)
    return found


def _number(cell: str) -> float | None:
    return float(cell) if re.fullmatch(r"\s*[+-]?\d+(\.\d*)?", cell) else None


def is_epw(rows: list[Row]) -> bool:
    """Whether these are the rows of an EnergyPlus weather file."""
    if not rows or rows[0][1][0].upper() != "LOCATION":
        return False
    return _epw_header_rows(rows) > 0 and len(rows[0][1]) >= 10 and None not in map(_number, rows[0][1][-4:])


def _epw_header_rows(rows: list[Row]) -> int:
    keywords = [row[0].upper() for _, row in rows[:-1][:_EPW_HEADER_ROWS]]
    return keywords.index("DATA PERIODS") + 1 if "DATA PERIODS" in keywords else 0


def read_epw(rows: list[Row]) -> tuple[pd.DataFrame, Site, bool]:
    """The cells and the site. The flag says that the times are in UTC, against the zone that the file states."""
    first = _epw_header_rows(rows)
    body = rows[first:]
    width = max(5, *(len(row) for _, row in body))
    names = [*_EPW_COLUMNS, *map(str, range(len(_EPW_COLUMNS) + 1, width + 1))][:width]
    filled = [row + [""] * (width - len(row)) for _, row in body]
    cells = pd.DataFrame(filled, index=[line for line, _ in body], columns=names, dtype=object)
    for name in names:
        mark = _EPW_COLUMNS.get(name)
        if mark:
            cells.loc[pd.to_numeric(cells[name], errors="coerce") >= mark, name] = ""

    latitude, longitude, offset_hours, altitude_m = map(float, rows[0][1][-4:])
    site = Site(latitude, longitude, altitude_m, offset_hours, marks_ends=True)
    above = " ".join(cell for _, row in rows[:first] for cell in row)
    from_end = re.search(r"Irradiance Time Offset \(h\):\s*(-?\d+(\.\d+)?)", above)
    if from_end:
        site = replace(site, sample_offset_hours=1 + float(from_end[1]))
    # PVGIS has written such files in UTC under the site's own zone, so the sun decides.
    if (from_end or "ECMWF/ERA" in above) and _is_nearer_utc(cells, site):
        return cells, replace(site, utc_offset_hours=0), True
    return cells, site, False


def _is_nearer_utc(cells: pd.DataFrame, site: Site) -> bool:
    """Whether the day's irradiance centres on solar noon better in UTC than in the stated zone."""
    if "GHI [W/m2]" not in cells:
        return False
    hours = pd.to_numeric(cells["Hour ending"], errors="coerce") - 1
    hours += 0.5 if site.sample_offset_hours is None else site.sample_offset_hours
    irradiance = pd.to_numeric(cells["GHI [W/m2]"], errors="coerce")

    def fit(offset_hours: float) -> float:
        from_noon_hours = hours - offset_hours + site.longitude / 15 - 12
        return float((irradiance * np.cos(2 * np.pi * from_noon_hours / 24)).sum())

    return fit(0) > fit(site.utc_offset_hours or 0)
