"""Plug-in vehicles at their chargers."""

from collections.abc import Sequence
from math import inf, isnan

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents import storage
from cosim.agents.clock import ARRIVAL, DEPARTURE, EMPTY, FULL
from cosim.agents.compiling import Floats, Records, compiled, record_type
from cosim.agents.controlled import ControlledGroup
from cosim.agents.observations import VehiclesView
from cosim.agents.visits import NO_MORE_VISITS, VehicleSpec
from cosim.agents.world import Device, World

_LEAST_HOURS_LEFT = 1 / 60


class Vehicles(ControlledGroup[VehiclesView]):
    """A set-point belongs to the charger: a vehicle that plugs in between two calls meets the last one."""

    kind = "vehicles"
    events = ARRIVAL | DEPARTURE | FULL | EMPTY
    record = record_type(
        f"{storage.STORE_FIELDS} change_h declared_h arrival_kwh target_kwh reachable_kwh "
        "wanted_kwh unmet_kwh unreachable_kwh departure_error_hours",
        "bus visit",
        "live plugged past_target commanded",
    )
    view_type = VehiclesView

    def __init__(self, world: World, devices: Sequence[Device[VehicleSpec]], visits: Sequence[Records]) -> None:
        super().__init__(world, devices)
        for unit, device in zip(self.units, devices, strict=True):
            spec = device.spec
            storage.fit_cells(unit, spec.capacity_kwh, 0.0, spec.wear)
            unit["min_kwh"] = spec.min_soc * spec.capacity_kwh
            unit["charge_kw"] = unit["request_kw"] = spec.charger_kw
            unit["discharge_kw"], unit["past_target"] = spec.v2g_kw, spec.charge_past_target
            unit["charge_efficiency"] = unit["discharge_efficiency"] = spec.efficiency
            unit["departure_error_hours"] = spec.departure_error_hours
        pieces = [piece for own in visits for piece in (own, NO_MORE_VISITS)]
        self._visits = np.concatenate([*pieces, NO_MORE_VISITS])
        self.units["visit"] = np.cumsum([0] + [len(own) + 1 for own in visits])[:-1]
        firsts = zip(self.units["visit"].tolist(), visits, strict=True)
        self.visits_by_vehicle = [self._visits[first : first + len(own)] for first, own in firsts]
        self.units["change_h"] = self._visits["arrival_h"][self.units["visit"]]
        self._flat_out = self.units["charge_kw"].copy()

    def command(self, power_kw: ArrayLike | None) -> None:
        self.apply("vehicles_kw", power_kw, self._flat_out, _release if power_kw is None else _accept)

    def advance(self, start_h: float, end_h: float) -> None:
        _advance(self.units, self._visits, start_h, end_h, self.meter_kwh, self.world.row)

    def describe(self, now_h: float, seen: Records) -> None:
        _describe(self.units, now_h, seen)

    def next_event(self) -> tuple[float, int]:
        return _next_event(self.units, self._visits, float(self.world.clock.now), self.watches_limits)

    def totals(self) -> dict[str, float]:
        units = self.units
        gained_kwh = self._worth_kwh(units["energy_kwh"]) - self._worth_kwh(units["arrival_kwh"])
        return {
            "wear_cost": units["wear_cost"].sum(),
            "banked_kwh": (gained_kwh * units["plugged"]).sum(),
            "ev_demand_kwh": units["wanted_kwh"].sum(),
            "ev_unmet_kwh": units["unmet_kwh"].sum(),
            "ev_unmet_infeasible_kwh": units["unreachable_kwh"].sum(),
            "clipped_requests": self.clipped,
        }

    def _worth_kwh(self, energy_kwh: Floats) -> Floats:
        """At the grid. Energy up to the target spares later charging. Any beyond it is worth what can be fed back."""
        units = self.units
        wanted_kwh = np.minimum(energy_kwh, units["target_kwh"])
        feeds_back = units["discharge_efficiency"] * (units["discharge_kw"] > 0)
        return wanted_kwh / units["charge_efficiency"] + (energy_kwh - wanted_kwh) * feeds_back

    def unfinished_visits(self) -> tuple[float, float]:
        """Of the vehicles plugged in now: the charging that was within reach, and the part that no longer is."""
        units = self.units[self.units["plugged"]]
        hours_left = units["change_h"] - self.world.clock.now
        ahead_kwh = units["charge_kw"] * units["charge_efficiency"] * hours_left * self.energised[self.units["plugged"]]
        at_best_kwh = np.minimum(units["reachable_kwh"] + ahead_kwh, units["target_kwh"])
        reachable_kwh = np.maximum(at_best_kwh - units["arrival_kwh"], 0).sum()
        stranded_kwh = np.maximum(at_best_kwh - units["energy_kwh"] - ahead_kwh - storage.ROUNDING, 0).sum()
        return float(reachable_kwh), float(stranded_kwh)


