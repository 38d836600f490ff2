"""Plug-in vehicles at their chargers."""

from collections.abc import Sequence
from functools import partial
from math import inf

import numpy as np

from cosim.agents import charging, storage
from cosim.agents.actions import Action
from cosim.agents.batteries import BatteriesView
from cosim.agents.clock import ARRIVAL, DEPARTURE, EMPTY, FULL, SAME_INSTANT_H, earliest
from cosim.agents.controlled import Command, ControlledGroup
from cosim.agents.crowds import accepting_crowd, advancing_crowd, describing_crowd, foreseeing_crowd
from cosim.agents.group import Table, Totals, remainder
from cosim.agents.observations import Column
from cosim.agents.visits import NO_MORE_VISITS, VehicleSpec, joined
from cosim.agents.world import Device, Worlds
from cosim.foundation.arrays import Floats, Records, record_type
from cosim.foundation.compiling import piece
from cosim.foundation.metric import Metric, bill

_LEAST_HOURS_LEFT = 1 / 60
_MARGIN_HOURS = 1e-6
"""A vehicle stops coasting this far ahead of a change, which is well beyond any rounding."""
_MARGIN_KWH = 1e-6
"""The same ahead of a limit on its energy."""


class VehiclesView(BatteriesView):
    """An empty charger shows no energy, no need, endless time, and its rating as `max_charge_kw`."""

    __slots__ = ()

    plugged = Column("?")
    """Whether the vehicle is at its charger."""
    charger_kw = Column()
    """The rating of its charger."""
    min_charge_kw = Column()
    """A lower set-point stops the charging, unless it is all that the taper allows."""
    target_kwh = Column()
    """The stored energy that its owner wants at departure."""
    needed_kwh = Column()
    """What it must still draw from the grid to reach the target."""
    charging_hours = Column()
    """How long that takes flat out, with its taper."""
    arrival_h = Column()
    """When it plugged in, as `view.time_h`. This tells one visit from the next."""
    hours_left = Column()
    """Until the declared departure. Never under a minute, even when the vehicle overstays."""
    laxity_hours = Column()
    """How long charging can wait and still finish by the declared departure. It goes on falling in an overstay."""
    departure_error_hours = Column()
    """The standard deviation of the true departure around the declared one."""


@piece
def _set_ceiling(unit: Records) -> None:
    unit.max_kwh = unit.allowed_kwh if unit.commanded else unit.target_kwh


@piece
def _head_on(unit: Records) -> float:
    """The power with which a supplied vehicle goes on. If that turns it round, the way so far is booked as wear."""
    power_kw = storage.power_kw(unit) if unit.is_ideal else charging.power_kw(unit)
    if power_kw != 0:
        storage.note_direction(unit, power_kw > 0)
    return power_kw


@piece
def _steer(unit: Records, now_h: float) -> None:
    """Most vehicles are away, wait or charge at one power. They coast until they arrive, leave or reach a limit."""
    _set_ceiling(unit)
    power_kw = _head_on(unit) if unit.plugged and unit.live else 0.0
    unit.power_kw = power_kw
    unit.is_clipped = unit.commanded & unit.plugged & unit.live & (abs(power_kw - unit.request_kw) > storage.ROUNDING)
    unit.rate_kw, limit_kwh = storage.course(unit, power_kw)
    until_h = unit.change_h
    if power_kw != 0:
        until_h = min(until_h, now_h + (abs(limit_kwh - unit.energy_kwh) - _MARGIN_KWH) / abs(unit.rate_kw))
    may_taper = power_kw > 0 and not unit.is_ideal
    is_dark = unit.plugged and not unit.live
    unit.steady_until_h = -inf if may_taper or is_dark else until_h - _MARGIN_HOURS


@piece
def _coast(unit: Records, hours: float) -> float:
    """Wear is dear to work out, so it waits until the vehicle turns or leaves."""
    unit.energy_kwh += unit.rate_kw * hours
    return unit.power_kw * hours


@accepting_crowd
def _accept(unit: Records, request_kw: float, commanded: bool, now_h: float) -> None:
    unit.request_kw = request_kw
    unit.commanded = commanded
    if unit.plugged:
        _steer(unit, now_h)


