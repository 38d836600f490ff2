"""Batteries and community storage, against sums done by hand."""

import numpy as np
import pytest
from helpers import NO_WEAR, battery, fixed, hourly, quiet, run_one, steady_wind, views_of
from pytest import approx

import cosim


def test_an_empty_battery_delivers_nothing():
    row = run_one(quiet(batteries=[battery(initial_soc=0)], loads=[{"peak_kw": 20}]), fixed(batteries_kw=-10))
    assert row.import_kwh == approx(20 * 24)
    assert row.clipped_requests == 96


def test_charging_raises_the_import_and_stops_exactly_at_full():
    row = run_one(quiet(batteries=[battery(initial_soc=0.33, charge_efficiency=0.9)]), fixed(batteries_kw=99))
    assert row.import_kwh == approx(67 / 0.9)
    assert row.peak_import_kw == approx(10)


@pytest.mark.slow
def test_emptying_the_battery_is_no_saving():
    scenario = quiet(batteries=[battery(initial_soc=1, discharge_efficiency=0.9)], loads=[{"peak_kw": 20}])
    emptied, kept = run_one(scenario, fixed(batteries_kw=-10)), run_one(scenario)
    assert emptied.energy_cost == approx(kept.energy_cost - 9)
    assert emptied.cost == approx(kept.cost)


def test_efficiency_is_read_from_its_table():
    scenario = quiet(batteries=[battery(initial_soc=0, charge_efficiency=[[0, 0.6], [10, 1.0]])])
    assert run_one(scenario, fixed(batteries_kw=7.5)).import_kwh == approx(100 / 0.9)


@pytest.mark.parametrize("depth", [0.25, 1.0])
def test_a_cycle_costs_its_share_of_the_life_at_that_depth(depth):
    wear = {"price_per_kwh": 200, "cycles": 1000, "exponent": 1.5}
    row = run_one(
        quiet(batteries=[battery(initial_soc=1, min_soc=1 - depth, wear=wear)]),
        lambda view: cosim.SetPoints(batteries_kw=-10 if view.time_h < 12 else 10),
    )
    assert row.wear_cost == approx(200 * 100 / (1000 / depth**1.5))
    assert row.battery_cycles == approx(depth)


def test_a_policy_is_woken_at_the_instant_of_full():
    views = views_of(quiet(batteries=[battery(initial_soc=0.87)]), ["full"], answer=fixed(batteries_kw=10))
    assert [view.time_h for view in views if view.events] == [approx(1.3)]


def community(wind_kw, **keys):
    store = {"capacity_kwh": 100, "max_output_kw": 50, "efficiency": 1, "wear": NO_WEAR} | keys
    return {"ces": [store], "turbines": [steady_wind(wind_kw, ces="ces")]}


def test_a_full_store_spills():
    row = run_one(quiet(**community(30, output_kw=16, efficiency=0.8)))
    assert row.export_kwh == approx(16 * 24)
    assert row.spilled_kwh == approx(10 * 24 - 50)
    assert row.renewable_use == approx(1 - 190 / 720)


def test_hard_reservation_keeps_the_reserve():
    assert run_one(quiet(**community(10, output_kw=30, reserve_kwh=20))).export_kwh == approx(10 * 24 + 30)


def test_soft_reservation_empties_and_then_waits_for_the_reserve():
    views = views_of(quiet(**community(10, output_kw=30, reserve_kwh=20, reservation="soft")))
    output_kw = {view.time_h: -view.ces.power_kw[0] for view in views}
    # Empty at 2.5 h. From then on: 2 h of refilling, 1 h of output.
    assert [output_kw[hour] for hour in (2.25, 2.75, 4.25, 4.75, 5.25, 5.75)] == [30, 0, 0, 30, 30, 0]


@pytest.mark.parametrize(("outage", "resumes_h"), [([3.5, 0.001], 6), ([7, 0.001], 6), ([5, 2], 7)])
def test_an_outage_does_not_end_the_wait_for_a_soft_reserve(outage, resumes_h):
    store = community(10, output_kw=20, reserve_kwh=50, reservation="soft", initial_soc=0.1)
    views = views_of(quiet(**store, outages={"scheduled": [outage]}, warmup_days=0))
    # Empty at 1 h, and refilled at 6 h. It then feeds in for five hours at least.
    feeding_h = [view.time_h for view in views if 1 < view.time_h < 10 and view.ces.power_kw[0] < 0]
    assert feeding_h[0] == approx(resumes_h, abs=0.26)
    assert feeding_h[-1] == 9.75


def test_a_soft_store_that_an_outage_emptied_refills_first():
    store = community(10, output_kw=10, reserve_kwh=50, reservation="soft", initial_soc=0.1)
    load = {"load": hourly([1, 1] + [0] * 22)}
    scenario = quiet(**store, loads=[{"peak_kw": 20}], series=load, outages={"scheduled": [[0, 3]]}, warmup_days=0)
    # Empty from 1 h until the load ends at 2 h. The grid is back at 3 h, and the reserve at 7 h.
    assert run_one(scenario).export_kwh == approx(10 * (24 - 7))


def test_a_store_is_worn_by_each_turn_and_by_its_last_unfinished_way():
    wear = {"price_per_kwh": 200, "cycles": 1000, "exponent": 1.5}
    row = run_one(quiet(**community(10, output_kw=30, reserve_kwh=20, reservation="soft", wear=wear)))
    # From 50 kWh to empty, seven times up to 20 kWh and back, and half an hour of refilling.
    stress = (1 - np.array([50, 0, *[20, 0] * 7, 5]) / 100) ** 1.5
    assert row.wear_cost == approx(0.5 * 200 * 100 / 1000 * np.abs(np.diff(stress)).sum())


def test_the_store_supplies_its_community_in_an_outage():
    scenario = quiet(**community(0, output_kw=0, reserve_kwh=50), loads=[{"peak_kw": 20}])
    row = run_one(scenario | {"outages": {"scheduled": [[3.1, 4]]}})
    assert row.energy_not_served_kwh == approx(80 - 50)
    assert row.saidi_hours == approx(1.5)
    assert row.import_kwh == approx(20 * 20)


def test_random_outages_have_the_stated_share_of_time():
    scenario = quiet(loads=[{"peak_kw": 1}], outages={"per_year": 876, "mean_hours": 2}, days=400, step_minutes=60)
    assert run_one(scenario).saidi_hours / (400 * 24) == approx(2 / 12, rel=0.12)
