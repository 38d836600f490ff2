"""Work out all that a network's own elements add to a run."""

from dataclasses import dataclass
from functools import partial

import pandas as pd

from cosim.errors import InputError, located
from cosim.foundation.once import once
from cosim.inputs.profiles import Profiles
from cosim.inputs.record import Record
from cosim.networks.feeder import Feeder
from cosim.networks.names import FEEDERS
from cosim.networks.unbalanced.feeder import PhaseFeeder
from cosim.scenario.schema import Scenario
from cosim.simulation.elements import simbench
from cosim.simulation.elements.columns import Columns, is_left_as_usual, make_columns
from cosim.simulation.elements.courses import Course, assign, courses_by_type
from cosim.simulation.elements.devices import OwnDevices, own_devices
from cosim.simulation.elements.metering import Metering
from cosim.simulation.elements.notices import element_notices, limit_notices
from cosim.simulation.elements.shapes import follow_shapes, shape_notices
from cosim.simulation.elements.timing import on_one_calendar


@dataclass(frozen=True)
class OwnElements:
    """The series, devices and notices that come from the network."""

    courses: list[Course]
    columns: Columns
    devices: OwnDevices
    records: dict[str, Record]
    """The scenario's measured series, on the calendar that they share with the network's."""
    notices: list[str]


def own_elements(scenario: Scenario, feeder: Feeder, records: dict[str, Record], replayed: list[Record]) -> OwnElements:
    """`replayed` holds the spans of the plug-ins that keep their own dates."""
    spec = scenario.network
    is_modelled = spec.own_elements == "modelled"
    courses = courses_by_type(feeder._elements, is_modelled)
    shapes = {}
    if isinstance(feeder, PhaseFeeder):
        shapes = feeder._shapes
        follow_shapes(courses, feeder, spec)
    tables, notices = _follow_series(scenario, feeder, courses)
    notices += shape_notices(courses, shapes)
    _check_scaling(scenario, courses)

    records, tables = on_one_calendar(scenario, records, replayed, tables)
    columns = make_columns(courses, scenario.series, tables, shapes, spec.coincidence, spec.head is not None)
    devices = own_devices(courses, feeder.net, spec.generator_scale) if is_modelled else OwnDevices()
    if spec.inverters is not None:
        devices.fit_inverters(spec.inverters, courses)
    notices += element_notices(spec, courses, columns, devices.labels) + devices.notices
    if spec.feeder not in FEEDERS:
        notices += limit_notices(spec, feeder.net)
    return OwnElements(courses, columns, devices, records, notices)


def _follow_series(scenario: Scenario, feeder: Feeder, courses: list[Course]) -> tuple[list[Profiles], list[str]]:
    """Return the tables that some element follows in the end, the user's first, and notices."""
    spec = scenario.network
    carried = simbench.profile_tables(feeder.net)
    places = {}
    notices = []
    if spec.profiles and spec.own_elements == "modelled":
        names_profiles = any(course.element.profile for course in courses)
        if carried:
            with located("network.feeder"):
                places = simbench.follow_profiles(courses, carried)
        if bool(carried) != names_profiles:
            lack = "no element names one in its column profile" if carried else "the network does not carry them"
            notices.append(
                f"SimBench profiles are not followed, as {lack}. "
                "Save the network whole, or set network.profiles = false."
            )

    for number, assignment in enumerate(spec.assign):
        with located(f"network.assign[{number}]"):
            assign(courses, assignment)

    metering = Metering(courses)
    tables = []
    for number, meters in enumerate(spec.meters):
        with located(f"network.meters[{number}]"):
            key = ("meters", meters.model_dump_json(), scenario.timezone)
            tables.append(metering.apply(once(key, partial(meters.read, scenario.timezone)), number))

    followed = {share.series for course in courses for share in (course.active, course.reactive) if share}
    places = {name: place for name, place in places.items() if name in followed}
    with located("network.feeder"):
        tables += _carried_profiles(carried, places)
    return tables, notices + metering.notices + metering.unmetered()


def _carried_profiles(carried: dict[str, pd.DataFrame], places: dict[str, tuple[str, str]]) -> list[Profiles]:
    """Copies of a network share these tables. They are kept too, so that no other can come to have their id."""
    key = ("profiles", *map(id, carried.values()), *places)
    _, profiles = once(key, lambda: (carried, simbench.read_profiles(carried, places)))
    return profiles


def _check_scaling(scenario: Scenario, courses: list[Course]) -> None:
    """A setting that would do nothing is refused."""
    spec = scenario.network
    loads = [course for course in courses if course.element.role == "load"]
    if spec.coincidence < 1 and not any(load.source in ("default", "assigned") for load in loads):
        raise InputError(
            "network.coincidence: it varies separate loads that have no profile or meter, and this network has none. "
            "Remove it."
        )
    if spec.head is None:
        return
    if not is_left_as_usual("load", scenario.series["load"]):
        raise InputError("network.head: it sets the series load, and so does series.load. Remove one of the two.")
    if loads and not any(load.active and load.active.series == "load" for load in loads):
        raise InputError(
            "network.head: it scales the loads that follow the series load, and none does. "
            "Remove it, or set network.profiles = false."
        )