@piece
def _arrive(unit: Records, visits: Records) -> None:
    """A long run's visits do not fit the processor's cache, so all that is needed of them is read at once."""
    visit = visits[unit.visit]
    unit.visit += 1
    unit.next_arrival_h = visits[unit.visit].arrival_h
    unit.plugged = True
    unit.arrival_h = visit.arrival_h
    unit.change_h = visit.departure_h
    unit.declared_h = visit.declared_h
    unit.energy_kwh = unit.arrival_kwh = visit.arrival_soc * unit.capacity_kwh
    unit.target_kwh = visit.target_soc * unit.capacity_kwh
    unit.allowed_kwh = unit.capacity_kwh if unit.past_target else unit.target_kwh
    unit.dark_hours = 0.0
    unit.stress = storage.stress(unit)
    _set_ceiling(unit)


@piece
def _empty(unit: Records) -> None:
    """With these values a charger without a vehicle draws nothing, and needs no description of its own."""
    unit.plugged = False
    unit.energy_kwh = unit.arrival_kwh = unit.target_kwh = unit.allowed_kwh = unit.max_kwh = 0.0
    unit.arrival_h = unit.declared_h = inf


@piece
def _depart(unit: Records) -> None:
    if unit.has_moved:
        storage.book_wear(unit)
        unit.has_moved = False
    unit.wanted_kwh += max(unit.target_kwh - unit.arrival_kwh, 0.0)
    unit.unmet_kwh += max(unit.target_kwh - unit.energy_kwh, 0.0)
    supplied_hours = unit.change_h - unit.arrival_h - unit.dark_hours
    if unit.is_ideal:
        reachable_kwh = unit.arrival_kwh + unit.charge_kw * unit.charge_efficiency * supplied_hours
    else:
        reachable_kwh = charging.energy_after(unit, unit.arrival_kwh, unit.charge_kw, supplied_hours)
    unit.unreachable_kwh += max(unit.target_kwh - reachable_kwh, 0.0)
    _empty(unit)
    unit.change_h = unit.next_arrival_h


@advancing_crowd(_coast)
def _advance(unit: Records, start_h: float, end_h: float, series: Floats, visits: Records) -> float:
    drawn_kwh = 0.0
    now_h = start_h
    while True:
        until_h = min(unit.change_h, end_h)
        hours = until_h - now_h
        if unit.plugged and unit.live:
            _head_on(unit)  # it may have been told to turn while it had no supply
            drawn_kwh += storage.follow(unit, hours) if unit.is_ideal else charging.follow(unit, hours)
        elif unit.plugged:
            unit.dark_hours += hours
        if unit.change_h > end_h:
            _steer(unit, end_h)
            return drawn_kwh
        now_h = until_h
        if unit.plugged:
            _depart(unit)
        else:
            _arrive(unit, visits)


@describing_crowd
def _describe(unit: Records, now_h: float, series: Floats, seen: Records) -> None:
    storage.describe(unit, seen)
    plugged = unit.plugged
    needed_kwh = max(unit.target_kwh - unit.energy_kwh, 0.0) / unit.charge_efficiency
    charging_hours = needed_kwh / unit.charge_kw
    most_kw = unit.charge_kw
    if plugged and not unit.is_ideal:
        charging_hours = charging.hours_to_charge(unit, unit.energy_kwh, unit.charge_kw, unit.target_kwh)
        seen.power_kw = charging.power_kw(unit) if unit.live else 0.0
        most_kw = charging.limit_kw(unit, unit.energy_kwh)
    # These are the limits that a set-point would meet, even if the vehicle is uncontrolled and stops at its target.
    seen.max_kwh = unit.allowed_kwh
    seen.max_charge_kw = most_kw * (unit.live & ((not plugged) | (unit.energy_kwh < unit.allowed_kwh)))
    seen.plugged = plugged
    seen.charger_kw = unit.charge_kw
    seen.min_charge_kw = unit.min_charge_kw
    seen.departure_error_hours = unit.departure_error_hours
    seen.arrival_h = unit.arrival_h
    seen.target_kwh = unit.target_kwh
    seen.needed_kwh = needed_kwh
    seen.charging_hours = charging_hours
    seen.hours_left = max(unit.declared_h - now_h, _LEAST_HOURS_LEFT)
    seen.laxity_hours = unit.declared_h - now_h - charging_hours


