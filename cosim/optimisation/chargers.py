"""Fit a plan, which takes every charger to give any power up to its rating, to tapers and least powers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.agents import charging
from cosim.agents.view import SetPoints, View
from cosim.agents.visits import VehicleSpec
from cosim.foundation.arrays import Floats, Records, record_type

_MARGIN_DEVIATIONS = 3
_NO_POWER_KW = 1e-6
_STAY = record_type("energy_kwh target_kwh deadline_h")


class Chargers:
    """Adjusts a planner's set-points for the vehicles."""

    def __init__(self, specs: Sequence[VehicleSpec], clairvoyant: bool) -> None:
        self._clairvoyant = clairvoyant
        self._units = np.zeros(len(specs), record_type(f"charge_kw charge_efficiency {charging.CHARGER_FIELDS}"))
        charging.fit_chargers(self._units, specs)
        self._are_ideal = all(spec.has_ideal_charger for spec in specs)

    def fitted(self, answer: SetPoints | None, view: View) -> SetPoints | None:
        """No vehicle gets less than the plan gave it, and one that its taper would make late charges flat out."""
        if self._are_ideal or answer is None or answer.vehicles_kw is None:
            return answer
        cars = view.vehicles
        power_kw = np.broadcast_to(np.asarray(answer.vehicles_kw, float), (1, len(cars)))[0]
        power_kw = np.where(power_kw > _NO_POWER_KW, np.maximum(power_kw, cars.min_charge_kw), np.minimum(power_kw, 0))
        power_kw = np.minimum(power_kw, cars.max_charge_kw)
        changes: dict[str, Any] = {"vehicles_kw": np.where(self._is_late(power_kw, view), cars.max_charge_kw, power_kw)}
        return replace(answer, **changes)

    def _is_late(self, power_kw: Floats, view: View) -> np.ndarray:
        """Whether each tapering vehicle's target would be out of reach after this power until the end of the step."""
        cars = view.vehicles
        units = self._units.view(np.recarray)
        stays = self._true_stays(view) if self._clairvoyant else _declared_stays(view)
        end_h = np.minimum((view.step + 1) * view.site.step_hours, np.maximum(stays["deadline_h"], view.time_h))
        # At worst, a vehicle that is yet to arrive gains nothing in this step, and feeds back for all of it.
        hours = (end_h - view.time_h) * (cars.plugged | (power_kw < 0))
        charged_kwh = charging.energy_after(units, stays["energy_kwh"], np.maximum(power_kw, _NO_POWER_KW), hours)
        discharged_kwh = stays["energy_kwh"] + power_kw * hours / cars.discharge_efficiency
        energy_kwh = np.where(power_kw > 0, np.minimum(charged_kwh, cars.capacity_kwh), discharged_kwh)
        needed_h = charging.hours_to_charge(units, energy_kwh, units.charge_kw, stays["target_kwh"])
        return np.isfinite(units.taper_kwh) & (needed_h > stays["deadline_h"] - end_h)

    def _true_stays(self, view: View) -> Records:
        """The present visit, or at an empty charger the next. Outages that are to come bring its deadline forward."""
        cars = view.vehicles
        stays = _declared_stays(view)
        for number, visits in enumerate(view.future.visits):
            ahead = visits[visits["departure_h"] > view.time_h]
            if not len(ahead):
                continue
            visit = ahead[0]
            stays["deadline_h"][number] = visit["departure_h"] - _dark_hours(view, visit["departure_h"])
            if not cars.plugged[number] and visit["arrival_h"] < (view.step + 1) * view.site.step_hours:
                stays["energy_kwh"][number] = visit["arrival_soc"] * cars.capacity_kwh[number]
                stays["target_kwh"][number] = visit["target_soc"] * cars.capacity_kwh[number]
        return stays


def _declared_stays(view: View) -> Records:
    cars = view.vehicles
    stays = np.zeros(len(cars), _STAY)
    stays["energy_kwh"] = cars.energy_kwh
    stays["target_kwh"] = cars.target_kwh
    stays["deadline_h"] = view.time_h + cars.hours_left - _MARGIN_DEVIATIONS * cars.departure_error_hours
    return stays


def _dark_hours(view: View, until_h: float) -> float:
    return sum(max(min(end_h, until_h) - max(start_h, view.time_h), 0.0) for start_h, end_h in view.future.outages)
