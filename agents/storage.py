"""The one battery model, shared by stationary batteries, vehicles and (for its wear) community storage."""

from math import inf

import numpy as np

from cosim.agents.clock import EMPTY, FULL
from cosim.foundation.arrays import Floats, Records
from cosim.foundation.compiling import lean, piece
from cosim.foundation.spec import NonNegative, Positive, Spec

CELL_FIELDS = "capacity_kwh energy_kwh discharged_kwh wear_scale wear_per_kwh wear_exponent stress wear_cost"
STORE_FIELDS = f"{CELL_FIELDS} min_kwh max_kwh charge_kw discharge_kw charge_efficiency discharge_efficiency request_kw"
LATE_WEAR_FLAGS = "has_moved was_rising"
"""The flags of a record that `note_direction` needs."""
ROUNDING = 1e-9
"""In kW or kWh: a difference this small is arithmetic, not physics."""


class WearSpec(Spec):
    """[Wear](batteries.md#wear) by depth of discharge (DoD). The cells last `cycles` / DoD^`exponent` cycles."""

    price_per_kwh: NonNegative = 150.0
    """The cost of replacing 1 kWh of capacity. Zero turns wear off."""
    cycles: Positive = 6000.0
    """Life in cycles of full depth."""
    exponent: Positive = 1.2
    """Above 1, a kWh costs more the emptier the battery is."""


def half_cycle_cost(capacity_kwh: float, wear: WearSpec) -> float:
    """Of going from full to empty, or back."""
    return 0.5 * wear.price_per_kwh * capacity_kwh / wear.cycles


def fit_cells(unit: Records, capacity_kwh: float, energy_kwh: float, wear: WearSpec) -> None:
    """Fill in a record's size, first charge and wear."""
    unit["capacity_kwh"] = capacity_kwh
    unit["energy_kwh"] = energy_kwh
    unit["wear_scale"] = half_cycle_cost(capacity_kwh, wear)
    unit["wear_per_kwh"] = 2 * unit["wear_scale"] / capacity_kwh
    unit["wear_exponent"] = wear.exponent
    unit["stress"] = (1 - energy_kwh / capacity_kwh) ** wear.exponent


@piece
def stress(unit: Records) -> float:
    """The wear curve at the present depth of discharge."""
    return max(1 - unit.energy_kwh / unit.capacity_kwh, 0.0) ** unit.wear_exponent


@piece
def book_discharge(unit: Records, from_kwh: float) -> None:
    """Of cells that have come straight from this energy."""
    unit.discharged_kwh += max(from_kwh - unit.energy_kwh, 0.0)


@piece
def note_direction(unit: Records, is_rising: bool) -> None:
    """Call this before the energy moves. Wear is dear to work out, so it is booked only when the direction changes."""
    if unit.has_moved and is_rising != unit.was_rising:
        book_wear(unit)
    unit.was_rising = is_rising
    unit.has_moved = True


def wear_so_far(units: Records) -> Floats:
    """The wear cost in each world of cells that use `note_direction`, with what is not booked yet."""
    wear_cost = np.zeros(units.shape[0])
    _add_up_wear(units, wear_cost)
    return wear_cost


@lean
def _add_up_wear(units: Records, wear_cost: Floats) -> None:
    """It changes no record, so a run gives the same last digits however often its wear is read."""
    for world in range(units.shape[0]):
        for device in range(units.shape[1]):
            unit = units[world, device]
            wear_cost[world] += unit.wear_cost
            if unit.has_moved:
                wear_cost[world] += _unbooked_wear(unit, stress(unit))


@piece
def book_wear(unit: Records) -> None:
    """Of the way since it was last booked, on which the energy must only have risen or only have fallen."""
    reached = stress(unit)
    unit.wear_cost += _unbooked_wear(unit, reached)
    unit.stress = reached


@piece
def _unbooked_wear(unit: Records, reached_stress: float) -> float:
    """The cost of the way from where wear was last booked."""
    return unit.wear_scale * abs(reached_stress - unit.stress)


