"""Heat pumps, each in a house that has one temperature T:

    heat_capacity dT/dt = cop * power - heat_loss * (T - outside)

At a constant power, T nears the temperature at which the two terms balance along an exponential.
"""

from collections.abc import Sequence
from math import expm1, inf, log1p
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from cosim.agents.actions import Action
from cosim.agents.controlled import Command, ControlledGroup
from cosim.agents.group import StateTrace, Table, Totals
from cosim.agents.loops import accepting, advancing, describing
from cosim.agents.observations import Column, Devices
from cosim.agents.placed import Placed
from cosim.agents.storage import ROUNDING
from cosim.agents.world import Device, Worlds
from cosim.foundation.arrays import Floats, Records, record_type
from cosim.foundation.compiling import piece
from cosim.foundation.metric import Metric, bill
from cosim.foundation.quantity import Quantity
from cosim.foundation.spec import Positive

_SETTINGS = "rated_kw cop heat_loss_kw_per_k heat_capacity_kwh_per_k set_c min_c max_c"
_TEMPERATURE = Quantity("a temperature", "°C", -90, 60, other_units=r"fahrenheit|kelvin|(°|deg|[_(\[])\s*[fk][)\]]?$")


class HeatPumpSpec(Placed):
    """A heat pump and its [house](heat-pumps.md). Unless commanded, it holds `set_c`. It does not cool."""

    quantities = {"outside": _TEMPERATURE}

    rated_kw: Positive
    """The most electrical power that it draws."""
    cop: Positive = 3.0
    """The heat that it gives for each kWh drawn, at any temperature."""
    heat_loss_kw_per_k: Positive
    """The heat that the house loses for each kelvin that it is warmer than the outside."""
    heat_capacity_kwh_per_k: Positive
    """The heat that warms the house by one kelvin."""
    outside: str = "outside_c"
    """The series that holds the outside temperature, in °C."""
    set_c: float = 21.0
    """The temperature that it holds when the policy commands nothing."""
    min_c: float = 19.0
    """The lower edge of the comfort band. Here it heats, whatever the policy asks."""
    max_c: float = 23.0
    """The upper edge. It heats no further."""
    initial_c: float | None = None
    """The temperature at the start. If omitted, `set_c`."""

    def series_used(self) -> dict[str, str]:
        return {"outside": self.outside}

    @property
    def starting_c(self) -> float:
        return self.set_c if self.initial_c is None else self.initial_c

    @model_validator(mode="after")
    def _temperatures_in_order(self) -> Self:
        complaint = _TEMPERATURE.complaint(self.min_c, self.set_c, self.max_c, self.starting_c)
        if complaint:
            raise ValueError(f"{complaint}. Convert it")
        if not self.min_c <= self.set_c <= self.max_c:
            raise ValueError(f"set_c ({self.set_c:g}) must lie from min_c ({self.min_c:g}) to max_c ({self.max_c:g})")
        return self


class HeatPumpsView(Devices):
    __slots__ = ()

    indoor_c = Column()
    """The temperature of the house."""
    outside_c = Column()
    """The outside temperature in this step."""
    set_c = Column()
    """The temperature that it holds uncontrolled."""
    min_c = Column()
    """The lower edge of the comfort band."""
    max_c = Column()
    """The upper edge."""
    rated_kw = Column()
    """Its electrical rating."""
    holding_kw = Column()
    """The power that would keep the temperature as it is, or the nearest that it can draw."""
    min_power_kw = Column()
    """The least that the band lets it draw now."""
    max_power_kw = Column()
    """The most that the band lets it draw now."""
    cop = Column()
    """The heat that it gives for each kWh drawn."""
    heat_loss_kw_per_k = Column()
    """The heat that the house loses for each kelvin that it is warmer than the outside."""
    heat_capacity_kwh_per_k = Column()
    """The heat that warms the house by one kelvin."""


@piece
def _balancing_kw(unit: Records) -> float:
    """The power that makes up for the loss of heat. It may be negative, or above the rating."""
    return unit.heat_loss_kw_per_k * (unit.indoor_c - unit.outside_c) / unit.cop


