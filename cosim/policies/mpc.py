"""Model-predictive control."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from cosim.agents.view import SetPoints, View
from cosim.foundation.spec import NonNegative
from cosim.policies.planning import ForecastOptions, PlanningPolicy
from cosim.policies.promises import RATINGS, VEHICLE_TARGETS, VOLTAGE_LIMITS
from cosim.policies.volt_watt import VoltWatt

if TYPE_CHECKING:
    from cosim.optimisation.following import Follower

_MARGIN_DEVIATIONS = 3
_HOURLY_HOURS = 12


class MpcOptions(ForecastOptions):
    margin_hours: NonNegative | None = None
    """Vehicles are ready this long before their declared departure. If omitted, three times its standard error."""
    horizon_hours: int = Field(24, ge=1, le=168)
    """The present hour is planned step by step, the first 12 by the hour, and the rest by two hours."""
    margin_pu: float = Field(0.002, ge=0, le=0.05)
    """Room for what changes within a step. Each 0.001 inside the voltage limits also keeps 1 % of a rating."""
    price_tolerance: NonNegative = 0.1
    """It plans again once the price misses its forecast by this share of the prices' range. Zero plans at each step."""


class Mpc(PlanningPolicy):
    """Plans every device a day ahead, within the feeder's limits. See [optimising](optimising.md#mpc).

    After a failed solve, `volt-watt` stands in for the step.
    """

    options_type = MpcOptions
    default_forecaster = "seasonal-ar"
    wake_on = ("arrival", "restoration")
    promises = VOLTAGE_LIMITS | RATINGS | VEHICLE_TARGETS

    def __init__(self, **options: Any) -> None:
        self._options = MpcOptions(**options)
        self._fallback = VoltWatt()
        self._peak_kw = 0.0
        self._started = False
        self._follower: Follower | None = None
        self._held = SetPoints()
        self._step = -1

    def decide(self, view: View) -> SetPoints | None:
        if not view.connected or "restoration" in view.events:
            self._follower = None
        if not view.connected:
            return None
        if not self._started:
            self._start(view)
        self.note_late_vehicles(view)
        slot = view.step % view.site.steps_in(1)
        if view.step == self._step and "restoration" not in view.events:
            if self._follower is None:
                return self._fallback.decide(view.as_batch())
            return self._follower.after_arrival(self._held, slot, view)
        self._step = view.step
        set_points = (self._follow(view, slot) if slot else None) or self._plan(view, slot)
        if set_points is None:
            self.log.failed("volt-watt")
            return self._fallback.decide(view.as_batch())
        self._held = set_points
        return set_points

    def _start(self, view: View) -> None:
        from cosim.optimisation.feeder_plan import FeederPlanner
        from cosim.optimisation.outlook import Forecasting

        options = self._options
        self._offsets = _slot_edges(view.site.steps_in(1), options.horizon_hours)
        hours = np.diff(self._offsets) * self.site.step_hours
        solver = (options.time_limit_s, options.gap)
        self._planner = FeederPlanner(self.site, view, hours, False, options.margin_pu, solver)
        self._forecasting = Forecasting(self.site, options.margin_hours, _MARGIN_DEVIATIONS)
        self._started = True

    def _plan(self, view: View, slot: int) -> SetPoints | None:
        """None if the solve fails."""
        from cosim.optimisation.feeder_plan import Valuation
        from cosim.optimisation.following import Follower
        from cosim.optimisation.outlook import expected_energy_price

        # Slots keep their places through an hour, so that the rows for the feeder's limits serve each of its plans.
        outlook = self._forecasting.outlook(view, np.maximum(view.step - slot + self._offsets, view.step))
        prices = np.zeros(len(outlook.series))
        prices[-1] = expected_energy_price(self.site, view, outlook)
        plan = self._planner.plan(view, outlook, Valuation(np.ones(len(prices)), prices, self._peak_kw))
        if plan is None:
            self._follower = None
            return None
        self._follower = Follower(plan, outlook, self._forecasting, view)
        self.log.softened(plan.broken)
        self._peak_kw = max(self._peak_kw, plan.import_kw[slot])
        return plan.set_points(slot, view)

    def _follow(self, view: View, slot: int) -> SetPoints | None:
        """None if the last plan no longer serves."""
        follower = self._follower
        if follower is None:
            return None
        present = self._forecasting.outlook(view, view.step + np.arange(2))
        plan = follower.adapted(slot, view, present)
        import_kw = self._planner.check(view, present, plan, slot)
        if import_kw is None or follower.surprise(slot, present, import_kw) >= self._options.price_tolerance:
            return None
        if self.site.settings.market.peak_charge_per_kw and import_kw > self._peak_kw + 1e-6:
            return None
        return plan.set_points(slot, view)


def _slot_edges(steps_per_hour: int, horizon_hours: int) -> NDArray[np.int64]:
    """In steps from the start of the present hour."""
    hourly = np.arange(1, min(horizon_hours, _HOURLY_HOURS))
    two_hourly = np.arange(_HOURLY_HOURS, horizon_hours, 2)
    hours = np.concatenate([hourly, two_hourly, [horizon_hours]])
    return np.append(np.arange(steps_per_hour), hours * steps_per_hour)
