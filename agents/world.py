"""The worlds of one batch. They go through the steps together, and within a step each has its own time."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import simpy

from cosim.agents.chance import Chance
from cosim.agents.clock import Clock, Timeline
from cosim.agents.cursor import Arriving, Cursor, Place, arrive
from cosim.agents.demand import Demand
from cosim.agents.placed import Placed
from cosim.agents.visits import Visits
from cosim.foundation.arrays import Flags, Floats, Indices
from cosim.foundation.chains import Chain, Link, Pinned

if TYPE_CHECKING:
    from cosim.agents.group import Group

BLOCK_STEPS = 672
"""At least this many snapshots, over all worlds, are metered before the feeder is solved for them."""

Process = Generator[simpy.Event, Any]


@dataclass(frozen=True)
class Device[Table: Placed]:
    """One device of a table in the scenario, on the bus at position `bus` of the network."""

    spec: Table
    number: int
    bus: int

    @property
    def name(self) -> str:
        if not self.spec.name:
            return str(self.number + 1)
        return self.spec.name if self.spec.devices == 1 else f"{self.spec.name} {self.number + 1}"


@dataclass(frozen=True)
class World:
    """What chance has drawn for one replication. Every policy meets the same."""

    chance: Chance
    timeline: Timeline
    series: Floats
    """[steps, series], in the order of `Demand.series_names`."""
    outages: list[tuple[float, float]]
    """The start and end of each."""
    visits: Visits

    def first(self, steps: int) -> World:
        """Its start, of this many steps."""
        timeline = self.timeline.first(steps)
        return replace(self, timeline=timeline, series=self.series[:steps], visits=self.visits.until(timeline.hours))


class State(NamedTuple):
    """These arrays of `Worlds` as columns, [worlds, 1], which is how a batched policy is shown them."""

    now_h: Floats
    connected: Flags
    call_ends_h: Floats
    shown_events: Indices
    shown_hour_of_day: Floats


class Worlds:
    """State runs over the worlds first. Where a method takes `rows`, they number the worlds that it applies to."""

    def __init__(
        self, each: Sequence[World], demand: Demand, wake_on: int, block_steps: int, agent_templates: Mapping[str, Any]
    ) -> None:
        self.each = each
        self.count = len(each)
        self.everyone: Indices = np.arange(self.count)
        self.demand = demand
        self.wake_on = wake_on
        self.block_steps = block_steps
        self.agent_templates = agent_templates
        self.clock = Clock()
        self.steps = each[0].timeline.steps
        self.step_minutes = each[0].timeline.step_minutes
        self.series = np.stack([world.series for world in each], axis=1)
        """[steps, worlds, series]."""
        self.groups: list[Group] = []
        """Those that have anything to integrate."""
        self.before_step: list[Callable[[], None]] = []
        """Called at the start of each step."""
        self.at_new_series: list[Callable[[], None]] = []
        """Called when the present step's series are replaced, for whatever has read them already."""
        self.at_close: list[Callable[[], None]] = []
        """Called when the batch ends, finished or not."""
        self.before_change: list[Callable[[], None]] = []
        """Called once the policy has answered, while the devices are still as it saw them."""

        self.now_h = np.zeros(self.count)
        """How far each world has been integrated."""
        self.connected = np.ones(self.count, dtype=bool)
        self.all_connected = True
        self.call_ends_h = np.zeros(self.count)
        """Zero unless reserve is being called."""
        self.events = np.zeros(self.count, dtype=np.int64)
        """What has happened since the policy was last called, as bits."""
        self.shown_events = np.zeros(self.count, dtype=np.int64)
        """What had happened before that call."""
        self.shown_hour_of_day = np.zeros(self.count)
        """The local time of that call."""
        self.state = State(*(getattr(self, name)[:, None] for name in State._fields))
        self.values = self.series[0]
        """[worlds, series]: the series in this step."""
        self.outage_hours = np.zeros((block_steps, self.count))
        self.place = Place(step_hours=self.step_minutes / 60, wake_on=wake_on)
        self.cursor = Cursor(
            place=np.atleast_1d(np.asarray(self.place)),
            moving=np.arange(self.count),
            called=np.arange(self.count),
            now_h=self.now_h,
            until_h=np.zeros(self.count),
            due_events=np.zeros(self.count, dtype=np.int64),
            series=self.series,
        )

    @property
    def step(self) -> int:
        return self.place.step

    @property
    def row(self) -> int:
        """The step's place in the block being metered."""
        return self.place.row

    def begin_step(self, step: int, row: int) -> None:
        self.place.step = step
        self.place.row = row
        self.values = self.series[step]
        for prepare in self.before_step:
            prepare()

    @cached_property
    def _links(self) -> dict[Group, Link | None]:
        return {group: group.advancing() for group in self.groups}

    @cached_property
    def advanced_in_python(self) -> list[Group]:
        return [group for group, link in self._links.items() if link is None]

    @cached_property
    def advance_compiled(self) -> Chain:
        """Advances all the other groups, and then the time."""
        arriving = Link(arrive, Pinned(Arriving(self.cursor, self.connected, self.outage_hours)))
        return Chain([*filter(None, self._links.values()), arriving])

    @property
    def moving(self) -> Indices:
        """The worlds that `advance` applies to."""
        return self.cursor.moving[: self.place.moving]

    def advance(self) -> None:
        """Integrate the moving worlds up to `cursor.until_h`, which lies within the present step."""
        for group in self.advanced_in_python:
            group.advance()
        self.advance_compiled()

    def catch_up(self) -> None:
        """Integrate every world up to the clock."""
        if self.place.moving != self.count:
            self.place.moving = self.count
            self.cursor.moving[:] = self.everyone
        self.cursor.until_h.fill(self.clock.now)
        self.advance()

    def set_connected(self, world: int, connected: bool) -> None:
        self.connected[world] = connected
        self.all_connected = bool(self.connected.all())
        for group in self.groups:
            group.switch(world, connected)

    def close(self) -> None:
        """Cut the cycles between the worlds, their agents and their clock, so that their arrays are freed at once."""
        for release in self.at_close:
            release()
        for group in self.groups:
            group.close()
        count = self.count
        for part in (self.clock, self):
            vars(part).clear()
        self.count = count  # a kept view needs it to show a kind that has no devices
