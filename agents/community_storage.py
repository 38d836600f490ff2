"""Community energy storage (CES): a battery filled by its own turbines, with a dispatchable output."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isnan
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from cosim.agents import storage
from cosim.agents.clock import EMPTY, FULL, WIND
from cosim.agents.compiling import Floats, Records, compiled, record_type
from cosim.agents.controlled import ControlledGroup
from cosim.agents.fluid_queue import regime
from cosim.agents.observations import CommunityStorageView
from cosim.agents.spec import Buses, Efficiency, Inverting, NonNegative, Positive, Share
from cosim.agents.storage import WearSpec
from cosim.agents.turbines import TurbineSpec, wind_path
from cosim.agents.wind_paths import WindSupply
from cosim.agents.world import Device, World


class CommunityStorageSpec(Inverting):
    """Community storage. It charges only from the turbines that name it, and spills their wind when full."""

    name: str = Field("ces", min_length=1, max_length=200)
    """What its turbines call it."""
    bus: Buses = Field([], max_length=1)
    """Its bus. If omitted, the one with the most load."""
    count: int | None = Field(None, ge=1, le=1)
    """Always 1: give each its own table."""
    capacity_kwh: Positive
    """Stored energy when full."""
    max_output_kw: Positive
    """Its converter's limit."""
    output_kw: NonNegative | None = None
    """Its output when the policy sets none. If omitted, what its mean wind sustains."""
    efficiency: Efficiency = 0.9
    """Round trip: an output of P drains P / efficiency."""
    reservation: Literal["hard", "soft"] = "hard"
    """Hard keeps the reserve for outages. Soft uses it, and once empty stops until it is refilled."""
    reserve_kwh: NonNegative = 0.0
    """The reserve threshold."""
    initial_soc: Share = 0.5
    """Its state of charge at the start."""
    community: Buses = []
    """The buses whose loads it supplies in an outage. If omitted, its own."""
    wear: WearSpec = WearSpec()
    """See [wear](#wear)."""

    def usual_output_kw(self, mean_wind_kw: float) -> float:
        return min(self.efficiency * mean_wind_kw, self.max_output_kw) if self.output_kw is None else self.output_kw

    @model_validator(mode="after")
    def _within_its_size(self) -> Self:
        if self.reserve_kwh > self.capacity_kwh:
            raise ValueError(f"reserve_kwh must be at most capacity_kwh ({self.capacity_kwh:g})")
        if (self.output_kw or 0) > self.max_output_kw:
            raise ValueError(f"output_kw must be at most max_output_kw ({self.max_output_kw:g})")
        return self


@dataclass(frozen=True)
class Community(Device[CommunityStorageSpec]):
    turbines: Sequence[Device[TurbineSpec]]
    buses: Sequence[int]


class CommunityStorage(ControlledGroup[CommunityStorageView]):
    kind = "ces"
    events = WIND | FULL | EMPTY
    record = record_type(
        f"{storage.CELL_FIELDS} efficiency max_output_kw default_output_kw request_kw reserve_kwh wind_kw "
        "community_kw customers wind_kwh spilled_kwh supplied_kwh spared_hours",
        "bus jump",
        "live soft refilling",
    )
    view_type = CommunityStorageView

    def __init__(self, world: World, devices: Sequence[Community]) -> None:
        super().__init__(world, devices)
        self._members = np.zeros((len(devices), len(world.demand.energised)))
        for unit, members, device in zip(self.units, self._members, devices, strict=True):
            spec = device.spec
            storage.fit_cells(unit, spec.capacity_kwh, spec.initial_soc * spec.capacity_kwh, spec.wear)
            output_kw = spec.usual_output_kw(sum(turbine.spec.process().mean_kw for turbine in device.turbines))
            unit["request_kw"] = unit["default_output_kw"] = output_kw
            unit["efficiency"], unit["max_output_kw"] = spec.efficiency, spec.max_output_kw
            unit["reserve_kwh"], unit["soft"] = spec.reserve_kwh, spec.reservation == "soft"
            members[list(device.buses)] = unit["live"]
        self._members *= world.demand.energised
        self.units["customers"] = self._members @ world.demand.customer_share()
        self._default_output_kw = self.units["request_kw"].copy()
        self._default_reserve_kwh = self.units["reserve_kwh"].copy()
        paths = [wind_path(device.turbines, world.chance) for device in devices]
        self._supply = WindSupply(world, self.units, paths, self.reschedule)

    def command(self, output_kw: ArrayLike | None, reserve_kwh: ArrayLike | None) -> None:
        self.apply("ces_output_kw", output_kw, self._default_output_kw, _accept_output)
        self.apply("ces_reserve_kwh", reserve_kwh, self._default_reserve_kwh, _accept_reserve)
        if self.watches_limits and not self.world.connected:
            self.reschedule()  # the community's load changes with each step

    def _read_community_load(self) -> None:
        world = self.world
        self.units["community_kw"] = self._members @ np.maximum(world.demand.load_kw(world.series[world.step]), 0)

    def advance(self, start_h: float, end_h: float) -> None:
        if not self.world.connected:
            self._read_community_load()
        _advance(self.units, self._supply.jumps, start_h, end_h, self.meter_kwh, self.world.row)

    def describe(self, now_h: float, seen: Records) -> None:
        _describe(self.units, seen)

    def next_event(self) -> tuple[float, int]:
        if not self.world.connected:
            self._read_community_load()
        return _next_event(self.units, self._supply.jumps, float(self.world.clock.now), self.watches_limits)

    def totals(self) -> dict[str, float]:
        units = self.units
        return {
            "wear_cost": units["wear_cost"].sum(),
            "ces_cycles": units["discharged_kwh"].sum() / units["capacity_kwh"].sum(),
            "banked_kwh": units["energy_kwh"] @ units["efficiency"],
            "renewable_kwh": units["wind_kwh"].sum(),
            "spilled_kwh": units["spilled_kwh"].sum(),
            "backup_kwh": units["supplied_kwh"].sum(),
            "spared_hours": units["spared_hours"].sum(),
            "clipped_requests": self.clipped,
        }


