from math import exp, log

import numpy as np
import pandas as pd
import pytest
from helpers import NO_WEAR, fixed, hourly, quiet, run_one, views_of, visit
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import cosim
from cosim.errors import InputError

# From 40 kWh on, the limit of 10 kW falls by 0.9 kW for each kWh.
CAR = {"capacity_kwh": 50, "charger_kw": 10, "efficiency": 0.9, "taper": {"end_share": 0.1}, "wear": NO_WEAR}
DECAY_PER_H = 0.9 * 0.9
HALF_TO_FULL_H = 15 / 9 + log(10) / DECAY_PER_H


def one_car(*visits, **keys):
    return quiet(vehicles=[CAR | {"visits": list(visits)} | keys], step_minutes=60)


def stored_kwh(hours_in_taper):
    return 40 + 10 / 0.9 * (1 - exp(-DECAY_PER_H * hours_in_taper))


def test_the_view_and_the_full_event_follow_the_closed_form():
    views = views_of(one_car(visit(0, 8, 0.5, 1)), ["full"])
    (full,) = (view for view in views if view.events)
    assert full.time_h == approx(HALF_TO_FULL_H, rel=1e-12)
    assert views[0].vehicles.charging_hours == approx(HALF_TO_FULL_H)
    assert [view.vehicles.laxity_hours[0] for view in views[:5]] == approx([8 - HALF_TO_FULL_H] * 5)
    cars = views[3].vehicles
    assert cars.energy_kwh == approx(stored_kwh(3 - 15 / 9), rel=1e-12)
    assert cars.max_charge_kw == cars.power_kw == approx(10 * exp(-DECAY_PER_H * (3 - 15 / 9)))


@pytest.mark.slow
def test_a_lower_set_point_meets_the_taper_later():
    views = views_of(one_car(visit(0, 12, 0.5, 1)), ["full"], answer=fixed(vehicles_kw=5.5))
    assert [view.time_h for view in views if view.events] == approx([20 / (5.5 * 0.9) + log(5.5) / DECAY_PER_H])


def test_what_the_taper_puts_out_of_reach_is_not_the_policys_doing():
    row = run_one(one_car(visit(0.5, 3.5, 0.5, 1)))
    assert (row.ev_unmet_kwh, row.ev_unmet_infeasible_kwh) == approx([50 - stored_kwh(3 - 15 / 9)] * 2)
    assert row.ev_unmet_policy_kwh == 0


def test_the_end_of_the_run_allows_for_the_taper():
    row = run_one(one_car(visit(23, 26, 0.5, 1)), fixed(vehicles_kw=0))
    assert row.ev_reachable_kwh == approx(stored_kwh(3 - 15 / 9) - 25)
    assert row.ev_stranded_kwh == approx(stored_kwh(3 - 15 / 9) - stored_kwh(2 - 15 / 9))


def test_a_charger_stops_below_its_least_power():
    scenario = one_car(visit(0, 2, 0.2, 1), taper=None, min_charge_kw=4.14)
    below = run_one(scenario, fixed(vehicles_kw=4.1))
    assert (below.import_kwh, below.clipped_requests) == (0, 2)
    assert run_one(scenario, fixed(vehicles_kw=4.14)).import_kwh == approx(8.28)
    assert not any(view.events for view in views_of(scenario, ["full"], answer=fixed(vehicles_kw=4.1)))
    with pytest.raises(InputError, match="Give kW, not amperes"):
        run_one(one_car(min_charge_kw=16))


def test_all_that_the_taper_allows_is_never_too_little():
    def flat_out(view):
        return cosim.SetPoints(vehicles_kw=view.vehicles.max_charge_kw)

    row = run_one(one_car(visit(0, HALF_TO_FULL_H + 1e-6, 0.5, 1), min_charge_kw=4.14), flat_out)
    assert (row.ev_unmet_kwh, row.clipped_requests) == (0, 0)


@pytest.mark.slow
@settings(max_examples=15, deadline=None, derandomize=True)
@given(requests_kw=st.lists(st.sampled_from([-4, 0, 2, 3, 6, 12]), min_size=6, max_size=6), soc=st.floats(0.6, 0.97))
def test_it_agrees_with_small_steps(requests_kw, soc):
    energy_kwh = 50 * soc
    drawn_kwh = 0.0
    for request_kw in np.repeat(requests_kw, 3600)[1080:].tolist():
        limit_kw = min(10, 10 - 0.9 * (energy_kwh - 40)) if energy_kwh < 49.5 else 0
        is_stopped = 0 < request_kw < min(2.5, limit_kw)
        power_kw = 0 if is_stopped else min(request_kw, limit_kw)
        energy_kwh += (power_kw * 0.9 if power_kw > 0 else power_kw / 0.9) / 3600
        drawn_kwh += power_kw / 3600
    scenario = one_car(visit(0.3, 6, soc, 0.99), min_charge_kw=2.5, v2g_kw=4, min_soc=0)
    row = run_one(scenario, lambda view: cosim.SetPoints(vehicles_kw=requests_kw[min(view.step, 5)]))
    assert (row.import_kwh - row.export_kwh, row.ev_unmet_kwh) == approx((drawn_kwh, 49.5 - energy_kwh), abs=0.005)


def fleet(**keys):
    cars = CAR | {"count": 6, "min_charge_kw": 4.14, "arrival_soc": [[0.5, 0.9]], "extra_soc": [[0.2, 0.5]]}
    prices = 0.2 + 0.1 * np.sin(np.arange(24))
    return quiet(vehicles=[cars | keys], series={"price": hourly(prices)}, days=2, step_minutes=30)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "policy",
    ["uncontrolled", "price-threshold", "peak-shaving", "volt-watt", "least-laxity", "day-ahead", "mpc", "oracle"],
)
def test_built_in_policies_deliver_all_that_can_be_reached(policy):
    row = run_one(fleet(v2g_kw=5) | {"policy": {"least-laxity": {"limit_kw": 60}}}, policy)
    assert row.ev_unmet_infeasible_kwh > 1
    assert row.ev_unmet_policy_kwh + row.ev_stranded_kwh == approx(0, abs=1e-4)


@pytest.mark.slow
def test_worlds_in_a_batch_give_what_each_gives_alone():
    def halved(is_batched):
        def policy(view):
            return cosim.SetPoints(vehicles_kw=view.vehicles.max_charge_kw * (0.5 + (view.vehicles.laxity_hours < 1)))

        policy.batched = is_batched
        policy.wake_on = ("full", "arrival")
        return policy

    scenario = fleet() | {"replications": 4, "outages": {"per_year": 300}}
    together, alone = (cosim.run(scenario, {"p": halved(way)}, workers=1).table for way in (True, False))
    pd.testing.assert_frame_equal(together, alone, rtol=1e-12)