@foreseeing_crowd
def _next_event(unit: Records, now_h: float, end_h: float, wanted: int, visits: Records) -> tuple[float, int]:
    due_h = inf
    events = 0
    if unit.change_h <= end_h + SAME_INSTANT_H:
        due_h, events = _next_change(unit, wanted, visits)
    if wanted & (FULL | EMPTY) and unit.plugged and unit.live:
        limit_h, limit = storage.limit_event(unit, now_h) if unit.is_ideal else charging.limit_event(unit, now_h)
        if limit & wanted and limit_h <= unit.change_h + SAME_INSTANT_H:
            return earliest(due_h, events, limit_h, limit)
    return due_h, events


@piece
def _next_change(unit: Records, wanted: int, visits: Records) -> tuple[float, int]:
    """An arrival or a departure that nobody asked for is passed over, unless it decides when the vehicle is full."""
    if not unit.plugged:
        if wanted & (ARRIVAL | FULL | EMPTY):
            return unit.change_h, ARRIVAL
        return visits[unit.visit].departure_h, DEPARTURE
    if not wanted & DEPARTURE:
        return unit.next_arrival_h, ARRIVAL
    return unit.change_h, DEPARTURE | ARRIVAL if unit.next_arrival_h == unit.change_h else DEPARTURE


