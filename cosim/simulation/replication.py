"""What a user's metric is given."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np

from cosim.agents.clock import Timeline
from cosim.agents.kinds import KINDS
from cosim.errors import suggestion
from cosim.foundation.arrays import Floats, Indices
from cosim.scenario.schema import TRACES, Scenario

if TYPE_CHECKING:
    import pandas as pd

_POWERS = {f"{kind.kind}_kw" for kind in KINDS}


class Replication:
    """The measured steps of one replication under one policy, as your own metric is given them.

    Every [trace](metrics.md#traces), such as `import_kw`, `price` or `vehicles_kw`, is an attribute, whatever
    `[output]` keeps. Each is a read-only array with a row for each step after the warm-up. A kind of device that the
    scenario lacks draws zero, and a trace of its state, such as `battery_soc`, raises `ValueError`.
    """

    def __init__(
        self,
        scenario: Scenario,
        timeline: Timeline,
        columns: Mapping[str, Floats],
        metrics: Mapping[str, float],
        bus_names: tuple[str, ...],
        branch_names: tuple[str, ...],
    ) -> None:
        measured = slice(scenario.warmup_steps, None)
        self._timezone = scenario.timezone
        self._timeline = Timeline(
            timeline.step_minutes, timeline.utc_minutes[measured], timeline.local_minutes[measured]
        )
        self._columns = columns
        self._metrics = MappingProxyType(metrics)
        self._bus_names = bus_names
        self._branch_names = branch_names

    @property
    def step_hours(self) -> float:
        """The length of a step. A power times this is an energy."""
        return self._timeline.step_hours

    @property
    def time(self) -> pd.DatetimeIndex:
        """The start of each step, in the scenario's time zone."""
        import pandas as pd

        return pd.to_datetime(self._timeline.utc_minutes * 60, unit="s", utc=True).tz_convert(self._timezone)

    @property
    def hour_of_day(self) -> Floats:
        """The local time at the start of each step, 0 to 24."""
        return self._timeline.hour_of_day

    @property
    def weekday(self) -> Indices:
        """The day of the week of each step. Monday is 0."""
        return self._timeline.weekday

    @property
    def vm_pu(self) -> Floats:
        """[steps, buses]: the voltages. NaN where there is no supply or no solution."""
        return self._column("vm_pu")

    @property
    def bus_names(self) -> tuple[str, ...]:
        """The columns of `vm_pu`."""
        return self._bus_names

    @property
    def loading_percent(self) -> Floats:
        """[steps, rated branches]: current over rating. NaN in a step without a supply or a solution."""
        return self._column("loading_percent")

    @property
    def branch_names(self) -> tuple[str, ...]:
        """The columns of `loading_percent`."""
        return self._branch_names

    @property
    def metrics(self) -> Mapping[str, float]:
        """The built-in metrics that the scenario has, by name."""
        return self._metrics

    def __getattr__(self, name: str) -> Floats:
        if name not in TRACES:
            known = [*TRACES, *(member for member in vars(Replication) if not member.startswith("_"))]
            raise AttributeError(f"a replication has no '{name}'. {suggestion(name, known)}")
        return self._column(name)

    def _column(self, name: str) -> Floats:
        positions = [values for column, values in self._columns.items() if column.startswith("position ")]
        if name == "position" and positions:
            values = np.column_stack(positions)
        elif name in self._columns:
            values = self._columns[name].view()
        elif name in _POWERS:
            values = np.zeros(self._timeline.steps)
        else:
            raise ValueError(f"there is no {name}, as the scenario has no such device")
        values.setflags(write=False)
        return values
