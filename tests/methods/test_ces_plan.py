import numpy as np
import pytest
from helpers import NO_WEAR, constant, hourly, quiet, run_one, steady_wind
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import cosim
from cosim.agents.changling import CHANGLING
from cosim.methods.ces_dispatch.choices import CesOptions
from cosim.methods.ces_dispatch.plans import FullStores, play
from cosim.methods.ces_dispatch.rolling.inflow import InflowTable
from cosim.methods.ces_dispatch.rolling.options import PlanOptions
from cosim.methods.ces_dispatch.rolling.policy import CesPlan
from cosim.runs.experiment import prepare_run

PEAK = hourly([0.1] * 16 + [0.5] * 4 + [0.1] * 4)
GUSTY = {"rates_kw": [20, 180], "transitions": [[0, 1], [1, 0]], "holding_hours": 0.5}


def site(turbine, options=None, store=None, **tables):
    own = {"capacity_kwh": 1000, "max_output_kw": 400, "wear": NO_WEAR} | (store or {})
    scenario = {"step_minutes": 60, "ces": [own], "policy": {"ces-plan": options or {}}}
    return quiet(**scenario | {"turbines": [turbine | {"ces": "ces"}] if turbine else []} | tables)


def levels_kwh(scenario):
    results = cosim.run(scenario | {"output": {"traces": ["ces_soc"]}}, ["ces-plan"], workers=1)
    return 1000 * results.trace("ces-plan").ces_soc.to_numpy(), results


def best_cost(prices, first_kwh, last_kwh, wear_scale):
    """By dynamic programming over the level, with the simulator's own curve of wear, for a steady 100 kW."""
    levels = np.arange(0, 1001, 5.0)
    outflow_kwh = levels[:, None] - levels + 100
    wear = wear_scale * np.abs(np.subtract.outer(*[(1 - levels / 1000) ** 1.2] * 2))
    cost = np.where(levels == 5 * round(first_kwh / 5), 0, np.inf)
    for price in prices:
        step = np.where((outflow_kwh >= 0) & (outflow_kwh <= 400), wear - price * outflow_kwh, np.inf)
        cost = (cost[:, None] + step).min(axis=0)
    return cost[round(last_kwh / 5)]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("wear_price", [0, 1200, 2100])
def test_a_day_costs_what_dynamic_programming_finds_best(wear_price):
    store = {"efficiency": 1, "initial_soc": 1, "wear": {"price_per_kwh": wear_price}}
    levels, results = levels_kwh(site(steady_wind(100), store=store, series={"price": PEAK}))
    metrics = results.table.iloc[0]
    best = best_cost([0.1] * 16 + [0.5] * 4 + [0.1] * 4, 1000, levels[-1], wear_price * 1000 / 12_000)
    assert metrics.energy_cost + metrics.wear_cost == approx(best, abs=1)
    assert levels[19] < 1000 - 100


@pytest.mark.slow
def test_gusts_pass_through_a_full_store_without_wear():
    metrics = run_one(site(GUSTY, store={"initial_soc": 1, "wear": {}}, step_minutes=15), "ces-plan")
    assert (metrics.wear_cost, metrics.spilled_kwh) == approx((0, 0), abs=1e-6)
    assert metrics.export_kwh == approx(0.9 * metrics.renewable_kwh)


@pytest.mark.slow
@pytest.mark.parametrize(("reservation", "bias"), [("hard", -0.2), ("hard", 0.2), ("soft", -0.2)])
def test_it_sells_down_to_what_reliability_needs_and_refills_for_the_evening(reservation, bias):
    """Half of each outage of two hours is to be bridged, which takes load / 0.9 kWh."""
    limits = {"min_reliability": 1 - 10 / 8760}
    scenario = site(
        GUSTY,
        store={"reservation": reservation},
        loads=[{"peak_kw": 100}],
        series={"price": hourly([0.1] * 14 + [0.5] * 4 + [0.1] * 6), "load": hourly([1] * 20 + [3.5] * 4)},
        outages={"per_year": 10, "mean_hours": 2},
        days=3,
        step_minutes=30,
    )
    plan = prepare_run(scenario, None, {})[0]
    careful, careless, full = (
        play(plan, policy, bias, CesOptions(**limits), 0) for policy in (CesPlan(**limits), CesPlan(), FullStores())
    )
    assert careful["reliability_broken"] == 0
    assert careless["reliability_broken"] > 0.08
    assert careless["energy_cost"] < careful["energy_cost"] < full["energy_cost"] - 40


@pytest.mark.slow
def test_a_reliability_beyond_reach_is_named_and_the_store_is_kept_useful():
    outages = {"per_year": 1, "mean_hours": 2}
    scenario = site(GUSTY, {"min_reliability": 1}, loads=[{"peak_kw": 900}], outages=outages, series={"price": PEAK})
    levels, results = levels_kwh(scenario)
    assert any("reliability limit of 1 cannot be met" in notice for notice in results.provenance["notices"])
    assert levels[12:].min() >= 2 * 400 / 0.9 - 1e-6


@pytest.mark.slow
def test_the_scenarios_own_hard_reserve_is_kept():
    levels, _ = levels_kwh(site(GUSTY, store={"reserve_kwh": 300}, series={"price": PEAK}))
    assert levels.min() == approx(300)


