"""Read a battery's log into the project's units, and refuse one that cannot be of this battery."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.agents.batteries import BatterySpec
from cosim.errors import InputError, located
from cosim.foundation.arrays import Flags, Floats, Indices
from cosim.inputs import units
from cosim.inputs.notes import NoteKind, sentences
from cosim.inputs.reader import DataFile
from cosim.methods.battery_log.settings import Settings

_GAP_IN_SPACINGS = 5
_SLACK = 0.05
"""Of the capacity or the rating: how far noise may carry a reading past it."""
_LEAST_SWING = 0.1
"""Of the capacity. A change of charge this large stands out from noise."""


@dataclass(frozen=True)
class Log:
    """A row's set-point and power hold for its interval. Any value may be NaN."""

    edges_h: Floats
    """[rows + 1]: where the intervals start and end, from the first."""
    set_kw: Floats
    power_kw: Floats
    energy_kwh: Floats
    """[rows + 1]: stored, at each edge."""
    is_whole: Flags
    """Whether a row has a set-point and a power, and no gap follows it."""

    @property
    def hours(self) -> Floats:
        """The length of each interval."""
        return np.diff(self.edges_h)

    def part(self, first: int, end: int) -> Log:
        """From row `first` up to row `end`."""
        rows = slice(first, end)
        edges = slice(first, end + 1)
        return Log(
            self.edges_h[edges], self.set_kw[rows], self.power_kw[rows], self.energy_kwh[edges], self.is_whole[rows]
        )

    def spans(self, is_usable: Flags) -> Spans:
        """From each reading of the charge to the next, where all rows between them are usable."""
        readings = np.flatnonzero(np.isfinite(self.energy_kwh))
        every = Spans(readings[:-1], readings[1:])
        kept = every.total(np.where(is_usable, 0.0, 1.0)) == 0
        return Spans(every.first[kept], every.end[kept])


@dataclass(frozen=True)
class Spans:
    """Runs of rows, each from one edge to a later one."""

    first: Indices
    end: Indices

    def change(self, at_edges: Floats) -> Floats:
        return at_edges[self.end] - at_edges[self.first]

    def total(self, by_row: Floats) -> Floats:
        return self.change(np.concatenate([[0.0], np.nancumsum(by_row)]))


def read_log(settings: Settings, battery: BatterySpec, timezone: str) -> tuple[Log, list[str]]:
    """The log, and what was assumed or left out in reading it."""
    file = DataFile.open(settings.file, settings.model_copy(update={"timezone": settings.timezone or timezone}))
    frame = file.frame([settings.set_point, settings.power, settings.charge])
    with located(str(settings.file)):
        if frame.columns.has_duplicates:
            raise InputError("set_point, power and charge must be three different columns.")
        if len(frame) < 3:
            raise InputError(f"it has only {len(frame)} rows. Give a longer log.")
        set_points, powers, charges = (frame[name] for name in frame.columns)
        set_kw = _in_kw(set_points, settings)
        power_kw = _in_kw(powers, settings)
        energy_kwh = _in_kwh(charges, settings, battery.capacity_kwh)

        starts_h = ((frame.index - frame.index[0]) / pd.Timedelta(hours=1)).to_numpy()
        usual_h = float(np.median(np.diff(starts_h)))
        edges_h = np.append(starts_h, starts_h[-1] + usual_h)
        longest_h = settings.max_gap_minutes / 60 if settings.max_gap_minutes else _GAP_IN_SPACINGS * usual_h
        is_gap = np.diff(edges_h) > longest_h * (1 + 1e-9)
        is_blank = np.isnan(set_kw) | np.isnan(power_kw)
        if (settings.charge_at or ("end" if file.times.marks_ends else "start")) == "end":
            at_edges_kwh = np.concatenate([[np.nan], np.where(is_gap, np.nan, energy_kwh)])
        else:
            at_edges_kwh = np.append(energy_kwh, np.nan)
        log = Log(edges_h, set_kw, power_kw, at_edges_kwh, ~is_gap & ~is_blank)
        _check_powers(log, battery)
        _check_charge_follows_power(log, battery)

    notices = sentences(note for note in file.notes if note.kind != NoteKind.IDLE_ZONE or settings.timezone)
    if is_gap.any():
        notices.append(
            f"Gaps of over {60 * longest_h:.4g} minutes are left out: {is_gap.sum():,}, the first after "
            f"{frame.index[is_gap.argmax()]}. If the log has a row only when something changes, raise max_gap_minutes."
        )
    if is_blank.any():
        notices.append(
            f"Rows without a set-point or a power are left out: {is_blank.sum():,}, the first at "
            f"{frame.index[is_blank.argmax()]}."
        )
    return log, notices + _limit_notices(log, battery)


