"""Carrying out a plan until the next one, and telling when the world has strayed too far from it."""

from dataclasses import replace
from typing import Any

import numpy as np

from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.agents.view import SetPoints, View
from cosim.foundation.arrays import Floats
from cosim.optimisation.feeder_plan import FeederPlan
from cosim.optimisation.outlook import Forecasting, Outlook, declared_h

_SAME_VISIT_H = 1e-6


class Follower:
    """Holds one plan, and the outlook and the vehicles that it was made for."""

    def __init__(self, plan: FeederPlan, outlook: Outlook, forecasting: Forecasting, view: View) -> None:
        self.plan = plan
        self._outlook = outlook
        self._forecasting = forecasting
        self._declared_h = declared_h(view)

    def adapted(self, slot: int, view: View, present: Outlook) -> FeederPlan:
        """The plan, with this slot fitted to the step's own sun and wind, and to the vehicles that are there."""
        plan = self.plan
        fleet = plan.fleet
        store_kw = plan.store_kw.copy()
        fed_kw = plan.fed_kw.copy()
        available_kw = fleet.available_kw(present)
        fed_kw[:, slot] = np.minimum(available_kw[:, 0], plan.limit_kw[:, slot])

        # Community storage keeps its planned output, unless that would take it to its reserve or make it spill.
        output_kw = plan.fed_kw[fleet.ces_wind, slot] - plan.store_kw[fleet.ces, slot]
        limits = fleet.ces_limits(view, present, available_kw, cautious=True)
        kw_per_kwh = view.ces.discharge_efficiency / present.step_hours
        least_kw = (limits.low_kwh[:, 0] - view.ces.energy_kwh) * kw_per_kwh
        most_kw = (limits.high_kwh[:, 0] - view.ces.energy_kwh) * kw_per_kwh
        wind_kw = fed_kw[fleet.ces_wind, slot]
        stored_kw = (wind_kw - output_kw).clip(least_kw, most_kw)
        store_kw[fleet.ces, slot] = stored_kw.clip(wind_kw - fleet.output_kw, wind_kw)

        store_kw[fleet.vehicles, slot] = self.vehicles_kw(slot, view) * view.vehicles.plugged
        waiting = plan.waiting.copy()
        waiting[:, slot] = view.vehicles.plugged
        return replace(plan, store_kw=store_kw, fed_kw=fed_kw, limit_kw=plan.limit_kw.copy(), waiting=waiting)

    def after_arrival(self, held: SetPoints, slot: int, view: View) -> SetPoints:
        """The set-points of this step, with one for each vehicle that has come since."""
        batteries = view.batteries
        batteries_kw = np.clip(np.asarray(held.batteries_kw), -batteries.max_discharge_kw, batteries.max_charge_kw)
        changes: dict[str, Any] = {"vehicles_kw": self.vehicles_kw(slot, view), "batteries_kw": batteries_kw}
        return replace(held, **changes)

    def vehicles_kw(self, slot: int, view: View) -> Floats:
        """A vehicle that the plan does not know charges only what cannot wait for a cheaper time."""
        cars = view.vehicles
        power_kw = np.where(cars.plugged, self.plan.store_kw[self.plan.fleet.vehicles, slot], cars.max_charge_kw)
        is_known = self.plan.waiting[:, slot] & (np.abs(declared_h(view) - self._declared_h) < _SAME_VISIT_H)
        new = np.flatnonzero(cars.plugged & ~is_known & (cars.needed_kwh > 0))
        power_kw[cars.plugged & ~is_known] = 0
        if new.size:
            edges_h = self._outlook.edges_h
            prices = self._outlook.series[:, PRICE]
            deadline_h = view.time_h + self._forecasting.hours_to_deadline(view)[new]
            later_h = np.diff(np.minimum(edges_h[slot + 1 :], deadline_h[:, None]), axis=1)
            cheaper_h = later_h @ (prices[slot + 1 :] <= prices[slot]) + np.maximum(deadline_h - edges_h[-1], 0)
            due_kwh = cars.needed_kwh[new] - cars.charger_kw[new] * cheaper_h
            # Flat out, not spread over the step, as the vehicle may leave within it.
            power_kw[new] = cars.max_charge_kw[new] * (due_kwh > 1e-9)
        return power_kw.clip(-cars.max_discharge_kw, cars.max_charge_kw)

    def surprise(self, slot: int, present: Outlook, import_kw: float) -> float:
        """How far the price that counts in this step lies from the plan's, as a share of the plan's range of prices.

        A site that imports where it was to export, or the reverse, meets the other of its two prices. That counts in
        proportion to the share of the stores' power that it concerns.
        """
        planned = self._outlook.series[slot:, [PRICE, SELL_PRICE]]
        actual = present.series[0, [PRICE, SELL_PRICE]]
        planned_kw = self.plan.import_kw[slot]
        crossed_kw = abs(import_kw) if import_kw * planned_kw <= 0 else 0.0
        # A plan that balances the site does so only to within its linearised losses, on either side of zero.
        crossed_kw = max(crossed_kw, abs(import_kw) - abs(planned_kw) if self.plan.balanced[slot] else 0.0)
        concerned = min(crossed_kw / max(self.plan.fleet.power_kw, 1e-9), 1)
        difference = np.abs(actual - planned[0]).max() + abs(actual[0] - actual[1]) * concerned
        return float(difference / max(np.ptp(planned), 1e-9))
