"""The profiles that a SimBench network carries, in `net.profiles`."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Floats
from cosim.inputs.profiles import Profiles, in_intervals, intervals
from cosim.networks.elements import Role
from cosim.simulation.elements.courses import Course

TIMEZONE = "Europe/Berlin"
_WITHOUT_SUMMER_TIME = "Etc/GMT-1"
_TABLES: dict[Role, tuple[str, ...]] = {
    "load": ("load",),
    "generator": ("renewables", "powerplants"),
    "storage": ("storage",),
}
_GERMAN_TIME = re.compile(r"\d\d\.\d\d\.\d{4} ")
_OR_IGNORE = "or set network.profiles = false"


def profile_tables(net: Any) -> dict[str, pd.DataFrame]:
    """Those that hold any rows."""
    tables = net.get("profiles")
    if not isinstance(tables, Mapping):
        return {}
    return {name: table for name, table in tables.items() if isinstance(table, pd.DataFrame) and len(table)}


def follow_profiles(courses: list[Course], tables: Mapping[str, pd.DataFrame]) -> dict[str, tuple[str, str]]:
    """Let each element that names a profile follow it. Return the table and column behind each series."""
    places: dict[str, tuple[str, str]] = {}
    for course in courses:
        element = course.element
        if not element.profile:
            continue
        own = {column: name for name in _TABLES[element.role] if name in tables for column in tables[name].columns}
        active = next((column for column in (f"{element.profile}_pload", element.profile) if column in own), None)
        if active is None:
            known = [str(column).removesuffix("_pload") for column in own if column != "time"]
            raise InputError(
                f"{element.label} follows the profile '{element.profile}', which the network does not carry. "
                f"{suggestion(element.profile, known)} Mend its profile, {_OR_IGNORE}."
            )
        reactive = f"{element.profile}_qload" if f"{element.profile}_qload" in own else active
        series = {column: f"profile {own[column]} {column}" for column in (active, reactive)}
        places |= {name: (own[column], column) for column, name in series.items()}
        course.follow("profile", series[active], series[reactive])
    return places


def read_profiles(tables: Mapping[str, pd.DataFrame], places: Mapping[str, tuple[str, str]]) -> list[Profiles]:
    """One for each time axis, which in SimBench's own networks is one in all."""
    axes: list[tuple[pd.Series, dict[str, Floats]]] = []
    for table in dict.fromkeys(table for table, _ in places.values()):
        stamps = _stamps(table, tables[table])
        columns = next((columns for other, columns in axes if other.equals(stamps)), None)
        if columns is None:
            columns = {}
            axes.append((stamps, columns))
        for name, (home, column) in places.items():
            if home == table:
                columns[name] = _numbers(table, tables[table][column])

    found = []
    for stamps, columns in axes:
        times = intervals("The network's profiles", _instants(stamps))
        values = in_intervals(np.column_stack(list(columns.values())), times)
        found.append(Profiles.of(tuple(columns), values, times, TIMEZONE))
    return found


def _stamps(name: str, table: pd.DataFrame) -> pd.Series:
    if "time" in table:
        return table["time"].reset_index(drop=True)
    if isinstance(table.index, pd.DatetimeIndex):
        return pd.Series(table.index)
    raise InputError(f"the network's profiles '{name}' have no column time. Add it, {_OR_IGNORE}.")


def _numbers(table: str, column: pd.Series) -> Floats:
    values = pd.to_numeric(column, errors="coerce").to_numpy(float)
    if not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        raise InputError(
            f"the network's profile '{column.name}' in '{table}' is {column.iloc[row]} in row {row}. "
            f"Give a number, {_OR_IGNORE}."
        )
    return values


def _instants(stamps: pd.Series) -> pd.DatetimeIndex:
    """SimBench writes German wall-clock time, in which an hour of October comes twice."""
    try:
        moments = _parsed(stamps)
        if moments.tz is None:
            is_even = len(np.unique(np.diff(moments.asi8))) == 1
            changes_clock = moments.tz_localize(TIMEZONE, ambiguous="NaT", nonexistent="NaT").hasnans
            zone = _WITHOUT_SUMMER_TIME if is_even and changes_clock else TIMEZONE
            moments = moments.tz_localize(zone, ambiguous="infer")
    except Exception as error:  # pandas and its time-zone library each raise their own kinds
        problem = str(error).splitlines()[0]
        raise InputError(
            f"the times of the network's profiles cannot be read ({problem:.120}). "
            f"Write them as 31.01.2016 13:00 in German time, {_OR_IGNORE}."
        ) from None
    if not moments.is_monotonic_increasing:
        raise InputError(f"the times of the network's profiles do not rise. Sort them, {_OR_IGNORE}.")
    return moments


def _parsed(stamps: pd.Series) -> pd.DatetimeIndex:
    if stamps.dtype.kind in "iuf":  # pandas writes dates to JSON as milliseconds
        if stamps.iloc[-1] < 1e11:
            raise ValueError("they are row numbers")
        return pd.DatetimeIndex(pd.to_datetime(stamps, unit="ms"))
    if not _GERMAN_TIME.match(str(stamps.iloc[0])):
        return pd.DatetimeIndex(pd.to_datetime(stamps, format="ISO8601"))
    # pandas reads ISO dates ten times as fast as any other format.
    iso = [f"{text[6:10]}-{text[3:5]}-{text[:2]}{text[10:]}" for text in stamps.tolist()]
    return pd.DatetimeIndex(pd.to_datetime(iso, format="ISO8601"))
