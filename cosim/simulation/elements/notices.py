"""What a run must say of how it treats a network's own elements."""

from typing import Any

from cosim.errors import listing
from cosim.scenario.network import NetworkSpec
from cosim.simulation.elements.columns import Columns, is_left_as_usual
from cosim.simulation.elements.courses import MEASURED, Course

_FOR_STATED_POWER = 'Set network.own_elements = "fixed" for their stated power at all times.'


def element_notices(spec: NetworkSpec, courses: list[Course], columns: Columns, devices: set[str]) -> list[str]:
    """A sentence on each choice that was made for the elements."""
    return [
        *_on_profiles(courses, columns),
        *_on_scaling(courses),
        *_on_weather(courses, columns),
        *_on_constants(spec, courses, devices),
    ]


def _on_profiles(courses: list[Course], columns: Columns) -> list[str]:
    profiled = sum(course.source == "profile" for course in courses)
    notices = []
    if profiled:
        notices.append(
            f"{profiled:,} of the network's elements follow the SimBench profiles that it carries. "
            "Set network.profiles = false to ignore those."
        )
    if profiled or any(course.source == "shape" for course in courses):
        bare = [c.element.label for c in courses if c.element.role == "load" and c.source == "default"]
        if bare:
            notices.append(
                f"These loads have no profile, and follow the series load: {listing(bare)}. "
                "network.assign can give them another."
            )
    loads = [course for course in courses if course.element.role == "load"]
    all_measured = bool(loads) and all(course.source in MEASURED for course in loads)
    if all_measured and not is_left_as_usual("load", columns.specs["load"]):
        notices.append(
            "series.load shapes none of the network's loads, as each has a profile or a meter. "
            "Use network.load_scale to scale them, or network.assign to let some follow it."
        )
    if "load" in columns.blends and any(course.source == "default" for course in loads):
        notices.append("The series load is the mean of the loads' profiles and meters. Set series.load to change it.")
    return notices


def _on_scaling(courses: list[Course]) -> list[str]:
    """A network saved in one study case, such as low load, keeps that case in its column scaling."""
    loads = [course.element for course in courses if course.element.role == "load" and course.source != "meter"]
    scalings = [load.scaling for load in loads if load.scaling != 1]
    if not scalings:
        return []
    low = min(scalings)
    high = max(scalings)
    span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    return [
        f"{len(scalings):,} load(s) have a scaling of {span}, which is part of their peak in this run. "
        "If it stands for one study case, set it to 1 in the network, or offset it with network.load_scale."
    ]


def _on_weather(courses: list[Course], columns: Columns) -> list[str]:
    notices = []
    for weather, plants in (("pv", "PV plant(s)"), ("wind", "wind turbine(s)")):
        typed = [course.element for course in courses if course.weather == weather and course.source == "type"]
        running = [element for element in typed if element.kva.real < 0]
        if running:
            is_made_up = weather not in columns.blends and is_left_as_usual(weather, columns.specs[weather])
            weather_source = f" That series is generated: give series.{weather} a file for measured weather."
            notices.append(
                f"The network's {len(running):,} {plants} follow the series {weather}, with their stated "
                f"{-sum(element.kva.real for element in running):,.1f} kW as their peak."
                f"{weather_source if is_made_up else ''} {_FOR_STATED_POWER}"
            )
        idle = [element.label for element in typed if not element.kva.real]
        if idle:
            notices.append(
                f"{len(idle):,} of the network's {plants} give nothing, as their p_mw or scaling is 0: "
                f"{listing(idle)}. Put their peak power there."
            )
    return notices


def _on_constants(spec: NetworkSpec, courses: list[Course], devices: set[str]) -> list[str]:
    steady = [c.element for c in courses if c.active is None and c.element.kva.real and c.element.label not in devices]
    generators = [element.label for element in steady if element.role == "generator"]
    if spec.generators_follow_load or not spec.generator_scale:
        generators = []
    stores = [element.label for element in steady if element.role == "storage"]
    if spec.own_elements == "fixed":
        if not generators + stores:
            return []
        return [f'As network.own_elements is "fixed", these keep their stated power: {listing(generators + stores)}.']
    notices = []
    if generators:
        notices.append(
            f"These generators are not typed as PV or wind, and keep their stated output day and night: "
            f"{listing(generators)}. Give them a series with network.assign or network.meters, "
            "or set network.generators_follow_load."
        )
    if stores:
        notices.append(
            f"These stores have no max_e_mwh, and keep their stated power without end: {listing(stores)}. "
            "State their size in the network, or give them a series with network.assign or network.meters."
        )
    return notices


def limit_notices(spec: NetworkSpec, net: Any) -> list[str]:
    """A run judges every bus by one band. Say so if the network has its own, and the scenario leaves the usual one."""
    usual = NetworkSpec()
    if (spec.v_min_pu, spec.v_max_pu) != (usual.v_min_pu, usual.v_max_pu):
        return []
    if not {"min_vm_pu", "max_vm_pu"} <= set(net.bus.columns):
        return []
    bands = net.bus[["min_vm_pu", "max_vm_pu"]].astype(float).query("0 < min_vm_pu < max_vm_pu < 2").value_counts()
    if bands.empty or bands.index[0] == (spec.v_min_pu, spec.v_max_pu):
        return []
    low_pu, high_pu = bands.index[0]
    return [
        f"The network gives {bands.iloc[0]:,} of its buses the limits {low_pu:g} to {high_pu:g} p.u., but every bus is "
        f"judged by {spec.v_min_pu:g} to {spec.v_max_pu:g}. Set network.v_min_pu and network.v_max_pu to change that."
    ]
