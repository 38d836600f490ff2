"""The base of every kind of device. A kind declares itself once, in the class attributes of its group."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cosim.agents.placed import Placed
from cosim.agents.world import Device, Worlds
from cosim.foundation.arrays import Floats, Indices
from cosim.foundation.chains import Link
from cosim.foundation.metric import Metric

Totals = dict[str, Floats]
"""By name, one number for each world."""


class Table(NamedTuple):
    """A kind's list of tables in a scenario."""

    name: str
    spec: type[Placed]


class StateTrace(NamedTuple):
    """A trace of one field of a kind's records, at the end of each step."""

    name: str
    field: str
    per: str | None = None
    """The constant field by whose sum the field's sum is divided. Without one, the trace is the mean of the devices."""


class Group:
    """All devices of one kind in all worlds of a batch."""

    kind: ClassVar[str]
    """Its name in the view and the placement, and the start of its trace `KIND_kw` and its metric `KIND_bill`."""
    table: ClassVar[Table | None] = None
    metrics: ClassVar[Mapping[str, Metric]] = {}
    """Those that only this kind gives. `totals` and `closing_figures` supply their values."""
    events: ClassVar[int] = 0
    """Those that it can raise."""
    state_traces: ClassVar[tuple[StateTrace, ...]] = ()
    stores_energy: ClassVar[bool] = False
    """Whether its `totals` have `banked_kwh`: what it holds, in kWh at the grid. `cost` counts the change in that."""

    def __init__(self, worlds: Worlds, devices: Sequence[Device[Any]]) -> None:
        self.worlds = worlds
        self.names = tuple(device.name for device in devices)
        self.bus: Indices = np.array([device.bus for device in devices], dtype=np.int64)
        self.energised = worlds.demand.energised[self.bus]
        self.meter_kwh = np.zeros((worlds.block_steps, worlds.count, len(devices)))
        """The energy that each device draws from the grid in each step of the block."""
        self.meter_kvarh: Floats | None = None
        """The same of reactive energy, for a kind that has any."""
        if devices:
            worlds.groups.append(self)

    def advancing(self) -> Link | None:
        """A compiled loop that does the work of `advance`. These run in the order of `worlds.groups`."""
        return None

    def advance(self) -> None:
        """Integrate `worlds.moving` from `now_h` to the cursor's `until_h`, and add the energy to the meters' row."""

    def foreseeing(self) -> Link:
        """For a kind with `events`, a compiled loop that lowers the cursor's `until_h` to each world's next one."""
        raise NotImplementedError

    def switch(self, world: int, connected: bool) -> None:
        """Follow the grid of one world going down or coming back."""

    def empty_meters(self) -> None:
        self.meter_kwh.fill(0)
        if self.meter_kvarh is not None:
            self.meter_kvarh.fill(0)

    def close(self) -> None:
        """Let go of all but what a view that outlives the run needs to solve the feeder."""
        kept = {"names": self.names, "bus": self.bus, "meter_kvarh": None if self.meter_kvarh is None else np.empty(0)}
        vars(self).clear()
        vars(self).update(kept)

    def totals(self) -> Totals:
        """Running sums since time zero. Those of one name are added up over all kinds, and lose the warm-up's part."""
        return {}

    def closing_figures(self, totals: Totals) -> Totals:
        """Metrics that follow from the totals of the measured days and from the state at the end."""
        return {}

    def unforeseen_kwh(self, steps: int) -> Floats | None:
        """[steps, worlds]: what the kind would draw uncommanded, if that is known only once it has been metered.

        It helps decide whether the site imports, and so what stored energy is worth.
        """
        return self.meter_kwh[:steps].sum(axis=2)


def remainder(whole: Floats, part: Floats | float) -> Floats:
    """The difference of two long sums, without their rounding."""
    return np.where(whole - part > 1e-9 * np.maximum(whole, 1), whole - part, 0.0)
