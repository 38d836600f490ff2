"""What each element of a network does over time.

The first of these that applies decides: a meter, an assigned series, a profile or shape, the element's type.
"""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Literal, NamedTuple

from cosim.errors import InputError, listing
from cosim.networks.elements import Element
from cosim.scenario.network import Assignment

Weather = Literal["pv", "wind"]
Source = Literal["default", "type", "profile", "shape", "assigned", "meter"]
MEASURED: tuple[Source, ...] = ("profile", "shape", "meter")

_WORDS: dict[Weather, re.Pattern[str]] = {
    "pv": re.compile(r"(?<![a-z])pv(?![a-z]{2})|solar|photovolta|fotovolta"),
    "wind": re.compile(r"wind(?!ing)|(?<![a-z])(wp|wt|wtg|wea|wka|wpp)(?![a-z])"),
}


class Share(NamedTuple):
    """An element draws `size`, in kW or kvar, times a series."""

    series: str
    size: float


@dataclass
class Course:
    """A power that follows no series stays as the network states it."""

    element: Element
    active: Share | None = None
    reactive: Share | None = None
    source: Source = "default"
    """Of the active power."""
    weather: Weather | None = None
    """Set for a generator that policies can curtail."""

    def follow(self, source: Source, series: str, reactive_series: str | None = None) -> None:
        """Let the stated power follow a series. Without a second one the power factor stays as stated."""
        self.source = source
        self.active = Share(series, self.element.kva.real)
        self.reactive = Share(reactive_series or series, self.element.kva.imag)


def courses_by_type(elements: list[Element], modelled: bool) -> list[Course]:
    """Loads follow `load`. If `modelled`, generators typed as PV or wind follow `pv` or `wind`."""
    courses = [Course(element) for element in elements]
    for course in courses:
        element = course.element
        if element.role == "load":
            course.follow("default", "load")
        elif element.role == "generator" and modelled:
            course.weather = weather_in(element.type) or weather_in(element.profile)
            if course.weather:
                course.follow("type", course.weather)
    return courses


def assign(courses: list[Course], assignment: Assignment) -> None:
    """Have the elements that an assignment picks follow its series."""
    picked = [course for course in courses if _picks(assignment, course.element)]
    if not picked:
        kinds = (f"{course.element.table} of type '{course.element.type}'" for course in courses)
        present = listing(dict.fromkeys(kinds)) or "no loads, generators or storage that can be told apart"
        raise InputError(f"it picks no element in service. Change its table, type or name. The network has: {present}.")
    for course in picked:
        course.follow("assigned", assignment.series)
        if course.element.role == "generator" and assignment.series in _WORDS:
            course.weather = "pv" if assignment.series == "pv" else "wind"


def weather_in(text: str) -> Weather | None:
    """The kind of plant that a type or a name speaks of."""
    return next((weather for weather, words in _WORDS.items() if words.search(text.casefold())), None)


def _picks(assignment: Assignment, element: Element) -> bool:
    return (
        assignment.table in (None, element.table)
        and _is_like(element.type, assignment.type)
        and _is_like(element.name, assignment.name)
    )


def _is_like(text: str, pattern: str | None) -> bool:
    if pattern is None:
        return True
    # Names hold brackets, so only the star is special.
    return fnmatchcase(text.casefold(), re.sub(r"([\[?])", r"[\1]", pattern.casefold()))
