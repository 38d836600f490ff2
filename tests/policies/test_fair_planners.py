"""`day-ahead` under a peak charge, and `oracle` as a bound on one bus."""

import numpy as np
import pytest
from helpers import NO_WEAR, battery, constant, fixed, hourly, quiet, run_one, steady_wind, visit
from pytest import approx

import cosim

CHEAP_NIGHT = hourly([0.1] * 4 + [0.2] * 20)


def charged(**tables):
    return quiet(market={"peak_charge_per_kw": 50}, step_minutes=60, **tables)


def test_day_ahead_buys_no_peak_for_a_small_spread():
    scenario = charged(series={"price": CHEAP_NIGHT}, loads=[{"peak_kw": 10}], batteries=[battery(initial_soc=0)])
    assert run_one(scenario, "day-ahead").peak_import_kw == approx(10)


@pytest.mark.slow
def test_day_ahead_uses_the_peak_that_is_paid_for_on_later_days():
    car = {"capacity_kwh": 100, "charger_kw": 10, "efficiency": 1, "visits": [visit(0, 1, 0.5, 0.6)]}
    scenario = charged(series={"price": CHEAP_NIGHT}, batteries=[battery(initial_soc=0)], vehicles=[car], days=2)
    trace = cosim.run(scenario, ["day-ahead"], workers=1).trace("day-ahead")
    assert trace.batteries_kw.iloc[24:28].tolist() == approx([10] * 4, abs=1e-4)


def test_day_ahead_spreads_vehicles_that_arrive_after_its_plan():
    car = {"count": 2, "capacity_kwh": 100, "charger_kw": 10, "efficiency": 1, "visits": [visit(2, 12, 0.5, 0.7)]}
    row = run_one(charged(series={"price": CHEAP_NIGHT}, vehicles=[car]), "day-ahead")
    assert (row.peak_import_kw, row.ev_unmet_kwh) == approx((4, 0), abs=1e-3)


@pytest.mark.slow
def test_a_lull_within_a_step_does_not_raise_day_aheads_peak():
    gusty = {"rates_kw": [0, 10], "transitions": [[0, 1], [1, 0]], "holding_hours": 1}
    scenario = charged(
        series={"price": CHEAP_NIGHT}, loads=[{"peak_kw": 10}], turbines=[gusty], batteries=[battery(initial_soc=0)]
    )
    table = cosim.run(scenario, ["day-ahead"], replications=3, workers=1).table
    assert table.peak_import_kw.max() <= 10 + 1e-6
    assert table.battery_cycles.min() > 0


def test_the_oracle_empties_a_store_with_a_soft_reserve():
    store = {"capacity_kwh": 100, "max_output_kw": 100, "efficiency": 1, "reservation": "soft", "reserve_kwh": 40}
    scenario = quiet(
        series={"price": hourly([1.0] + [0.0] * 23)},
        ces=[store | {"wear": NO_WEAR}],
        turbines=[steady_wind(2, ces="ces")],
        step_minutes=60,
    )
    assert run_one(scenario, "oracle").energy_cost == approx(-52)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["day-ahead", "mpc", "oracle"])
@pytest.mark.parametrize("v2g_kw", [0, 5])
def test_no_planner_buys_energy_beyond_a_target_that_the_cost_does_not_credit(policy, v2g_kw):
    car = {"capacity_kwh": 100, "charger_kw": 10, "efficiency": 0.8, "wear": NO_WEAR, "charge_past_target": True}
    car |= {"v2g_kw": v2g_kw, "visits": [visit(0, 100, 0.2, 0.4)]}
    row = run_one(quiet(series={"price": hourly([0.09] * 12 + [0.11] * 12)}, vehicles=[car], step_minutes=60), policy)
    assert row.import_kwh <= 20 / 0.8 + 1e-3
    assert policy != "oracle" or row.import_kwh == approx(20 / 0.8)


def random_site(seed):
    rng = np.random.default_rng(seed)
    wear = {"price_per_kwh": float(rng.choice([0, 100])), "exponent": 1}
    arrival_h = int(rng.integers(0, 10))
    car = {
        "capacity_kwh": 40,
        "efficiency": 0.9,
        "wear": wear,
        "v2g_kw": float(rng.choice([0, 5])),
        "charge_past_target": bool(rng.integers(2)),
        "visits": [visit(arrival_h, arrival_h + rng.uniform(8, 40), rng.uniform(0.2, 0.9), 0.6)],
    }
    store = {"capacity_kwh": 30, "max_output_kw": 10, "reservation": "soft", "reserve_kwh": 10, "wear": wear}
    scenario = quiet(
        series={"price": hourly(rng.uniform(0.02, 0.4, 24)), "load": hourly(rng.random(24)), "pv": constant(0.5)},
        market={"import_fee_per_kwh": float(rng.choice([0, 0.1])), "peak_charge_per_kw": float(rng.choice([0, 0.3]))},
        loads=[{"peak_kw": 15}],
        pv=[{"peak_kw": rng.uniform(0, 20)}],
        batteries=[battery(capacity_kwh=20, charge_efficiency=0.9, discharge_kw=float(rng.choice([0, 8])), wear=wear)],
        vehicles=[car],
        step_minutes=60,
    )
    if rng.integers(2):
        return scenario | {"ces": [store], "turbines": [steady_wind(3, ces="ces")]}
    return scenario | {"outages": {"scheduled": [[int(rng.integers(1, 20)), 2]]}}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(12))
def test_nothing_beats_the_oracle_on_a_random_site(seed):
    rules = ["oracle", "uncontrolled", "self-consumption", "price-threshold", "peak-shaving", "day-ahead"]
    policies = {name: name for name in rules} | {"fill": fixed(vehicles_kw=7, batteries_kw=9, ces_output_kw=10)}
    table = cosim.run(random_site(seed), policies, workers=1).table.set_index("policy")
    serving = table[table.ev_unmet_kwh <= table.ev_unmet_kwh["oracle"] + 1e-6]
    assert table.cost["oracle"] <= serving.cost.min() + 2e-3
