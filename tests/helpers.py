"""Small scenarios whose answers can be worked out by hand."""

import json
from contextlib import nullcontext
from unittest import mock

import numpy as np

import cosim
from cosim.simulation.referee import Referee

NO_WEAR = {"price_per_kwh": 0}
GERMAN_PRICES = "timeseries/de_lu_day_ahead_price_2023_2024_hourly.csv.gz"
GERMAN_POWER = "timeseries/de_load_pv_wind_2023_2024_hourly.csv.gz"


def constant(value):
    return {"kind": "constant", "value": value}


def hourly(prices):
    periods = [{"hours": [hour, hour + 1], "price_per_kwh": float(price)} for hour, price in enumerate(prices)]
    return {"kind": "tariff", "price_per_kwh": 0, "periods": periods}


def steady_wind(kw, **keys):
    return {"rates_kw": [kw], "transitions": [[1]], "holding_hours": 1} | keys


def battery(**keys):
    ideal = {"min_soc": 0, "max_soc": 1, "charge_efficiency": 1, "discharge_efficiency": 1, "wear": NO_WEAR}
    return {"capacity_kwh": 100, "power_kw": 10} | ideal | keys


def visit(arrival_h, departure_h, arrival_soc, target_soc, **keys):
    return {
        "arrival_h": arrival_h,
        "departure_h": departure_h,
        "arrival_soc": arrival_soc,
        "target_soc": target_soc,
    } | keys


def quiet(**tables):
    """One day on one bus, at a price of 0.1 and with profiles of 1."""
    series = {"price": constant(0.1), "load": constant(1), "pv": constant(1)} | tables.pop("series", {})
    return {"days": 1, "replications": 1, "series": series} | tables


def run_one(scenario, policy="uncontrolled", **keys):
    """The metrics of the first replication.

    They do not hold the referee's finding, and on a lone bus it takes three quarters of a run. There it gets no steps.
    """
    is_lone_bus = isinstance(scenario, dict) and "network" not in scenario | keys
    with mock.patch.object(Referee, "consider") if is_lone_bus else nullcontext():
        return cosim.run(scenario, [policy], workers=1, **keys).table.iloc[0]


def fixed(**set_points):
    return lambda view: cosim.SetPoints(**set_points)


def views_of(scenario, wake_on=(), clairvoyant=False, answer=lambda view: None, **keys):
    """Every view that a policy is shown."""
    views = []

    def watch(view):
        views.append(view)
        return answer(view)

    watch.wake_on, watch.clairvoyant = wake_on, clairvoyant
    run_one(scenario, watch, **keys)
    return views


def base_flow(feeder):
    return feeder.solve(np.zeros((1, len(feeder.bus_names))))


def german_series(data):
    return {
        "series.price.file": str(data / GERMAN_PRICES),
        "series.price.column": "price_eur_per_mwh",
        "series.load.file": str(data / GERMAN_POWER),
        "series.load.column": "load_mw",
        "series.pv.file": str(data / GERMAN_POWER),
        "series.pv.column": "pv_mw",
    }


SMALL_STUDIES = {
    "siting": {"days": 20, "study.population": 16, "study.generations": 3, "study.comparison_seeds": 2},
    "hosting": {"days": 1, "study.period": "replication", "study.replications": 8, "study.step": 100},
    "fuzzy-tuning": {"days": 8, "study.train_days": 5, "study.population": 8, "study.generations": 3},
    "aggregator": {"study.initial_socs": [], "policy.aggregator.gap": 0.02},
    "smartpark": {"study.effort": 0.02, "forecast.history_days": 7},
    "forecast": {"days": 50, "study.train_days": 40, "study.series": ["load"]},
    "day-ahead-value": {"replications": 2, "days": 3, "step_minutes": 60},
    "ces-dispatch": {
        "replications": 2,
        "days": 3,
        "warmup_days": 2,
        "step_minutes": 60,
        "study.load_factors": [1],
        "study.capacity_factors": [1],
        "study.compare_policies": False,
    },
}


def small_study_flags(name):
    changes = SMALL_STUDIES[name.removesuffix(".toml")]
    return ["--workers", "1", *(f"--set={key}={json.dumps(value)}" for key, value in changes.items())]


def small_study(name, **overrides):
    return cosim.study(name, overrides=SMALL_STUDIES[name] | overrides, workers=1)
