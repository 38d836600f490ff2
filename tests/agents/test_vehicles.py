import numpy as np
import pytest
from helpers import NO_WEAR, fixed, quiet, run_one, views_of, visit
from pytest import approx


def one_car(*visits, **keys):
    return quiet(vehicles=[{"capacity_kwh": 80, "charger_kw": 7, "visits": list(visits), "wear": NO_WEAR} | keys])


def test_what_cannot_be_met_is_reported_apart_from_what_the_policy_missed():
    scenario = one_car(visit(1.1, 3.1, 0.25, 0.75))
    flat_out, lazy = run_one(scenario), run_one(scenario, fixed(vehicles_kw=2))
    assert (flat_out.ev_unmet_kwh, flat_out.ev_unmet_infeasible_kwh) == approx((26, 26))
    assert flat_out.ev_unmet_policy_kwh == 0
    assert (lazy.ev_unmet_kwh, lazy.ev_unmet_infeasible_kwh, lazy.ev_unmet_policy_kwh) == approx((36, 26, 10))


@pytest.mark.slow
def test_feeding_back_stops_at_the_minimum_charge():
    scenario = one_car(visit(0, 20, 0.5, 0.5), v2g_kw=5, min_soc=0.2, efficiency=0.9)
    assert run_one(scenario, fixed(vehicles_kw=-50)).export_kwh == approx(24 * 0.9)
    assert run_one(one_car(visit(0, 20, 0.5, 0.5)), fixed(vehicles_kw=-50)).export_kwh == 0


def test_the_policy_sees_the_declared_departure_and_meets_the_true_one():
    views = views_of(one_car(visit(1.1, 3.3, 0.2, 0.9, declared_h=9)), ["arrival", "departure"])
    arrival, departure = (view for view in views if view.events)
    assert (arrival.time_h, arrival.events, arrival.vehicles.hours_left[0]) == (1.1, {"arrival"}, approx(7.9))
    assert (departure.time_h, departure.vehicles.plugged[0]) == (3.3, False)


def drawn_visits(**keys):
    scenario = quiet(vehicles=[{"count": 200} | keys], days=10, step_minutes=60)
    return views_of(scenario, clairvoyant=True)[0].future.visits


def test_visits_follow_their_ranges_and_never_overlap():
    by_vehicle = drawn_visits(stay_hours=[[1, 2], [10, 11]], arrival_soc=[[0.6, 0.8]], extra_soc=[[0.3, 0.5]])
    assert all((visits["arrival_h"][1:] >= visits["departure_h"][:-1]).all() for visits in by_vehicle)
    visits = np.concatenate(by_vehicle)
    stay_h = visits["departure_h"] - visits["arrival_h"]
    assert (((stay_h >= 1) & (stay_h <= 2)) | ((stay_h >= 10) & (stay_h <= 11))).all()
    assert (stay_h < 5).mean() == approx(0.5, abs=0.03)
    assert visits["arrival_soc"].mean() == approx(0.7, abs=0.005)
    assert visits["target_soc"].max() == 1
    assert (visits["target_soc"] - visits["arrival_soc"] <= 0.35 * stay_h + 1e-12).all()


def test_arrivals_follow_the_hourly_probability():
    chances = [0.3 * (hour == 18) for hour in range(24)]
    visits = np.concatenate(drawn_visits(arrival_probability=chances, stay_hours=[[5, 6]], departure_error_hours=0.5))
    assert set((visits["arrival_h"] % 24).astype(int)) == {18}
    assert len(visits) / 2000 == approx(0.3, abs=0.03)
    assert np.std(visits["departure_h"] - visits["declared_h"]) == approx(0.5, abs=0.05)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("keys", "most_kw"), [({}, 7), ({"taper": {"from_soc": 0, "end_share": 0.5}}, 5.25)])
def test_an_uncontrolled_vehicle_at_its_target_shows_the_limits_that_a_set_point_meets(keys, most_kw):
    scenario = one_car(visit(0, 10, 0.49, 0.5), charge_past_target=True, **keys)
    cars = views_of(scenario)[4].vehicles
    assert (cars.power_kw, cars.energy_kwh, cars.max_kwh, cars.max_charge_kw) == approx((0, 40, 80, most_kw))
