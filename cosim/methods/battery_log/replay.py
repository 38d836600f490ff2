"""Drive the battery model of every run with a log, and measure how far the two part."""

from dataclasses import dataclass
from math import isnan, nan

import numpy as np

from cosim.agents import storage
from cosim.agents.batteries import BatterySpec, battery_records, efficiency_tables, take_request
from cosim.foundation.arrays import Floats, Records
from cosim.foundation.compiling import lean
from cosim.methods.battery_log.log import Log

NEAR_ZERO = 0.02
"""Of the rating or the capacity. Below this a battery counts as resting or empty."""


@dataclass(frozen=True)
class Replay:
    """What the model does in each row. NaN where it could not follow the log."""

    power_kw: Floats
    energy_kwh: Floats
    """At the row's end."""


@lean
def _follow(
    units: Records, tables: Floats, request_kw: Floats, hours: Floats, start_kwh: Floats, found: Floats
) -> None:
    """Fill in the power and the stored energy. After a request of NaN, it waits for a `start_kwh` that is a number."""
    unit = units[0]
    is_lost = True
    for row in range(len(hours)):
        if is_lost:
            unit.energy_kwh = start_kwh[row]
        is_lost = isnan(unit.energy_kwh) or isnan(request_kw[row])
        if not is_lost:
            take_request(unit, request_kw[row], tables)
            found[0, row] = storage.exchange(unit, hours[row]) / hours[row]
            found[1, row] = unit.energy_kwh


def _run(battery: BatterySpec, units: Records, request_kw: Floats, hours: Floats, start_kwh: Floats) -> Replay:
    found = np.full((2, len(hours)), nan)
    _follow(units, efficiency_tables(units, [battery]), request_kw, hours, start_kwh, found)
    return Replay(*found)


def replay(battery: BatterySpec, log: Log) -> Replay:
    """The model gets only the set-points. It takes the measured charge at the start, and again after each gap."""
    request_kw = np.where(log.is_whole, log.set_kw, nan)
    return _run(battery, battery_records([battery]), request_kw, log.hours, log.energy_kwh)


def stored_kwh(battery: BatterySpec, log: Log) -> Floats:
    """At each edge, what the model has stored since the start if it draws the measured power, free of all limits."""
    power_kw = np.where(log.is_whole, log.power_kw, 0.0)
    units = battery_records([battery])
    units["min_kwh"] = -np.inf
    units["max_kwh"] = np.inf
    units["charge_kw"] = units["discharge_kw"] = np.abs(power_kw).max()
    return np.append(0.0, _run(battery, units, power_kw, log.hours, np.zeros(len(power_kw))).energy_kwh)


def errors(battery: BatterySpec, log: Log, model: Replay) -> dict[str, float]:
    """Those of the charge are in per cent of the capacity, apart from its MAPE."""
    to_percent = 100 / battery.capacity_kwh
    charge = _misses(to_percent * model.energy_kwh, to_percent * log.energy_kwh[1:], 100 * NEAR_ZERO)
    power = _misses(model.power_kw, log.power_kw, NEAR_ZERO * battery.inverter_kw)
    return {
        "charge_mape_percent": charge.mape_percent,
        "power_mape_percent": power.mape_percent,
        "charge_rmse_percent": charge.rmse,
        "charge_worst_percent": charge.worst,
        "power_rmse_kw": power.rmse,
    }


@dataclass(frozen=True)
class _Misses:
    mape_percent: float = nan
    rmse: float = nan
    worst: float = nan


def _misses(model: Floats, measured: Floats, near_zero: float) -> _Misses:
    """The MAPE divides by the model's value, so it must leave out those near zero. The others do not."""
    is_known = np.isfinite(model) & np.isfinite(measured)
    if not is_known.any():
        return _Misses()
    sizes = np.abs(model[is_known])
    misses = np.abs(model - measured)[is_known]
    is_sizeable = sizes > near_zero
    mape = float(np.mean(misses[is_sizeable] / sizes[is_sizeable])) if is_sizeable.any() else nan
    return _Misses(100 * mape, float(np.sqrt(np.mean(misses**2))), float(misses.max()))
