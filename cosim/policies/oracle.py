"""The clairvoyant reference."""

from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from cosim.agents.view import SetPoints, View
from cosim.policies.planning import PlanningPolicy, SolverOptions
from cosim.policies.price_threshold import PriceThreshold

if TYPE_CHECKING:
    from cosim.optimisation.feeder_plan import FeederPlan, FeederPlanner

_MOST_STORE_STEPS = 400_000
_WINDOW_HOURS = 48


class OracleOptions(SolverOptions):
    margin_pu: float = Field(0.0002, ge=0, le=0.05)
    """Plans keep this far inside the voltage limits."""


class Oracle(PlanningPolicy):
    """The objective of `mpc`, with perfect foresight. See [optimising](optimising.md#oracle).

    After a failed solve, `price-threshold` stands in for a day.
    """

    options_type = OracleOptions
    clairvoyant = True

    def __init__(self, **options: Any) -> None:
        self._options, self._fallback = OracleOptions(**options), PriceThreshold()
        self._planner: FeederPlanner | None = None
        self._plan: FeederPlan | None = None
        self._first, self._due, self._peak_kw = 0, 0, 0.0
        self._hopeless: set[tuple[int, float]] = set()

    def decide(self, view: View) -> SetPoints | None:
        if view.step >= self._due:
            self._replan(view)
        if not view.connected:
            self._due = view.step + 1  # community storage has run off the plan
        if self._plan is None:
            return self._fallback.decide(view)
        slot = view.step - self._first
        if view.step >= self.site.scenario.warmup_steps:
            self._peak_kw = max(self._peak_kw, self._plan.import_kw[slot])
        return self._plan.set_points(slot, view)

    def _replan(self, view: View) -> None:
        from cosim.optimisation.feeder_plan import FeederPlanner, Valuation
        from cosim.optimisation.outlook import true_outlook

        site, options, scenario = self.site, self._options, self.site.scenario
        stores = len(view.batteries) + len(view.ces) + len(view.vehicles)
        whole = len(site.grid.bus_names) == 1 and stores * scenario.steps <= _MOST_STORE_STEPS
        slots = scenario.steps if whole else min(round(_WINDOW_HOURS / site.step_hours), scenario.steps)
        outlook = true_outlook(site, view, slots)
        if not outlook.connected[0]:
            return
        if self._planner is None:
            hours, solver = np.full(slots, site.step_hours), (options.time_limit_s, options.gap)
            self._planner = FeederPlanner(site, view, hours, True, options.margin_pu, solver)

        cars = self._planner.fleet.cars
        for arrival_h, leaves_h, energy_kwh, target_kwh, car in outlook.stays.tolist():
            short_kwh = target_kwh - energy_kwh - cars.charge_kw[car] * cars.efficiency[car] * (leaves_h - arrival_h)
            if short_kwh > 1e-6 and (car, leaves_h) not in self._hopeless:
                self._hopeless.add((car, leaves_h))
                self.log.missed_target(view.vehicles.names[car])
        # Stored energy is valued as the metric `cost` values it: at the end of the run, less at that of the warm-up.
        ends, energy_price = outlook.edges[1:], view.future.stored_energy_price
        prices = energy_price * (
            (ends == min(ends[-1], scenario.steps)) * 1.0 - (ends == scenario.warmup_steps) * whole
        )
        billed = (ends > scenario.warmup_steps) | (not whole)
        self._plan = self._planner.plan(view, outlook, Valuation(billed.astype(float), prices, self._peak_kw))
        self._first = view.step
        finished = self._plan is not None and ends[-1] >= scenario.steps
        self._due = scenario.steps if finished else view.step + round(24 / site.step_hours)
        if self._plan is None:
            self.log.failed("price-threshold")
        else:
            self.log.softened(self._plan.broken)
