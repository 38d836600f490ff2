"""From wall-clock times to instants."""

import re
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import pandas as pd

from cosim.errors import InputError, suggestion

# fmt: off
OFFSET_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}
# fmt: on
_IN_HEADERS = {
    r"cet|mez|cest": "Europe/Brussels",
    r"eet|eest": "Europe/Helsinki",
    r"wet/west": "Europe/Lisbon",
    r"est(?!/)": "Etc/GMT+5",
    r"[a-z]*(utc|gmt)(?!\s*[+-]\s*0*[1-9])": "UTC",
}


def check_timezone(name: str) -> str:
    """Return the name if it is that of a time zone, and refuse it otherwise."""
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"'{name}' is not a time zone. {suggestion(name, sorted(available_timezones()))}") from None
    return name


def zone_in_header(header: str) -> str | None:
    """The zone that a column's header names, if any."""
    fixed = re.search(r"(?:utc|gmt)\s*([+-])\s*0?([1-9]\d?)(?::00)?(?![:\d])", header.lower())
    if fixed:
        return f"Etc/GMT{'-' if fixed[1] == '+' else '+'}{fixed[2]}"  # those names count westwards
    return next(
        (zone for word, zone in _IN_HEADERS.items() if re.search(rf"(?<![a-z])({word})(?![a-z])", header.lower())), None
    )


def zone_in_title(title: str) -> str | None:
    """The zone that the text above the table states, if any."""
    stated = re.search(r"\b(times?(tamps?)?|time ?zone|zeitzone)\W{1,4}(are |is )?(in )?((utc|gmt)\S*)", title.lower())
    return zone_in_header(stated[5]) if stated else None


def offset_minutes(offset: str) -> int:
    """From an offset such as +01:00."""
    if offset in OFFSET_HOURS:
        return 60 * OFFSET_HOURS[offset]
    sign, hours, minutes = re.findall(r"([+-])(\d\d?):?(\d\d)?$", offset)[0]
    return int(f"{sign}1") * (60 * int(hours) + int(minutes or 0))


def on_standard_time(wall: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """Instants from a clock that stays on winter time all year."""
    winter = min(pd.Timestamp(2023, month, 15, tz=zone).utcoffset() for month in (1, 7))
    return (wall - winter).tz_localize("UTC")


def on_local_time(wall: pd.DatetimeIndex, zone: str, groups: pd.Series | None) -> pd.DatetimeIndex:
    """Of a repeated hour, the row that comes first in time is the summer one. A skipped hour gives NaT."""
    rows = pd.DataFrame({"wall": wall, "group": 0 if groups is None else groups.to_numpy()})
    backwards = wall.is_monotonic_decreasing or (rows.wall.diff() < pd.Timedelta(0)).mean() > 0.9
    return wall.tz_localize(
        zone, ambiguous=~rows.duplicated(keep="last" if backwards else "first").to_numpy(), nonexistent="NaT"
    )
