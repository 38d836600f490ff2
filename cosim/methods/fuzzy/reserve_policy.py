"""Teo's three modes of a battery that also sells reserve."""

from math import inf
from typing import Annotated, Literal

import numpy as np
from pydantic import Tag

from cosim.agents.view import SetPoints, View
from cosim.errors import InputError
from cosim.foundation.arrays import Flags, Floats, Indices, Records, record_type
from cosim.foundation.compiling import of_fixed_types, piece
from cosim.foundation.spec import NUMBER_OR_TEXT, Share
from cosim.methods.fuzzy import mamdani
from cosim.methods.fuzzy.policy import Fuzzy, FuzzyOptions
from cosim.optimisation.site import Site
from cosim.policies.promises import DELIVERY
from cosim.policies.sharing import balance_kw

_LOW_PRICE_QUANTILE = 0.3
_STATE = record_type("level released_h", flags="is_recovering")
"""Of a world. `level` is its floor, from 0 (low) to 1 (high)."""
_DUTY = record_type("duty_kw charge_kw charge_share charge_efficiency discharge_efficiency low_kwh high_kwh")
"""Of a battery. Its floor moves between the last two."""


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
        self._states = np.zeros(site.worlds, _STATE)
        self._states["released_h"] = -inf
        self._contract = contract = site.settings.reserve
        if contract is None:
            return
        specs = [battery.spec for battery in site.devices.batteries]
        rating_kw = np.array([spec.rated_discharge_kw for spec in specs])
        if contract.power_kw > rating_kw.sum():
            raise InputError(f"the batteries deliver {rating_kw.sum():g} kW. Lower reserve.power_kw to that or less.")
        self._duties = duties = np.zeros(len(specs), _DUTY)
        duties["duty_kw"] = contract.power_kw * rating_kw / rating_kw.sum()
        duties["charge_kw"] = [max(spec.power_kw, 1e-9) for spec in specs]
        duties["charge_share"] = duties["charge_kw"] / duties["charge_kw"].sum()
        efficiencies = np.array([spec.worst_efficiencies for spec in specs])
        duties["charge_efficiency"], duties["discharge_efficiency"] = efficiencies.T

        full_kwh = np.array([spec.capacity_kwh for spec in specs])
        top_kwh = full_kwh * [spec.max_soc for spec in specs]
        low_kwh = full_kwh * [min(max(spec.min_soc, self._options.min_soc), spec.max_soc) for spec in specs]
        if isinstance(self._options.floor_soc, str):
            high_kwh = low_kwh + duties["duty_kw"] * contract.call_hours / duties["discharge_efficiency"]
            if (high_kwh > top_kwh + 1e-9).any():
                raise InputError(
                    "the batteries cannot hold a whole call. Lower reserve.power_kw, or set floor_soc to a number."
                )
        else:
            high_kwh = self._options.floor_soc * full_kwh
        duties["low_kwh"] = low_kwh
        duties["high_kwh"] = np.clip(high_kwh, low_kwh, top_kwh)
        filling_hours = (duties["high_kwh"] - low_kwh) / (duties["charge_kw"] * duties["charge_efficiency"])
        self._floors = tuple(floor_controller(float(filling_hours.max()) + 2 * site.step_hours))
        self._work = mamdani.workspace(self._floors)

    def decide(self, view: View) -> SetPoints | None:
        if self._contract is None:
            return super().decide(view)
        view = view.as_batch()
        worlds = view.worlds
        connected = view.connected
        time_h = view.time_h
        call_hours = view.call_hours_left
        batteries = view.batteries.records
        step_hours = view.site.step_hours
        balance = balance_kw(view)
        power_kw = self._power_kw(view, balance)

        _move_floors(self._floors, self._work, self._states, worlds, connected, view.hours_to_window)
        known = self._states, self._duties, worlds, batteries, time_h, call_hours
        recovery_hours = float(self._contract.recovery_hours)
        is_cheap = np.zeros(connected.shape, dtype=bool)
        if _choose_modes(*known, view.events["release"], recovery_hours, step_hours):
            places = np.flatnonzero(self._states["is_recovering"].take(worlds))
            cheap_price = np.quantile(view.past("price", 24)[places], _LOW_PRICE_QUANTILE, axis=1, keepdims=True)
            is_cheap[places] = view.price[places] <= cheap_price
        _follow_modes(*known, balance, is_cheap, (view.step + 1) * step_hours, power_kw)
        return SetPoints(batteries_kw=power_kw, where=connected)


