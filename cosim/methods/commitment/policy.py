"""Xing's day-ahead unit commitment."""

from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.agents.view import SetPoints, View
from cosim.methods.commitment.options import CommitmentOptions
from cosim.optimisation.site import Site
from cosim.policies.planning import PlanningPolicy
from cosim.policies.price_threshold import PriceThreshold
from cosim.policies.promises import RATINGS, VEHICLE_TARGETS

if TYPE_CHECKING:
    from cosim.methods.commitment.day import Day
    from cosim.methods.commitment.dispatch import Dispatch


class UnitCommitment(PlanningPolicy):
    """Commits thermal units, batteries and renewables for [three objectives](unit-commitment.md).

    It plans each midnight. Vehicles plugged in by then charge on the plan, and later ones flat out. An infeasible day
    names its conflict, and drops a limit of it. After a failed solve, `price-threshold` stands in for the day.
    """

    options_type = CommitmentOptions
    promises = RATINGS | VEHICLE_TARGETS

    def __init__(self, **options: Any) -> None:
        self._options = CommitmentOptions(**options)
        self._fallback = PriceThreshold()
        self._due = 0
        self._plan: tuple[Day, Dispatch] | None = None

    def before_run(self, site: Site) -> None:
        super().before_run(site)
        self._options.check_names(site.settings)
        self._lines = site.feeder.shift_factors()
        self._unplanned_kwh = np.zeros((len(site.bus_names), 24))
        """What vehicles off the plan drew in each hour of the last day: the forecast of the next."""

    def decide(self, view: View) -> SetPoints | None:
        from cosim.optimisation.outlook import declared_h

        if not view.connected:
            self._due = view.step + 1
            return None
        self.note_late_vehicles(view)
        if view.step >= self._due:
            self._plan_day(view)
            self._declared_h = declared_h(view)
        if self._plan is None:
            return self._fallback.decide(view.as_batch())
        (day, plan) = self._plan
        slot = int(self._edges.searchsorted(view.step, side="right")) - 1
        cars = view.vehicles
        batteries = view.batteries
        share = day.share[:, slot]
        planned = cars.plugged & (np.abs(declared_h(view) - self._declared_h) < 1e-6) & (share > 1e-9)
        unplanned_kw = np.minimum(cars.max_charge_kw, cars.needed_kwh / view.site.step_hours) * ~planned
        np.add.at(self._unplanned_kwh[:, int(view.hour_of_day)], cars.bus, unplanned_kw * view.site.step_hours)
        cars_kw = np.where(planned, plan.store_kw[len(batteries) :, slot] / np.maximum(share, 1e-9), cars.charger_kw)
        limit_kw = np.where(plan.fed_kw[:, slot] < day.available_kw[:, slot] - 1e-3, plan.fed_kw[:, slot], inf)
        return SetPoints(
            thermal_kw=plan.thermal_kw[:, slot],
            batteries_kw=plan.store_kw[: len(batteries), slot].clip(
                -batteries.max_discharge_kw, batteries.max_charge_kw
            ),
            vehicles_kw=cars_kw.clip(0, cars.max_charge_kw * (~cars.plugged | (cars.needed_kwh > 0))),
            wind_limit_kw=limit_kw[: len(view.wind)],
            pv_limit_kw=limit_kw[len(view.wind) :],
        )

    def _plan_day(self, view: View) -> None:
        from cosim.methods.commitment.day import day_of
        from cosim.methods.commitment.dispatch import Commitment, Conflict
        from cosim.optimisation.outlook import Forecasting

        self._edges, clock_h = _hours_to_midnight(view)
        self._due = int(self._edges[-1])
        day = day_of(self.site, view, Forecasting(self.site, None).outlook(view, self._edges), clock_h, self._options)
        day.demand_kw[:] += self._unplanned_kwh[:, clock_h.astype(int)]
        self._unplanned_kwh[:, clock_h.astype(int)] = 0
        commitment = Commitment(day, self._lines, self._options)
        while isinstance(plan := commitment.solve(rough_payoff=True), Conflict):
            soft = [rule for rule in plan.rules if not rule.physical]
            if not soft:
                break
            self.log.softened({soft[0].name: f"{plan.sentence} So {soft[0].name} was dropped for the day."})
            commitment.drop(soft[0])
        self._plan = None if plan is None or isinstance(plan, Conflict) else (day, plan)
        if self._plan is None:
            self.log.failed("price-threshold")


def _hours_to_midnight(view: View) -> tuple[np.ndarray, np.ndarray]:
    """The steps at which the slots begin and end, and the local time at which each begins."""
    step_hours = view.site.step_hours
    clock_h = view.hours_of_day(50)
    steps = int(np.argmax(np.diff(clock_h) < -12)) + 1
    starts = np.union1d([0], np.flatnonzero(clock_h[:steps] % 1 < step_hours / 2))
    return view.step + np.append(starts, steps), clock_h[starts]
