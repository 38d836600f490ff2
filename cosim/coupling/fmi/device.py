"""An FMU as a device on the feeder: one of the scenario's own agents."""

from collections.abc import Mapping
from functools import partial
from math import isfinite
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import simpy
from simpy.events import EventPriority

from cosim.agents.clock import AFTER_THE_WORLD
from cosim.agents.custom import Agent, AgentSpec
from cosim.agents.world import Process
from cosim.coupling.fmi.description import Fmu, read_fmu
from cosim.coupling.fmi.host import Host
from cosim.coupling.fmi.instance import Instance
from cosim.coupling.fmi.options import FmuOptions
from cosim.coupling.fmi.units import PRICES
from cosim.coupling.fmi.wiring import SET_POINT, Surroundings, Wire, wire_up
from cosim.coupling.signals import Signal, checked_signal
from cosim.errors import located, suggestion
from cosim.foundation.arrays import Floats
from cosim.scenario.schema import Scenario
from cosim.scenario.validation import validate

_AFTER_THE_POLICY = EventPriority(AFTER_THE_WORLD + 1)
"""So that a set-point acts in the step for which it is given."""
_OF_THE_TERMINAL = ("vm_pu", "hour_of_day", "weekday")
_hosts: WeakKeyDictionary[simpy.Environment, dict[Fmu, Host]] = WeakKeyDictionary()
"""The devices of one replication share a process for each FMU."""


class FmuDevice(Agent):
    """Until it runs, it is plain data, which can be copied and sent to a worker."""

    def __init__(self, table: AgentSpec, scenario: Scenario) -> None:
        options = validate(FmuOptions, table.options, "options")
        with located("kind"):
            fmu = read_fmu(Path(str(table.kind)))
        readable: dict[str, Any] = dict.fromkeys((*_OF_THE_TERMINAL, *PRICES, "time_h", "connected", SET_POINT))
        readable["series"] = tuple(dict.fromkeys((*PRICES, *scenario.series)))
        around = Surroundings(
            readable=partial(checked_signal, places_of=readable, use="read by a device"),
            writable=partial(checked_signal, places_of={"power_kw": None, "kvar": None}, use="set by a device"),
            scenario=scenario,
        )
        with located("options"):
            self._wiring = wire_up(fmu, options, around)
        self._set_points: dict[str, Floats] = {}

    def run(self) -> Process:
        wiring = self._wiring
        worlds = self.terminal._group.worlds
        outputs = [wiring.fmu.variables[name] for name in wiring.fmu.having("output")]
        host = self._host()
        try:
            self._instance = Instance(host, wiring, self._inputs(), [output for output in outputs if output.is_number])
            self._draw()
            for part in range(worlds.steps * wiring.parts):
                yield worlds.clock.at(part / wiring.parts * worlds.step_minutes / 60, _AFTER_THE_POLICY)
                self._instance.step(self._inputs())
                self._draw()
            yield self.env.event()  # other devices may still need the process
        finally:
            host.close()

    def observe(self) -> dict[str, Any]:
        return self._instance.shown

    def command(self, set_point: Any) -> None:
        takers = {wire.variable.name: wire for wire in self._wiring.inputs if wire.signal.quantity == SET_POINT}
        if not takers:
            raise ValueError(f'it takes no set-points. Give one of its inputs the signal "{SET_POINT}".')
        if not isinstance(set_point, Mapping):
            if len(takers) > 1:
                raise ValueError(f"it takes several set-points. Give a dict with some of {', '.join(takers)}.")
            set_point = dict.fromkeys(takers, set_point)
        for name, value in set_point.items():
            if name not in takers:
                raise ValueError(f"it has no set-point '{name}'. {suggestion(str(name), takers)}")
            numbers = np.array(value, dtype=float).ravel()
            length = takers[name].variable.size or 1
            if len(numbers) != length or not np.isfinite(numbers).all():
                raise ValueError(f"the set-point for {name} is {value!r:.60}. It must be finite, of length {length}.")
            self._set_points[name] = numbers

    def _host(self) -> Host:
        fmu = self._wiring.fmu
        if fmu.needs_own_process:
            return Host(fmu)
        shared = _hosts.setdefault(self.env, {})
        if fmu not in shared:
            shared[fmu] = Host(fmu)
        return shared[fmu]

    def _inputs(self) -> list[Any]:
        return [self._input(wire) for wire in self._wiring.inputs]

    def _input(self, wire: Wire) -> Any:
        terminal = self.terminal
        quantity = wire.signal.quantity
        if quantity == SET_POINT:
            return self._set_points.get(wire.variable.name)
        if quantity in _OF_THE_TERMINAL:
            return getattr(terminal, quantity)
        if quantity == "time_h":
            return self.env.now
        if quantity == "connected":
            return float(terminal._group._is_live[terminal._number])
        return self._series(wire.signal)

    def _series(self, signal: Signal) -> Floats:
        group = self.terminal._group
        names = signal.places or [signal.quantity]
        if signal.position is not None:
            names = [names[signal.position]]
        columns = [group.worlds.demand.series_names.index(name) for name in names]
        return group.worlds.series[group.step_now(), 0, columns]

    def _draw(self) -> None:
        for wire, value in zip(self._wiring.outputs, self._instance.outputs, strict=True):
            if not isfinite(value):  # only before the first step, when it holds for no time
                continue
            if wire.signal.quantity == "power_kw":
                self.power_kw = value
            else:
                self.terminal.kvar = value
