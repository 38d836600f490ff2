"""The clairvoyant reference."""

from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from cosim.agents.kinds import CONTROLLED
from cosim.agents.view import SetPoints, View
from cosim.optimisation.site import Site
from cosim.policies.planning import PlanningPolicy, SolverOptions
from cosim.policies.price_threshold import PriceThreshold
from cosim.policies.promises import RATINGS, VEHICLE_TARGETS, VOLTAGE_LIMITS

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
    promises = VOLTAGE_LIMITS | RATINGS | VEHICLE_TARGETS

    def __init__(self, **options: Any) -> None:
        self._options = OracleOptions(**options)
        self._fallback = PriceThreshold()
        self._planner: FeederPlanner | None = None
        self._plan: FeederPlan | None = None
        self._first = 0
        self._due = 0
        self._peak_kw = 0.0
        self._hopeless: set[tuple[int, float]] = set()

    def decide(self, view: View) -> SetPoints | None:
        if view.step >= self._due:
            self._replan(view)
        if not view.connected and (len(view.ces) or not _plans_whole_run(self.site)):
            self._due = view.step + 1  # community storage has run off the plan
        if self._plan is None:
            return self._fallback.decide(view.as_batch())
        slot = view.step - self._first
        if view.step >= self.site.warmup_steps:
            self._peak_kw = max(self._peak_kw, self._plan.import_kw[slot])
        answer = self._plan.set_points(slot, view)
        if len(view.ces):
            answer.ces_reserve_kwh = self._plan.fleet.foreseen_reserve_kwh
        return answer

    def _replan(self, view: View) -> None:
        from cosim.optimisation.feeder_plan import FeederPlanner, Valuation
        from cosim.optimisation.outlook import true_outlook

        site = self.site
        options = self._options
        whole = _plans_whole_run(site)
        slots = site.steps if whole else min(round(_WINDOW_HOURS / site.step_hours), site.steps)
        outlook = true_outlook(site, view, slots)
        if not outlook.connected[0]:
            return
        if self._planner is None:
            hours = np.full(slots, site.step_hours)
            solver = (options.time_limit_s, options.gap)
            self._planner = FeederPlanner(site, view, hours, True, options.margin_pu, solver)

        cars = self._planner.fleet.cars
        for arrival_h, leaves_h, energy_kwh, target_kwh, car in outlook.stays.tolist():
            short_kwh = target_kwh - energy_kwh - cars.charge_kw[car] * cars.efficiency[car] * (leaves_h - arrival_h)
            if short_kwh > 1e-6 and (car, leaves_h) not in self._hopeless:
                self._hopeless.add((car, leaves_h))
                self.log.missed_target(view.vehicles.names[car])
        # Stored energy is valued as the metric `cost` values it: at the end of the run, less at that of the warm-up.
        ends = outlook.edges[1:]
        energy_price = view.future.stored_energy_price
        prices = energy_price * ((ends == min(ends[-1], site.steps)) * 1.0 - (ends == site.warmup_steps) * whole)
        billed = (ends > site.warmup_steps) | (not whole)
        self._plan = self._planner.plan(view, outlook, Valuation(billed.astype(float), prices, self._peak_kw))
        self._first = view.step
        finished = self._plan is not None and ends[-1] >= site.steps
        self._due = site.steps if finished else view.step + round(24 / site.step_hours)
        if self._plan is None:
            self.log.failed("price-threshold")
        else:
            self.log.softened(self._plan.broken)


def _plans_whole_run(site: Site) -> bool:
    placed = site.devices
    stores = len(placed.batteries) + len(placed.ces) + len(placed.vehicles)
    return len(site.bus_names) == 1 and stores * site.steps <= _MOST_STORE_STEPS


def why_no_bound(site: Site, has_outages: bool) -> list[str]:
    """What lets another policy cost less than the oracle on this site. Each is a clause."""
    if len(site.bus_names) > 1:
        return ["on a feeder it plans two days at a time, and keeps limits that others may break"]
    placed = site.devices
    wears = [battery.spec.wear for battery in placed.batteries]
    wears += [store.spec.wear for store in placed.ces]
    wears += [car.spec.wear for car in placed.vehicles]
    curves = [curve for b in placed.batteries for curve in (b.spec.charge_efficiency, b.spec.discharge_efficiency)]
    turbines = [turbine for store in placed.ces for turbine in store.turbines]
    reasons = {
        "it plans so long a run two days at a time": not _plans_whole_run(site),
        "it takes wear as linear": any(wear.price_per_kwh and wear.exponent != 1 for wear in wears),
        "it reads efficiency tables at the rated power": any(isinstance(curve, list) for curve in curves),
        "it plans without tapers and least powers": not all(car.spec.has_ideal_charger for car in placed.vehicles),
        "it keeps a hard reserve": any(s.spec.reservation == "hard" and s.spec.reserve_kwh for s in placed.ces),
        "it plans a store's wind by the mean of each step": any(len(t.spec.process().rates_kw) > 1 for t in turbines),
        "it does not plan what community storage supplies in an outage": placed.ces and has_outages,
        **{
            f"it does not command {kind.view_meaning.removeprefix('The ').rstrip('.')}": placed.by_kind.get(kind.kind)
            for kind in CONTROLLED
            if not kind.is_dispatched
        },
        "it neither foresees nor commands your own agents": placed.agents,
        "it sells no reserve": site.settings.reserve,
        "it overvalues what a vehicle holds beyond its target after the warm-up": site.warmup_steps
        and any(car.spec.charge_past_target or car.spec.v2g_kw for car in placed.vehicles),
    }
    return [reason for reason, applies in reasons.items() if applies]
