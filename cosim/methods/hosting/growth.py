"""One table of devices at any size, placed at random in each replication.

A replication draws one endless order of places, and a size takes its start. Each device also keeps its own random
stream. So a larger size is the smaller one with more devices, which is what lets the search skip most sizes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from cosim.agents.chance import Chance
from cosim.agents.placed import Placed
from cosim.agents.placement import Placement
from cosim.agents.world import Device
from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Floats, Indices
from cosim.scenario.schema import Scenario
from cosim.simulation.driven import with_ratings
from cosim.simulation.placement import place
from cosim.simulation.plan import Plan

NOUNS = {"vehicles": "vehicles", "pv": "PV plants", "heat_pumps": "heat pumps"}
_RATINGS = {"vehicles": "charger_kw", "pv": "peak_kw", "heat_pumps": "rated_kw"}
_CROWD_FOR_EACH_BUS = 200
_LARGEST_CROWD = 100_000


@dataclass(frozen=True)
class Table:
    """The table of a scenario that grows."""

    kind: str
    position: int
    spec: Placed

    @classmethod
    def chosen(cls, scenario: Scenario, devices: str | None) -> Table:
        """The one that `study.devices` names."""
        tables = [cls(kind, at, spec) for kind in NOUNS for at, spec in enumerate(getattr(scenario, kind))]
        if not tables:
            raise InputError("this study needs a table [[vehicles]], [[pv]] or [[heat_pumps]] to grow. Add one.")
        labels = [table.label for table in tables]
        matches = [table for table in tables if table.label == devices]
        matches = matches or [table for table in tables if devices in (None, table.kind)]
        if not matches:
            raise InputError(f"study.devices: there is no table '{devices}'. {suggestion(devices or '', labels)}")
        if len(matches) > 1:
            choices = ", ".join(f'"{table.label}"' for table in matches)
            raise InputError(f"study.devices: several tables could grow. Choose one of {choices}.")
        matches[0].check_can_grow()
        return matches[0]

    def check_can_grow(self) -> None:
        """Refuse a table whose size or places mean nothing."""
        plug_ins = getattr(self.spec, "plug_ins", None)
        if plug_ins and plug_ins.use == "replay":
            raise InputError(
                f"{self.label}: replayed plug-ins do not grow with the number of vehicles. "
                'Set plug_ins.use = "resample".'
            )
        if getattr(self.spec, "ces", None):
            raise InputError(f"{self.label}: it feeds a community storage, so it has no buses to draw. Remove its ces.")

    @property
    def label(self) -> str:
        return f"{self.kind}.{self.spec.name}" if self.spec.name else self.kind

    @property
    def device_kw(self) -> float:
        return getattr(self.spec, _RATINGS[self.kind])

    def resized(self, scenario: Scenario, size: int) -> Scenario:
        """The scenario with this many devices in the table."""
        tables = list(getattr(scenario, self.kind))
        tables[self.position] = self.spec.model_copy(update={"count": size})
        return scenario.model_copy(update={self.kind: tables})


@dataclass(frozen=True)
class Growth:
    """Gives the plan of any size and replication. It can be sent to a worker."""

    base: Plan
    table: Table
    places: Indices
    """The buses or phases that can get a device."""
    shares: Floats
    """The chance of each."""
    most_per_place: int | None

    @classmethod
    def of(cls, base: Plan, table: Table, bus_indices: Sequence[int], most_per_place: int | None) -> Growth:
        """The chances are the shares in which a run would spread very many, so `bus` and `phase` mean the same."""
        crowd = min(_CROWD_FOR_EACH_BUS * len(base.grid.bus_names), _LARGEST_CROWD)
        crowded = table.resized(base.scenario, crowd)
        spec = getattr(crowded, table.kind)[table.position]
        devices = getattr(place(crowded, base.grid, bus_indices), table.kind)
        places, counts = np.unique([device.bus for device in devices if device.spec is spec], return_counts=True)
        dead = places[~base.grid.energised[places]]
        if dead.size:
            raise InputError(
                f"{table.label}: no source reaches bus {base.grid.bus_names[dead[0]]}, so devices there would "
                "count as hosted and do nothing. Remove it from bus."
            )
        return cls(base, table, places, counts / counts.sum(), most_per_place)

    @property
    def room(self) -> float:
        """For how many devices."""
        return len(self.places) * self.most_per_place if self.most_per_place else inf

    def buses(self, size: int, replication: int) -> list[int]:
        """Where each device is."""
        rng = Chance(self.base.scenario.seed, replication).stream("hosting", self.table.kind, self.table.spec.name)
        if self.most_per_place is None:
            edges = np.cumsum(self.shares)[:-1]
            return self.places[np.searchsorted(edges, rng.random(size), side="right")].tolist()
        # Devices arrive at each place at a rate of its share, until it is full. The earliest are taken.
        waits = rng.exponential(size=(len(self.places), self.most_per_place)) / self.shares[:, None]
        earliest = np.argsort(waits.cumsum(axis=1), axis=None)[:size]
        return self.places[earliest // self.most_per_place].tolist()

    def plan(self, size: int, replication: int) -> Plan:
        """The other tables, and the network's own devices, stay where they are."""
        kind = self.table.kind
        scenario = self.table.resized(self.base.scenario, size)
        spec = getattr(scenario, kind)[self.table.position]
        grown = [Device(spec, number, bus) for number, bus in enumerate(self.buses(size, replication))]
        grown = getattr(with_ratings(Placement({kind: grown}), scenario, self.base.records), kind)
        earlier = getattr(scenario, kind)[: self.table.position]
        first = sum(table.devices for table in earlier if not getattr(table, "ces", None))  # those are in their store
        devices = list(getattr(self.base.placement, kind))
        devices[first : first + self.table.spec.devices] = grown
        return replace(self.base, scenario=scenario, placement=self.base.placement.replacing(**{kind: devices}))
