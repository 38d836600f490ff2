"""Thermal generating units (Xing et al. 2021, (6) to (17))."""

from collections.abc import Sequence
from math import inf, isnan
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from cosim.agents.compiling import Floats, Records, compiled, record_type
from cosim.agents.controlled import ControlledGroup
from cosim.agents.observations import ThermalView
from cosim.agents.spec import NonNegative, Placed, Positive
from cosim.agents.storage import NOT_A_NUMBER
from cosim.agents.world import Device, World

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
    """The same for a fall."""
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


class Thermal(ControlledGroup[ThermalView]):
    """In an outage a unit delivers and burns nothing, and resumes as it was."""

    kind = "thermal"
    record = record_type(f"{_SETTINGS} ramp_up_kw ramp_down_kw level_hours locked_hours cost starts", "bus", "live")
    view_type = ThermalView

    def __init__(self, world: World, devices: Sequence[Device[ThermalSpec]]) -> None:
        super().__init__(world, devices)
        for key in _SETTINGS.split():
            self.units[key] = [getattr(device.spec, key) for device in devices]
        for key in ("ramp_up_kw", "ramp_down_kw"):
            self.units[key] = [getattr(device.spec, key) or inf for device in devices]
        self.units["level_hours"] = 1
        self._usual_kw = self.units["output_kw"].copy()

    def command(self, output_kw: ArrayLike | None) -> None:
        self.apply("thermal_kw", output_kw, self._usual_kw, _accept)
        if output_kw is None and self.names:
            _accept(self.units, self._usual_kw)  # the way back may take many steps

    def advance(self, start_h: float, end_h: float) -> None:
        _advance(self.units, end_h - start_h, self.meter_kwh, self.world.row)

    def describe(self, now_h: float, seen: Records) -> None:
        _describe(self.units, seen)

    def totals(self) -> dict[str, float]:
        return {
            "thermal_cost": np.sum(self.units["cost"]),
            "thermal_starts": np.sum(self.units["starts"]),
            "clipped_requests": self.clipped,
        }


@compiled
def _reach_kw(unit: Records) -> tuple[float, float]:
    """The outputs open to it now, if it runs."""
    if unit.output_kw == 0:
        return unit.min_kw, unit.capacity_kw
    hours = min(max(unit.level_hours, 1e-12), 1.0)
    low_kw, high_kw = unit.output_kw - unit.ramp_down_kw * hours, unit.output_kw + unit.ramp_up_kw * hours
    return max(low_kw, unit.min_kw), min(high_kw, unit.capacity_kw)


@compiled
def _accept(units: Records, requests_kw: Floats) -> int:
    clipped = 0
    for index, unit in enumerate(units):
        if isnan(requests_kw[index]):
            return NOT_A_NUMBER
        running = unit.output_kw > 0
        run = running if unit.locked_hours > _ROUNDING else requests_kw[index] > _ROUNDING
        low_kw, high_kw = _reach_kw(unit)
        output_kw = min(max(requests_kw[index], low_kw), high_kw) if run else 0.0
        if run != running:
            unit.locked_hours = unit.min_up_hours if run else unit.min_down_hours
            unit.starts += run
            unit.cost += run * unit.start_cost
        if output_kw != unit.output_kw:
            unit.output_kw, unit.level_hours = output_kw, 0.0
        clipped += abs(output_kw - requests_kw[index]) > _ROUNDING * unit.capacity_kw
    return clipped


@compiled
def _advance(units: Records, hours: float, meter_kwh: Floats, row: int) -> None:
    for index, unit in enumerate(units):
        unit.level_hours += hours
        unit.locked_hours = max(unit.locked_hours - hours, 0.0)
        if unit.live and unit.output_kw > 0:
            meter_kwh[row, index] -= unit.output_kw * hours
            unit.cost += (unit.cost_per_hour + unit.cost_per_kwh * unit.output_kw) * hours


@compiled
def _describe(units: Records, seen: Records) -> None:
    for index, unit in enumerate(units):
        shown = seen[index]
        shown.bus, shown.power_kw = unit.bus, -unit.output_kw if unit.live else 0.0
        shown.running, shown.locked_hours = unit.output_kw > 0, unit.locked_hours
        shown.min_output_kw, shown.max_output_kw = _reach_kw(unit)
