import pytest
from helpers import NO_WEAR, battery, constant, hourly, quiet, run_one, visit

import cosim
from cosim.optimisation.feeder_plan import FeederPlanner


def jump(usual, value, hours):
    """A series that leaves its usual value without warning."""
    periods = [{"hours": hours, "price_per_kwh": value}]
    return {"kind": "tariff", "price_per_kwh": usual, "periods": periods, "known_ahead": False}


class Usual(cosim.Forecaster):
    def predict(self, past, steps):
        return [min(past.values)] * steps


def surprised(**tables):
    return quiet(forecast={"use": Usual}, **tables)


def car(*visits, **keys):
    return {"capacity_kwh": 50, "charger_kw": 10, "wear": NO_WEAR, "visits": list(visits)} | keys


@pytest.mark.slow_after_first
@pytest.mark.parametrize("count", [1, 30])
def test_a_vehicle_that_arrives_within_a_step_waits_for_the_cheap_hours(count):
    prices = hourly([9, 9, 9, 9, 2, 7, 3] + [9] * 17)
    metrics = run_one(quiet(series={"price": prices}, vehicles=[car(visit(1.1, 9, 0.2, 0.6), count=count)]), "mpc")
    assert (metrics.energy_cost, metrics.ev_unmet_kwh) == pytest.approx((50 * count, 0), abs=1e-4)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("stay_h", [2.0, 2.05, 2.4])
def test_a_vehicle_with_little_time_loses_none_of_it(stay_h):
    prices = hourly([9, 9] + [1] * 22)
    metrics = run_one(quiet(series={"price": prices}, vehicles=[car(visit(1.1, 1.1 + stay_h, 0.2, 0.6))]), "mpc")
    assert metrics.ev_unmet_kwh == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_a_vehicle_does_not_inherit_the_plan_of_the_one_before_it():
    leaves_early = visit(0, 1.3, 0.8, 0.8, declared_h=9)
    vehicle = car(leaves_early, visit(1.35, 3.35, 0.4, 0.8), v2g_kw=10)
    metrics = run_one(quiet(series={"price": hourly([1, 9] + [1] * 22)}, vehicles=[vehicle]), "mpc")
    fed_back_kwh = 0.3 * 10
    assert metrics.ev_unmet_kwh == pytest.approx(fed_back_kwh, abs=1e-4)


def test_a_price_spike_within_the_hour_is_used():
    store = battery(charge_efficiency=0.9)
    scenario = surprised(series={"price": jump(0.1, 5, [3.5, 3.75])}, batteries=[store])
    assert run_one(scenario, "mpc").export_kwh == pytest.approx(10 * 0.25)


@pytest.mark.slow
def test_voltage_is_held_when_the_load_jumps_within_the_hour():
    series = {"load": jump(0.3, 0.5, [1.25, 2]), "price": hourly([0.05] * 4 + [0.2] * 20)}
    store = battery(bus=65, capacity_kwh=4000, power_kw=1000, initial_soc=0)
    metrics = run_one(surprised(network={"feeder": "ieee69"}, series=series, batteries=[store], days=0.25), "mpc")
    assert 0.95 < metrics.v_min_pu < 0.9535


def test_the_peak_is_held_when_the_load_jumps_within_the_hour():
    series = {"load": jump(1, 1.5, [3.25, 3.5])}
    store = battery(charge_efficiency=0.9, capacity_kwh=10, initial_soc=1)
    scenario = surprised(series=series, loads=[{"peak_kw": 10}], batteries=[store], market={"peak_charge_per_kw": 50})
    assert run_one(scenario | {"days": 0.25}, "mpc").peak_import_kw < 10


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("tolerance", "plans"), [(0.1, 6), (0, 24)])
def test_without_surprises_it_plans_once_an_hour(tolerance, plans, monkeypatch):
    steps = []
    plan = FeederPlanner.plan
    monkeypatch.setattr(FeederPlanner, "plan", lambda *given: steps.append(given[1].step) or plan(*given))
    scenario = quiet(series={"price": constant(0.1)}, loads=[{"peak_kw": 20}], batteries=[battery()], days=0.25)
    run_one(scenario | {"policy": {"mpc": {"price_tolerance": tolerance}}}, "mpc")
    assert len(steps) == plans
