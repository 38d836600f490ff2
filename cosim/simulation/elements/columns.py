"""The series that a network brings to a run, beside those that the scenario names."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim.agents.chance import Chance
from cosim.agents.clock import Timeline
from cosim.agents.demand import STANDARD_SERIES, Indices
from cosim.agents.profiles import LoadGenerator, PVGenerator, SeriesSpec, WindGenerator, customer_use
from cosim.foundation.arrays import Floats
from cosim.inputs.profiles import Profiles
from cosim.networks.unbalanced.shapes import Shape
from cosim.simulation.elements.courses import MEASURED, Course, Share

CUSTOMER_POOL = 100
"""Customers share this many random series, so that memory does not grow with the network."""
_USUAL_SERIES: dict[str, SeriesSpec] = {"load": LoadGenerator(), "pv": PVGenerator(), "wind": WindGenerator()}


class Customer(NamedTuple):
    """One random variation of a named series."""

    series: str
    number: int

    @property
    def name(self) -> str:
        return f"customer {self.number} of {self.series}"


@dataclass(frozen=True)
class Columns:
    """All series of a run. The named ones come first, then the profiles, meters and shapes, then the customers."""

    specs: dict[str, SeriesSpec]
    """The named ones."""
    tables: list[Profiles]
    shapes: dict[str, Shape]
    blends: dict[str, dict[str, float]]
    """The named series that are means of profiles and meters, with the weight of each of those."""
    customers: list[Customer]
    coincidence: float
    names: tuple[str, ...]
    leaders: Indices
    """As in `Demand`."""

    def fill_measured(self, values: Floats, timeline: Timeline) -> None:
        """Enter the profiles, the meters and their means into [steps, series]."""
        for table in self.tables:
            first = self.names.index(table.names[0])
            values[:, first : first + len(table.names)] = table.means(timeline.utc_minutes, timeline.step_minutes)
        first = len(self.names) - len(self.customers) - len(self.shapes)
        for column, shape in enumerate(self.shapes.values(), start=first):
            values[:, column] = shape.means(timeline.local_minutes, timeline.step_minutes)
        for name, weights in self.blends.items():
            parts = [column for column, part in enumerate(self.names) if part in weights]
            blend = values[:, parts] @ [weights[self.names[column]] for column in parts]
            values[:, self.names.index(name)] = blend

    def fill_customers(self, values: Floats, timeline: Timeline, chance: Chance, stream: str) -> None:
        """Enter the customers, once the named series are there."""
        for column, customer in enumerate(self.customers, start=len(self.names) - len(self.customers)):
            use = customer_use(timeline, chance.stream(stream, "customers", *customer), self.coincidence)
            values[:, column] = values[:, self.leaders[column]] * use


def make_columns(
    courses: list[Course],
    named: Mapping[str, SeriesSpec],
    tables: list[Profiles],
    shapes: Mapping[str, Shape],
    coincidence: float,
    has_head: bool,
) -> Columns:
    """With a `coincidence` below 1, this also moves each load that follows a named series to a customer of it."""
    specs = dict(named)
    if any(share and share.series == "wind" for course in courses for share in (course.active, course.reactive)):
        specs.setdefault("wind", WindGenerator())
    groups = _measured_groups(courses)
    blends = {
        name: weights
        for name, weights in _blends(courses, groups).items()
        if name in specs and is_left_as_usual(name, specs[name]) and not (name == "load" and has_head)
    }
    customers = _diversify(courses, specs) if coincidence < 1 else []

    own_names = [*STANDARD_SERIES, *(name for name in specs if name not in STANDARD_SERIES)]
    followed = {share.series for course in courses for share in (course.active, course.reactive) if share}
    used_shapes = {name: shape for name, shape in shapes.items() if name in followed}
    measured_names = [*(name for table in tables for name in table.names), *used_shapes]
    leaders = list(range(len(own_names)))
    leaders += [own_names.index(groups[name]) if groups.get(name) in blends else -1 for name in measured_names]
    leaders += [own_names.index(customer.series) for customer in customers]
    names = (*own_names, *measured_names, *(customer.name for customer in customers))
    return Columns(specs, tables, used_shapes, blends, customers, coincidence, names, np.array(leaders, dtype=np.int64))


def is_left_as_usual(name: str, spec: SeriesSpec) -> bool:
    """Whether a scenario says nothing of the values of `load`, `pv` or `wind`."""
    return spec.model_copy(update={"known_ahead": False}).model_dump() == _USUAL_SERIES[name].model_dump()


def _group_of(course: Course) -> str | None:
    return "load" if course.element.role == "load" else course.weather


def _measured_groups(courses: list[Course]) -> dict[str, str]:
    """For each profile and meter, the named series of its kind."""
    return {
        share.series: group
        for course in courses
        for share in (course.active, course.reactive)
        if share and course.source in MEASURED and (group := _group_of(course))
    }


def _blends(courses: list[Course], groups: Mapping[str, str]) -> dict[str, dict[str, float]]:
    """Added PV then sees the network's own sun, and a forecast of `load` is one of the network's own loads."""
    sizes_kw: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    unmeasured_load_kw = 0.0
    for course in courses:
        if course.active is None or not course.active.size:
            continue
        if course.active.series in groups:
            sizes_kw[groups[course.active.series]][course.active.series] += abs(course.active.size)
        elif course.element.role == "load":
            unmeasured_load_kw += abs(course.active.size)
    # A few metered customers, such as factories, say little of the others.
    if "load" in sizes_kw and sum(sizes_kw["load"].values()) < unmeasured_load_kw:
        del sizes_kw["load"]
    totals_kw = {name: sum(parts.values()) for name, parts in sizes_kw.items()}
    return {name: {part: kw / totals_kw[name] for part, kw in parts.items()} for name, parts in sizes_kw.items()}


def _diversify(courses: list[Course], named: Mapping[str, SeriesSpec]) -> list[Customer]:
    customers: dict[Customer, None] = {}
    loads = [course for course in courses if course.element.role == "load"]
    for position, course in enumerate(loads):
        if course.active is None or course.active.series not in named:
            continue
        customer = Customer(course.active.series, position % CUSTOMER_POOL)
        customers[customer] = None
        if course.reactive and course.reactive.series == customer.series:
            course.reactive = Share(customer.name, course.reactive.size)
        course.active = Share(customer.name, course.active.size)
    return list(customers)
