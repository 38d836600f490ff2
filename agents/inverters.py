"""The reactive power of the inverters of batteries, community storage, turbines and PV."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.agents.actions import Action
from cosim.agents.controlled import Command, ControlledGroup
from cosim.agents.loops import accepting, advancing, describing
from cosim.agents.observations import Column, Devices
from cosim.agents.placed import Inverting
from cosim.agents.storage import ROUNDING
from cosim.agents.world import Device, Worlds
from cosim.foundation.arrays import Floats, Records, record_type


class InvertersView(Devices):
    __slots__ = ()

    kvar = Column()
    """The reactive power that it draws now. Negative raises the voltage."""
    max_kvar = Column()
    """Its limit, in either direction."""


@accepting
def _accept(unit: Records, request_kvar: float, commanded: bool, data: Any) -> bool:
    unit.kvar = min(max(request_kvar, -unit.max_kvar), unit.max_kvar)
    return abs(unit.kvar - request_kvar) > ROUNDING


@advancing
def _advance(unit: Records, start_h: float, end_h: float, series: Floats, data: Any) -> float:
    return unit.kvar * unit.live * (end_h - start_h)


@describing
def _describe(unit: Records, now_h: float, series: Floats, seen: Records) -> None:
    seen.bus = unit.bus
    seen.power_kw = 0.0
    seen.kvar = unit.kvar * unit.live
    seen.max_kvar = unit.max_kvar * unit.live


class Inverters(ControlledGroup):
    """The inverters of a batch that have reactive power to give."""

    kind = "inverters"
    record = record_type("max_kvar kvar", "bus", "live")
    view_type = InvertersView
    view_meaning = "The batteries, community storage, turbines and PV, in that order, that have a `max_kvar`."
    commands = (
        Command("inverters_kvar", "Reactive power drawn, for each of `view.inverters`. Uncontrolled: none.", _accept),
    )
    net_load = None
    is_dispatched = True
    action = Action(lambda spec: (-spec.max_kvar, spec.max_kvar), uncontrolled="zero")
    advance_each = _advance
    describe_each = _describe

    def __init__(self, worlds: Worlds, devices: Sequence[Device[Inverting]]) -> None:
        super().__init__(worlds, devices)
        self.metered = self.meter_kvarh = np.zeros_like(self.meter_kwh)

    def set_up(self, units: Records, devices: Sequence[Device[Inverting]]) -> None:
        units["max_kvar"] = [device.spec.max_kvar for device in devices]
