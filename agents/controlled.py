"""The common part of every kind of device that a policy can see and command."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.actions import Action
from cosim.agents.group import Group, Totals
from cosim.agents.loops import ALL_NUMBERS
from cosim.agents.observations import Devices
from cosim.agents.world import Device, Worlds
from cosim.foundation.arrays import Flags, Floats, Indices, Records


class BadSetPointError(ValueError):
    """Says what is wrong with one field of a policy's answer."""


class Command(NamedTuple):
    """A field of `SetPoints`."""

    name: str
    meaning: str
    accept: Any
    """From `loops.accepting`."""
    repeats: bool = False
    """Whether its usual value is given again at every call, as the way back to it may take many steps."""


class ControlledGroup(Group):
    """Its state is one array of records, [worlds, devices]. Each has the fields `bus` and `live`, if no others."""

    record: ClassVar[np.dtype[np.void]]
    view_type: ClassVar[type[Devices]]
    view_meaning: ClassVar[str]
    commands: ClassVar[tuple[Command, ...]]
    net_load: ClassVar[tuple[str, float] | None] = ("power_kw", 1.0)
    """The column of its view that is part of `view.net_load_kw`, and its sign."""
    is_dispatched: ClassVar[bool] = False
    """Whether the optimisers plan it. They take any other kind to go on drawing what it draws now."""
    action: ClassVar[Action | None] = None
    """Its part of a learning environment's action."""

    # Made by the decorators in `loops`. A kind without events needs no `next_event`.
    advance_each: ClassVar[Any]
    describe_each: ClassVar[Any]
    next_event: ClassVar[Any]

    def __init__(self, worlds: Worlds, devices: Sequence[Device[Any]]) -> None:
        super().__init__(worlds, devices)
        first = np.zeros(len(devices), self.record)
        first["bus"] = self.bus
        first["live"] = self.energised
        self.usual = {command.name: np.zeros(len(devices)) for command in self.commands}
        """What each device is given where a policy commands nothing."""
        self.data: Any = np.empty((0, 0))
        """Passed to its compiled functions."""
        self.set_up(first, devices)
        self.units: Records = np.tile(first, (worlds.count, 1))
        self.metered = self.meter_kwh
        """The meter that `advance_each` adds to."""
        self._clipped = np.zeros(worlds.count)
        self._requests = np.zeros(self.units.shape)
        self._commanded: set[str] = set()
        self._no_world = np.zeros(worlds.count, dtype=bool)

    @staticmethod
    def features(seen: Any) -> Sequence[np.ndarray]:
        """Its part of a learning environment's observation: arrays shaped as those of its view, of a size near 1."""
        return []

    def set_up(self, units: Records, devices: Sequence[Device[Any]]) -> None:
        """Fill in the records, [devices], with which every world starts, and any `usual` values and `data`."""
        raise NotImplementedError

    def share_data(self, data: Any) -> None:
        self.data = data

    def advance(self, rows: Indices, until_h: Floats) -> None:
        worlds = self.worlds
        self.advance_each(self.units, self.data, rows, worlds.now_h, until_h, worlds.values, self.metered, worlds.row)

    def find_events(self, rows: Indices, end_h: float, due_h: Floats, events: Indices) -> None:
        worlds = self.worlds
        self.next_event(self.units, self.data, rows, worlds.now_h, end_h, worlds.wake_on, due_h, events)

    def switch(self, world: int, connected: bool) -> None:
        self.units["live"][world] = self.energised & connected

    def observe(self, rows: Indices) -> Records:
        """A copy of what a policy sees, [rows, devices]."""
        seen = np.empty((len(rows), len(self.names)), self.view_type._dtype)
        if self.names:
            self.describe_each(self.units, rows, self.worlds.now_h, self.worlds.values, seen)
        seen.setflags(write=False)
        return seen

    def obey(self, command: Command, values: ArrayLike | None, rows: Indices, commanded: Flags) -> None:
        """Take one field of a policy's answer for these worlds. Those not `commanded` return to the usual."""
        if values is None:
            if command.name not in self._commanded and not command.repeats:
                return
            if rows is self.worlds.everyone:
                self._commanded.discard(command.name)
            commanded = self._no_world
        else:
            self._commanded.add(command.name)
            try:
                self._requests[: len(rows)] = values
            except (TypeError, ValueError):
                raise BadSetPointError(self._misfit(command.name, values, len(rows))) from None
        if not self.names:
            return
        usual = self.usual[command.name]
        culprit = command.accept(self.units, self.data, rows, self._requests, commanded, usual, self._clipped)
        if culprit != ALL_NUMBERS:
            raise BadSetPointError(f"{command.name} is NaN for device '{self.names[culprit]}'. Give a number.")

    def _misfit(self, field: str, values: Any, worlds: int) -> str:
        if worlds == 1:
            return f"{field} is {values!r:.60}. Give one number, or {len(self.names)}: one for each device."
        return f"{field} has the shape {np.shape(values)}. Give one that broadcasts to [{worlds}, {len(self.names)}]."

    def totals(self) -> Totals:
        return {"clipped_requests": self._clipped.copy()}

    def unforeseen_kwh(self, steps: int) -> Floats | None:
        return None if self.is_dispatched else super().unforeseen_kwh(steps)

    def total(self, field: str) -> Floats:
        """Over the devices of each world."""
        return np.add.reduce(self.units[field], axis=1)
