"""Model-predictive control."""

from typing import Any

import numpy as np
from pydantic import Field

from cosim.agents.view import SetPoints, View
from cosim.policies.planning import ForecastOptions, PlanningPolicy
from cosim.policies.volt_watt import VoltWatt


class MpcOptions(ForecastOptions):
    horizon_hours: int = Field(24, ge=1, le=168)
    """The present hour is planned step by step, and the rest by the hour."""
    margin_pu: float = Field(0.002, ge=0, le=0.05)
    """Room for what changes within a step. Each 0.001 inside the voltage limits also keeps 1 % of a rating."""


class Mpc(PlanningPolicy):
    """Plans every device a day ahead at each step, within the feeder's limits. See [optimising](optimising.md#mpc).

    After a failed solve, `volt-watt` stands in for the step.
    """

    options_type = MpcOptions
    wake_on = ("restoration",)

    def __init__(self, **options: Any) -> None:
        self._options, self._fallback = MpcOptions(**options), VoltWatt()
        self._peak_kw, self._started = 0.0, False

    def decide(self, view: View) -> SetPoints | None:
        from cosim.optimisation.feeder_plan import FeederPlanner, Valuation
        from cosim.optimisation.outlook import Forecasting, expected_energy_price

        if not view.connected:
            return None
        options, per_hour = self._options, view._steps_in(1)
        # Slots keep their places through an hour, so that each solve starts from the last one's basis.
        offsets = np.append(np.arange(per_hour), np.arange(1, options.horizon_hours + 1) * per_hour)
        if not self._started:
            hours, solver = np.diff(offsets) * self.site.step_hours, (options.time_limit_s, options.gap)
            self._planner = FeederPlanner(self.site, view, hours, False, options.margin_pu, solver)
            self._forecasting, self._started = Forecasting(self.site, options.margin_hours), True
        self.note_late_vehicles(view)
        slot = view.step % per_hour
        outlook = self._forecasting.outlook(view, np.maximum(view.step - slot + offsets, view.step))
        prices = np.zeros(len(outlook.series))
        prices[-1] = expected_energy_price(self.site, view, outlook)
        plan = self._planner.plan(view, outlook, Valuation(np.ones(len(prices)), prices, self._peak_kw))
        if plan is None:
            self.log.failed("volt-watt")
            return self._fallback.decide(view)
        self.log.softened(plan.broken)
        self._peak_kw = max(self._peak_kw, plan.import_kw[slot])
        return plan.set_points(slot, view)