@piece
def _holding_kw(unit: Records) -> float:
    return min(max(_balancing_kw(unit), 0.0), unit.rated_kw)


@piece
def _power_kw(unit: Records, request_kw: float, low_c: float, high_c: float) -> float:
    """As much of a request as a band allows now."""
    if not unit.live or unit.indoor_c > high_c:
        return 0.0
    if unit.indoor_c < low_c:
        return unit.rated_kw
    least_kw = _holding_kw(unit) if unit.indoor_c == low_c else 0.0
    most_kw = _holding_kw(unit) if unit.indoor_c == high_c else unit.rated_kw
    return min(max(request_kw, least_kw), most_kw)


@piece
def _present_kw(unit: Records) -> float:
    return _power_kw(unit, unit.request_kw, unit.low_c, unit.high_c)


@accepting
def _accept(unit: Records, request_kw: float, commanded: bool, data: Any) -> bool:
    """To hold the set temperature is to keep within a band that has no width."""
    unit.request_kw = request_kw
    unit.low_c = unit.min_c if commanded else unit.set_c
    unit.high_c = unit.max_c if commanded else unit.set_c
    return unit.live and abs(_present_kw(unit) - request_kw) > ROUNDING


@piece
def _next_edge_c(unit: Records, gap_k: float) -> float:
    """The first temperature on its way at which the power changes, or discomfort starts or ends."""
    direction = 1.0 if gap_k > 0 else -1.0
    nearest_c = direction * inf
    for edge_c in (unit.min_c, unit.low_c, unit.high_c):
        if direction * unit.indoor_c < direction * edge_c < direction * nearest_c:
            nearest_c = edge_c
    return nearest_c


@piece
def _drift(unit: Records, power_kw: float, hours: float) -> float:
    """Run at one power for `hours`, or until the next edge. Return the time taken."""
    start_c = unit.indoor_c
    time_constant_h = unit.heat_capacity_kwh_per_k / unit.heat_loss_kw_per_k
    # From the powers, so that the gap is exactly zero while it holds a temperature.
    gap_k = (power_kw - _balancing_kw(unit)) * unit.cop / unit.heat_loss_kw_per_k
    rise_k = -gap_k * expm1(-hours / time_constant_h)
    edge_c = _next_edge_c(unit, gap_k)
    if abs(rise_k) > abs(edge_c - start_c):
        rise_k = edge_c - start_c
        hours = min(-time_constant_h * log1p(-rise_k / gap_k), hours)
        unit.indoor_c = edge_c
    else:
        unit.indoor_c += rise_k

    above_start_kelvin_hours = gap_k * hours - time_constant_h * rise_k
    unit.celsius_hours += start_c * hours + above_start_kelvin_hours
    if min(start_c, unit.indoor_c) < unit.min_c:
        unit.cold_kelvin_hours += max((unit.min_c - start_c) * hours - above_start_kelvin_hours, 0.0)
    return hours


@advancing
def _advance(unit: Records, start_h: float, end_h: float, series: Floats, data: Any) -> float:
    drawn_kwh = 0.0
    left_h = end_h - start_h
    unit.elapsed_hours += left_h
    while left_h > 0:
        power_kw = _present_kw(unit)
        hours = _drift(unit, power_kw, left_h)
        drawn_kwh += power_kw * hours
        left_h -= hours
    return drawn_kwh


@describing
def _describe(unit: Records, now_h: float, series: Floats, seen: Records) -> None:
    seen.bus = unit.bus
    seen.power_kw = _present_kw(unit)
    seen.indoor_c = unit.indoor_c
    seen.outside_c = unit.outside_c
    seen.set_c = unit.set_c
    seen.min_c = unit.min_c
    seen.max_c = unit.max_c
    seen.rated_kw = unit.rated_kw
    seen.holding_kw = _holding_kw(unit) if unit.live else 0.0
    seen.min_power_kw = _power_kw(unit, 0.0, unit.min_c, unit.max_c)
    seen.max_power_kw = _power_kw(unit, inf, unit.min_c, unit.max_c)
    seen.cop = unit.cop
    seen.heat_loss_kw_per_k = unit.heat_loss_kw_per_k
    seen.heat_capacity_kwh_per_k = unit.heat_capacity_kwh_per_k


