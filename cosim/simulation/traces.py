"""The step-by-step traces of the first few replications, and of all where a user's metric needs them."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from cosim.agents.controlled import ControlledGroup
from cosim.agents.group import StateTrace
from cosim.agents.world import Worlds
from cosim.foundation.arrays import Floats
from cosim.scenario.schema import TRACES, Scenario

_UNFIT_FOR_A_NAME = re.compile(r"[/\x00-\x1f]")


class _State:
    """One field of a group's records, through the steps of a block."""

    def __init__(self, group: ControlledGroup, trace: StateTrace) -> None:
        self.name = trace.name
        self.present = group.units[trace.field]
        self.samples = np.empty((group.worlds.block_steps, *self.present.shape))
        self.divisor = group.total(trace.per)[0] if trace.per else len(group.names)


class Traces:
    """Collects the traces of one batch, block by block."""

    def __init__(self, scenario: Scenario, worlds: Worlds, controls: Sequence[str]) -> None:
        """The trace `position` stands for a column for each of the named `controls`."""
        self._worlds = worlds
        self._first_step = scenario.warmup_steps
        self.positions = [f"position {_UNFIT_FOR_A_NAME.sub('_', name)}" for name in controls]
        self._kept = [*scenario.output.traces, *(self.positions if "position" in scenario.output.traces else [])]
        kept = scenario.output.trace_replications if self._kept else 0
        self._kept_rows = [row for row, world in enumerate(worlds.each) if world.chance.replication < kept]
        self._booked_steps = 0
        self._holds_all = bool(scenario.metrics)
        self._wanted = [*TRACES, "loading_percent", *self.positions] if self._holds_all else self._kept
        self._rows = list(range(worlds.count)) if self._holds_all else self._kept_rows
        self._columns: dict[str, Floats] = {}
        """Each [traced worlds, steps], and for `vm_pu` and `loading_percent` a further axis over the places."""
        self._states = [
            _State(group, trace)
            for group in worlds.groups
            for trace in group.state_traces
            if isinstance(group, ControlledGroup) and self.wants(trace.name)
        ]

    def __bool__(self) -> bool:
        return bool(self._rows)

    def wants(self, name: str) -> bool:
        return bool(self._rows) and name in self._wanted

    def sample_states(self) -> None:
        """At the end of a step."""
        for state in self._states:
            state.samples[self._worlds.row] = state.present

    def add(self, steps: slice, by_snapshot: Mapping[str, Floats]) -> None:
        """A block's columns, whose rows run over its steps and within each over the worlds."""
        count = steps.stop - steps.start
        columns = {
            name: values.reshape(count, self._worlds.count, *values.shape[1:])
            for name, values in by_snapshot.items()
            if name in self._wanted
        }
        for state in self._states:
            columns[state.name] = state.samples[:count].sum(axis=2) / state.divisor
        measured = slice(steps.start - self._first_step, steps.stop - self._first_step)
        self._booked_steps = measured.stop
        for name, values in columns.items():
            if name not in self._columns:
                shape = (len(self._rows), self._worlds.steps - self._first_step, *values.shape[2:])
                self._columns[name] = np.empty(shape)
            self._columns[name][:, measured] = values[:, self._rows].swapaxes(0, 1)

    def held(self, row: int) -> dict[str, Floats]:
        """All that is held of one world, whether or not the results keep it."""
        position = self._rows.index(row)
        return {name: values[position, : self._booked_steps] for name, values in self._columns.items()}

    def of(self, row: int) -> dict[str, Floats]:
        """Those of one world. It may have none."""
        if row not in self._kept_rows:
            return {}
        held = self.held(row)
        booked = slice(self._first_step, self._first_step + self._booked_steps)
        seconds = self._worlds.each[row].timeline.utc_minutes[booked].astype(float) * 60
        # A view would keep alive the steps of every world.
        own = {name: held[name].copy() if self._holds_all else held[name] for name in self._kept if name in held}
        return {"utc_seconds": seconds} | own
