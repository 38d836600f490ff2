"""Match the columns of a table of meters to a network's elements."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cosim.errors import InputError, listing
from cosim.foundation.arrays import Floats
from cosim.inputs import units
from cosim.inputs.meters import Readings
from cosim.inputs.profiles import Profiles
from cosim.inputs.table import plain
from cosim.networks.elements import Element
from cosim.simulation.elements.courses import Course, Share

Matches = dict[int, list[Course]]
"""By column. A ward's two parts share one."""

_PLAUSIBLE_SHARES = (0.005, 20)
"""Of the stated power. A wrong prefix is off by 1,000."""


class Metering:
    """Applies one table after another, and remembers what each has claimed."""

    def __init__(self, courses: list[Course]) -> None:
        self._courses = courses
        self._claimed: dict[tuple[str, bool], str] = {}
        self._metered_tables: set[str] = set()
        self.notices: list[str] = []

    def apply(self, readings: Readings, number: int) -> Profiles:
        """Let the matched elements follow their columns. Return those, each divided by its peak."""
        matches = _match(readings, self._courses)
        file = readings.spec.file
        spare = [f"'{header}'" for column, header in enumerate(readings.headers) if column not in matches]
        if spare:
            self.notices.append(
                f"{file}: these columns match no element in service, and are left out: {listing(spare)}. "
                f"Rename them, or check network.meters[{number}].table."
            )
        names = tuple(f"meter {number} {readings.headers[column]}" for column in matches)
        values = np.empty((len(readings.values), len(matches)))
        gaps: list[str] = []
        for position, (column, courses) in enumerate(matches.items()):
            record = readings.record_of(column)
            gaps += record.notices
            peak = float(np.nanmax(np.abs(record.values))) or 1.0
            values[:, position] = record.values / peak
            self._follow(readings, column, courses, Share(names[position], peak))
            _check_sign(readings, column, courses[0], record.values)
        self._check_size(readings, [course for courses in matches.values() for course in courses])
        if len(gaps) > 3:
            gaps[3:] = [f"{file}: {len(gaps) - 3:,} more notices of gaps like these are not shown."]
        times = replace(readings.times, notices=(*readings.times.notices, *gaps))
        return Profiles.of(names, values, times, readings.timezone)

    def unmetered(self) -> list[str]:
        """A notice of the elements that lack a column, in the tables where others have one."""
        left = [
            course.element.label
            for course in self._courses
            if course.element.table in self._metered_tables and course.source != "meter"
        ]
        if not left:
            return []
        return [
            f"No column of network.meters gives the active power of {listing(dict.fromkeys(left))}. "
            "They keep their stated power and their usual series. Add columns, or use network.assign."
        ]

    def _follow(self, readings: Readings, column: int, courses: list[Course], peak: Share) -> None:
        unit = readings.unit_of(column)
        first = courses[0]
        is_reactive = units.is_reactive(unit)
        self._claim(first.element, is_reactive, f"{readings.spec.file}, column '{readings.headers[column]}'")
        has_own_reactive = (first.element.label, True) in self._claimed
        for course in courses:
            stated = course.element.kva
            if unit == "share":
                kva = stated * peak.size
            else:
                size = peak.size * _factor(readings, course.element) if course is first else 0.0
                kva = complex(size, size * stated.imag / stated.real if stated.real else 0.0)
            if is_reactive:
                course.reactive = Share(peak.series, kva.real)
                continue
            course.source = "meter"
            course.active = Share(peak.series, kva.real)
            if not has_own_reactive:
                course.reactive = Share(peak.series, kva.imag)

    def _claim(self, element: Element, is_reactive: bool, place: str) -> None:
        if is_reactive and element.table == "gen":
            raise InputError(f"{place}: {element.label} holds a voltage, which sets its reactive power. Remove it.")
        key = (element.label, is_reactive)
        if key in self._claimed:
            raise InputError(f"{place}: {element.label} already follows {self._claimed[key]}. Remove one of the two.")
        self._claimed[key] = place
        self._metered_tables.add(element.table)

    def _check_size(self, readings: Readings, courses: list[Course]) -> None:
        peaks = [(course.active.size, course.element.kva.real) for course in courses if course.active]
        peak_kw = sum(abs(peak) for peak, stated in peaks if stated)
        stated_kw = sum(abs(stated) for _, stated in peaks)
        low, high = _PLAUSIBLE_SHARES
        if stated_kw and not low < peak_kw / stated_kw < high:
            self.notices.append(
                f"{readings.spec.file}: its columns' peaks add up to {peak_kw:,.4g} kW, where the network states "
                f"{stated_kw:,.4g} kW. Check the table's unit."
            )


def _factor(readings: Readings, element: Element) -> float:
    """From a column's value to the power that the element draws."""
    spec = readings.spec
    if element.scaling != 1 and spec.apply_scaling is None:
        raise InputError(
            f"{spec.file}: {element.label} has a scaling of {element.scaling:g}. Set apply_scaling = true to multiply "
            "the table by it, as pandapower does, or false if the table holds the power as it was measured."
        )
    scaling = element.scaling if spec.apply_scaling else 1.0
    return -scaling if element.role == "generator" else scaling


def _check_sign(readings: Readings, column: int, course: Course, values: Floats) -> None:
    if course.element.role != "generator" or units.is_reactive(readings.unit_of(column)):
        return
    if np.nanmean(values) < 0 and -np.nanmin(values) > 0.05 * abs(course.element.kva.real):
        raise InputError(
            f"{readings.spec.file}, column '{readings.headers[column]}': it is mostly negative, so "
            f"{course.element.label} would draw power. Give what generators feed in as positive, or set scale = -1."
        )


def _match(readings: Readings, courses: list[Course]) -> Matches:
    spec = readings.spec
    candidates = [course for course in courses if spec.table in (None, course.element.table)]

    def name(element: Element) -> list[str]:
        return [plain(element.name)] if element.name else []

    def index(element: Element) -> list[str]:
        bare = [str(element.index)] if element.table == (spec.table or "load") else []
        return [*bare, plain(f"{element.table} {element.index}")]

    by_name = {} if spec.match == "index" else _matches(readings, candidates, name)
    by_index = {} if spec.match == "name" else _matches(readings, candidates, index)
    for column in by_name.keys() & by_index.keys():
        named = by_name[column][0].element
        numbered = by_index[column][0].element
        if named is not numbered:
            raise InputError(
                f"{spec.file}: column '{readings.headers[column]}' is the name of {named.label}, and the index of "
                f'{numbered.label}. Set match to "name" or "index".'
            )
    matches = dict(sorted((by_index | by_name).items()))
    if not matches:
        elements = listing(course.element.label for course in candidates) or "none that a column could stand for"
        raise InputError(
            f"{spec.file}: no column matches an element. Its columns are {listing(readings.headers)}. "
            f"The network's elements are {elements}. Head each column with an element's name or index."
        )
    for column, matched in matches.items():
        labels = list(dict.fromkeys(course.element.label for course in matched))
        if len(labels) > 1:
            raise InputError(
                f"{spec.file}: column '{readings.headers[column]}' could be any of {listing(labels)}. "
                "Set table, or head the columns with indices."
            )
    return matches


def _matches(readings: Readings, courses: list[Course], keys_of: Callable[[Element], list[str]]) -> Matches:
    known = defaultdict(list)
    for course in courses:
        for key in keys_of(course.element):
            known[key].append(course)
    matches = {}
    for column, header in enumerate(readings.headers):
        found = known.get(plain(header)) or known.get(plain(units.without_unit(header)))
        if found:
            matches[column] = found
    return matches
