"""The reactive power of the inverters of batteries, community storage, turbines and PV."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim.agents.actions import Action
from cosim.agents.controlled import Command, ControlledGroup
from cosim.agents.loops import accepting, advancing, describing
from cosim.agents.observations import Column, Devices
from cosim.agents.placed import Inverting
from cosim.agents.storage import ROUNDING
from cosim.agents.world import Device, Worlds
from cosim.foundation.arrays import Floats, Indices, Records, record_type


class InvertersView(Devices):
    __slots__ = ()

    power_kw = Column()
    """Always 0. The device's active power is in the view of its own kind, so that no sum counts it twice."""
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


class Responding:
    """The devices whose inverters have a kVA limit or a curve. The power flow finds what they make of their orders."""

    def __init__(self, by_kind: Mapping[str, Sequence[Device[Any]]], commanded: Sequence[Device[Inverting]]) -> None:
        """`commanded` are those of the kind `inverters`."""
        self.devices: list[Device[Inverting]] = []
        self.numbers: dict[str, Indices] = {}
        """Their places among the devices of their kind."""
        self.columns: dict[str, slice] = {}
        """Those of each kind among `devices`."""
        for kind, devices in by_kind.items():
            numbers = [n for n, one in enumerate(devices) if isinstance(one.spec, Inverting) and one.spec.responds]
            if numbers:
                self.numbers[kind] = np.array(numbers)
                self.columns[kind] = slice(len(self.devices), len(self.devices) + len(numbers))
                self.devices += [devices[number] for number in numbers]
        command_of = {id(device): number for number, device in enumerate(commanded)}
        self._commanded = [column for column, device in enumerate(self.devices) if id(device) in command_of]
        self._commands = [command_of[id(self.devices[column])] for column in self._commanded]

    def asked_kva(self, kw: Mapping[str, Floats], kvar: Floats | None) -> np.ndarray:
        """[rows, devices], from what all devices of each kind draw, and the reactive power of all `commanded`."""
        asked = np.hstack([kw[kind].take(numbers, axis=1) for kind, numbers in self.numbers.items()]).astype(complex)
        if kvar is not None and self._commands:
            asked.imag[:, self._commanded] = kvar[:, self._commands]
        return asked
