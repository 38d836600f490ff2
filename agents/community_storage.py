"""Community energy storage (CES): a battery filled by its own turbines and PV, with a dispatchable output."""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np

from cosim.agents import storage
from cosim.agents.actions import Action
from cosim.agents.clock import EMPTY, FULL, SAME_INSTANT_H, WIND, earliest
from cosim.agents.community import Community, CommunityStorageSpec
from cosim.agents.controlled import Command, ControlledGroup
from cosim.agents.fluid_queue import must_refill, regime
from cosim.agents.group import StateTrace, Table, Totals
from cosim.agents.loops import accepting, advancing, describing, foreseeing
from cosim.agents.observations import Column, Stores
from cosim.agents.turbines import wind_paths
from cosim.agents.wind_paths import WindSupply
from cosim.agents.world import Worlds
from cosim.foundation.arrays import Floats, Records, record_type
from cosim.foundation.compiling import piece
from cosim.foundation.metric import Metric, bill


class CommunityStorageView(Stores):
    __slots__ = ()

    wind_kw = Column()
    """What its turbines and PV produce now."""
    wind_kwh = Column()
    """What they have produced since the start."""
    spilled_kwh = Column()
    """What it has spilled since the start."""
    reserve_kwh = Column()
    """Its reserve threshold."""
    max_output_kw = Column()
    """Its converter's limit. Zero when the grid is down."""
    default_output_kw = Column()
    """Its output when the policy sets none."""


@accepting
def _accept_output(unit: Records, request_kw: float, commanded: bool, jumps: Floats) -> bool:
    unit.request_kw = min(max(request_kw, 0.0), unit.max_output_kw)
    return abs(unit.request_kw - request_kw) > storage.ROUNDING


@accepting
def _accept_reserve(unit: Records, reserve_kwh: float, commanded: bool, jumps: Floats) -> bool:
    unit.reserve_kwh = min(max(reserve_kwh, 0.0), unit.capacity_kwh)
    return abs(unit.reserve_kwh - reserve_kwh) > storage.ROUNDING


@piece
def _regime(unit: Records, energy_kwh: float, refilling: bool, wind_kw: float) -> tuple[bool, float, float, float]:
    """Off the grid, the community's load takes the place of the set-point, and the reserve is open."""
    output_kw = unit.request_kw if unit.live else min(unit.community_kw, unit.max_output_kw)
    reserve_kwh = unit.reserve_kwh if unit.live else 0.0
    drain_kw = output_kw / unit.efficiency
    is_stopped, rate_kw, outflow_kw, limit_kwh = regime(
        energy_kwh, refilling, wind_kw, drain_kw, unit.capacity_kwh, reserve_kwh, unit.soft
    )
    if not unit.live:  # it supplies its community meanwhile, but must still refill before it feeds the grid again
        is_stopped = must_refill(energy_kwh, refilling, wind_kw, drain_kw, unit.reserve_kwh)
    return is_stopped, rate_kw, outflow_kw, limit_kwh


@piece
def _flow(unit: Records, hours: float) -> float:
    """Run for `hours` of steady wind, and return the energy delivered."""
    input_kw = unit.wind_kw + unit.driven_kw
    unit.wind_kwh += input_kw * hours
    outflow_kwh = 0.0
    while hours > 0:
        unit.refilling, rate_kw, outflow_kw, limit_kwh = _regime(unit, unit.energy_kwh, unit.refilling, input_kw)
        if rate_kw != 0:
            storage.note_direction(unit, rate_kw > 0)
        from_kwh = unit.energy_kwh
        unit.energy_kwh, taken_h = storage.travel(from_kwh, rate_kw, limit_kwh, hours)
        storage.book_discharge(unit, from_kwh)
        outflow_kwh += outflow_kw * taken_h
        if rate_kw == 0:
            unit.spilled_kwh += (input_kw - outflow_kw) * taken_h
        hours -= taken_h
    return outflow_kwh * unit.efficiency


@advancing
def _advance(unit: Records, start_h: float, end_h: float, series: Floats, jumps: Floats) -> float:
    delivered_kwh = 0.0
    now_h = start_h
    while True:
        jump_h = jumps[0, unit.jump]
        delivered_kwh += _flow(unit, min(jump_h, end_h) - now_h)
        if jump_h > end_h:
            break
        now_h = jump_h
        unit.wind_kw = jumps[1, unit.jump]
        unit.jump += 1
    if unit.live:
        return -delivered_kwh
    unit.supplied_kwh += delivered_kwh
    served_h = delivered_kwh / unit.community_kw if unit.community_kw > 0 else end_h - start_h
    unit.spared_hours += unit.customers * served_h
    return 0.0


@describing
def _describe(unit: Records, now_h: float, series: Floats, seen: Records) -> None:
    storage.describe_cells(unit, seen)
    seen.discharge_efficiency = unit.efficiency
    seen.reserve_kwh = unit.reserve_kwh
    seen.wind_kw = unit.wind_kw + unit.driven_kw
    seen.wind_kwh = unit.wind_kwh
    seen.spilled_kwh = unit.spilled_kwh
    _, _, outflow_kw, _ = _regime(unit, unit.energy_kwh, unit.refilling, seen.wind_kw)
    seen.power_kw = -outflow_kw * unit.efficiency if unit.live else 0.0
    seen.max_output_kw = unit.max_output_kw if unit.live else 0.0
    seen.default_output_kw = unit.default_output_kw if unit.live else 0.0


