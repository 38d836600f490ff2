"""The step-by-step traces of the first few replications, and of all where a user's metric needs them."""

from collections.abc import Mapping

import numpy as np

from cosim.agents.controlled import ControlledGroup
from cosim.agents.world import Worlds
from cosim.foundation.arrays import Floats
from cosim.scenario.schema import TRACES, Scenario


class Traces:
    def __init__(self, scenario: Scenario, worlds: Worlds) -> None:
        self._worlds = worlds
        self._first_step = scenario.warmup_steps
        self._kept = scenario.output.traces
        kept = scenario.output.trace_replications if self._kept else 0
        self._kept_rows = [row for row, world in enumerate(worlds.each) if world.chance.replication < kept]
        self._holds_all = bool(scenario.metrics)
        self._wanted = [*TRACES, "loading_percent"] if self._holds_all else self._kept
        self._rows = list(range(worlds.count)) if self._holds_all else self._kept_rows
        self._columns: dict[str, Floats] = {}
        """Each [traced worlds, steps], and for `vm_pu` and `loading_percent` a further axis over the places."""
        self._stores = [
            (group.soc_trace, group.units["energy_kwh"], group.total("capacity_kwh")[0])
            for group in worlds.groups
            if isinstance(group, ControlledGroup) and group.soc_trace and self.wants(group.soc_trace)
        ]
        self._stored_kwh = [np.empty((worlds.block_steps, *energy_kwh.shape)) for _, energy_kwh, _ in self._stores]

    def __bool__(self) -> bool:
        return bool(self._rows)

    def wants(self, name: str) -> bool:
        return bool(self._rows) and name in self._wanted

    def sample_charge(self) -> None:
        """At the end of a step."""
        for (_, energy_kwh, _), stored_kwh in zip(self._stores, self._stored_kwh, strict=True):
            stored_kwh[self._worlds.row] = energy_kwh

    def add(self, steps: slice, by_snapshot: Mapping[str, Floats]) -> None:
        """A block's columns, whose rows run over its steps and within each over the worlds."""
        count = steps.stop - steps.start
        columns = {
            name: values.reshape(count, self._worlds.count, *values.shape[1:])
            for name, values in by_snapshot.items()
            if name in self._wanted
        }
        for (name, _, capacity_kwh), stored_kwh in zip(self._stores, self._stored_kwh, strict=True):
            columns[name] = stored_kwh[:count].sum(axis=2) / capacity_kwh
        measured = slice(steps.start - self._first_step, steps.stop - self._first_step)
        for name, values in columns.items():
            if name not in self._columns:
                shape = (len(self._rows), self._worlds.steps - self._first_step, *values.shape[2:])
                self._columns[name] = np.empty(shape)
            self._columns[name][:, measured] = values[:, self._rows].swapaxes(0, 1)

    def held(self, row: int) -> dict[str, Floats]:
        """All that is held of one world, whether or not the results keep it."""
        position = self._rows.index(row)
        return {name: values[position] for name, values in self._columns.items()}

    def of(self, row: int) -> dict[str, Floats]:
        """Those of one world. It may have none."""
        if row not in self._kept_rows:
            return {}
        held = self.held(row)
        seconds = self._worlds.each[row].timeline.utc_minutes[self._first_step :].astype(float) * 60
        # A view would keep alive the steps of every world.
        own = {name: held[name].copy() if self._holds_all else held[name] for name in self._kept if name in held}
        return {"utc_seconds": seconds} | own
