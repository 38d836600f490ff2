"""Which stretch of the calendar each replication lives through."""

import datetime as dt
from collections.abc import Sequence
from functools import cached_property
from math import ceil

import numpy as np
import pandas as pd

from cosim.agents.chance import Chance
from cosim.agents.clock import Timeline
from cosim.errors import InputError
from cosim.inputs.alignment import midnight
from cosim.inputs.record import Record

_WEEK_MINUTES = 7 * 1440
_DEFAULT_START = dt.date(2024, 1, 1)


class Calendar:
    """Drawing a week moves the whole calendar there, so every series, tariff and season moves together."""

    def __init__(
        self,
        records: Sequence[Record],
        *,
        timezone: str,
        start: dt.date | None,
        end: dt.date | None,
        draw_weeks: bool | None,
        step_minutes: int,
        warmup_steps: int,
        steps: int,
    ) -> None:
        self._records = records
        self._timezone = timezone
        self._step_minutes = step_minutes
        self._warmup_steps = warmup_steps
        self._steps = steps
        if start is None and records:
            first = max(record.first_minute for record in records)
            self._first = ceil(first / step_minutes) * step_minutes
        else:
            self._first = self._midnight(start or _DEFAULT_START)
        self.mondays = None
        if bool(records) if draw_weeks is None else draw_weeks:
            last = min((record.edges[-1] for record in records), default=self._first + 366 * 1440)
            self.mondays = self._whole_weeks(self._midnight(end) if end else int(last))
        else:
            self._check_coverage(end)

    def timeline(self, chance: Chance) -> Timeline:
        if self.mondays is None:
            utc = self._first + np.arange(self._steps) * self._step_minutes
        else:
            week, offset = np.divmod((np.arange(self._steps) - self._warmup_steps) * self._step_minutes, _WEEK_MINUTES)
            ahead = self._draw(chance)
            behind = chance.stream("warm-up weeks").choice(self.mondays, -week[0])
            utc = np.concatenate([ahead, behind[::-1]])[week] + offset
            # The warm-up is the days before the first Monday. Only where those lack data is it drawn too.
            lead_in = ahead[0] + np.arange(-self._warmup_steps, 0) * self._step_minutes
            if all(record.covers(lead_in, self._step_minutes).all() for record in self._records):
                utc[: self._warmup_steps] = lead_in
        return self._timeline(utc)

    @property
    def is_measured(self) -> bool:
        return bool(self._records)

    @property
    def measured_weeks(self) -> int | None:
        """How many different ones can be drawn. None if the series are generated, or the run goes straight through."""
        if self.mondays is None or not self._records:
            return None
        return len(np.unique(self._week_labels))

    def drawn_weeks(self, chance: Chance) -> list[int]:
        """Which of the `measured_weeks` a replication lives through after its warm-up, numbered from 0."""
        assert self.mondays is not None
        return self._week_labels[np.searchsorted(self.mondays, self._draw(chance))].tolist()

    def origins(self, utc_minutes: np.ndarray) -> list[np.ndarray]:
        """For each record, when its values at these instants were measured."""
        return [record.measured_at(utc_minutes) for record in self._records]

    @cached_property
    def _week_labels(self) -> np.ndarray:
        """For each Monday. A year laid over several is still one year, so the copies of a week share a label."""
        assert self.mondays is not None
        by_record = [
            np.unique(origin // _WEEK_MINUTES, return_inverse=True)[1] for origin in self.origins(self.mondays)
        ]
        return min(by_record, key=np.max)

    def _draw(self, chance: Chance) -> np.ndarray:
        assert self.mondays is not None
        count = ceil((self._steps - self._warmup_steps) * self._step_minutes / _WEEK_MINUTES)
        return chance.stream("weeks").choice(self.mondays, count)

    def before(self, timeline: Timeline, steps: int) -> Timeline:
        """The steps that lead up to a replication."""
        measured = timeline.utc_minutes[self._warmup_steps] - self._warmup_steps * self._step_minutes
        return self._timeline(min(timeline.utc_minutes[0], measured) + np.arange(-steps, 0) * self._step_minutes)

    def first_year(self) -> Timeline:
        """365 days straight on from the first that may be used, whether or not the series cover them."""
        return self._timeline(self._first + np.arange(0, 365 * 1440, self._step_minutes))

    def _timeline(self, utc: np.ndarray) -> Timeline:
        local = self._local(utc).tz_localize(None).as_unit("s").asi8 // 60
        return Timeline(self._step_minutes, utc, local)

    def _local(self, utc_minutes: Sequence[float] | np.ndarray) -> pd.DatetimeIndex:
        seconds = (np.asarray(utc_minutes) * 60).astype(np.int64)
        return pd.DatetimeIndex(seconds.astype("M8[s]"), tz="UTC").tz_convert(self._timezone)

    def _midnight(self, day: dt.date) -> int:
        return midnight(day, self._timezone)

    def _whole_weeks(self, last: int) -> np.ndarray:
        days = pd.date_range(*self._local([self._first, last]).date, freq="W-MON")
        mondays = np.array([self._midnight(day) for day in days], dtype=np.int64)
        usable = (mondays >= self._first) & (mondays + _WEEK_MINUTES <= last)
        for record in self._records:
            usable &= record.covers(mondays, _WEEK_MINUTES)
        if not usable.any():
            bridging = "raise max_gap_hours, " if any(map(_has_gaps, self._records)) else ""
            raise InputError(
                f"there is no whole week, Monday to Sunday and without gaps, to draw. {self._spans()}"
                f"Give series that overlap, widen start and end, {bridging}"
                "or set draw_weeks = false to run straight through."
            )
        return mondays[usable]

    def _check_coverage(self, end: dt.date | None) -> None:
        starts = self._first + np.arange(self._steps) * self._step_minutes
        if end and starts[-1] >= self._midnight(end):
            raise InputError(f"end: the run goes past {end}. Lower days, or move or remove end.")
        for record in self._records:
            covered = record.covers(starts, self._step_minutes)
            if not covered.all():
                bridging = " raise its max_gap_hours," if _has_gaps(record) else ""
                raise InputError(
                    f"{record.label} has no value at {self._local(starts[~covered][:1])[0]:%Y-%m-%d %H:%M}. "
                    f"{self._spans()}Change start or days,{bridging} or set draw_weeks = true."
                )

    def _spans(self) -> str:
        spans = ((record.label, *self._local(record.edges[[0, -1]])) for record in self._records)
        return "".join(f"{label} runs from {a:%Y-%m-%d %H:%M} to {b:%Y-%m-%d %H:%M}. " for label, a, b in spans)


def _has_gaps(record: Record) -> bool:
    return bool(np.isnan(record.values).any())
