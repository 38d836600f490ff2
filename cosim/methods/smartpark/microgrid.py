"""A scenario as a SmartPark problem: quantile forecasts of its series, and its vehicles' visits in whole hours."""

import copy
from dataclasses import replace

import numpy as np

from cosim.agents.chance import Chance
from cosim.agents.clock import Timeline
from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.agents.turbines import wind_path
from cosim.errors import InputError, located
from cosim.forecasting.base import Past, checked_prediction
from cosim.forecasting.quantiles import PERCENTILES, Spread
from cosim.foundation.arrays import Floats, Records
from cosim.methods.job import Job
from cosim.methods.plans import straight_plan
from cosim.methods.smartpark.options import ParkOptions
from cosim.methods.smartpark.park import Cases, Park, check_names
from cosim.networks.feeder import Feeder
from cosim.optimisation.outlook import STAY
from cosim.simulation.plan import Plan

_MOST_VEHICLE_HOURS = 20_000


def build_park(
    job: Job, options: ParkOptions, on_forecasts: bool, feeder: Feeder | None = None
) -> tuple[Park, list[str]]:
    """Also the vehicles' names. The scenario's first `forecast.history_days` are the past, and its `days` follow."""
    scenario = job.scenario
    hours = max(round(24 * job.scenario.days), 1)
    count = sum(table.devices for table in scenario.vehicles)
    if not 0 < count * hours <= _MOST_VEHICLE_HOURS:
        raise InputError(
            f"this study takes 1 to {_MOST_VEHICLE_HOURS:,} vehicle-hours, not {count * hours:,}. "
            "Change [[vehicles]] or days."
        )
    idle = scenario.tables_beyond("vehicles", "loads", "pv", "turbines")
    if idle:
        raise InputError(f"this study dispatches vehicles alone. Remove [[{idle[0]}]].")
    if not all(table.has_ideal_charger for table in scenario.vehicles):
        raise InputError("this study models neither a taper nor min_charge_kw. Remove them from [[vehicles]].")
    with located("study"):
        check_names(options, scenario.vehicles)
    days = scenario.forecast.history_days + hours / 24
    plan, timeline, values = straight_plan(job, feeder or job.feeder(), step_minutes=60, days=days)
    chance = Chance(scenario.seed, 0)
    site = plan.briefing()
    driven_kw = site.pv_kw(values).sum(axis=1) + site.driven_wind_kw(values).sum(axis=1)
    turbines = plan.placement.wind
    wind_kw = wind_path(turbines, chance, timeline).means_kw(np.arange(timeline.steps + 1.0)) if turbines else 0

    def bands(record: Floats, *sources: str) -> Floats:
        known = sources and all(scenario.series[name].known_ahead is True for name in sources)
        if known or not on_forecasts:
            return np.tile(record[-hours:], (len(PERCENTILES), 1))
        past = Past(record[:-hours].copy(), timeline.hour_of_week[:-hours], 1.0)
        model = copy.deepcopy(plan.forecaster)
        spread = Spread(model, past)
        model.fit(past)
        return spread.around(checked_prediction(model, past, hours), past, PERCENTILES)

    buy = bands(values[:, PRICE], "price")
    market = scenario.market
    own_series = "sell_price" in scenario.series
    quantiles = [
        bands(plan.demand.own_load_kw(values), *(load.profile for load in scenario.loads)),
        bands(driven_kw + wind_kw, *(plant.profile for plant in scenario.pv if not plan.placement.wind)),
        buy,
        bands(values[:, SELL_PRICE], "sell_price")
        if own_series
        else (buy - market.import_fee_per_kwh) * market.sell_share,
    ]
    ahead = replace(timeline, utc_minutes=timeline.utc_minutes[-hours:], local_minutes=timeline.local_minutes[-hours:])
    cases = Cases.from_quantiles(quantiles, options, chance.stream("cases"))
    vehicles = plan.placement.vehicles
    park = Park.of([car.spec for car in vehicles], _stays(plan, ahead, chance), cases, options)
    return park, [car.name for car in vehicles]


def _stays(plan: Plan, timeline: Timeline, chance: Chance) -> Records:
    stays = []
    for number, (car, visits) in enumerate(zip(plan.placement.vehicles, plan.visits(timeline, chance), strict=True)):
        end = 0
        full_kwh = car.spec.capacity_kwh
        for arrival_h, departure_h, _, soc, target_soc in visits.tolist():
            first = max(int(arrival_h), end)
            if first < timeline.steps:
                end = max(round(departure_h), first + 1)
                stays.append((first, end, soc * full_kwh, target_soc * full_kwh, number))
    return np.array(stays, STAY)
