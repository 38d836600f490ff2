"""`price-threshold` on tariffs of a few levels."""

import numpy as np
import pytest
from helpers import NO_WEAR, battery, hourly, quiet, run_one, visit
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from cosim.policies.price_levels import is_tariff, tariff_thresholds


def tariff(price, *periods):
    keys = ("hours", "price_per_kwh", "days")
    return {"kind": "tariff", "price_per_kwh": price, "periods": [dict(zip(keys, p, strict=False)) for p in periods]}


def bill(price, **keys):
    """Of a lossless battery of 5 kWh, which starts empty and fills in half an hour."""
    scenario = quiet(series={"price": price}, batteries=[battery(capacity_kwh=5, initial_soc=0)], **keys)
    return run_one(scenario, "price-threshold").energy_cost


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 95), st.integers(4, 92), st.sampled_from([15, 30]))
def test_a_night_rate_of_any_length_gives_one_full_cycle_a_day(start, quarters, step_minutes):
    price = tariff(0.3, ([start / 4, (start + quarters) % 96 / 4], 0.1))
    earned = -bill(price, days=2, warmup_days=2, step_minutes=step_minutes)
    straddles = step_minutes == 30 and (start % 2 or quarters % 2)
    assert earned >= 2 * 5 * 0.1 - 1e-9 if straddles else earned == approx(2 * 5 * 0.2)


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 22), st.integers(1, 22), st.permutations([0.1, 0.17, 0.3]), st.integers(0, 23))
def test_three_levels_always_earn_a_spread(first, second, levels, shift):
    second = min(second, 23 - first)
    prices = np.roll(np.repeat(levels, [first, second, 24 - first - second]), shift)
    assert -bill(hourly(prices), days=2, warmup_days=2, step_minutes=60) >= 2 * 5 * 0.07 - 1e-9


def test_without_a_warm_up_it_waits_for_the_first_cheap_hour():
    assert bill(tariff(0.3, ([5, 6], 0.1))) == approx(-5 * 0.2)


@pytest.mark.parametrize(("weekend", "earned"), [(0.1, 6), (0.2, 5.5), (0.3, 5)])
def test_a_flat_weekend_costs_no_weekday_its_cycle(weekend, earned):
    """Each weekday earns 1. Monday's first hour also buys what a cheaper weekend stored."""
    price = tariff(0.3, ([1, 3], 0.1), ([0, 24], weekend, "weekends"))
    assert -bill(price, days=7, warmup_days=7, step_minutes=60) == approx(earned)


@pytest.mark.slow
def test_at_one_price_batteries_rest_and_vehicles_charge_at_once():
    car = {"capacity_kwh": 70, "visits": [visit(1, 40, 0.5, 0.7)], "wear": NO_WEAR}
    scenario = quiet(series={"price": tariff(0.2)}, batteries=[battery(charge_efficiency=0.9)], vehicles=[car])
    assert run_one(scenario, "price-threshold").import_kwh == approx(run_one(scenario).import_kwh)


def test_vehicles_pass_over_a_long_middle_rate_for_a_short_night():
    car = {"capacity_kwh": 70, "visits": [visit(12, 32, 0.5, 0.7)], "wear": NO_WEAR}
    scenario = quiet(series={"price": tariff(0.2, ([1, 5], 0.1), ([17, 19], 0.4))}, vehicles=[car], days=2)
    row = run_one(scenario, "price-threshold")
    assert (row.energy_cost, row.ev_unmet_kwh) == approx((0.1 * row.import_kwh, 0))


def test_rows_of_prices_are_judged_each_on_its_own():
    rows = np.array([np.repeat([1.0, 3], [2, 22]), np.repeat([1.0, 2, 4], [7, 13, 4]), np.arange(24.0)])
    assert is_tariff(rows).tolist() == [True, True, False]
    thresholds = tariff_thresholds(rows[:2], 0.3, 0.75)
    assert np.hstack([thresholds.low, thresholds.high]).tolist() == [[1, 3], [1, 4]]