@compiled
def _accept_output(units: Records, requests_kw: Floats) -> int:
    clipped = 0
    for index, unit in enumerate(units):
        if isnan(requests_kw[index]):
            return storage.NOT_A_NUMBER
        unit.request_kw = min(max(requests_kw[index], 0.0), unit.max_output_kw)
        clipped += abs(unit.request_kw - requests_kw[index]) > storage.ROUNDING
    return clipped


@compiled
def _accept_reserve(units: Records, reserves_kwh: Floats) -> int:
    clipped = 0
    for index, unit in enumerate(units):
        if isnan(reserves_kwh[index]):
            return storage.NOT_A_NUMBER
        unit.reserve_kwh = min(max(reserves_kwh[index], 0.0), unit.capacity_kwh)
        clipped += abs(unit.reserve_kwh - reserves_kwh[index]) > storage.ROUNDING
    return clipped


@compiled
def _regime(unit: Records) -> tuple[bool, float, float, float]:
    """Off the grid, the community's load takes the place of the set-point, and the reserve is open."""
    output_kw = unit.request_kw if unit.live else min(unit.community_kw, unit.max_output_kw)
    reserve_kwh = unit.reserve_kwh if unit.live else 0.0
    drain_kw = output_kw / unit.efficiency
    return regime(unit.energy_kwh, unit.refilling, unit.wind_kw, drain_kw, unit.capacity_kwh, reserve_kwh, unit.soft)


@compiled
def _flow(unit: Records, hours: float) -> float:
    """Run for `hours` of steady wind, and return the energy delivered."""
    unit.wind_kwh += unit.wind_kw * hours
    outflow_kwh = 0.0
    while hours > 0:
        unit.refilling, rate_kw, outflow_kw, limit_kwh = _regime(unit)
        energy_kwh, taken_h = storage.travel(unit.energy_kwh, rate_kw, limit_kwh, hours)
        storage.move_energy(unit, energy_kwh)
        outflow_kwh += outflow_kw * taken_h
        if rate_kw == 0:
            unit.spilled_kwh += (unit.wind_kw - outflow_kw) * taken_h
        hours -= taken_h
    return outflow_kwh * unit.efficiency


@compiled
def _advance(units: Records, jumps: Floats, start_h: float, end_h: float, meter_kwh: Floats, row: int) -> None:
    for index, unit in enumerate(units):
        now_h, delivered_kwh = start_h, 0.0
        while jumps[0, unit.jump] <= end_h:
            delivered_kwh += _flow(unit, jumps[0, unit.jump] - now_h)
            now_h, unit.wind_kw = jumps[0, unit.jump], jumps[1, unit.jump]
            unit.jump += 1
        delivered_kwh += _flow(unit, end_h - now_h)
        if unit.live:
            meter_kwh[row, index] -= delivered_kwh
        else:
            unit.supplied_kwh += delivered_kwh
            served_h = delivered_kwh / unit.community_kw if unit.community_kw > 0 else end_h - start_h
            unit.spared_hours += unit.customers * served_h


@compiled
def _describe(units: Records, seen: Records) -> None:
    for index, unit in enumerate(units):
        shown = seen[index]
        storage.describe_cells(unit, shown)
        shown.discharge_efficiency, shown.reserve_kwh = unit.efficiency, unit.reserve_kwh
        shown.wind_kw, shown.wind_kwh, shown.spilled_kwh = unit.wind_kw, unit.wind_kwh, unit.spilled_kwh
        shown.power_kw = -_regime(unit)[2] * unit.efficiency if unit.live else 0.0
        shown.max_output_kw = unit.max_output_kw if unit.live else 0.0
        shown.default_output_kw = unit.default_output_kw if unit.live else 0.0


@compiled
def _next_event(units: Records, jumps: Floats, now_h: float, watch_limits: bool) -> tuple[float, int]:
    due_h, events = inf, 0
    for unit in units:
        due_h, events = storage.earliest(due_h, events, jumps[0, unit.jump], WIND)
        _, rate_kw, _, limit_kwh = _regime(unit)
        if watch_limits and rate_kw != 0:
            limit = EMPTY if rate_kw < 0 else FULL if limit_kwh == unit.capacity_kwh else 0
            limit_h = storage.after(now_h, (limit_kwh - unit.energy_kwh) / rate_kw)
            due_h, events = storage.earliest(due_h, events, limit_h, limit)
    return due_h, events