class HeatPumps(ControlledGroup):
    """In an outage a house cools, and afterwards its heat pump catches up."""

    kind = "heat_pumps"
    table = Table("heat_pumps", HeatPumpSpec)
    record = record_type(
        f"{_SETTINGS} indoor_c outside_c request_kw low_c high_c elapsed_hours celsius_hours cold_kelvin_hours",
        "bus",
        "live",
    )
    view_type = HeatPumpsView
    view_meaning = "The heat pumps."
    commands = (
        Command("heat_pumps_kw", "Electrical power, within the comfort band. Uncontrolled: holds `set_c`.", _accept),
    )
    metrics = {
        "discomfort_kelvin_hours": Metric(
            "discomfort",
            "K h",
            "lower",
            "How far houses lay below their comfort band, summed over houses and time.",
            is_service=True,
        ),
        "indoor_mean_c": Metric("indoor temperature", "°C", "neither", "The mean over houses and time."),
        "heat_pumps_bill": bill("heat pumps", "owners of heat pumps"),
    }
    state_traces = (StateTrace("indoor_c", "indoor_c"), StateTrace("outside_c", "outside_c"))
    stores_energy = True
    action = Action(lambda spec: (0, spec.rated_kw))
    advance_each = _advance
    describe_each = _describe

    @staticmethod
    def features(seen: HeatPumpsView) -> Sequence[np.ndarray]:
        band_k = np.maximum(seen.max_c - seen.min_c, 1.0)
        return [(seen.indoor_c - seen.min_c) / band_k, seen.holding_kw / seen.rated_kw]

    def __init__(self, worlds: Worlds, devices: Sequence[Device[HeatPumpSpec]]) -> None:
        super().__init__(worlds, devices)
        if not devices:
            return
        units = self.units
        self._columns = np.array([worlds.demand.series_names.index(device.spec.outside) for device in devices])
        mean_outside_c = np.array([world.series.mean(axis=0)[self._columns] for world in worlds.each])
        self._useful_c = np.where(mean_outside_c < units["set_c"], units["max_c"], units["set_c"])
        """Heat above this spares no later heating."""
        self._read_outside()
        worlds.before_step.append(self._read_outside)

    def set_up(self, units: Records, devices: Sequence[Device[HeatPumpSpec]]) -> None:
        for key in _SETTINGS.split():
            units[key] = [getattr(device.spec, key) for device in devices]
        units["indoor_c"] = [device.spec.starting_c for device in devices]
        units["low_c"] = units["high_c"] = units["set_c"]

    def _read_outside(self) -> None:
        self.units["outside_c"] = self.worlds.values[:, self._columns]

    def totals(self) -> Totals:
        units = self.units
        spare_k = np.minimum(units["indoor_c"], self._useful_c) - units["set_c"]
        return super().totals() | {
            "banked_kwh": (spare_k * units["heat_capacity_kwh_per_k"] / units["cop"] * self.energised).sum(axis=1),
            "discomfort_kelvin_hours": self.total("cold_kelvin_hours"),
            "house_celsius_hours": self.total("celsius_hours"),
            "house_hours": self.total("elapsed_hours"),
        }

    def closing_figures(self, totals: Totals) -> Totals:
        return {"indoor_mean_c": totals["house_celsius_hours"] / totals["house_hours"]}

    def unforeseen_kwh(self, steps: int) -> Floats:
        """What holds the set temperature. The meters would let a policy move the price of its own stored heat."""
        worlds = self.worlds
        units = self.units
        outside_c = worlds.series[worlds.step + 1 - steps : worlds.step + 1, :, self._columns]
        balancing_kw = units["heat_loss_kw_per_k"] * (units["set_c"] - outside_c) / units["cop"]
        holding_kw = balancing_kw.clip(0, units["rated_kw"] * self.energised)
        return holding_kw.sum(axis=2) * worlds.step_minutes / 60
