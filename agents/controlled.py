"""The common part of every kind of device that a policy can see and command."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cosim.agents.actions import Action
from cosim.agents.group import Group, Totals
from cosim.agents.loops import Running
from cosim.agents.observations import Devices
from cosim.agents.showcase import LazyShowcase, Showcase
from cosim.agents.world import Device, Worlds
from cosim.foundation.arrays import Floats, Indices, Records
from cosim.foundation.chains import Link, Pinned
from cosim.foundation.columns import FLOAT, Columns, Layout

_METER = Layout({"kwh": FLOAT}, shared=())


class Command(NamedTuple):
    """A field of `SetPoints`."""

    name: str
    meaning: str
    accept: Any
    """From `loops.accepting`."""
    repeats: bool = False
    """Whether its usual value is given again at every call, as the way back to it may take many steps."""


class ControlledGroup(Group):
    """Its state is a record for each of [worlds, devices]. Each has the fields `bus` and `live`, if no others."""

    record: ClassVar[np.dtype[np.void]]
    settings: ClassVar[tuple[str, ...]] = ()
    """Fields that never change after `set_up`. Naming them is optional, and lets the worlds share them in the cache.

    A column of the view that has such a field's name must show that field.
    """
    view_type: ClassVar[type[Devices]]
    view_meaning: ClassVar[str]
    commands: ClassVar[tuple[Command, ...]]
    net_load: ClassVar[tuple[str, float] | None] = ("power_kw", 1.0)
    """The column of its view that is part of `view.net_load_kw`, and its sign."""
    is_dispatched: ClassVar[bool] = False
    """Whether the optimisers plan it. They take any other kind to go on drawing what it draws now."""
    action: ClassVar[Action | None] = None
    """Its part of a learning environment's action."""

    # Made by the decorators in `loops` or `crowds`. A kind without events needs no `next_event`.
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
        self.units = Columns.repeating(first, worlds.count, self.settings)
        self.metered = self.meter_kwh
        """The meter that `advance_each` adds to."""
        self.clipped = np.zeros(worlds.count)
        """How many requests each world's devices could not follow."""
        self._showcases: dict[bool, Showcase] = {}

    @staticmethod
    def features(seen: Any) -> Sequence[np.ndarray]:
        """Its part of a learning environment's observation: arrays shaped as those of its view, of a size near 1."""
        return []

    def set_up(self, units: Records, devices: Sequence[Device[Any]]) -> None:
        """Fill in the records, [devices], with which every world starts, and any `usual` values and `data`."""
        raise NotImplementedError

    @cached_property
    def pinned_data(self) -> Pinned:
        """`data` as its loops are given it."""
        return Pinned(self.data)

    def share_data(self, data: Any) -> None:
        """Replace `data` by another array of the same type."""
        self.data = data
        self.pinned_data.replace(data)

    @cached_property
    def _running(self) -> Pinned:
        meter = Columns(_METER, self.metered.reshape(1, -1, len(self.names)))
        return Pinned(Running(self.worlds.cursor, self.units, self.pinned_data, meter))

    def advancing(self) -> Link:
        return Link(self.advance_each, self._running)

    def foreseeing(self) -> Link:
        return Link(self.next_event, self._running)

    def switch(self, world: int, connected: bool) -> None:
        self.units["live"][world] = self.energised & connected

    def observe(self, rows: Indices, is_batched: bool) -> Devices:
        """A copy of what a policy sees."""
        if not self.names:  # such a kind may be first read after the worlds have closed
            layout = self.view_type._layout
            block = np.empty((layout.fields, len(rows), 0))
            block.setflags(write=False)
            return self.view_type((), Columns(layout, block), block if is_batched else block[:, 0])
        if is_batched not in self._showcases:
            is_lazy = is_batched and hasattr(self.describe_each, "by_column")
            self._showcases[is_batched] = (LazyShowcase if is_lazy else Showcase)(self, is_batched)
        return self._showcases[is_batched].show(rows)

    def totals(self) -> Totals:
        return {"clipped_requests": self.clipped.copy()}

    def unforeseen_kwh(self, steps: int) -> Floats | None:
        return None if self.is_dispatched else super().unforeseen_kwh(steps)

    def total(self, field: str) -> Floats:
        """Over the devices of each world."""
        return np.add.reduce(self.units[field], axis=1)
