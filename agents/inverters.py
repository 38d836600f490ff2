"""The reactive power of the inverters of batteries, community storage, turbines and PV."""

from collections.abc import Sequence
from math import isnan

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.compiling import Floats, Records, compiled, record_type
from cosim.agents.controlled import ControlledGroup
from cosim.agents.observations import InvertersView
from cosim.agents.spec import Inverting
from cosim.agents.storage import NOT_A_NUMBER, ROUNDING
from cosim.agents.world import Device, World


class Inverters(ControlledGroup[InvertersView]):
    kind = "inverters"
    record = record_type("max_kvar kvar", "bus", "live")
    view_type = InvertersView

    def __init__(self, world: World, devices: Sequence[Device[Inverting]]) -> None:
        super().__init__(world, devices)
        self.units["max_kvar"] = [device.spec.max_kvar for device in devices]
        self.meter_kvarh = np.zeros_like(self.meter_kwh)
        self._idle = np.zeros(len(devices))

    def command(self, kvar: ArrayLike | None) -> None:
        self.apply("inverters_kvar", kvar, self._idle, _accept)

    def advance(self, start_h: float, end_h: float) -> None:
        self.meter_kvarh[self.world.row] += self.units["kvar"] * self.units["live"] * (end_h - start_h)

    def clear_meters(self) -> None:
        self.meter_kvarh.fill(0)

    def describe(self, now_h: float, seen: Records) -> None:
        seen["bus"], seen["power_kw"] = self.bus, 0.0
        for field in ("kvar", "max_kvar"):
            seen[field] = self.units[field] * self.units["live"]

    def totals(self) -> dict[str, float]:
        return {"clipped_requests": self.clipped}


@compiled
def _accept(units: Records, requests_kvar: Floats) -> int:
    clipped = 0
    for index, unit in enumerate(units):
        if isnan(requests_kvar[index]):
            return NOT_A_NUMBER
        unit.kvar = min(max(requests_kvar[index], -unit.max_kvar), unit.max_kvar)
        clipped += abs(unit.kvar - requests_kvar[index]) > ROUNDING
    return clipped