@pytest.mark.slow
def test_the_sure_wind_is_the_exact_transient_quantile():
    turbine = CHANGLING["changling-gw2"]
    table = InflowTable([turbine], 1000, 1000, PlanOptions(risk=0.05, uncertainty=0, horizon_hours=3))
    for state in (1, 3):
        exact = cosim.soc_distribution([turbine], 1e-6, after_hours=3, initial_kwh=0, initial_states=[state])
        inflow = table.given(turbine.rates_kw[state])
        assert exact.cdf(inflow.sure_kwh[-1]) == approx(0.05, abs=0.015)
        assert inflow.mean_kw.sum() == approx(exact.mean_kwh, rel=0.01)


@pytest.mark.slow
def test_it_keeps_room_for_wind_beyond_its_converter():
    storms = {"rates_kw": [0, 900], "transitions": [[0, 1], [1, 0]], "holding_hours": [4, 0.7]}
    turbine = cosim.MMRP(**storms)
    room_kwh = InflowTable([turbine], 444, 1000, PlanOptions(max_spill=0.2)).given(0).room_kwh
    assert cosim.soc_distribution([turbine.scaled(1.2)], 444, room_kwh).spilled_share == approx(0.2, abs=0.03)
    scenario = site(storms, {"max_spill": 0.1}, store={"wear": {}}, days=3)
    planned, full = (run_one(scenario, policy) for policy in ("ces-plan", FullStores()))
    assert planned.spilled_kwh < full.spilled_kwh / 2


@pytest.mark.slow
def test_it_runs_flat_out_under_a_noon_beyond_its_converter():
    # Only an empty store that never pauses can take four hours of 640 kW: it gains 960 kWh.
    sun = hourly([0] * 10 + [1] * 4 + [0] * 10)
    scenario = site(None, store={"efficiency": 1}, pv=[{"peak_kw": 640, "ces": "ces"}], series={"pv": sun})
    assert run_one(scenario, "ces-plan").spilled_kwh == approx(0, abs=1e-3)


@pytest.mark.slow
def test_a_full_store_with_a_soft_reserve_passes_the_present_wind():
    slow = GUSTY | {"holding_hours": 3}
    store = {"reservation": "soft", "initial_soc": 1, "wear": {}}
    metrics = run_one(site(slow, store=store, step_minutes=5, days=2), "ces-plan")
    assert metrics.spilled_kwh < 0.02 * metrics.renewable_kwh


@pytest.mark.slow
def test_at_negative_prices_it_spills_what_it_may_and_no_more():
    scenario = site(steady_wind(100), {"max_spill": 0.2, "horizon_hours": 2}, series={"price": constant(-0.1)}, days=2)
    metrics = run_one(scenario, "ces-plan")
    assert metrics.spilled_kwh / metrics.renewable_kwh == approx(0.2, abs=0.02)


@pytest.mark.slow
def test_a_store_fed_by_pv_sells_the_noon_in_the_evening():
    sun = hourly([0] * 9 + [1] * 6 + [0] * 9)
    scenario = site(
        None, store={"initial_soc": 0}, pv=[{"peak_kw": 150, "ces": "ces"}], series={"price": PEAK, "pv": sun}
    )
    assert run_one(scenario, "ces-plan").energy_cost == approx(-0.5 * 0.9 * 900, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "network", [{"load_scale": 0.02, "v_max_pu": 1.007}, {"load_scale": 0.6, "v_min_pu": 0.95}], ids=["high", "low"]
)
def test_it_keeps_the_voltage_where_passing_the_wind_through_does_not(network):
    wind = GUSTY | {"scale": 2}
    store = {"bus": 64, "max_output_kw": 900, "capacity_kwh": 2000, "initial_soc": 0.8, "wear": {}}
    scenario = site(wind, store=store, network={"feeder": "ieee69"} | network, series={"price": PEAK})
    assert run_one(scenario, FullStores()).voltage_violation_hours > 0
    assert run_one(scenario, "ces-plan").voltage_violation_hours == 0


@pytest.mark.slow
def test_it_plans_for_a_charge_on_the_peak():
    series = {"load": hourly([1] * 18 + [2] * 2 + [1] * 4)}
    scenario = site(steady_wind(100), loads=[{"peak_kw": 300}], series=series, market={"peak_charge_per_kw": 10})
    assert run_one(scenario, "ces-plan").peak_import_kw < 300


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 10**6), st.sampled_from(["hard", "soft"]), st.floats(0, 1))
def test_no_solve_fails_and_no_request_is_clipped(seed, reservation, initial_soc):
    prices = np.random.default_rng(seed).uniform(-0.1, 0.5, 24)
    store = {"reservation": reservation, "initial_soc": initial_soc, "reserve_kwh": 100, "wear": {}}
    outages = {"per_year": 5, "scheduled": [[3.2, 1.5]]}
    options = {"min_reliability": 0.9995, "horizon_hours": 6}
    scenario = site(GUSTY, options, store, series={"price": hourly(prices)}, loads=[{"peak_kw": 80}], outages=outages)
    metrics = run_one(scenario | {"days": 0.5, "step_minutes": 30}, "ces-plan")
    assert metrics.failed_solves == metrics.clipped_requests == 0
