"""Stationary batteries."""

from collections.abc import Sequence
from math import inf, isnan
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field, Tag, model_validator

from cosim.agents import storage
from cosim.agents.clock import EMPTY, FULL
from cosim.agents.compiling import Floats, Records, compiled, record_type
from cosim.agents.controlled import ControlledGroup
from cosim.agents.observations import BatteriesView
from cosim.agents.spec import NUMBER_OR_LIST, Efficiency, Inverting, NonNegative, Positive, Share
from cosim.agents.storage import WearSpec
from cosim.agents.world import Device, World


def _rising(table: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if np.any(np.diff([kw for kw, _ in table]) <= 0):
        raise ValueError("list each power once, in rising order")
    return table


_Table = Annotated[list[tuple[NonNegative, Efficiency]], Field(min_length=1), AfterValidator(_rising)]
EfficiencyCurve = Annotated[Annotated[Efficiency, Tag("(number)")] | Annotated[_Table, Tag("(list)")], NUMBER_OR_LIST]


class BatterySpec(Inverting):
    """A battery. It rests unless the policy commands it. Power limits apply on the grid side."""

    capacity_kwh: Positive
    """Stored energy at a state of charge of 1."""
    power_kw: NonNegative
    """The limit on charging, and on discharging unless `discharge_kw` is given."""
    discharge_kw: NonNegative | None = None
    """The limit on discharging."""
    min_soc: Share = 0.1
    """Discharging stops here."""
    max_soc: Share = 0.9
    """Charging stops here."""
    initial_soc: Share | None = None
    """If omitted, midway between the limits."""
    charge_efficiency: EfficiencyCurve = 0.95
    """A number, or a table of [kW, efficiency] that is interpolated and held level beyond its ends."""
    discharge_efficiency: EfficiencyCurve = 0.95
    """As `charge_efficiency`."""
    wear: WearSpec = WearSpec()
    """See [wear](#wear)."""

    @property
    def rated_discharge_kw(self) -> float:
        return self.power_kw if self.discharge_kw is None else self.discharge_kw

    @property
    def worst_efficiencies(self) -> list[float]:
        curves = self.charge_efficiency, self.discharge_efficiency
        return [min(share for _, share in curve) if isinstance(curve, list) else curve for curve in curves]

    @property
    def yield_per_kwh(self) -> float:
        """The most that it can deliver for each stored kWh, at any power."""
        limit_kw, curve = self.rated_discharge_kw, self.discharge_efficiency
        if not limit_kw:
            return 0.0
        if not isinstance(curve, list):
            return curve
        powers_kw, shares = np.array(curve).T
        return float(np.interp(np.minimum(powers_kw, limit_kw), powers_kw, shares).max())

    @property
    def starting_soc(self) -> float:
        return (self.min_soc + self.max_soc) / 2 if self.initial_soc is None else self.initial_soc

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise ValueError(f"min_soc ({self.min_soc:g}) must be below max_soc ({self.max_soc:g})")
        if self.initial_soc is not None and not self.min_soc <= self.initial_soc <= self.max_soc:
            raise ValueError(f"initial_soc must lie from min_soc ({self.min_soc:g}) to max_soc ({self.max_soc:g})")
        return self


def battery_records(specs: Sequence[BatterySpec]) -> Records:
    """Batteries as they start. An efficiency table counts at the rated power."""
    units = np.zeros(len(specs), Batteries.record)
    for unit, spec in zip(units, specs, strict=True):
        storage.fit_cells(unit, spec.capacity_kwh, spec.starting_soc * spec.capacity_kwh, spec.wear)
        unit["min_kwh"], unit["max_kwh"] = spec.min_soc * spec.capacity_kwh, spec.max_soc * spec.capacity_kwh
        unit["charge_kw"], unit["discharge_kw"] = spec.power_kw, spec.rated_discharge_kw
        for way, curve in (("charge", spec.charge_efficiency), ("discharge", spec.discharge_efficiency)):
            rated = np.interp(unit[f"{way}_kw"], *np.array(curve).T) if isinstance(curve, list) else curve
            unit[f"{way}_efficiency"] = rated
    return units


class Batteries(ControlledGroup[BatteriesView]):
    kind = "batteries"
    events = FULL | EMPTY
    record = record_type(storage.STORE_FIELDS, "bus", "live")
    view_type = BatteriesView

    def __init__(self, world: World, devices: Sequence[Device[BatterySpec]]) -> None:
        super().__init__(world, devices)
        self._resting, specs = np.zeros(len(devices)), [device.spec for device in devices]
        self.units = battery_records(specs)
        self.units["bus"], self.units["live"] = self.bus, self.energised
        self._curves: list[tuple[Any, str, float, Floats]] = [
            (unit, f"{way}_efficiency", unit[f"{way}_kw"], np.array(curve).T)
            for unit, spec in zip(self.units, specs, strict=True)
            for way, curve in (("charge", spec.charge_efficiency), ("discharge", spec.discharge_efficiency))
            if isinstance(curve, list)
        ]
        self._yield_per_kwh = np.array([spec.yield_per_kwh for spec in specs])

    def command(self, power_kw: ArrayLike | None) -> None:
        self.apply("batteries_kw", power_kw, self._resting, _accept)
        for unit, field, limit_kw, table in self._curves:
            unit[field] = np.interp(min(abs(unit["request_kw"]) or limit_kw, limit_kw), *table)

    def advance(self, start_h: float, end_h: float) -> None:
        _advance(self.units, end_h - start_h, self.meter_kwh, self.world.row)

    def describe(self, now_h: float, seen: Records) -> None:
        _describe(self.units, seen)

    def next_event(self) -> tuple[float, int]:
        return _next_event(self.units, float(self.world.clock.now))

    def totals(self) -> dict[str, float]:
        units = self.units
        return {
            "wear_cost": units["wear_cost"].sum(),
            "battery_cycles": units["discharged_kwh"].sum() / units["capacity_kwh"].sum(),
            "banked_kwh": units["energy_kwh"] @ self._yield_per_kwh,
            "clipped_requests": self.clipped,
        }


@compiled
def _accept(units: Records, requests_kw: Floats) -> int:
    clipped = 0
    for index, unit in enumerate(units):
        if isnan(requests_kw[index]):
            return storage.NOT_A_NUMBER
        unit.request_kw = requests_kw[index]
        clipped += unit.live and storage.is_clipped(unit)
    return clipped


@compiled
def _advance(units: Records, hours: float, meter_kwh: Floats, row: int) -> None:
    for index, unit in enumerate(units):
        if unit.live:
            meter_kwh[row, index] += storage.exchange(unit, hours)


@compiled
def _describe(units: Records, seen: Records) -> None:
    for index, unit in enumerate(units):
        storage.describe(unit, seen[index])


@compiled
def _next_event(units: Records, now_h: float) -> tuple[float, int]:
    due_h, events = inf, 0
    for unit in units:
        if unit.live:
            limit_h, limit = storage.limit_event(unit, now_h)
            due_h, events = storage.earliest(due_h, events, limit_h, limit)
    return due_h, events
