from math import exp, log

import numpy as np
import pandas as pd
import pytest
from helpers import constant, fixed, hourly, quiet, run_one, views_of
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import cosim
from cosim.errors import InputError

HOUSE = {"rated_kw": 3, "cop": 3, "heat_loss_kw_per_k": 0.25, "heat_capacity_kwh_per_k": 5}
TIME_CONSTANT_H = 20


def house(outside=-3, tables=None, **keys):
    series = {"outside_c": outside if isinstance(outside, dict) else constant(outside)}
    return quiet(heat_pumps=[HOUSE | keys], series=series, step_minutes=60) | (tables or {})


def test_uncontrolled_holds_the_set_temperature():
    row = run_one(house())
    assert (row.import_kwh, row.heat_pumps_bill, row.cost) == approx((48, 4.8, 4.8))
    assert (row.indoor_mean_c, row.discomfort_kelvin_hours, row.stored_energy_cost) == approx((21, 0, 0))


def test_a_house_coasts_to_the_lower_edge_and_is_held_there():
    coasting_h = TIME_CONSTANT_H * log(24 / 22)
    row = run_one(house(), fixed(heat_pumps_kw=0))
    assert row.import_kwh == approx((24 - coasting_h) * 0.25 * 22 / 3, rel=1e-12)
    assert row.discomfort_kelvin_hours == 0
    assert row.clipped_requests == 22


def test_a_house_heats_to_the_upper_edge_and_is_held_there():
    heating_h = TIME_CONSTANT_H * log((33 - 21) / (33 - 23))
    row = run_one(house(), fixed(heat_pumps_kw=np.inf))
    assert row.import_kwh == approx(3 * heating_h + (24 - heating_h) * 0.25 * 26 / 3, rel=1e-12)


def test_a_heat_pump_that_is_too_small_leaves_discomfort():
    cold_h = 24 - TIME_CONSTANT_H * log((21 - 15) / (19 - 15))
    row = run_one(house(-21))
    assert row.import_kwh == approx(72)
    expected = 4 * (cold_h - TIME_CONSTANT_H * (1 - exp(-cold_h / TIME_CONSTANT_H)))
    assert row.discomfort_kelvin_hours == approx(expected, rel=1e-12)