@piece
def max_charge_kw(unit: Records) -> float:
    """Its rating, or zero when it is full."""
    return unit.charge_kw * (unit.energy_kwh < unit.max_kwh)


@piece
def max_discharge_kw(unit: Records) -> float:
    """Its rating, or zero when it is empty."""
    return unit.discharge_kw * (unit.energy_kwh > unit.min_kwh)


@piece
def power_kw(unit: Records) -> float:
    """As much of the request as the unit can follow now."""
    return min(max(unit.request_kw, -max_discharge_kw(unit)), max_charge_kw(unit))


@piece
def is_clipped(unit: Records) -> bool:
    """Whether its power differs from what was asked."""
    return abs(power_kw(unit) - unit.request_kw) > ROUNDING


@piece
def course(unit: Records, power: float) -> tuple[float, float]:
    """How fast the stored energy moves at this power, and the limit that it moves towards."""
    if power > 0:
        return power * unit.charge_efficiency, unit.max_kwh
    return power / unit.discharge_efficiency, unit.min_kwh


@piece
def travel(energy_kwh: float, rate_kw: float, limit_kwh: float, hours: float) -> tuple[float, float]:
    """Move at `rate_kw` for `hours` or until the limit. Return the energy reached and the time taken."""
    reached_kwh = energy_kwh + rate_kw * hours
    if (rate_kw > 0 and reached_kwh > limit_kwh - ROUNDING) or (rate_kw < 0 and reached_kwh < limit_kwh + ROUNDING):
        return limit_kwh, min((limit_kwh - energy_kwh) / rate_kw, hours)
    return reached_kwh, hours


@piece
def follow(unit: Records, hours: float) -> float:
    """Follow the request for `hours`, stopping at full or empty. Return the energy drawn from the grid."""
    power = power_kw(unit)
    if power == 0:
        return 0.0
    rate_kw, limit_kwh = course(unit, power)
    unit.energy_kwh, hours = travel(unit.energy_kwh, rate_kw, limit_kwh, hours)
    return power * hours


@piece
def exchange(unit: Records, hours: float) -> float:
    """As `follow`, and book the wear."""
    from_kwh = unit.energy_kwh
    drawn_kwh = follow(unit, hours)
    if unit.energy_kwh != from_kwh:
        book_discharge(unit, from_kwh)
        book_wear(unit)
    return drawn_kwh


@piece
def limit_event(unit: Records, now_h: float) -> tuple[float, int]:
    """When the unit becomes full or empty at its present power, and which."""
    power = power_kw(unit)
    if power == 0:
        return inf, 0
    rate_kw, limit_kwh = course(unit, power)
    return after(now_h, (limit_kwh - unit.energy_kwh) / rate_kw), FULL if power > 0 else EMPTY


@piece
def after(now_h: float, hours: float) -> float:
    """A time `hours` from now that rounding cannot leave short, so that the clock always moves on."""
    return (now_h + hours) * (1 + 4e-16)


@piece
def describe_cells(unit: Records, seen: Records) -> None:
    """Fill in the columns that every kind of store shows."""
    seen.bus = unit.bus
    seen.capacity_kwh = unit.capacity_kwh
    seen.wear_per_kwh = unit.wear_per_kwh
    seen.energy_kwh = unit.energy_kwh
    seen.soc = unit.energy_kwh / unit.capacity_kwh


@piece
def describe(unit: Records, seen: Records) -> None:
    """Fill in what a policy sees of any battery."""
    describe_cells(unit, seen)
    seen.charge_efficiency = unit.charge_efficiency
    seen.discharge_efficiency = unit.discharge_efficiency
    seen.min_kwh = unit.min_kwh
    seen.max_kwh = unit.max_kwh
    # Fields are read outside any branch, which lets the compiler load them faster for several devices at once.
    supplied_kw = power_kw(unit)
    seen.power_kw = supplied_kw if unit.live else 0.0
    seen.max_charge_kw = max_charge_kw(unit) * unit.live
    seen.max_discharge_kw = max_discharge_kw(unit) * unit.live
