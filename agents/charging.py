"""How a vehicle's charging differs from a battery's: the taper near full charge, and the charger's least power.

In the taper the limit falls along a straight line as the stored energy rises, so in time it falls along an exponential.
`limit_kw`, `energy_after` and `hours_to_charge` serve one record in compiled code, and a `np.recarray` in Python.
"""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np

from cosim.agents import storage
from cosim.agents.clock import FULL
from cosim.agents.visits import VehicleSpec
from cosim.foundation.arrays import Records
from cosim.foundation.compiling import piece

CHARGER_FIELDS = "min_charge_kw taper_kwh taper_kw_per_kwh"


def fit_chargers(units: Records, specs: Sequence[VehicleSpec]) -> None:
    """A vehicle without a taper has one that never starts."""
    for unit, spec in zip(units, specs, strict=True):
        unit["charge_kw"] = spec.charger_kw
        unit["charge_efficiency"] = spec.efficiency
        unit["min_charge_kw"] = spec.min_charge_kw
        unit["taper_kwh"] = inf
        unit["taper_kw_per_kwh"] = 1.0
        if spec.taper:
            unit["taper_kwh"] = spec.taper.from_soc * spec.capacity_kwh
            fall_kw = spec.charger_kw * (1 - spec.taper.end_share)
            unit["taper_kw_per_kwh"] = fall_kw / (spec.capacity_kwh - unit["taper_kwh"])


@piece
def limit_kw(unit: Records, energy_kwh: Any) -> Any:
    """The most that it can draw while it holds this energy."""
    return unit.charge_kw - unit.taper_kw_per_kwh * np.maximum(energy_kwh - unit.taper_kwh, 0.0)


@piece
def _knee_kwh(unit: Records, power_kw: Any) -> Any:
    """Where the limit has fallen to this power."""
    return unit.taper_kwh + (unit.charge_kw - power_kw) / unit.taper_kw_per_kwh


@piece
def energy_after(unit: Records, energy_kwh: Any, power_kw: Any, hours: Any) -> Any:
    """After charging at a positive power, or at the limit where that is lower. No ceiling stops it."""
    rate_kw = power_kw * unit.charge_efficiency
    steady_h = np.minimum(np.maximum(_knee_kwh(unit, power_kw) - energy_kwh, 0.0) / rate_kw, hours)
    knee_kwh = energy_kwh + rate_kw * steady_h
    fallen_share = -np.expm1(-unit.taper_kw_per_kwh * unit.charge_efficiency * (hours - steady_h))
    return knee_kwh + fallen_share * limit_kw(unit, knee_kwh) / unit.taper_kw_per_kwh


@piece
def hours_to_charge(unit: Records, energy_kwh: Any, power_kw: Any, goal_kwh: Any) -> Any:
    """The inverse of `energy_after`. Zero if the goal is reached already."""
    goal_kwh = np.maximum(goal_kwh, energy_kwh)
    knee_kwh = np.minimum(np.maximum(_knee_kwh(unit, power_kw), energy_kwh), goal_kwh)
    tapering_h = np.log(limit_kw(unit, knee_kwh) / limit_kw(unit, goal_kwh)) / unit.taper_kw_per_kwh
    return ((knee_kwh - energy_kwh) / power_kw + tapering_h) / unit.charge_efficiency


@piece
def max_charge_kw(unit: Records) -> float:
    """The most that the vehicle can draw at its present charge."""
    return limit_kw(unit, unit.energy_kwh) if unit.energy_kwh < unit.max_kwh else 0.0


@piece
def power_kw(unit: Records) -> float:
    """As much of the request as it can follow now.

    The least power limits what the charger offers. A tapering vehicle may take less, so asking for all that it can
    take never stops it.
    """
    if unit.request_kw <= 0:
        return storage.power_kw(unit)
    most_kw = max_charge_kw(unit)
    if unit.request_kw < min(unit.min_charge_kw, most_kw) - storage.ROUNDING:
        return 0.0
    return min(unit.request_kw, most_kw)


@piece
def follow(unit: Records, hours: float) -> float:
    """As `storage.follow`."""
    power = power_kw(unit)
    if power <= 0:
        return storage.follow(unit, hours) if power < 0 else 0.0
    before_kwh = unit.energy_kwh
    reached_kwh = energy_after(unit, before_kwh, power, hours)
    unit.energy_kwh = unit.max_kwh if reached_kwh > unit.max_kwh - storage.ROUNDING else reached_kwh
    return (unit.energy_kwh - before_kwh) / unit.charge_efficiency


@piece
def limit_event(unit: Records, now_h: float) -> tuple[float, int]:
    """As `storage.limit_event`."""
    power = power_kw(unit)
    if power <= 0:
        return storage.limit_event(unit, now_h) if power < 0 else (inf, 0)
    return storage.after(now_h, hours_to_charge(unit, unit.energy_kwh, power, unit.max_kwh)), FULL
