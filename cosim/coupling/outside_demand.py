"""Power that something outside the run draws at the buses. It is metered, billed and shown as users' agents are."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim.agents.custom import AgentSpec, CustomAgents
from cosim.agents.group import Totals
from cosim.agents.world import Device, Worlds
from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Floats


class AgentsAndOutside(CustomAgents):
    """After the scenario's own agents comes one more meter for each bus."""

    def __init__(self, worlds: Worlds, devices: Sequence[Device[AgentSpec]]) -> None:
        super().__init__(worlds, devices)
        buses = len(worlds.demand.energised)
        self.names += tuple(f"outside, at bus position {bus}" for bus in range(buses))
        self.bus = np.append(self.bus, np.arange(buses))
        self.meter_kwh = np.zeros((worlds.block_steps, 1, len(self.names)))
        self.is_used = bool(devices)
        """Whether any of its meters may have moved."""
        self._outside = slice(len(devices), None)
        self._p_kw: Floats | None = None
        self._q_kvar: Floats | None = None
        self._supplied = worlds.demand.energised.astype(float)
        self._outside_unserved_kwh = 0.0
        if not devices:
            worlds.groups.append(self)

    def draw(self, p_kw: Floats | None, q_kvar: Floats | None) -> None:
        """From now until it is called again."""
        self._p_kw = p_kw
        self._q_kvar = q_kvar
        self.is_used |= p_kw is not None or q_kvar is not None
        if q_kvar is not None and self.meter_kvarh is None:
            self.meter_kvarh = np.zeros_like(self.meter_kwh)

    def power_kw(self) -> list[float]:
        return super().power_kw() + self._served(self._p_kw).tolist()

    def kvar(self) -> list[float] | None:
        own = super().kvar()
        return None if own is None else own + self._served(self._q_kvar).tolist()

    def _served(self, asked: Floats | None) -> Floats:
        return self._supplied * (0.0 if asked is None else asked)

    def switch(self, world: int, connected: bool) -> None:
        super().switch(world, connected)
        self._supplied = self.worlds.demand.energised * float(connected)

    def advance(self) -> None:
        super().advance()
        hours = self.worlds.cursor.until_h.item(0) - self.worlds.now_h.item(0)
        if self._p_kw is not None:
            self.meter_kwh[self.worlds.row, 0, self._outside] += self._served(self._p_kw) * hours
            self._outside_unserved_kwh += float(np.maximum(self._p_kw, 0) @ (1 - self._supplied)) * hours
        if self._q_kvar is not None and self.meter_kvarh is not None:
            self.meter_kvarh[self.worlds.row, 0, self._outside] += self._served(self._q_kvar) * hours

    def totals(self) -> Totals:
        return {"unserved_kwh": super().totals()["unserved_kwh"] + self._outside_unserved_kwh}


class ByBus:
    """Checks what a user gives for the buses."""

    def __init__(self, bus_names: Sequence[str]) -> None:
        self._names = bus_names
        self._position = {name: position for position, name in enumerate(bus_names)}

    def checked(self, argument: str, given: Any) -> Floats | None:
        """A new array, from one number for each bus or from a mapping of buses' names. A pandas Series is a mapping."""
        if given is None:
            return None
        try:
            values = self._from_mapping(argument, given) if hasattr(given, "items") else np.array(given, dtype=float)
        except InputError:
            raise
        except TypeError, ValueError:
            values = None
        if values is None or values.shape != (len(self._names),):
            raise InputError(
                f"{argument} is {given!r:.60}. Give {len(self._names)} numbers, one for each of site.bus_names, "
                "or a dict from a bus's name to a number."
            )
        is_finite = np.isfinite(values)
        if not is_finite.all():
            bus = int(is_finite.argmin())
            raise InputError(f"{argument} is {values[bus]} at bus '{self._names[bus]}'. Give a finite number.")
        return values

    def _from_mapping(self, argument: str, given: Mapping[Any, float]) -> Floats:
        values = np.zeros(len(self._names))
        for bus, value in given.items():
            name = str(bus)
            if name not in self._position:
                raise InputError(f"{argument}: there is no bus '{name}'. {suggestion(name, self._names)}")
            values[self._position[name]] += float(value)
        return values