@compiled
def _set_ceiling(unit: Records) -> None:
    unit.max_kwh = unit.capacity_kwh if unit.past_target and unit.commanded else unit.target_kwh


@compiled
def _accept(units: Records, requests_kw: Floats) -> int:
    clipped = 0
    for index, unit in enumerate(units):
        if isnan(requests_kw[index]):
            return storage.NOT_A_NUMBER
        unit.request_kw, unit.commanded = requests_kw[index], True
        _set_ceiling(unit)
        clipped += unit.plugged and unit.live and storage.is_clipped(unit)
    return clipped


@compiled
def _release(units: Records, flat_out_kw: Floats) -> int:
    for index, unit in enumerate(units):
        unit.request_kw, unit.commanded = flat_out_kw[index], False
        _set_ceiling(unit)
    return 0


@compiled
def _arrive(unit: Records, visit: Records) -> None:
    unit.plugged, unit.change_h, unit.declared_h = True, visit.departure_h, visit.declared_h
    unit.energy_kwh = unit.arrival_kwh = unit.reachable_kwh = visit.arrival_soc * unit.capacity_kwh
    unit.target_kwh = visit.target_soc * unit.capacity_kwh
    unit.stress = storage.stress(unit)
    _set_ceiling(unit)


@compiled
def _depart(unit: Records, next_visit: Records) -> None:
    unit.wanted_kwh += max(unit.target_kwh - unit.arrival_kwh, 0.0)
    unit.unmet_kwh += max(unit.target_kwh - unit.energy_kwh, 0.0)
    unit.unreachable_kwh += max(unit.target_kwh - unit.reachable_kwh, 0.0)
    unit.plugged, unit.change_h = False, next_visit.arrival_h
    unit.visit += 1


@compiled
def _advance(units: Records, visits: Records, start_h: float, end_h: float, meter_kwh: Floats, row: int) -> None:
    for index, unit in enumerate(units):
        now_h = start_h
        while True:
            until_h = min(unit.change_h, end_h)
            if unit.plugged and unit.live:
                meter_kwh[row, index] += storage.exchange(unit, until_h - now_h)
                unit.reachable_kwh += unit.charge_kw * unit.charge_efficiency * (until_h - now_h)
            if unit.change_h > end_h:
                break
            now_h = until_h
            if unit.plugged:
                _depart(unit, visits[unit.visit + 1])
            else:
                _arrive(unit, visits[unit.visit])


@compiled
def _describe(units: Records, now_h: float, seen: Records) -> None:
    for index, unit in enumerate(units):
        shown = seen[index]
        storage.describe(unit, shown)
        shown.plugged, shown.charger_kw = unit.plugged, unit.charge_kw
        shown.departure_error_hours = unit.departure_error_hours
        if unit.plugged:
            shown.target_kwh = unit.target_kwh
            shown.needed_kwh = max(unit.target_kwh - unit.energy_kwh, 0.0) / unit.charge_efficiency
            shown.hours_left = max(unit.declared_h - now_h, _LEAST_HOURS_LEFT)
            shown.laxity_hours = unit.declared_h - now_h - shown.needed_kwh / unit.charge_kw
        else:
            shown.energy_kwh = shown.soc = shown.max_kwh = shown.target_kwh = shown.needed_kwh = 0.0
            shown.power_kw = shown.max_discharge_kw = 0.0
            shown.max_charge_kw = unit.charge_kw if unit.live else 0.0
            shown.hours_left = shown.laxity_hours = inf


@compiled
def _next_event(units: Records, visits: Records, now_h: float, watch_limits: bool) -> tuple[float, int]:
    due_h, events = inf, 0
    for unit in units:
        change = ARRIVAL
        if unit.plugged:
            change = DEPARTURE | ARRIVAL if visits[unit.visit + 1].arrival_h == unit.change_h else DEPARTURE
        due_h, events = storage.earliest(due_h, events, unit.change_h, change)
        if watch_limits and unit.plugged and unit.live:
            limit_h, limit = storage.limit_event(unit, now_h)
            due_h, events = storage.earliest(due_h, events, limit_h, limit)
    return due_h, events
