"""Measured plug-ins, in place of random visits."""

import heapq
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from cosim.agents.clock import Timeline
from cosim.agents.visits import VISIT, VehicleSpec
from cosim.errors import InputError
from cosim.foundation.arrays import Floats, Records
from cosim.inputs import units
from cosim.inputs.numbers import MISSING
from cosim.inputs.options import ReadOptions
from cosim.inputs.reader import DataFile
from cosim.inputs.record import Record
from cosim.inputs.times import date_columns, read_times


class PlugInSpec(ReadOptions):
    """A table with a row for each plug-in."""

    file: Path
    """Relative to the scenario file."""
    use: Literal["resample", "replay"] = "resample"
    """Draw rows at their own time of the week, or play them on their own dates."""
    visits_per_week: float = Field(4.0, gt=0, le=200)
    """The rows drawn for each vehicle. One that comes while it is still plugged in is dropped."""
    arrival: str | None = None
    """The column. If omitted, the first with dates."""
    departure: str | None = None
    """The column. If omitted, the second with dates."""
    energy: str | None = None
    """The column of what was drawn. If omitted, the one whose header names a unit of energy."""


class VehicleTable(VehicleSpec):
    __doc__ = VehicleSpec.__doc__

    plug_ins: PlugInSpec | None = None
    """[Measured plug-ins](inputs.md#plug-ins), in place of random visits."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.plug_ins and self.visits is not None:
            raise ValueError("give either visits or plug_ins")
        return self


@dataclass(frozen=True)
class PlugIns:
    """In order of arrival."""

    spec: VehicleTable
    arrival_minutes: Floats
    """Since 1970 UTC."""
    hour_of_week: Floats
    stay_hours: Floats
    gain_soc: Floats
    charger: np.ndarray
    """For a replay: the lowest that is free."""
    notices: list[str]

    @classmethod
    def read(cls, spec: VehicleTable, timezone: str) -> "PlugIns":
        assert spec.plug_ins is not None
        how = spec.plug_ins.model_copy(update={"timezone": spec.plug_ins.timezone or timezone})
        file = DataFile.open(how.file, how)
        dated = [str(cells.name) for cells in date_columns(file.table)]
        energies = [str(c.name) for c in file.number_columns() if units.is_energy(units.unit_in(c.name) or "")]
        if len(dated) < 2 and not (how.arrival and how.departure):
            raise InputError(
                f"{how.file}: it needs a column of arrivals and one of departures. Set arrival and departure."
            )
        if how.energy is None and len(energies) != 1:
            raise InputError(f"{how.file}: cannot tell which column holds the energy drawn. Set energy.")
        drawn = file.numbers(how.energy or energies[0])
        rows = pd.DataFrame({"kwh": drawn * units.in_kilo(units.unit_in(drawn.name) or "kWh")})
        for name, column in (("arrival", how.arrival or dated[0]), ("departure", how.departure or dated[1])):
            rows[name] = _instants(file, column).dt.tz_convert(timezone)
        usable = rows[(rows.departure > rows.arrival) & (rows.kwh >= 0)].sort_values("arrival", kind="stable")
        if usable.empty:
            raise InputError(
                f"{how.file}: no row has an arrival, a later departure and an energy. Check those columns."
            )
        start, end = (usable[name].dt.as_unit("s").astype("int64").to_numpy() / 60 for name in ("arrival", "departure"))
        gain = usable.kwh.to_numpy() * spec.efficiency / spec.capacity_kwh
        charger = _chargers(start, end)
        local = usable.arrival.dt
        counts = {
            "lack a usable time or energy, and are left out": len(rows) - len(usable),
            "take more than capacity_kwh, and are cut to it": np.sum(gain > 1),
            f"find no free charger, and are left out. A count of {charger.max() + 1} serves all": np.sum(
                (charger >= spec.devices) & (how.use == "replay")
            ),
        }
        notices = [
            f"{how.file}: {count:,} of {len(rows):,} plug-ins {what}." for what, count in counts.items() if count
        ]
        hour_of_week = (24 * local.weekday + local.hour + local.minute / 60).to_numpy()
        return cls(spec, start, hour_of_week, (end - start) / 60, np.minimum(gain, 1), charger, notices)

    @property
    def replays(self) -> bool:
        return self.spec.plug_ins is not None and self.spec.plug_ins.use == "replay"

    def span(self) -> Record:
        """The dates that a replay can cover."""
        label = f"the plug-ins of vehicles '{self.spec.name}'"
        return Record(label, np.array([self.arrival_minutes[0] - 1440, self.arrival_minutes[-1] + 1440]), np.zeros(1))

    def visits(self, timeline: Timeline, number: int, rng: np.random.Generator) -> Records:
        rows, arrival_h = self._replayed(timeline, number) if self.replays else self._resampled(timeline, rng)
        order = np.argsort(arrival_h, kind="stable")
        kept = []
        free_h = 0.0
        for row, start_h in zip(rows[order].tolist(), arrival_h[order].tolist(), strict=True):
            if free_h - 1e-9 <= start_h < timeline.hours:
                start_h = max(start_h, free_h)
                gain = self.gain_soc[row]
                free_h = start_h + self.stay_hours[row]
                declared_h = free_h + self.spec.departure_error_hours * rng.standard_normal()
                kept.append((start_h, free_h, max(declared_h, start_h), 1 - gain, 1.0))
        return np.array(kept, VISIT)

    def _replayed(self, timeline: Timeline, number: int) -> tuple[np.ndarray, Floats]:
        own = np.flatnonzero(self.charger == number)
        utc = timeline.utc_minutes
        rows = []
        hours = []
        for steps in np.split(np.arange(timeline.steps), np.flatnonzero(np.diff(utc) != timeline.step_minutes) + 1):
            first, end = np.searchsorted(
                self.arrival_minutes[own], [utc[steps[0]], utc[steps[-1]] + timeline.step_minutes]
            )
            rows.append(own[first:end])
            hours.append(steps[0] * timeline.step_hours + (self.arrival_minutes[own[first:end]] - utc[steps[0]]) / 60)
        return np.concatenate(rows), np.concatenate(hours)

    def _resampled(self, timeline: Timeline, rng: np.random.Generator) -> tuple[np.ndarray, Floats]:
        assert self.spec.plug_ins is not None
        week_h = timeline.hour_of_week
        rows = []
        hours = []
        clock_h = week_h + 168 * np.append(0, np.cumsum(np.diff(week_h) < -84))
        for week in range(ceil((clock_h[-1] + timeline.step_hours) / 168)):
            rows.append(rng.integers(0, len(self.stay_hours), rng.poisson(self.spec.plug_ins.visits_per_week)))
            hours.append(168 * week + self.hour_of_week[rows[-1]])
        edges_h = np.maximum.accumulate(np.append(clock_h, clock_h[-1] + timeline.step_hours))
        return np.concatenate(rows), np.interp(
            np.concatenate(hours), edges_h, np.arange(len(edges_h)) * timeline.step_hours, left=-1
        )


def _instants(file: DataFile, column: str) -> pd.Series:
    cells = file.table.column(column)
    cells = cells[~cells.str.lower().isin(MISSING)]
    times = read_times(
        replace(file.table, cells=cells.to_frame()), file.options.model_copy(update={"stamp": "start"}), None, []
    )
    return pd.Series(times.starts, cells.index)


def _chargers(start: Floats, end: Floats) -> np.ndarray:
    busy: list[tuple[float, int]] = []
    free: list[int] = []
    given = []
    for arrives, leaves in zip(start.tolist(), end.tolist(), strict=True):
        while busy and busy[0][0] <= arrives:
            heapq.heappush(free, heapq.heappop(busy)[1])
        given.append(heapq.heappop(free) if free else len(busy))
        heapq.heappush(busy, (leaves, given[-1]))
    return np.array(given)
