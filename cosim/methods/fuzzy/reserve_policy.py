"""Teo's three modes of a battery that also sells reserve."""

from math import inf
from typing import Annotated, Literal

import numpy as np
from pydantic import Tag

from cosim.agents.view import SetPoints, View
from cosim.errors import InputError
from cosim.foundation.arrays import Flags, Floats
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
    """The least state of charge in a window. `"contract"` holds a whole call above `min_soc`."""
    min_soc: Share = 0.1
    """The least state of charge at any time, if a battery's own is lower."""


def floor_controller(lead_hours: float) -> mamdani.System:
    """From the time to the next window and the present floor, the new floor, from 0 (low) to 1 (high)."""
    near_moderate_far = np.array([[0, 0, 1, 2], [1, 2, 2, 3], [2, 3, 3, 3]]) * lead_hours
    levels = mamdani.variable([[-0.5, 0, 0.5], [0, 0.5, 1], [0.5, 1, 1.5]])
    rules = np.array([(time, floor, 0, 2 - time, 1) for time in range(3) for floor in range(3)], dtype=float)
    return mamdani.assemble(
        [mamdani.variable(near_moderate_far.tolist()), levels, mamdani.variable([[0, 0, 1, 1]])], levels, rules
    )


class FuzzyReserve(Fuzzy):
    """As `fuzzy`, and sells the scenario's [reserve](reserve.md). Batteries share it by their ratings."""

    options_type = ReserveOptions
    wake_on = ("call", "release", "restoration")
    offers_reserve = True
    promises = DELIVERY
    _options: ReserveOptions

    def before_run(self, site: Site) -> None:
        super().before_run(site)
        self._level = np.zeros((site.worlds, 1))
        """The floor, from 0 (low) to 1 (high)."""
        self._released_h = np.full((site.worlds, 1), -inf)
        self._contract = contract = site.settings.reserve
        if contract is None:
            return
        specs = [battery.spec for battery in site.devices.batteries]
        rating_kw = np.array([spec.rated_discharge_kw for spec in specs])
        if contract.power_kw > rating_kw.sum():
            raise InputError(f"the batteries deliver {rating_kw.sum():g} kW. Lower reserve.power_kw to that or less.")
        self._duty_kw = contract.power_kw * rating_kw / rating_kw.sum()
        self._charge_kw = np.array([max(spec.power_kw, 1e-9) for spec in specs])
        self._charge_efficiency, self._discharge_efficiency = np.array([spec.worst_efficiencies for spec in specs]).T

        full_kwh = np.array([spec.capacity_kwh for spec in specs])
        top_kwh = full_kwh * [spec.max_soc for spec in specs]
        self._low_kwh = full_kwh * [min(max(spec.min_soc, self._options.min_soc), spec.max_soc) for spec in specs]
        if isinstance(self._options.floor_soc, str):
            high_kwh = self._low_kwh + self._duty_kw * contract.call_hours / self._discharge_efficiency
            if (high_kwh > top_kwh + 1e-9).any():
                raise InputError(
                    "the batteries cannot hold a whole call. Lower reserve.power_kw, or set floor_soc to a number."
                )
        else:
            high_kwh = self._options.floor_soc * full_kwh
        self._high_kwh = np.clip(high_kwh, self._low_kwh, top_kwh)
        self._floors = tuple(floor_controller(self._hours_to_fill(self._low_kwh).item() + 2 * site.step_hours))

    def decide(self, view: View) -> SetPoints | None:
        if self._contract is None:
            return super().decide(view)
        view = view.as_batch()
        batteries = view.batteries
        balance = balance_kw(view)
        power_kw = self._power_kw(view, balance)
        floor_kwh = self._move_floor(view)
        hours = np.maximum((view.step + 1) * view.site.step_hours - view.time_h, 1e-9)

        is_called = view.call_hours_left > 0
        is_recovering = self._may_recover(view, floor_kwh, self._contract.recovery_hours) & ~is_called
        if is_recovering.any():
            power_kw = np.where(is_recovering, np.maximum(power_kw, self._refill_kw(view, balance)), power_kw)
        power_kw = np.where(is_called, -self._duty_kw, power_kw)
        hours = np.where(is_called, np.minimum(hours, view.call_hours_left), hours)

        spare_kwh = batteries.energy_kwh - np.where(is_called | is_recovering, self._low_kwh, floor_kwh)
        least_kw = -spare_kwh / hours * np.where(spare_kwh > 0, self._discharge_efficiency, 1 / self._charge_efficiency)
        power_kw = np.maximum(power_kw, np.where(is_called, np.minimum(least_kw, 0), least_kw))
        power_kw = power_kw.clip(-batteries.max_discharge_kw, batteries.max_charge_kw)
        return SetPoints(batteries_kw=power_kw, where=view.connected)

    def _move_floor(self, view: View) -> Floats:
        """Return each battery's floor in kWh. It stands still in an outage."""
        worlds = view.worlds
        level = self._level[worlds]
        moved = mamdani.infer_all(self._floors, view.hours_to_window.ravel(), level.ravel(), np.zeros(len(worlds)))
        self._level[worlds] = level = np.where(view.connected, moved[:, None], level)
        return self._low_kwh + level * (self._high_kwh - self._low_kwh)

    def _may_recover(self, view: View, floor_kwh: Floats, recovery_hours: float) -> Flags:
        """Where a call has left a battery under its floor, and no other is due before it could be refilled."""
        worlds = view.worlds
        energy_kwh = view.batteries.energy_kwh
        released_h = np.where(view.events["release"], view.time_h, self._released_h[worlds])
        self._released_h[worlds] = released_h
        free_hours = np.maximum(released_h + recovery_hours - view.time_h, 0)
        has_time = free_hours > self._hours_to_fill(energy_kwh) + 2 * view.site.step_hours
        return has_time & (energy_kwh < floor_kwh - 1e-6).any(axis=1, keepdims=True)

    def _refill_kw(self, view: View, balance: Floats) -> Floats:
        """In recovery, the floor is regained only on cheap energy or a surplus."""
        is_cheap = view.price <= np.quantile(view.past("price", 24), _LOW_PRICE_QUANTILE, axis=1, keepdims=True)
        surplus_kw = np.maximum(-balance, 0) * self._charge_kw / self._charge_kw.sum()
        return np.where(is_cheap, self._charge_kw, surplus_kw)

    def _hours_to_fill(self, energy_kwh: Floats) -> Floats:
        by_battery = (self._high_kwh - energy_kwh) / (self._charge_kw * self._charge_efficiency)
        return by_battery.max(axis=-1, keepdims=True)
