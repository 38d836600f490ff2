"""The network's own PV, wind and storage as devices that policies can see and command."""

from collections import Counter
from dataclasses import dataclass, field, replace
from math import isnan, nan
from typing import Any

from cosim.agents.batteries import BatterySpec
from cosim.agents.placement import Placement
from cosim.agents.pv import PVSpec
from cosim.agents.turbines import DrivenTurbineSpec, TurbineSpec
from cosim.agents.world import Device
from cosim.errors import InputError, listing
from cosim.networks.elements import Element, Row, number_in
from cosim.scenario.controls import OwnInverters
from cosim.simulation.elements.courses import Course

_LONGEST_NAME = 200


@dataclass
class OwnDevices:
    """The tables of devices that a network brings with it."""

    pv: list[Device[PVSpec]] = field(default_factory=list)
    wind: list[Device[TurbineSpec]] = field(default_factory=list)
    batteries: list[Device[BatterySpec]] = field(default_factory=list)
    labels: set[str] = field(default_factory=set)
    """Of the elements that they stand for."""
    notices: list[str] = field(default_factory=list)
    rated_kva: dict[str, float] = field(default_factory=dict)
    """Of the PV plants and turbines, by name. NaN where the network states none."""

    def fit_inverters(self, inverters: OwnInverters, courses: list[Course]) -> None:
        """Give them to the PV plants and turbines. A volt-var curve takes the place of their own reactive power."""
        if not self.pv and not self.wind:
            raise InputError(
                "network.inverters: the network has no PV plant or turbine of its own that follows a series. "
                "Name some in [[network.assign]], or give kva, volt_var and volt_watt in a table [[pv]]."
            )

        def fitted(device: Device[Any]) -> Device[Any]:
            own_kva = nan if inverters.kva_per_kw else self.rated_kva.get(device.name, nan)
            kva = _first_positive(own_kva, (inverters.kva_per_kw or 1.0) * device.spec.inverter_kw, 1.0)
            keys = {"kva": kva, "volt_var": inverters.volt_var, "volt_watt": inverters.volt_watt}
            return replace(device, spec=device.spec.model_copy(update=keys))

        self.pv = [fitted(plant) for plant in self.pv]
        self.wind = [fitted(turbine) for turbine in self.wind]

        plants = [course for course in courses if course.element.label in self.labels]
        with_kvar = [plant for plant in plants if plant.reactive and plant.reactive.size]
        if not with_kvar:
            return
        labels = listing(plant.element.label for plant in with_kvar)
        if inverters.volt_var:
            for plant in with_kvar:
                plant.reactive = None
            self.notices.append(
                f"The volt-var curve replaces the reactive power that the network gives these: {labels}."
            )
        else:
            self.notices.append(
                f"The reactive power that the network gives these is not counted in their inverters' kVA: {labels}. "
                "Lower network.inverters.kva_per_kw to leave room for it."
            )

    def after(self, placement: Placement) -> Placement:
        """The scenario's devices come first, so that they keep their places in a policy's arrays."""
        return placement.replacing(
            pv=[*placement.pv, *self.pv],
            wind=[*placement.wind, *self.wind],
            batteries=[*placement.batteries, *self.batteries],
        )


def own_devices(courses: list[Course], net: Any, generator_scale: float) -> OwnDevices:
    """Turn the elements that policies can command into devices."""
    own = OwnDevices()
    uses = Counter(course.element.name for course in courses)
    stores = net.storage.to_dict("index")
    ratings = {table: net[table].sn_mva.astype(float).to_dict() for table in ("sgen", "gen")}
    assumed: dict[str, list[str]] = {}
    for course in courses:
        element = course.element
        name = element.name if element.name and uses[element.name] == 1 else f"{element.table} {element.index}"
        name = name[:_LONGEST_NAME]
        if course.weather and course.active and course.active.size < 0:
            plant: dict[str, Any] = {"peak_kw": -course.active.size * generator_scale, "profile": course.active.series}
            if element.table in ratings:
                own.rated_kva[name] = 1e3 * generator_scale * ratings[element.table][element.index]
            if course.weather == "pv":
                own.pv.append(Device(PVSpec(name=name, **plant), 0, element.bus))
            else:
                own.wind.append(Device(DrivenTurbineSpec(name=name, **plant), 0, element.bus))
            own.labels.add(element.label)
        elif element.role == "storage" and course.active is None and _has_size(stores[element.index]):
            spec, assumptions = _battery(name, element, stores[element.index])
            own.batteries.append(Device(spec, 0, element.bus))
            own.labels.add(element.label)
            for assumption in assumptions:
                assumed.setdefault(assumption, []).append(element.label)
    if own.batteries:
        sentences = [
            f"The network's {len(own.batteries):,} store(s) without a series are batteries, which rest unless a policy "
            'commands them. Set network.own_elements = "fixed" to hold their stated power.',
            *(f"{what}: {listing(labels)}." for what, labels in assumed.items()),
        ]
        own.notices.append(" ".join(sentences))
    return own


def _has_size(row: Row) -> bool:
    return number_in(row, "max_e_mwh", 0.0) > 0


def _battery(name: str, element: Element, row: Row) -> tuple[BatterySpec, list[str]]:
    """Also what had to be assumed."""
    assumptions = []
    capacity_kwh = 1e3 * row["max_e_mwh"]
    min_soc = number_in(row, "min_e_mwh", 0.0) / row["max_e_mwh"]
    if not 0 <= min_soc < 1:
        raise InputError(f"{element.label}: min_e_mwh must lie from 0 up to max_e_mwh. Mend it in the network.")

    stated_soc = number_in(row, "soc_percent") / 100
    initial_soc = None if isnan(stated_soc) else min(max(stated_soc, min_soc), 1.0)
    if initial_soc is None:
        assumptions.append("Without a soc_percent, these start half full")
    elif initial_soc != stated_soc:
        assumptions.append("With a soc_percent outside their limits, these start at the nearest")

    rated_kw = _first_positive(1e3 * number_in(row, "sn_mva"), abs(element.kva.real))
    charge_kw = _first_positive(1e3 * number_in(row, "max_p_mw"), rated_kw)
    discharge_kw = _first_positive(-1e3 * number_in(row, "min_p_mw"), rated_kw, charge_kw)
    charge_kw = _first_positive(charge_kw, discharge_kw)
    if isnan(charge_kw):
        charge_kw = discharge_kw = capacity_kwh
        assumptions.append("Without a stated power, these can fill in one hour")

    efficiency = number_in(row, "efficiency_percent")
    if efficiency > 1:  # SimBench writes a share in this column
        efficiency /= 100
    if not 0 < efficiency <= 1:
        efficiency = BatterySpec.model_fields["charge_efficiency"].default
        assumptions.append(f"Without an efficiency_percent, these are {100 * efficiency:g} % efficient each way")
    discharge_efficiency = number_in(row, "discharge_efficiency_percent") / 100  # OpenDSS states it apart

    spec = BatterySpec(
        name=name,
        capacity_kwh=capacity_kwh,
        power_kw=charge_kw,
        discharge_kw=discharge_kw,
        min_soc=min_soc,
        max_soc=1.0,
        initial_soc=initial_soc,
        charge_efficiency=efficiency,
        discharge_efficiency=discharge_efficiency if 0 < discharge_efficiency <= 1 else efficiency,
    )
    return spec, assumptions


def _first_positive(*values: float) -> float:
    return next((value for value in values if value > 0), nan)
