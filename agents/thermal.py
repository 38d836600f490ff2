"""Thermal generating units, after Xing et al. 2021."""

from collections.abc import Sequence
from math import inf
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from cosim.agents.actions import Action
from cosim.agents.controlled import Command, ControlledGroup
from cosim.agents.group import Table, Totals
from cosim.agents.loops import accepting, advancing, describing
from cosim.agents.observations import Column, Devices
from cosim.agents.placed import Placed
from cosim.agents.world import Device
from cosim.foundation.arrays import Floats, Records, record_type
from cosim.foundation.compiling import piece
from cosim.foundation.metric import Metric, bill
from cosim.foundation.spec import NonNegative, Positive

_ROUNDING = 1e-6
_SETTINGS = "capacity_kw min_kw min_up_hours min_down_hours cost_per_kwh cost_per_hour start_cost output_kw"


class ThermalSpec(Placed):
    """A thermal unit. A set-point of zero stops it. Starts and stops are exempt from its ramp limits."""

    capacity_kw: Positive
    """Its highest output."""
    min_kw: Positive
    """Its lowest output while it runs."""
    output_kw: NonNegative = 0.0
    """Its output at the start, and when the policy sets none."""
    ramp_up_kw: Positive | None = None
    """The most that its output rises after an hour at one level. After less time, that much less."""
    ramp_down_kw: Positive | None = None
    """The most that its output falls after an hour at one level. After less time, that much less."""
    min_up_hours: NonNegative = 0.0
    """Once started, it runs this long."""
    min_down_hours: NonNegative = 0.0
    """Once stopped, it rests this long."""
    cost_per_kwh: NonNegative = 0.0
    """Its marginal cost."""
    cost_per_hour: NonNegative = 0.0
    """Paid while it runs."""
    start_cost: NonNegative = 0.0
    """Paid at each start."""

    @model_validator(mode="after")
    def _within_its_range(self) -> Self:
        if self.min_kw > self.capacity_kw:
            raise ValueError(f"min_kw must be at most capacity_kw ({self.capacity_kw:g})")
        if self.output_kw and not self.min_kw <= self.output_kw <= self.capacity_kw:
            raise ValueError(f"output_kw must be 0, or lie from {self.min_kw:g} to {self.capacity_kw:g}")
        return self


class ThermalView(Devices):
    __slots__ = ()

    running = Column("?")
    """Whether it is on."""
    locked_hours = Column()
    """How long it must still stay on, or off."""
    min_output_kw = Column()
    """The least that it can deliver now without stopping."""
    max_output_kw = Column()
    """The most that it can deliver now, if it runs."""


@piece
def _reach_kw(unit: Records) -> tuple[float, float]:
    """The outputs open to it now, if it runs."""
    if unit.output_kw == 0:
        return unit.min_kw, unit.capacity_kw
    hours = min(max(unit.level_hours, 1e-12), 1.0)
    low_kw = unit.output_kw - unit.ramp_down_kw * hours
    high_kw = unit.output_kw + unit.ramp_up_kw * hours
    return max(low_kw, unit.min_kw), min(high_kw, unit.capacity_kw)


@accepting
def _accept(unit: Records, request_kw: float, commanded: bool, data: Any) -> bool:
    running = unit.output_kw > 0
    run = running if unit.locked_hours > _ROUNDING else request_kw > _ROUNDING
    low_kw, high_kw = _reach_kw(unit)
    output_kw = min(max(request_kw, low_kw), high_kw) if run else 0.0
    if run != running:
        unit.locked_hours = unit.min_up_hours if run else unit.min_down_hours
        unit.starts += run
        unit.cost += run * unit.start_cost
    if output_kw != unit.output_kw:
        unit.output_kw = output_kw
        unit.level_hours = 0.0
    return abs(output_kw - request_kw) > _ROUNDING * unit.capacity_kw


@advancing
def _advance(unit: Records, start_h: float, end_h: float, series: Floats, data: Any) -> float:
    hours = end_h - start_h
    unit.level_hours += hours
    unit.locked_hours = max(unit.locked_hours - hours, 0.0)
    if not (unit.live and unit.output_kw > 0):
        return 0.0
    unit.cost += (unit.cost_per_hour + unit.cost_per_kwh * unit.output_kw) * hours
    return -unit.output_kw * hours


@describing
def _describe(unit: Records, now_h: float, series: Floats, seen: Records) -> None:
    seen.bus = unit.bus
    seen.power_kw = -unit.output_kw if unit.live else 0.0
    seen.running = unit.output_kw > 0
    seen.locked_hours = unit.locked_hours
    seen.min_output_kw, seen.max_output_kw = _reach_kw(unit)


class Thermal(ControlledGroup):
    """In an outage a unit delivers and burns nothing, and resumes as it was."""

    kind = "thermal"
    table = Table("thermal", ThermalSpec)
    record = record_type(f"{_SETTINGS} ramp_up_kw ramp_down_kw level_hours locked_hours cost starts", "bus", "live")
    view_type = ThermalView
    view_meaning = "The thermal units."
    commands = (
        Command(
            "thermal_kw",
            "Output, as a positive number. Zero stops a unit. Uncontrolled: the scenario's `output_kw`.",
            _accept,
            repeats=True,
        ),
    )
    metrics = {
        "thermal_cost": Metric("thermal cost", "money", "lower", "Fuel, running and start-up costs of thermal units."),
        "thermal_starts": Metric("thermal starts", "count", "lower", "How often a thermal unit started."),
        "thermal_bill": bill("thermal", "owners of thermal units"),
    }
    action = Action(lambda spec: (0, spec.capacity_kw))
    advance_each = _advance
    describe_each = _describe

    @staticmethod
    def features(seen: ThermalView) -> Sequence[np.ndarray]:
        return [seen.running]

    def set_up(self, units: Records, devices: Sequence[Device[ThermalSpec]]) -> None:
        for key in _SETTINGS.split():
            units[key] = [getattr(device.spec, key) for device in devices]
        for key in ("ramp_up_kw", "ramp_down_kw"):
            units[key] = [getattr(device.spec, key) or inf for device in devices]
        units["level_hours"] = 1
        self.usual["thermal_kw"] = units["output_kw"].copy()

    def totals(self) -> Totals:
        return super().totals() | {"thermal_cost": self.total("cost"), "thermal_starts": self.total("starts")}

    def unforeseen_kwh(self, steps: int) -> None:
        return None
