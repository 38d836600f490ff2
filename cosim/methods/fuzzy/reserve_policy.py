"""Teo's three modes of a battery that also sells reserve."""

from math import inf
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Tag

from cosim.agents.view import SetPoints, View
from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.foundation.spec import NUMBER_OR_TEXT, Share
from cosim.methods.fuzzy import mamdani
from cosim.methods.fuzzy.policy import Fuzzy, FuzzyOptions
from cosim.optimisation.site import Site
from cosim.policies.promises import DELIVERY
from cosim.policies.sharing import balance_kw

_LOW_PRICE_QUANTILE = 0.3


class ReserveOptions(FuzzyOptions):
    floor_soc: Annotated[
        Annotated[Share, Tag("(number)")] | Annotated[Literal["contract"], Tag("(text)")], NUMBER_OR_TEXT
    ] = "contract"
    """The least state of charge in a window. `"contract"` holds a whole call above `min_soc`. The thesis has 0.4."""
    min_soc: Share = 0.1
    """The least state of charge at any time, if a battery's own is lower."""


def floor_controller(lead_hours: float) -> mamdani.System:
    """Table 3.6: from the time to the next window and the present floor, the new floor, from 0 (low) to 1 (high)."""
    near_moderate_far = np.array([[0, 0, 1, 2], [1, 2, 2, 3], [2, 3, 3, 3]]) * lead_hours
    levels = mamdani.variable([[-0.5, 0, 0.5], [0, 0.5, 1], [0.5, 1, 1.5]])
    rules = np.array([(time, floor, 0, 2 - time, 1) for time in range(3) for floor in range(3)], dtype=float)
    return mamdani.assemble(
        [mamdani.variable(near_moderate_far.tolist()), levels, mamdani.variable([[0, 0, 1, 1]])], levels, rules
    )


class FuzzyReserve(Fuzzy):
    """As `fuzzy`, and sells the scenario's [reserve](fuzzy.md#reserve). Batteries share it by their ratings."""

    options_type = ReserveOptions
    wake_on = ("call", "release", "restoration")
    offers_reserve = True
    promises = DELIVERY
    _options: ReserveOptions

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._level, self._released_h = np.zeros(1), -inf

    def before_run(self, site: Site) -> None:
        super().before_run(site)
        self._contract, specs = site.settings.reserve, [battery.spec for battery in site.devices.batteries]
        if self._contract is None:
            return
        rating_kw = np.array([spec.rated_discharge_kw for spec in specs])
        if self._contract.power_kw > rating_kw.sum():
            raise InputError(f"the batteries deliver {rating_kw.sum():g} kW. Lower reserve.power_kw to that or less.")
        self._duty_kw = self._contract.power_kw * rating_kw / rating_kw.sum()
        full_kwh, self._charge_kw = np.array([(spec.capacity_kwh, max(spec.power_kw, 1e-9)) for spec in specs]).T
        self._low_kwh = full_kwh * [min(max(spec.min_soc, self._options.min_soc), spec.max_soc) for spec in specs]
        self._efficiency = np.array([spec.worst_efficiencies for spec in specs]).T
        need_kwh, top_kwh = (
            self._duty_kw * self._contract.call_hours / self._efficiency[1],
            full_kwh * [s.max_soc for s in specs],
        )
        if isinstance(self._options.floor_soc, str) and (self._low_kwh + need_kwh > top_kwh + 1e-9).any():
            raise InputError(
                "the batteries cannot hold a whole call. Lower reserve.power_kw, or set floor_soc to a number."
            )
        high_kwh = (
            self._low_kwh + need_kwh if isinstance(self._options.floor_soc, str) else self._options.floor_soc * full_kwh
        )
        self._high_kwh = np.clip(high_kwh, self._low_kwh, top_kwh)
        self._floors = tuple(floor_controller(self._hours_to_fill(self._low_kwh) + 2 * site.step_hours))

    def _hours_to_fill(self, energy_kwh: Floats) -> float:
        return float(((self._high_kwh - energy_kwh) / (self._charge_kw * self._efficiency[0])).max())

    def decide(self, view: View) -> SetPoints | None:
        if "release" in view.events:
            self._released_h = view.time_h
        if self._contract is None or not view.connected:
            return super().decide(view)
        batteries, power_kw, step_hours = view.batteries, self._power_kw(view), view.site.step_hours
        hours, energy_kwh = max((view.step + 1) * step_hours - view.time_h, 1e-9), batteries.energy_kwh
        self._level = mamdani.infer_all(self._floors, np.array([view.hours_to_window]), self._level, np.zeros(1))
        floor_kwh = self._low_kwh + self._level * (self._high_kwh - self._low_kwh)
        free_hours = max(self._released_h + self._contract.recovery_hours - view.time_h, 0)
        if view.call_hours_left:
            power_kw, floor_kwh, hours = -self._duty_kw, self._low_kwh, min(hours, view.call_hours_left)
        elif free_hours > self._hours_to_fill(energy_kwh) + 2 * step_hours and (energy_kwh < floor_kwh - 1e-6).any():
            # Recovery: no call is due yet, so the floor is regained only on cheap energy or a surplus.
            cheap = view.price <= np.quantile(view.past("price", 24), _LOW_PRICE_QUANTILE)
            refill_kw = (
                self._charge_kw if cheap else max(-balance_kw(view), 0) * self._charge_kw / self._charge_kw.sum()
            )
            power_kw, floor_kwh = np.maximum(power_kw, refill_kw), self._low_kwh
        spare_kwh = energy_kwh - floor_kwh
        least_kw = -spare_kwh / hours * np.where(spare_kwh > 0, self._efficiency[1], 1 / self._efficiency[0])
        power_kw = np.maximum(power_kw, np.minimum(least_kw, 0) if view.call_hours_left else least_kw)
        return SetPoints(batteries_kw=power_kw.clip(-batteries.max_discharge_kw, batteries.max_charge_kw))