class Vehicles(ControlledGroup):
    """A set-point belongs to the charger: a vehicle that plugs in between two calls meets the last one."""

    kind = "vehicles"
    table = Table("vehicles", VehicleSpec)
    record = record_type(
        f"{storage.STORE_FIELDS} change_h arrival_h next_arrival_h declared_h arrival_kwh target_kwh "
        "allowed_kwh dark_hours steady_until_h power_kw rate_kw "
        f"wanted_kwh unmet_kwh unreachable_kwh departure_error_hours {charging.CHARGER_FIELDS}",
        "bus visit",
        f"live plugged past_target commanded is_clipped is_ideal {storage.LATE_WEAR_FLAGS}",
    )
    settings = (
        *("bus", "capacity_kwh", "min_kwh", "charge_kw", "discharge_kw", "charge_efficiency", "discharge_efficiency"),
        *("wear_scale", "wear_per_kwh", "wear_exponent", "departure_error_hours", "past_target", "is_ideal"),
        *charging.CHARGER_FIELDS.split(),
    )
    view_type = VehiclesView
    view_meaning = "The vehicles and their chargers."
    commands = (Command("vehicles_kw", "Positive charges. Uncontrolled: flat out to the target.", _accept),)
    events = ARRIVAL | DEPARTURE | FULL | EMPTY
    metrics = {
        "ev_unmet_kwh": Metric("unmet charging", "kWh", "lower", "Stored energy that vehicles lacked when they left."),
        "ev_unmet_infeasible_kwh": Metric(
            "unmet, infeasible",
            "kWh",
            "neither",
            "The part that charging flat out from arrival would also have missed.",
        ),
        "ev_unmet_policy_kwh": Metric(
            "unmet by policy", "kWh", "lower", "The rest: what the policy failed to deliver."
        ),
        "ev_demand_kwh": Metric("charging demand", "kWh", "neither", "What the vehicles that left had asked for."),
        "ev_stranded_kwh": Metric(
            "stranded charging",
            "kWh",
            "lower",
            "Charging that the policy put out of reach of vehicles still plugged in.",
        ),
        "ev_reachable_kwh": Metric(
            "reachable charging",
            "kWh",
            "neither",
            "What charging flat out would give all vehicles, gone or plugged in.",
        ),
        "vehicles_bill": bill("vehicles", "vehicle owners"),
    }
    stores_energy = True
    net_load = None
    is_dispatched = True
    action = Action(lambda spec: (-spec.v2g_kw, spec.charger_kw), uncontrolled="highest")
    advance_each = _advance
    describe_each = _describe
    next_event = _next_event

    @staticmethod
    def features(seen: VehiclesView) -> Sequence[np.ndarray]:
        days_left = np.where(seen.plugged, seen.hours_left / 24, 0)
        return [seen.plugged, seen.needed_kwh / seen.capacity_kwh, days_left]

    def __init__(self, worlds: Worlds, devices: Sequence[Device[VehicleSpec]]) -> None:
        super().__init__(worlds, devices)
        visits = [world.visits for world in worlds.each]
        self.data = joined([*(own.records for own in visits), NO_MORE_VISITS])
        offsets = np.cumsum([0, *(len(own.records) for own in visits[:-1])])
        self.units["visit"] = [offset + own.first[:-1] for offset, own in zip(offsets, visits, strict=True)]
        self.units["change_h"] = self.data["arrival_h"][self.units["visit"]]

    def set_up(self, units: Records, devices: Sequence[Device[VehicleSpec]]) -> None:
        charging.fit_chargers(units, [device.spec for device in devices])
        units["arrival_h"] = units["declared_h"] = inf
        for unit, device in zip(units, devices, strict=True):
            spec = device.spec
            storage.fit_cells(unit, spec.capacity_kwh, 0.0, spec.wear)
            unit["min_kwh"] = spec.min_soc * spec.capacity_kwh
            unit["request_kw"] = spec.charger_kw
            unit["steady_until_h"] = -inf
            unit["is_ideal"] = spec.has_ideal_charger
            unit["discharge_kw"] = spec.v2g_kw
            unit["past_target"] = spec.charge_past_target
            unit["discharge_efficiency"] = spec.efficiency
            unit["departure_error_hours"] = spec.departure_error_hours
        self.usual["vehicles_kw"] = units["charge_kw"].copy()

    def switch(self, world: int, connected: bool) -> None:
        super().switch(world, connected)
        self.units["steady_until_h"][world] = -inf

    def totals(self) -> Totals:
        units = self.units
        gained_kwh = self._worth_kwh(units["energy_kwh"]) - self._worth_kwh(units["arrival_kwh"])
        return super().totals() | {
            "wear_cost": storage.wear_so_far(units),
            "banked_kwh": (gained_kwh * units["plugged"]).sum(axis=1),
            "ev_demand_kwh": self.total("wanted_kwh"),
            "ev_unmet_kwh": self.total("unmet_kwh"),
            "ev_unmet_infeasible_kwh": self.total("unreachable_kwh"),
        }

    def _worth_kwh(self, energy_kwh: Floats) -> Floats:
        """At the grid. Energy up to the target spares later charging. Any beyond it is worth what can be fed back."""
        units = self.units
        wanted_kwh = np.minimum(energy_kwh, units["target_kwh"])
        feeds_back = units["discharge_efficiency"] * (units["discharge_kw"] > 0)
        return wanted_kwh / units["charge_efficiency"] + (energy_kwh - wanted_kwh) * feeds_back

    def closing_figures(self, totals: Totals) -> Totals:
        """Vehicles that are still plugged in count too, or the end of the run would hide what was done to them."""
        units = self.units
        plugged = units["plugged"]
        now_h = self.worlds.now_h[:, None]
        hours_left = np.where(plugged, units["change_h"] - now_h, 0) * self.energised
        supplied_hours = np.where(plugged, now_h - units["arrival_h"] - units["dark_hours"], 0)
        flat_out = partial(charging.energy_after, units.as_records(), power_kw=units["charge_kw"])

        at_best_kwh = np.minimum(flat_out(units["arrival_kwh"], hours=supplied_hours + hours_left), units["target_kwh"])
        still_possible_kwh = flat_out(units["energy_kwh"], hours=hours_left)
        reachable_kwh = np.maximum(at_best_kwh - units["arrival_kwh"], 0) * plugged
        stranded_kwh = np.maximum(at_best_kwh - still_possible_kwh - storage.ROUNDING, 0) * plugged
        infeasible_kwh = totals["ev_unmet_infeasible_kwh"]
        return {
            "ev_unmet_policy_kwh": remainder(totals["ev_unmet_kwh"], infeasible_kwh),
            "ev_stranded_kwh": stranded_kwh.sum(axis=1),
            "ev_reachable_kwh": totals["ev_demand_kwh"] - infeasible_kwh + reachable_kwh.sum(axis=1),
        }
