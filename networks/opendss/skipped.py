"""Notices of what a script holds that OpenDSS is not sent, with one sentence for each reason."""

from enum import Enum

_MOST_NAMED = 8


class Reason(Enum):
    """The opening of a notice."""

    REPORT = "Reports, plots and their settings were skipped"
    STUDY = "The script's own studies were skipped, and its circuit is taken as it stands at one moment"
    PROGRAM = "Commands that start or stop a program were skipped"
    WRITING = "Whatever would write a file was skipped"
    DYNAMICS = "Models of dynamics were skipped, and no library was loaded"
    NO_EFFECT = "Settings that do not change the circuit were skipped"
    EMPTY_VALUE = "OpenDSS stops reading a line at an empty value or a stray comma, so these were left out"
    REDEFINED = "A second New of the same name changes the first object, as in OpenDSS"
    RENAMED = "Duplicate objects were given names of their own"
    MOVED = "Paths that do not exist here were looked for beside the script"
    ENCODING = (
        "The scripts' encoding is a guess, and the first of these was taken. "
        "A first line such as `! encoding: cp1251` in the master script settles it"
    )
    COORDINATES = "Coordinates were left out"


class Skipped:
    """Gathers them. `place` is the line being read."""

    def __init__(self) -> None:
        self.place = ""
        self._first_places: dict[Reason, dict[str, str]] = {}

    def add(self, reason: Reason, what: str) -> None:
        """Note `what`, at the first place where it is met."""
        self._first_places.setdefault(reason, {}).setdefault(what, self.place)

    def notices(self) -> tuple[str, ...]:
        """One sentence for each reason."""
        return tuple(f"{reason.value}: {_listing(places)}." for reason, places in self._first_places.items())


def _listing(places: dict[str, str]) -> str:
    named = ", ".join(f"{what} ({place})" for what, place in list(places.items())[:_MOST_NAMED])
    if len(places) > _MOST_NAMED:
        return f"{named} and {len(places) - _MOST_NAMED:,} more"
    return named
