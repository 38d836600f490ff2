"""Stationary batteries."""

from collections.abc import Sequence
from math import inf
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, Tag, model_validator

from cosim.agents import storage
from cosim.agents.actions import Action
from cosim.agents.clock import EMPTY, FULL
from cosim.agents.controlled import Command, ControlledGroup
from cosim.agents.group import StateTrace, Table, Totals
from cosim.agents.loops import accepting, advancing, describing, foreseeing
from cosim.agents.observations import Column, Stores
from cosim.agents.placed import Inverting
from cosim.agents.storage import WearSpec
from cosim.agents.world import Device
from cosim.foundation.arrays import Floats, Records, record_type
from cosim.foundation.compiling import piece
from cosim.foundation.metric import Metric, bill
from cosim.foundation.spec import NUMBER_OR_LIST, Efficiency, NonNegative, Positive, Share

_RECORD = record_type(storage.STORE_FIELDS, "bus charge_curve discharge_curve", "live")
_NO_CURVE = -1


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
    """The efficiency of discharging, given in the same way as `charge_efficiency`."""
    wear: WearSpec = WearSpec()
    """See [wear](#wear)."""

    @property
    def inverter_kw(self) -> float:
        return max(self.power_kw, self.rated_discharge_kw)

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
        limit_kw = self.rated_discharge_kw
        curve = self.discharge_efficiency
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


class BatteriesView(Stores):
    __slots__ = ()

    min_kwh = Column()
    """Discharging stops here."""
    max_kwh = Column()
    """Charging stops here."""
    max_charge_kw = Column()
    """The most it can draw now. Zero when full."""
    max_discharge_kw = Column()
    """The most it can deliver now, as a positive number. Zero when empty."""
    charge_efficiency = Column()
    """Energy stored for each kWh drawn. With a table, its value at the present set-point."""


def battery_records(specs: Sequence[BatterySpec]) -> Records:
    """Batteries as they start. An efficiency table counts at the rated power."""
    units = np.zeros(len(specs), _RECORD)
    for unit, spec in zip(units, specs, strict=True):
        storage.fit_cells(unit, spec.capacity_kwh, spec.starting_soc * spec.capacity_kwh, spec.wear)
        unit["min_kwh"] = spec.min_soc * spec.capacity_kwh
        unit["max_kwh"] = spec.max_soc * spec.capacity_kwh
        unit["charge_kw"] = spec.power_kw
        unit["discharge_kw"] = spec.rated_discharge_kw
        for way, curve in _curves(spec).items():
            rated = np.interp(unit[f"{way}_kw"], *np.array(curve).T) if isinstance(curve, list) else curve
            unit[f"{way}_efficiency"] = rated
            unit[f"{way}_curve"] = _NO_CURVE
    return units


def efficiency_tables(units: Records, specs: Sequence[BatterySpec]) -> Floats:
    """All their tables in one array. Each record is told where its own start."""
    rows: list[tuple[float, float]] = []
    for unit, spec in zip(units, specs, strict=True):
        for way, curve in _curves(spec).items():
            if isinstance(curve, list):
                unit[f"{way}_curve"] = len(rows)
                rows += [*curve, (inf, curve[-1][1])]
    return np.array(rows, dtype=float).reshape(-1, 2)


def _curves(spec: BatterySpec) -> dict[str, Any]:
    return {"charge": spec.charge_efficiency, "discharge": spec.discharge_efficiency}


@piece
def _efficiency(tables: Floats, first: int, request_kw: float, limit_kw: float) -> float:
    """From the rows of [kW, efficiency] that start at `first` and end at infinity. At rest, that at full power."""
    power_kw = min(abs(request_kw), limit_kw) if request_kw != 0 else limit_kw
    row = first
    while tables[row + 1, 0] <= power_kw:
        row += 1
    slope = (tables[row + 1, 1] - tables[row, 1]) / (tables[row + 1, 0] - tables[row, 0])
    return slope * max(power_kw - tables[row, 0], 0.0) + tables[row, 1]


@piece
def take_request(unit: Records, request_kw: float, tables: Floats) -> None:
    """Give a battery a set-point, and the efficiencies that go with it."""
    unit.request_kw = request_kw
    if unit.charge_curve != _NO_CURVE:
        unit.charge_efficiency = _efficiency(tables, unit.charge_curve, request_kw, unit.charge_kw)
    if unit.discharge_curve != _NO_CURVE:
        unit.discharge_efficiency = _efficiency(tables, unit.discharge_curve, request_kw, unit.discharge_kw)


@accepting
def _accept(unit: Records, request_kw: float, commanded: bool, tables: Floats) -> bool:
    take_request(unit, request_kw, tables)
    return unit.live and storage.is_clipped(unit)


@advancing
def _advance(unit: Records, start_h: float, end_h: float, series: Floats, tables: Floats) -> float:
    return storage.exchange(unit, end_h - start_h) if unit.live else 0.0


@describing
def _describe(unit: Records, now_h: float, series: Floats, seen: Records) -> None:
    storage.describe(unit, seen)


@foreseeing
def _next_event(unit: Records, now_h: float, end_h: float, wanted: int, tables: Floats) -> tuple[float, int]:
    due_h, event = storage.limit_event(unit, now_h)
    return (due_h, event) if unit.live and event & wanted else (inf, 0)


class Batteries(ControlledGroup):
    """The stationary batteries of a batch. Uncontrolled, they rest."""

    kind = "batteries"
    table = Table("batteries", BatterySpec)
    record = _RECORD
    view_type = BatteriesView
    view_meaning = "The stationary batteries."
    commands = (Command("batteries_kw", "Positive charges. Uncontrolled: at rest.", _accept),)
    events = FULL | EMPTY
    metrics = {
        "battery_cycles": Metric(
            "battery cycles", "cycles", "lower", "Energy taken out of the batteries over their capacity."
        ),
        "batteries_bill": bill("batteries", "battery owners"),
    }
    state_traces = (StateTrace("battery_soc", "energy_kwh", per="capacity_kwh"),)
    stores_energy = True
    net_load = None
    is_dispatched = True
    action = Action(lambda spec: (-spec.rated_discharge_kw, spec.power_kw), uncontrolled="zero")
    advance_each = _advance
    describe_each = _describe
    next_event = _next_event

    @staticmethod
    def features(seen: BatteriesView) -> Sequence[np.ndarray]:
        return [seen.soc]

    def set_up(self, units: Records, devices: Sequence[Device[BatterySpec]]) -> None:
        specs = [device.spec for device in devices]
        units[:] = battery_records(specs)
        units["bus"] = self.bus
        units["live"] = self.energised
        self._yield_per_kwh = np.array([spec.yield_per_kwh for spec in specs])
        self.data = efficiency_tables(units, specs)

    def totals(self) -> Totals:
        return super().totals() | {
            "wear_cost": self.total("wear_cost"),
            "battery_cycles": self.total("discharged_kwh") / self.total("capacity_kwh"),
            "banked_kwh": (self.units["energy_kwh"] * self._yield_per_kwh).sum(axis=1),
        }
