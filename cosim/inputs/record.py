"""A measured series as a step function of time."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.foundation.arrays import Floats

SHORT_GAP_HOURS = 2.0
RUNNING_TOTAL_HINT = (
    "its energy never falls, except to start again, so it looks like a meter's running total. "
    "Give the differences between the readings, which are the energy of each interval. "
    "Leave the cell empty where the register rolls over."
)
_RISES_FOR_EACH_ROLLOVER = 40
_STEADY_ROWS = 12
_TELLING_RISES = 12


@dataclass(frozen=True)
class Record:
    """`values[i]` holds from `edges[i]` to `edges[i + 1]`, in minutes since 1970 UTC. NaN marks a gap."""

    label: str
    edges: Floats
    values: Floats
    notices: tuple[str, ...] = ()
    origins: NDArray[np.int64] | None = None
    """When each value was measured, in minutes, if some are copies laid over other dates."""

    @classmethod
    def from_series(cls, label: str, series: pd.Series) -> Record:
        if len(series) < 2:
            raise InputError(f"{label}: one row does not say how long an interval is. Give at least two.")
        if not series.index.is_unique:
            raise InputError(f"{label}: several rows start together. Set duplicates, or give a regular series.")
        starts = series.index.as_unit("s").asi8 / 60
        spacing = np.diff(starts)
        ends = starts + _durations(spacing)
        gaps = np.flatnonzero(ends[:-1] < starts[1:] - 1e-6)
        edges = np.append(np.insert(starts, gaps + 1, ends[gaps]), ends[-1])
        return cls(label, edges, np.insert(series.to_numpy(float), gaps + 1, np.nan))

    @property
    def first_minute(self) -> float:
        """When its first value starts."""
        return float(self.edges[np.isfinite(self.values).argmax()])

    @property
    def only_rises(self) -> bool:
        """Whether it rises often and never falls, as a meter's register does, but for a rare rollover or reset."""
        readings = self.values[np.isfinite(self.values)]
        changes = np.diff(readings)
        rises = (changes > 0).sum()
        falls = changes < 0
        start_again = (readings[1:][falls] < readings[:-1][falls] / 2).all()
        # A load that grows steadily and then drops is no register, so one that falls must also go on rising.
        goes_on = not falls.any() or (changes[falls.argmax() :] > 0).any()
        are_rare = falls.sum() <= max(1, rises / _RISES_FOR_EACH_ROLLOVER)
        return bool(rises >= _TELLING_RISES and start_again and goes_on and are_rare)

    def measured_at(self, minutes: NDArray[np.int64]) -> NDArray[np.int64]:
        """The instants whose measurements stand at these. Copies of one measurement give the same."""
        if self.origins is None:
            return minutes
        row = (np.searchsorted(self.edges, minutes, side="right") - 1).clip(0, len(self.values) - 1)
        return self.origins[row] + minutes - self.edges[row].astype(np.int64)

    def per_hour(self) -> Record:
        """From energy in each interval to power."""
        return replace(self, values=self.values * 60 / np.diff(self.edges))

    def filled(self, most_hours: float) -> Record:
        """Bridge short gaps by straight lines, and say what is left."""
        missing = np.isnan(self.values)
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        first, end = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2).T
        hours = (self.edges[end] - self.edges[first]) / 60
        inner = (first > 0) & (end < len(missing))
        short = inner & (hours <= most_hours + 1e-9)
        long = inner & (hours > most_hours + 1e-9)
        values = self.values.copy()
        notices = list(self.notices)
        if short.any():
            rows = np.flatnonzero(missing)[np.repeat(short, end - first)]
            values[rows] = np.interp(middles[rows], middles[~missing], values[~missing])
            notices.append(f"{self.label}: {short.sum()} gaps of up to {hours[short].max():.3g} h were bridged.")
        if long.any():
            since = np.datetime64(int(self.edges[first[long][hours[long].argmax()]]), "m")
            notices.append(
                f"{self.label}: {long.sum()} long gaps stay open, the longest {hours[long].max():.3g} "
                f"h from {since} UTC. "
                "No week with one is drawn. Raise max_gap_hours to bridge them."
            )
        return replace(self, values=values, notices=tuple(notices))

    def covers(self, starts: NDArray[np.int64], minutes: int) -> NDArray[np.bool_]:
        """Whether there is a value throughout each span."""
        missing = self._integral(np.isnan(self.values), starts, minutes)
        return (starts >= self.edges[0]) & (starts + minutes <= self.edges[-1]) & (missing < 1e-6)

    def means(self, starts: NDArray[np.int64], minutes: int) -> Floats:
        """The mean over each span, so that resampling keeps energy. NaN where it is not covered."""
        row = (np.searchsorted(self.edges, starts, side="right") - 1).clip(0, len(self.values) - 1)
        within_one_row = (starts >= self.edges[0]) & (starts + minutes <= self.edges[row + 1])
        if within_one_row.all():
            return self.values[row]
        mean = self._integral(np.nan_to_num(self.values), starts, minutes) / minutes
        return np.where(within_one_row, self.values[row], np.where(self.covers(starts, minutes), mean, np.nan))

    def _integral(self, heights: Floats, starts: NDArray[np.int64], minutes: int) -> Floats:
        running = np.append(0, np.cumsum(heights * np.diff(self.edges)))
        return np.interp(starts + minutes, self.edges, running) - np.interp(starts, self.edges, running)


def _durations(spacing: Floats) -> Floats:
    """How long each row lasts. A long spacing is a gap, unless it is kept up: then the resolution changed."""
    steady = steady_steps(spacing)
    return np.append(np.where(steady < spacing - 1e-2, steady, spacing), steady[-1])


def steady_steps(spacing: Floats) -> Floats:
    """For each spacing, the last one that was kept up for many rows."""
    steps = pd.Series(spacing.round(3))
    run_length = steps.groupby((steps != steps.shift()).cumsum()).transform("size")
    return steps.where(run_length >= _STEADY_ROWS).ffill().bfill().fillna(steps.mode().min()).to_numpy()