@foreseeing
def _next_event(unit: Records, now_h: float, end_h: float, wanted: int, jumps: Floats) -> tuple[float, int]:
    """It follows the wind ahead without changing the store, so that the world need not stop at every gust."""
    energy_kwh = unit.energy_kwh
    refilling = unit.refilling
    wind_kw = unit.wind_kw
    jump = unit.jump
    while now_h <= end_h + SAME_INSTANT_H:
        refilling, rate_kw, _, limit_kwh = _regime(unit, energy_kwh, refilling, wind_kw + unit.driven_kw)
        jump_h = jumps[0, jump]
        limit_h = storage.after(now_h, (limit_kwh - energy_kwh) / rate_kw) if rate_kw != 0 else inf
        limit = EMPTY if rate_kw < 0 else FULL if limit_kwh == unit.capacity_kwh else 0
        due_h, events = earliest(jump_h, WIND, limit_h, limit)
        if events & wanted or due_h == inf:
            return due_h, events
        energy_kwh, _ = storage.travel(energy_kwh, rate_kw, limit_kwh, due_h - now_h)
        now_h = due_h
        if jump_h <= due_h:
            wind_kw = jumps[1, jump]
            jump += 1
    return inf, 0


class CommunityStorage(ControlledGroup):
    """The community stores of a batch."""

    kind = "ces"
    table = Table("ces", CommunityStorageSpec)
    record = record_type(
        f"{storage.CELL_FIELDS} efficiency max_output_kw default_output_kw request_kw reserve_kwh wind_kw "
        "driven_kw community_kw customers wind_kwh spilled_kwh supplied_kwh spared_hours",
        "bus jump",
        f"live soft refilling {storage.LATE_WEAR_FLAGS}",
    )
    view_type = CommunityStorageView
    view_meaning = "The community storage."
    commands = (
        Command(
            "ces_output_kw", "Output, as a positive number. Uncontrolled: the scenario's `output_kw`.", _accept_output
        ),
        Command(
            "ces_reserve_kwh", "The reserve threshold. Uncontrolled: the scenario's `reserve_kwh`.", _accept_reserve
        ),
    )
    events = WIND | FULL | EMPTY
    metrics = {
        "spilled_kwh": Metric("spilled", "kWh", "lower", "Wind and PV that reached a full community storage."),
        "ces_cycles": Metric(
            "CES cycles", "cycles", "lower", "Energy taken out of community storage over its capacity."
        ),
        "ces_bill": bill("CES", "owners of community storage"),
    }
    state_traces = (StateTrace("ces_soc", "energy_kwh", per="capacity_kwh"),)
    stores_energy = True
    net_load = None
    is_dispatched = True
    action = Action(lambda spec: (0, spec.max_output_kw))
    advance_each = _advance
    describe_each = _describe
    next_event = _next_event

    @staticmethod
    def features(seen: CommunityStorageView) -> Sequence[np.ndarray]:
        return [seen.soc]

    def __init__(self, worlds: Worlds, devices: Sequence[Community]) -> None:
        super().__init__(worlds, devices)
        WindSupply(worlds, self.units, wind_paths(worlds, [device.turbines for device in devices]), self.share_data)
        if devices and any(world.outages for world in worlds.each):
            worlds.before_step.append(self._read_community_load)
            worlds.at_new_series.append(self._read_community_load)
        if any(device.drives for device in devices):
            self._stores = devices
            self._driven_kw = self._driven_by(worlds.series)
            worlds.before_step.append(self._follow_series)
            worlds.at_new_series.append(self._reread_series)
            self._follow_series()

    def _driven_by(self, series: Floats) -> Floats:
        names = self.worlds.demand.series_names
        return np.stack([store.driven_kw(series, names) for store in self._stores], axis=-1)

    def _reread_series(self) -> None:
        step = self.worlds.step
        self._driven_kw[step] = self._driven_by(self.worlds.series[step])

    def _follow_series(self) -> None:
        self.units["driven_kw"] = self._driven_kw[self.worlds.step]

    def set_up(self, units: Records, devices: Sequence[Any]) -> None:
        demand = self.worlds.demand
        self._members = np.zeros((len(devices), len(demand.energised)))
        for unit, members, device in zip(units, self._members, devices, strict=True):
            spec = device.spec
            storage.fit_cells(unit, spec.capacity_kwh, spec.initial_soc * spec.capacity_kwh, spec.wear)
            output_kw = spec.usual_output_kw(device.mean_kw)
            unit["request_kw"] = unit["default_output_kw"] = output_kw
            unit["efficiency"] = spec.efficiency
            unit["max_output_kw"] = spec.max_output_kw
            unit["reserve_kwh"] = spec.reserve_kwh
            unit["soft"] = spec.reservation == "soft"
            members[list(device.buses)] = unit["live"]
        self._members *= demand.energised
        units["customers"] = self._members @ demand.customer_share()
        self.usual["ces_output_kw"] = units["request_kw"].copy()
        self.usual["ces_reserve_kwh"] = units["reserve_kwh"].copy()

    def switch(self, world: int, connected: bool) -> None:
        super().switch(world, connected)
        self._read_community_load()

    def _read_community_load(self) -> None:
        worlds = self.worlds
        if worlds.all_connected:
            return
        dark = np.flatnonzero(~worlds.connected)
        load_kw = np.maximum(worlds.demand.load_kw(worlds.values[dark]), 0)
        self.units["community_kw"][dark] = (load_kw[:, None] * self._members).sum(axis=2)

    def totals(self) -> Totals:
        return super().totals() | {
            "wear_cost": storage.wear_so_far(self.units),
            "ces_cycles": self.total("discharged_kwh") / self.total("capacity_kwh"),
            "banked_kwh": (self.units["energy_kwh"] * self.units["efficiency"]).sum(axis=1),
            "renewable_kwh": self.total("wind_kwh"),
            "spilled_kwh": self.total("spilled_kwh"),
            "backup_kwh": self.total("supplied_kwh"),
            "spared_hours": self.total("spared_hours"),
        }
