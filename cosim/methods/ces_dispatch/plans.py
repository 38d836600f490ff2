"""Plan a day for a variant of the site, and play a plan or a policy in the simulator."""

from dataclasses import dataclass, replace
from math import floor

import numpy as np

from cosim.agents.chance import Chance
from cosim.agents.view import SetPoints, View
from cosim.errors import InputError
from cosim.forecasting.catalogue import make_forecaster
from cosim.foundation.arrays import Floats
from cosim.methods.ces_dispatch.choices import CesOptions
from cosim.methods.ces_dispatch.planner import CesPlanner, HourPlan, Reliability
from cosim.optimisation.site import Site
from cosim.policies.base import Policy
from cosim.policies.registry import Contender
from cosim.simulation.batch import simulate
from cosim.simulation.plan import Plan


@dataclass(frozen=True)
class Variant:
    """One way to run the community stores."""

    reservation: str
    robust: bool
    wear: bool

    @property
    def labels(self) -> dict[str, str | bool]:
        return {"reservation": self.reservation, "form": "robust" if self.robust else "nominal", "wear": self.wear}

    def options(self, limits: CesOptions) -> CesOptions:
        return limits.model_copy(update={"uncertainty": limits.uncertainty * self.robust, "wear": self.wear})


def altered(
    plan: Plan, reservation: str | None = None, load: float = 1.0, capacity: float = 1.0, wind: float = 1.0
) -> Plan:
    """The same site with its loads, its stores' capacities or their wind scaled."""
    stores = [
        replace(
            store.with_input_scaled(wind),
            spec=store.spec.model_copy(
                update={
                    "reservation": reservation or store.spec.reservation,
                    "capacity_kwh": store.spec.capacity_kwh * capacity,
                }
            ),
        )
        for store in plan.placement.ces
    ]
    return replace(plan, placement=plan.placement.replacing(ces=stores), demand=plan.demand.with_loads_scaled(load))


def plan_day(plan: Plan, options: CesOptions) -> list[HourPlan]:
    """By local hour, for the mean day of the first replication. Other devices are taken at their mean power."""
    chance = Chance(plan.scenario.seed, 0)
    timeline = plan.calendar.timeline(chance)
    series = plan.series(timeline, chance)
    hours = timeline.hour_of_day.astype(int)
    briefing = plan.briefing()
    planner = CesPlanner(plan.site(), options)
    day = []
    for hour in range(24):
        values = series[hours == hour].mean(axis=0)
        others_kw = briefing.renewables_kw(values)
        planned = planner.plan(values, others_kw)
        if planned is None:
            raise InputError(f"hour {hour} has no power-flow solution, or ran out of time. Lower the load.")
        day.append(planned)
    return day


class Playback(Policy):
    """Repeats a day's plan."""

    def __init__(self, day: list[HourPlan]) -> None:
        self._day = day

    def decide(self, view: View) -> SetPoints:
        planned = self._day[int(view.hour_of_day) % 24]
        return SetPoints(ces_output_kw=planned.output_kw, ces_reserve_kwh=planned.reserve_kwh)


class FullStores(Policy):
    """Fills each store, and then passes its wind through. It needs hard reserves."""

    def decide(self, view: View) -> SetPoints:
        return SetPoints(ces_output_kw=view.ces.max_output_kw, ces_reserve_kwh=view.ces.capacity_kwh)


class _Watched(Policy):
    """Runs a policy, and notes the stores' meters and the reliability that they give at each hour."""

    def __init__(self, policy: Policy | None, told: Site) -> None:
        self._policy = policy
        self._told = told
        self._hour = -1
        self.readings: list[Floats] = []
        self.reliability: list[float] = []

    def __deepcopy__(self, memo: object) -> _Watched:
        return self  # it is run once, and read afterwards

    def before_run(self, site: Site) -> None:
        if self._policy:
            self._policy.before_run(self._told)

    def decide(self, view: View) -> SetPoints | None:
        hour = floor(view.time_h + 1e-9)
        if view.step >= view.site.warmup_steps and hour > self._hour:
            self._hour = hour
            self.readings.append(np.array([view.ces.wind_kwh, view.ces.spilled_kwh, view.ces.energy_kwh]))
            self.reliability.append(Reliability(view.site, view.series).index(view.ces.energy_kwh))
        return self._policy.decide(view) if self._policy else None


def play(plan: Plan, policy: Policy | None, bias: float, limits: CesOptions, replication: int) -> dict[str, float]:
    """How often each limit is broken, and the cost of a day, when the wind is off by a `bias` that no one is told."""
    watched = _Watched(policy, plan.site())
    forecaster = make_forecaster(policy.default_forecaster, {}) if policy and policy.default_forecaster else None
    contender = Contender("plan", "plan", watched, 0, False, forecaster=forecaster)
    days = plan.scenario.days
    metrics = simulate(altered(plan, wind=1 + bias), contender, replication).metrics
    wind_kwh, spilled_kwh, stored_kwh = np.stack(watched.readings, axis=1)
    daily_spill_kwh, daily_wind_kwh = (np.diff(meter[::24], axis=0) for meter in (spilled_kwh, wind_kwh))
    return {
        "spill_broken": float(np.mean(daily_spill_kwh.sum(0) > limits.max_spill * daily_wind_kwh.sum(0) + 1e-9)),
        "spill_days_broken": float(np.mean(daily_spill_kwh > limits.max_spill * daily_wind_kwh + 1e-9)),
        "reliability_broken": float(np.mean(np.array(watched.reliability) < limits.min_reliability - 1e-9)),
        "voltage_broken": metrics["voltage_violation_hours"] / (24 * days),
        "spilled_share": metrics["spilled_kwh"] / max(metrics["renewable_kwh"], 1e-9),
        "stored_kwh": float(stored_kwh.sum(axis=1).mean()),
        "energy_cost": (metrics["energy_cost"] + metrics["stored_energy_cost"]) / days,
        "wear_cost": metrics["wear_cost"] / days,
    }