def brute_force(outside_c, requests_kw, indoor_c, outage):
    """A thermostat that switches every two seconds."""
    hours = 1 / 1800
    drawn_kwh = cold_kelvin_hours = celsius_hours = 0.0
    for tick in range(24 * 1800):
        request_kw = requests_kw[tick // 1800]
        low_c, high_c = (21, 21) if request_kw is None else (19, 23)
        power_kw = 3 if indoor_c < low_c else 0 if indoor_c >= high_c else min(max(request_kw, 0), 3)
        if outage[0] <= (tick + 0.5) * hours < sum(outage):
            power_kw = 0
        indoor_c += hours * (3 * power_kw - 0.25 * (indoor_c - outside_c[tick // 1800])) / 5
        drawn_kwh += power_kw * hours
        cold_kelvin_hours += max(19 - indoor_c, 0) * hours
        celsius_hours += indoor_c * hours
    return drawn_kwh, cold_kelvin_hours, celsius_hours / 24


@pytest.mark.slow
@settings(max_examples=12, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), indoor_c=st.floats(16, 26), step_minutes=st.sampled_from([10, 60]))
def test_it_agrees_with_a_fast_thermostat(seed, indoor_c, step_minutes):
    rng = np.random.default_rng(seed)
    outside_c = rng.uniform(-30, 30, 24).tolist()
    requests_kw = np.repeat(rng.choice([None, -1, 0, 1.5, 3, 9], 8), 3)
    outage = [rng.integers(200) / 10, 2.3]
    tables = {"outages": {"scheduled": [outage]}, "step_minutes": step_minutes}

    def policy(view):
        return cosim.SetPoints(heat_pumps_kw=requests_kw[int(view.time_h + 1e-9)])

    row = run_one(house(hourly(outside_c), tables, initial_c=indoor_c), policy)
    expected = brute_force(outside_c, requests_kw, indoor_c, outage)
    assert (row.import_kwh, row.discomfort_kelvin_hours, row.indoor_mean_c) == approx(expected, abs=0.02)


def test_the_view_and_the_traces_follow_the_house():
    scenario = house(tables={"output": {"traces": ["indoor_c", "outside_c", "heat_pumps_kw"]}}, count=2)
    first, second, third = (view.heat_pumps for view in views_of(scenario, answer=fixed(heat_pumps_kw=0))[:3])
    assert (first.power_kw[0], first.min_power_kw[0], first.max_power_kw[0]) == approx((2, 0, 3))
    assert second.indoor_c == approx(-3 + 24 * exp(-1 / TIME_CONSTANT_H))
    assert (third.indoor_c[0], third.min_power_kw[0], third.holding_kw[0]) == approx((19, 5.5 / 3, 5.5 / 3))
    net_loads_kw = []
    run_one(scenario, lambda view: net_loads_kw.append(view.net_load_kw))
    assert net_loads_kw == approx([4] * 24)
    trace = cosim.run(scenario, {"off": fixed(heat_pumps_kw=0)}, workers=1).trace("off")
    assert (trace.indoor_c.iloc[0], trace.outside_c.iloc[0]) == approx((second.indoor_c[0], -3))
    assert trace.heat_pumps_kw.iloc[-1] == approx(11 / 3)


@pytest.mark.parametrize("last_kw", [0, 3])
@pytest.mark.parametrize("sell_share", [1, 0.2])
def test_the_end_of_the_run_saves_only_the_heat_that_was_not_lost(last_kw, sell_share):
    def policy(view):
        return cosim.SetPoints(heat_pumps_kw=last_kw) if view.time_h >= 46 else None

    row = run_one(house(tables={"market": {"sell_share": sell_share}, "warmup_days": 1}), policy)
    assert abs(row.energy_cost - 4.8) > 0.15
    assert row.cost == approx(0.1 * 24 * 0.25 * (row.indoor_mean_c + 3) / 3)


def test_a_policy_cannot_move_the_price_of_its_stored_heat():
    tables = {"market": {"sell_share": 0.2}, "pv": [{"peak_kw": 1.9}]}
    row = run_one(house(tables=tables), fixed(heat_pumps_kw=0))
    assert row.import_kwh == 0
    assert row.stored_energy_cost == approx(0.1 * 2 * 5 / 3)


@pytest.mark.slow
def test_summer_heat_is_worth_nothing():
    assert run_one(house(28)).cost == 0
    assert run_one(house(28), fixed(heat_pumps_kw=3)).stored_energy_cost == 0


@pytest.mark.slow
def test_a_policy_that_saves_by_leaving_houses_cold_is_ruled_out():
    scenario = house(tables={"outages": {"scheduled": [[10, 3]]}, "replications": 2})
    policies = {"uncontrolled": "uncontrolled", "off": fixed(heat_pumps_kw=0)}
    assert cosim.run(scenario, policies, workers=1).recommended == "uncontrolled"
    lenient = scenario | {"requirements": {"at_most": {"discomfort_kelvin_hours": 50}}}
    assert cosim.run(lenient, policies, workers=1).recommended == "off"


@pytest.mark.slow
def test_worlds_in_a_batch_give_what_each_gives_alone():
    def thrifty(is_batched):
        def policy(view):
            return cosim.SetPoints(heat_pumps_kw=view.heat_pumps.rated_kw * (view.price < 0.11))

        policy.batched = is_batched
        policy.wake_on = ("arrival", "restoration")
        return policy

    scenario = house(count=3) | {"replications": 5, "vehicles": [{}], "outages": {"per_year": 400}}
    scenario["series"] = {"outside_c": {"kind": "price", "mean_per_kwh": -8, "noise_per_kwh": 8}}
    scenario["market"] = {"sell_share": 0.5}
    together, alone = (cosim.run(scenario, {"p": thrifty(way)}, workers=1).table for way in (True, False))
    assert together.discomfort_kelvin_hours.nunique() > 2
    pd.testing.assert_frame_equal(together, alone, rtol=1e-12)


def test_a_learner_sees_and_commands_it():
    environment = cosim.make_env(house())
    before, _ = environment.reset(seed=0)
    after, reward, *_ = environment.step(np.array([-1.0]))
    indoor_c = -3 + 24 * exp(-1 / TIME_CONSTANT_H)
    assert environment.action_space.shape == (1,)
    assert before[-2:] == approx([0.5, 2 / 3])
    assert after[-2] == approx((indoor_c - 19) / 4)
    assert reward < 0


def weather(tmp_path, header, values):
    times = pd.date_range("2024-01-01", periods=24 * 14, freq="h")
    pd.DataFrame({"time": times, header: np.resize(values, len(times))}).to_csv(tmp_path / "w.csv", index=False)
    return {"file": str(tmp_path / "w.csv")}


@pytest.mark.parametrize(("values", "scale", "mean_c"), [([-9, -3], 1, -6), ([-4, 8], 1, 2), ([-95, 35], 0.1, -3)])
def test_a_file_of_temperatures_is_read_as_it_stands(tmp_path, values, scale, mean_c):
    row = run_one(house(weather(tmp_path, "air (°C)", values) | {"scale": scale}))
    assert row.import_kwh == approx(24 * 0.25 * (21 - mean_c) / 3)


@pytest.mark.parametrize(
    ("header", "values", "words"),
    [
        ("air", [270, 280], "270 cannot be a temperature"),
        ("air", [3, 4, 5, -777], "-777 cannot be a temperature"),
        ("air (°F)", [30, 40], "is not a temperature in °C"),
        ("load_kw", [3, 4], "is not a temperature in °C"),
    ],
)
def test_a_file_in_another_unit_is_refused(tmp_path, header, values, words):
    with pytest.raises(InputError, match=words):
        run_one(house(weather(tmp_path, header, values)))


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (quiet(heat_pumps=[HOUSE]), r"heat_pumps\[0\].outside: there is no series 'outside_c'. Add \[series.outside_c"),
        (quiet(heat_pumps=[HOUSE | {"outside": "load"}]), "is a price or a profile"),
        (house({"kind": "load"}), "shares of a peak"),
        (house(270), "270 cannot be a temperature"),
        (house(set_c=25), "must lie from min_c"),
    ],
)
def test_a_wrong_scenario_is_refused(scenario, words):
    with pytest.raises(InputError, match=words):
        run_one(scenario)