@piece
def _floor_kwh(state: Records, duty: Records) -> float:
    return duty.low_kwh + state.level * (duty.high_kwh - duty.low_kwh)


@of_fixed_types
def _move_floors(
    floors: tuple, work: Floats, states: Records, worlds: Indices, connected: Flags, hours_to_window: Floats
) -> None:
    """A floor stays where it is through an outage."""
    for place in range(len(worlds)):
        if connected[place, 0]:
            state = states[worlds[place]]
            state.level = mamdani.infer(floors, hours_to_window[place, 0], state.level, 0.0, work)


@of_fixed_types
def _choose_modes(
    states: Records,
    duties: Records,
    worlds: Indices,
    batteries: Records,
    time_h: Floats,
    call_hours: Floats,
    is_released: Flags,
    recovery_hours: float,
    step_hours: float,
) -> bool:
    """Return whether any world is recovering.

    It is if a call has left a battery under its floor, and no other is due before it could be refilled.
    """
    is_any_recovering = False
    for place in range(len(worlds)):
        state = states[worlds[place]]
        if is_released[place, 0]:
            state.released_h = time_h[place, 0]
        filling_hours = -inf
        is_short = False
        for index in range(len(duties)):
            duty = duties[index]
            energy_kwh = batteries[place, index].energy_kwh
            filling_hours = max(filling_hours, (duty.high_kwh - energy_kwh) / (duty.charge_kw * duty.charge_efficiency))
            is_short |= energy_kwh < _floor_kwh(state, duty) - 1e-6
        free_hours = max(state.released_h + recovery_hours - time_h[place, 0], 0.0)
        has_time = free_hours > filling_hours + 2 * step_hours
        state.is_recovering = has_time and is_short and call_hours[place, 0] == 0
        is_any_recovering |= state.is_recovering
    return is_any_recovering


@of_fixed_types
def _follow_modes(
    states: Records,
    duties: Records,
    worlds: Indices,
    batteries: Records,
    time_h: Floats,
    call_hours: Floats,
    balance: Floats,
    is_cheap: Flags,
    step_end_h: float,
    batteries_kw: Floats,
) -> None:
    """Change the controller's set-points so that a call is served, and no battery ends the step under its floor."""
    for place in range(len(worlds)):
        state = states[worlds[place]]
        is_called = call_hours[place, 0] > 0
        hours = max(step_end_h - time_h[place, 0], 1e-9)
        if is_called:
            hours = min(hours, call_hours[place, 0])
        for index in range(len(duties)):
            duty = duties[index]
            battery = batteries[place, index]
            power_kw = batteries_kw[place, index]
            floor_kwh = duty.low_kwh
            if is_called:
                power_kw = -duty.duty_kw
            elif state.is_recovering:  # the floor is regained only on cheap energy or a surplus
                surplus_kw = max(-balance[place, 0], 0.0) * duty.charge_share
                power_kw = max(power_kw, duty.charge_kw if is_cheap[place, 0] else surplus_kw)
            else:
                floor_kwh = _floor_kwh(state, duty)

            spare_kwh = battery.energy_kwh - floor_kwh
            least_kw = -spare_kwh / hours * (duty.discharge_efficiency if spare_kwh > 0 else 1 / duty.charge_efficiency)
            power_kw = max(power_kw, min(least_kw, 0.0) if is_called else least_kw)
            batteries_kw[place, index] = min(max(power_kw, -battery.max_discharge_kw), battery.max_charge_kw)
