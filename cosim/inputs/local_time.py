"""From wall-clock times to instants, across the days on which clocks change."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.foundation.arrays import Flags
from cosim.inputs.day_times import Numbering
from cosim.inputs.stamps import DAY_SECONDS
from cosim.inputs.zones import standard_zone

_HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True)
class WallClock:
    """What the rows of a table say of their starts, before a zone is known."""

    starts: pd.DatetimeIndex
    groups: np.ndarray
    """In a long table, the number of the series to which each row belongs."""
    repeats: Flags
    """Whether a row is marked as the second of an hour that comes twice."""

    def in_zone(self, zone: str, ahead: pd.Timedelta | pd.TimedeltaIndex | None = None) -> pd.DatetimeIndex:
        """Of a repeated hour, the row that comes first in time is the summer one. A skipped hour gives NaT.

        The clock is read `ahead` of each start, for rows that are stamped with their ends.
        """
        wall = self.starts if ahead is None else self.starts + ahead
        is_summer = ~self.repeats
        if wall.has_duplicates:
            rows = pd.DataFrame({"wall": wall, "group": self.groups, "repeats": self.repeats})
            steps = np.diff(wall.asi8)
            backwards = (steps < 0).sum() > 9 * (steps > 0).sum()
            is_summer &= ~rows.duplicated(keep="last" if backwards else "first").to_numpy()
        instants = wall.tz_localize(zone, ambiguous=is_summer, nonexistent="NaT")
        return instants if ahead is None else instants - ahead

    def from_ends(self, zone: str, lengths: pd.TimedeltaIndex, as_clocks_show: bool) -> pd.DatetimeIndex:
        """The hour before clocks go forward ends at 03:00 as they show it, and at 02:00 as most markets count.

        Each day takes the way that skips and repeats fewer of its rows.
        """
        usual = self.in_zone(zone, lengths if as_clocks_show else None)
        if not self.faults(usual).any():
            return usual
        other = self.in_zone(zone, None if as_clocks_show else lengths)
        excess = pd.Series(self.faults(usual).astype(int) - self.faults(other))
        return usual.where(excess.groupby(self.starts.normalize()).transform("sum").to_numpy() <= 0, other)

    def faults(self, instants: pd.DatetimeIndex) -> Flags:
        """Which rows have no instant, or that of an earlier row."""
        if not instants.has_duplicates:
            return np.asarray(instants.isna())
        return np.asarray(instants.isna() | pd.DataFrame({"time": instants, "group": self.groups}).duplicated())

    def roughness(self, instants: pd.DatetimeIndex) -> int:
        """How many faults and gaps a reading leaves."""
        return int(self.faults(instants).sum() + (spacings(instants) > usual_step(instants)).sum())

    def changes_clocks(self) -> bool:
        """Whether an hour is left out or repeated on some night on which that is usual."""
        distinct = self.starts.unique().sort_values()
        before_holes = distinct[:-1][(distinct[1:] - distinct[:-1]) == usual_step(distinct) + _HOUR]
        return bool(
            is_night_of_change(before_holes).any() or is_night_of_change(self.starts[self.faults(self.starts)]).any()
        )

    def cure(self, zone: str, instants: pd.DatetimeIndex, may_mark_ends: bool) -> str | None:
        """Advice for rows that clocks skip or that come twice. It names only what the file bears out."""
        faults = self.faults(instants)
        if not faults.any():
            return None
        step = usual_step(self.starts)
        if may_mark_ends and step:
            earlier = WallClock(self.starts - step, self.groups, self.repeats)
            if not earlier.faults(earlier.in_zone(zone)).any():
                return 'Its clock changes fit times that mark the end of each interval. If so, set stamp = "end".'
        if not instants.hasnans:
            return None
        placeholder = "If the row only stands in for that hour, empty its values."
        if self.changes_clocks():
            return f"The file does change its clocks, so set timezone to the zone that it follows. {placeholder}"
        return (
            f'If the file keeps winter time all year, set timezone = "{standard_zone(zone)}", '
            f'and if it is in UTC, timezone = "UTC". {placeholder}'
        )


def is_night_of_change(wall: pd.DatetimeIndex) -> Flags:
    """Whether these are the small hours of a Sunday in a month in which most zones change their clocks."""
    return np.asarray((wall.weekday == 6) & (wall.hour < 4) & wall.month.isin([3, 4, 9, 10, 11]))


def counted_through(dates: pd.Series, seconds: pd.Series, numbering: Numbering, zone: str) -> pd.DatetimeIndex:
    """Some markets number the periods of a short or long day straight through, from 1 to 23 or 25.

    The rows of such days get their instants, and all others NaT.
    """
    midnight, next_midnight = (
        pd.DatetimeIndex(dates + pd.Timedelta(days=days)).tz_localize(
            zone, ambiguous=np.ones(len(dates), bool), nonexistent="shift_forward"
        )
        for days in (0, 1)
    )
    day_seconds = (next_midnight - midnight).total_seconds().to_numpy()
    by_day = numbering.numbers.groupby(dates)
    last = by_day.transform("max")
    until_seconds = numbering.until_seconds(last)
    has_no_hole = by_day.transform("nunique") == last + 1 - by_day.transform("min")
    is_marked = numbering.repeats.groupby(dates).transform("any")
    # A day that stops early does not show how it counts. Only hours are ever named after the clock.
    stops_early = has_no_hole & ~is_marked & (until_seconds < np.minimum(day_seconds, DAY_SECONDS))
    is_counted = (until_seconds == day_seconds) | (stops_early & (numbering.seconds < 3600))
    instants = midnight + pd.to_timedelta(seconds.to_numpy(), unit="s")
    return instants.where(is_counted.to_numpy() & (day_seconds != DAY_SECONDS))


def spacings(times: pd.DatetimeIndex) -> pd.Series:
    """Between each distinct time and the next."""
    return pd.Series(times.dropna().unique().sort_values()).diff().dropna()


def usual_step(times: pd.DatetimeIndex) -> pd.Timedelta:
    """Zero for a single time."""
    spacing = spacings(times)
    return spacing.mode().min() if len(spacing) else pd.Timedelta(0)
