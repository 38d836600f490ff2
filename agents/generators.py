"""What wind turbines and PV share: they feed in what is available, up to the policy's limit."""

from collections.abc import Sequence
from math import inf, isnan

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.compiling import Floats, Records, compiled
from cosim.agents.controlled import ControlledGroup
from cosim.agents.observations import GeneratorsView
from cosim.agents.spec import Placed
from cosim.agents.storage import NOT_A_NUMBER, ROUNDING
from cosim.agents.world import Device, World

GENERATOR_FIELDS = "rated_kw limit_kw available_kwh curtailed_kwh"


class Generators(ControlledGroup[GeneratorsView]):
    view_type = GeneratorsView

    def __init__(self, world: World, devices: Sequence[Device[Placed]]) -> None:
        super().__init__(world, devices)
        self.units["limit_kw"] = self._unlimited = np.full(len(devices), inf)
        self._field = f"{self.kind}_limit_kw"

    def command(self, limit_kw: ArrayLike | None) -> None:
        self.apply(self._field, limit_kw, self._unlimited, _accept)

    def totals(self) -> dict[str, float]:
        return {
            "renewable_kwh": self.units["available_kwh"].sum(),
            "curtailed_kwh": self.units["curtailed_kwh"].sum(),
            "clipped_requests": self.clipped,
        }


@compiled
def _accept(units: Records, limits_kw: Floats) -> int:
    clipped = 0
    for index, unit in enumerate(units):
        if isnan(limits_kw[index]):
            return NOT_A_NUMBER
        unit.limit_kw = max(limits_kw[index], 0.0)
        clipped += limits_kw[index] < -ROUNDING
    return clipped


@compiled
def _output_kw(unit: Records, available_kw: float) -> float:
    return min(available_kw, unit.limit_kw) if unit.live else 0.0


@compiled
def generate(unit: Records, available_kw: float, hours: float) -> float:
    """Run for `hours`, and return the energy drawn from the grid, which is negative."""
    output_kw = _output_kw(unit, available_kw)
    unit.available_kwh += available_kw * hours
    unit.curtailed_kwh += (available_kw - output_kw) * hours
    return -output_kw * hours


@compiled
def describe_generator(unit: Records, available_kw: float, seen: Records) -> None:
    seen.bus, seen.rated_kw = unit.bus, unit.rated_kw
    seen.available_kw = available_kw if unit.live else 0.0
    seen.power_kw = -_output_kw(unit, available_kw)
