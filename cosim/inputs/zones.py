"""Time zones, as settings and files name them."""

import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import pandas as pd

from cosim.errors import InputError, suggestion

# fmt: off
OFFSET_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
    "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "jst": 9, "kst": 9,
}
# fmt: on
HEADER_OF_ZONES = r"time ?zone|tz|zeitzone|(utc|gmt) ?offset"
_CHANGING = {
    r"cet\W*cest|cest|mez\W*mesz|mesz|cet|mez": "Europe/Brussels",
    r"eet|eest": "Europe/Helsinki",
    r"wet\W*west": "Europe/Lisbon",
    r"bst|uk (local )?time": "Europe/London",
    r"ept|edt|(?<=\()et(?=\))|eastern (prevailing )?time": "America/New_York",
    r"cpt|cdt|(?<=\()ct(?=\))|central (prevailing )?time": "America/Chicago",
    r"mpt|mdt|mountain (prevailing )?time": "America/Denver",
    r"ppt|pdt|(?<=\()pt(?=\))|pacific (prevailing )?time": "America/Los_Angeles",
    r"aedt": "Australia/Sydney",
    r"nzdt": "Pacific/Auckland",
    r"jst": "Asia/Tokyo",
    r"kst": "Asia/Seoul",
}
_STANDARD = {
    r"est|eastern standard": "America/New_York",
    r"cst|central standard": "America/Chicago",
    r"mst|mountain standard": "America/Denver",
    r"pst|pacific standard": "America/Los_Angeles",
    r"aest": "Australia/Sydney",
    r"nzst": "Pacific/Auckland",
}
"""The names of winter time, which some publishers also write for a clock that changes."""
_UTC = re.compile(r"(?:utc|gmt)(?:\s*(?P<offset>[+-]\s*\d\d?(?::?\d\d)?)(?!\d))?")
_HOLDS_UTC_BY_CHANCE = re.compile(r"outcome|(?<![a-z])(dutch|clutch|mgmt)")
_DATES_IN_UTC = re.compile(r"^dates\b.*\d in utc\s*$", re.IGNORECASE | re.MULTILINE)
_NAMED = re.compile(r"\b[A-Z][a-z]+/[A-Z][A-Za-z_/]+")


@dataclass(frozen=True)
class StatedZone:
    """A zone that a file names."""

    name: str
    changing: str | None = None
    """Where the name is that of a winter time, the zone that also has a summer time."""


def check_timezone(name: str) -> str:
    """Return the name if it is that of a time zone, and refuse it otherwise."""
    try:
        ZoneInfo(name)
    except ZoneInfoNotFoundError, ValueError, OSError:
        raise InputError(f"'{name}' is not a time zone. {suggestion(name, sorted(available_timezones()))}") from None
    return name


def check_file_timezone(name: str) -> str:
    """As `check_timezone`. A file may also keep an offset that no zone keeps all year, such as UTC+09:30."""
    return name if re.fullmatch(r"UTC[+-](0\d|1[0-4]):[0-5]\d", name) else check_timezone(name)


def words_of(header: object) -> str:
    """In lower case, with spaces between words that were run together, as in HourUTC."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])|_", " ", str(header))
    return spaced.lower()


def zone_in_header(header: str) -> StatedZone | None:
    """The zone that a column's header names, if any."""
    named = _NAMED.search(header)
    if named and named[0] in available_timezones():
        return StatedZone(named[0])
    # A name in capitals may run into small letters, as in CETtime.
    words = words_of(header) + " | " + " | ".join(re.findall("[A-Z]{3,}", header)).lower()
    utc = _UTC.search(_HOLDS_UTC_BY_CHANCE.sub("", header.lower()))
    for word, zone in _CHANGING.items():
        if re.search(rf"(?<![a-z])({word})(?![a-z])", words):
            return StatedZone(zone)
    if utc:
        return StatedZone(fixed_zone(offset_minutes(utc["offset"].replace(" ", "")) if utc["offset"] else 0))
    for word, zone in _STANDARD.items():
        if re.search(rf"(?<![a-z])({word})(?![a-z])", words):
            return StatedZone(standard_zone(zone), changing=zone)
    return None


def zone_in_title(title: str) -> StatedZone | None:
    """The zone that the text above the table states, if any."""
    lead = r"\b(?:time ?zone|zeitzone|times?(?:tamps?)?|hours)\W{1,4}(?:are |is )?(?:given |shown )?(?:in )?"
    for stated in re.finditer(rf"{lead}(?=([a-z_/]+(?: ?[+-]\d[\d:]*)?))", title, re.IGNORECASE):
        zone = zone_in_header(stated[1])
        if zone:
            return zone
    return StatedZone("UTC") if _DATES_IN_UTC.search(title) else None


def fixed_zone(minutes: int) -> str:
    """The name of the zone that is always this far ahead of UTC."""
    hours, rest = divmod(abs(minutes), 60)
    if minutes == 0:
        return "UTC"
    if rest or hours > 12:
        return f"UTC{'+' if minutes > 0 else '-'}{hours:02}:{rest:02}"
    return f"Etc/GMT{'-' if minutes > 0 else '+'}{hours}"  # those names count westwards


def standard_zone(zone: str) -> str:
    """The zone that keeps this one's winter time all year."""
    winter = min(pd.Timestamp(2023, month, 15, tz=zone).utcoffset() for month in (1, 7))
    return fixed_zone(round(winter.total_seconds() / 60)) if winter else "Etc/GMT"


def offset_minutes(offset: str) -> int:
    """From an offset such as +01:00."""
    if offset in OFFSET_HOURS:
        return 60 * OFFSET_HOURS[offset]
    sign, hours, minutes = re.findall(r"([+-])(\d\d?):?(\d\d)?$", offset)[0]
    size = 60 * int(hours) + int(minutes or 0)
    return -size if sign == "-" else size
