"""Measured plug-ins, in place of random visits."""

import heapq
from dataclasses import dataclass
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
from cosim.inputs.charging.doubts import ACCEPT, doubts
from cosim.inputs.charging.options import ChargingOptions
from cosim.inputs.charging.record import ChargingRecord
from cosim.inputs.notes import cautions
from cosim.inputs.record import Record

_ROUNDING = 1.05
"""Records round their times, and chargers give a little more than their rating."""


class PlugInSpec(ChargingOptions):
    """A table with a row for each plug-in."""

    file: Path
    """Relative to the scenario file."""
    use: Literal["resample", "replay"] = "resample"
    """Draw rows at their own time of the week, or play them on their own dates."""
    visits_per_week: float = Field(4.0, gt=0, le=200)
    """The rows drawn for each vehicle. One that comes while it is still plugged in is dropped."""


class VehicleTable(VehicleSpec):
    __doc__ = VehicleSpec.__doc__

    plug_ins: PlugInSpec | None = None
    """[Measured plug-ins](charging-records.md), in place of random visits."""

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
    def read(cls, spec: VehicleTable, timezone: str) -> PlugIns:
        how = spec.plug_ins
        assert how is not None
        record = ChargingRecord.open(how.file, how, timezone)
        accepted = _accepted_doubts(record, how)
        rows = record.plug_ins
        start = _minutes(rows.arrival)
        end = _minutes(rows.departure)
        gain = rows.kwh.to_numpy() * spec.efficiency / spec.capacity_kwh
        charger = _chargers(start, end)

        needed_kw = np.minimum(rows.kwh, spec.capacity_kwh / spec.efficiency) / rows.stay_hours
        too_short = needed_kw > _ROUNDING * spec.charger_kw
        reasons = "; ".join(map(str, record.dropped))
        counts = {
            f"lack a usable time or energy, and are left out: {reasons}": len(record.table.cells) - len(rows),
            "take more than capacity_kwh, and are cut to it": np.sum(gain > 1),
            f"find no free charger, and are left out. A count of {charger.max() + 1} serves all": np.sum(
                (charger >= spec.devices) & (how.use == "replay")
            ),
            "drew more than charger_kw can give in their stay, and leave short under any policy": np.sum(too_short),
        }
        said = [f"{count:,} of {len(record.table.cells):,} plug-ins {what}." for what, count in counts.items() if count]
        said += accepted + cautions(record.notes, zone_is_given=how.timezone is not None)
        local = rows.clock.dt
        hour_of_week = (24 * local.weekday + local.hour + local.minute / 60).to_numpy()
        notices = [f"{how.file}: {text}" for text in said]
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


def _accepted_doubts(record: ChargingRecord, how: PlugInSpec) -> list[str]:
    """Refuse a record that seems misread, unless the user has accepted it."""
    found = doubts(record)
    if record.plug_ins.empty:
        raise InputError(f"{how.file}: {found[0]}")
    if found and not how.accept_doubts:
        raise InputError(f"{how.file}: {' '.join(found)} {ACCEPT} `cosim inspect` shows how the file is read.")
    return found


def _minutes(times: pd.Series) -> Floats:
    return times.dt.as_unit("s").astype("int64").to_numpy() / 60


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