def _in_kw(column: pd.Series, settings: Settings) -> Floats:
    unit = units.unit_in(column.name) or settings.power_unit
    if unit is None:
        raise InputError(f'cannot tell the unit of column \'{column.name}\'. Set power_unit to "W", "kW" or "MW".')
    if units.is_energy(unit):
        raise InputError(f"column '{column.name}' holds energy. Name a column of power.")
    sign = 1 if settings.positive == "charging" else -1
    return sign * units.in_kilo(unit) * column.to_numpy(float)


def _in_kwh(column: pd.Series, settings: Settings, capacity_kwh: float) -> Floats:
    is_percent = re.search("%|percent|pct", str(column.name), re.IGNORECASE)
    unit = settings.charge_unit or ("percent" if is_percent else units.unit_in(column.name))
    if unit in ("share", "percent"):
        each_kwh = capacity_kwh if unit == "share" else capacity_kwh / 100
    elif unit is not None and units.is_energy(unit):
        each_kwh = units.in_kilo(unit)
    else:
        raise InputError(
            f'cannot tell the unit of column \'{column.name}\'. Set charge_unit to "share", "percent" or "kWh".'
        )
    energy_kwh = each_kwh * column.to_numpy(float)
    is_outside = (energy_kwh < -_SLACK * capacity_kwh) | (energy_kwh > (1 + _SLACK) * capacity_kwh)
    if is_outside.any():
        row = is_outside.argmax()
        raise InputError(
            f"at {column.index[row]}, '{column.name}' comes to {energy_kwh[row]:.4g} kWh, and the battery holds "
            f"{capacity_kwh:g}. Check charge_unit and capacity_kwh, and leave missing values empty."
        )
    return energy_kwh


def _check_powers(log: Log, battery: BatterySpec) -> None:
    highest_kw = np.nanmax(np.abs(log.power_kw))
    if highest_kw > 2 * battery.inverter_kw:
        raise InputError(
            f"its power reaches {highest_kw:.4g} kW, and the battery is rated {battery.inverter_kw:g} kW. "
            "Check power_unit and power_kw, and leave missing values empty."
        )
    if np.nansum(log.set_kw * log.power_kw) < 0:
        raise InputError("its power runs against its set-points. Give both columns the same sign.")


def _check_charge_follows_power(log: Log, battery: BatterySpec) -> None:
    spans = log.spans(log.is_whole)
    drawn_kwh = spans.total(log.power_kw * log.hours)
    swing = (np.cumsum(np.abs(drawn_kwh)) / (_LEAST_SWING * battery.capacity_kwh)).astype(int)
    if not swing.any():
        raise InputError(
            f"it moves only {np.abs(drawn_kwh).sum():.3g} kWh between readings of the charge, which is under "
            f"{_LEAST_SWING:.0%} of the capacity. Check power_unit and max_gap_minutes, or give a longer log."
        )
    moved_kwh = np.bincount(swing, drawn_kwh)
    stored_kwh = np.bincount(swing, spans.change(log.energy_kwh))
    slope = stored_kwh @ moved_kwh / (moved_kwh @ moved_kwh)
    if slope < 0:
        raise InputError('its charge falls where it should rise. Set positive to "charging" or "discharging", as fits.')
    if not 0.5 < slope < 2:
        raise InputError(
            f"its charge moves by {slope:.3g} kWh for each kWh of power. "
            "Check charge_unit, power_unit and the battery's capacity_kwh."
        )


def _limit_notices(log: Log, battery: BatterySpec) -> list[str]:
    notices = []
    lowest = np.nanmin(log.energy_kwh) / battery.capacity_kwh
    highest = np.nanmax(log.energy_kwh) / battery.capacity_kwh
    if lowest < battery.min_soc - _SLACK or highest > battery.max_soc + _SLACK:
        notices.append(
            f"The logged charge runs from {lowest:.2f} to {highest:.2f}, and the model stops at {battery.min_soc:g} "
            f"and {battery.max_soc:g}. That adds to its errors. Check min_soc and max_soc."
        )
    beyond_kw = np.nanmax(np.maximum(log.power_kw - battery.power_kw, -log.power_kw - battery.rated_discharge_kw))
    if beyond_kw > _SLACK * battery.inverter_kw:
        notices.append(
            f"The logged power exceeds the battery's rating by up to {beyond_kw:.3g} kW. That adds to the model's "
            "errors. Check power_kw and discharge_kw."
        )
    return notices
