"""What all agents of one replication share, and what each kind of agent must do."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import simpy
from numpy.typing import NDArray

from cosim.agents.chance import Chance
from cosim.agents.clock import Clock, Timeline
from cosim.agents.compiling import Floats
from cosim.agents.demand import Demand
from cosim.agents.spec import Placed

BLOCK_STEPS = 672
"""Steps metered before the feeder is solved and the meters are emptied."""
_SAME_INSTANT_H = 1e-10

Process = Generator[simpy.Event, Any, None]
_Placed = TypeVar("_Placed", bound=Placed, covariant=True)


@dataclass(frozen=True)
class Device(Generic[_Placed]):
    """One device of a table in the scenario, on the bus at position `bus` of the network."""

    spec: _Placed
    number: int
    bus: int

    @property
    def name(self) -> str:
        if not self.spec.name:
            return str(self.number + 1)
        return self.spec.name if self.spec.devices == 1 else f"{self.spec.name} {self.number + 1}"


class World:
    """Agents integrate lazily: whoever is about to change or read something calls `catch_up` first."""

    def __init__(
        self,
        chance: Chance,
        timeline: Timeline,
        series: Floats,
        demand: Demand,
        wake_on: int,
        block_steps: int = BLOCK_STEPS,
    ) -> None:
        self.block_steps = block_steps
        self.clock = Clock()
        self.chance = chance
        self.timeline = timeline
        self.series = series
        """[steps, series], in the order of `demand.series_names`."""
        self.demand = demand
        self.wake_on = wake_on
        self.announce: Callable[[int], None] = lambda events: None
        """Tells the aggregator that these events have just happened."""
        self.groups: list[DeviceGroup] = []
        self.connected = True
        self.call_ends_h = 0.0
        """Zero unless reserve is being called."""
        self.step = 0
        self.row = 0
        """The step's place in the block being metered."""
        self.outage_hours = np.zeros(block_steps)
        self._settled_h = 0.0

    def catch_up(self) -> None:
        """Integrate every agent up to the present."""
        start_h, now_h = self._settled_h, float(self.clock.now)
        if now_h > start_h or now_h == 0:
            self._settled_h = now_h
            for group in self.groups:
                group.advance(start_h, now_h)
            if not self.connected:
                self.outage_hours[self.row] += now_h - start_h

    def close(self) -> None:
        """Cut the cycles between the world, its agents and its clock, so that their arrays are freed at once."""
        for part in (*self.groups, self.clock, self):
            vars(part).clear()

    def set_connected(self, connected: bool) -> None:
        self.catch_up()
        self.connected = connected
        for group in self.groups:
            group.switch(connected)
            group.reschedule()


class DeviceGroup:
    """All devices of one kind: one SimPy process, with its state in arrays."""

    kind: ClassVar[str]
    events: ClassVar[int] = 0
    """The events that this kind can raise."""

    def __init__(self, world: World, devices: Sequence[Device[Placed]]) -> None:
        self.world = world
        self.names = tuple(device.name for device in devices)
        self.bus: NDArray[np.int64] = np.array([device.bus for device in devices], dtype=np.int64)
        self.energised = world.demand.energised[self.bus]
        self.meter_kwh = np.zeros((world.block_steps, len(devices)))
        """Energy drawn from the grid by each device in each step of the block."""
        self._waiting = False
        if devices:
            world.groups.append(self)
            self._process = world.clock.process(self.run())

    def run(self) -> Process:
        """Wake the clock at this kind's events, if the policy asks for any of them."""
        world = self.world
        while world.wake_on & self.events:
            world.catch_up()
            due_h, events = self.next_event()
            self._waiting = True
            try:
                yield world.clock.at(due_h) if due_h < inf else world.clock.event()
            except simpy.Interrupt:
                if due_h > world.clock.now + _SAME_INSTANT_H:
                    continue
            self._waiting = False
            world.announce(events)

    def reschedule(self) -> None:
        """Work out the next event again, as something that it depends on has changed."""
        if self._waiting:
            self._waiting = False
            self._process.interrupt()

    def next_event(self) -> tuple[float, int]:
        return inf, 0

    def advance(self, start_h: float, end_h: float) -> None:
        """Integrate over part of one step, and add the energy to `meter_kwh[world.row]`."""

    def clear_meters(self) -> None:
        self.meter_kwh.fill(0)

    def switch(self, connected: bool) -> None:
        """Follow the grid going down or coming back."""

    def totals(self) -> dict[str, float]:
        """Running sums since time zero. Those of one name are added up over all kinds."""
        return {}
