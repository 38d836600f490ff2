"""Which days of a user's files are tested, and in which unit."""

import datetime as dt
from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd

from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.errors import InputError
from cosim.inputs import units
from cosim.inputs.alignment import midnight
from cosim.inputs.measured import MeasuredSeries
from cosim.inputs.record import Record
from cosim.scenario.bundled import bundled_records
from cosim.scenario.schema import Scenario
from cosim.simulation.plan import Plan

_SPELLINGS = {unit.lower(): unit for unit in get_args(units.PowerUnit)}
_TYPICAL_DAYS = 731
"""Of a typical year, which is laid over many."""


@dataclass(frozen=True)
class Period:
    """Days that run straight on."""

    start: dt.date
    days: float


def files_period(scenario: Scenario, records: list[Record]) -> Period | None:
    """The longest run of days that all files cover. None if the scenario's own `days` are given and covered."""
    if not records:
        return None
    zone = scenario.timezone
    first_minute = max(record.first_minute for record in records)
    if "days" in scenario.model_fields_set:
        start = np.array([midnight(scenario.start, zone) if scenario.start else np.ceil(first_minute)], dtype=np.int64)
        if all(record.covers(start, round(1440 * scenario.days)).item() for record in records):
            return None
    last_minute = min(record.edges[-1] for record in records)
    ends = pd.to_datetime([first_minute, last_minute], unit="m", utc=True).tz_convert(zone).date
    dates = pd.date_range(*ends).date
    midnights = np.array([midnight(date, zone) for date in dates], dtype=np.int64)
    covered = np.logical_and.reduce([record.covers(midnights, 1440) for record in records])
    wanted = (dates >= (scenario.start or dt.date.min)) & (dates < (scenario.end or dt.date.max))
    usable = covered & wanted if (covered & wanted).any() else covered
    if not usable.any():
        raise InputError("the series' files share no whole day. Give files that overlap, or raise max_gap_hours.")
    runs = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2)
    first, end = runs[np.ptp(runs, axis=1).argmax()]
    # Across a change of the clocks, the dates are an hour more or less than whole days.
    days = min(end - first, (midnights[end - 1] + 1440 - midnights[first]) // 1440)
    if all(record.origins is not None for record in records):
        days = min(days, _TYPICAL_DAYS)
    return Period(dates[first], float(days))


def unit_of(plan: Plan, name: str) -> tuple[str, float]:
    """The unit in which a series was given, and how much of that one of the simulator's values is."""
    scenario = plan.scenario
    spec = scenario.series.get(name)
    is_price = plan.demand.series_names.index(name) in (PRICE, SELL_PRICE)
    if not isinstance(spec, MeasuredSeries) or not spec.scale:
        return f"{scenario.market.currency}/kWh" if is_price else "as generated", 1.0
    spec = spec.model_copy(update={"file": bundled_records().get(str(spec.file), spec.file)})
    named = _SPELLINGS.get(units.unit_in(spec.column or spec.header(scenario.timezone)) or "")
    if is_price:
        per = spec.price_per or named or "kWh"
        return f"{scenario.market.currency}/{per}", units.in_kilo(per) / spec.scale
    in_kw = spec.model_copy(update={"normalise": False}).read(False, scenario.timezone)
    factor = float(np.nanmax(np.abs(in_kw.values)) / (np.nanmax(np.abs(plan.records[name].values)) or 1)) / spec.scale
    unit = spec.unit or named
    if unit is None:
        return "kW, or as in the file", factor
    return ("kW", factor) if units.is_energy(unit) else (unit, factor / units.in_kilo(unit))
