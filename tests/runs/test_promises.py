"""A broken promise gets a notice, and a kept one gets none."""

import pytest
from helpers import battery, constant, hourly, quiet, visit

import cosim


def notices(scenario, policies, about="promise"):
    return [text for text in cosim.run(scenario, policies, workers=1).provenance["notices"] if about in text]


def promising(**limits):
    class Idle(cosim.Policy):
        promises = limits

        def decide(self, view):
            return None

    return Idle


def test_the_notice_says_how_often_and_by_how_much():
    scenario = quiet(loads=[{"peak_kw": 10}], replications=2)
    assert notices(scenario, [promising(peak_import_kw=7.5, import_kwh=240, overload_hours=0, load_factor=0.9)]) == [
        "Idle broke its promise that peak_import_kw is at most 7.5 kW in 2 of 2 replications: "
        "by 2.5 kW on average in those, and by 2.5 kW in replication 0."
    ]


def test_where_higher_is_better_the_limit_is_a_floor():
    scenario = quiet(loads=[{"peak_kw": 10}], series={"load": hourly([1] * 12 + [0] * 12)})
    (notice,) = notices(scenario, [promising(load_factor=0.75)])
    assert "at least 0.75 in 1 of 1 replications: by 0.25 " in notice


def test_each_point_of_a_sweep_is_held_to_its_own_promise():
    scenario = quiet(loads=[{"peak_kw": 10}], policy={"peak-shaving": {"limit_kw": 1}})
    (notice,) = notices(scenario | {"sweep": {"policy.peak-shaving.limit_kw": [12, 6]}}, ["peak-shaving"])
    assert notice.startswith("At point 1 (policy.peak-shaving.limit_kw = 6): peak-shaving broke")
    assert "by 4 kW" in notice


@pytest.mark.parametrize(("limits", "cure"), [({"overload_hour": 0}, "overload_hours"), ({"cost": "low"}, "number")])
def test_a_promise_that_cannot_be_checked_is_refused(limits, cure):
    with pytest.raises(cosim.InputError, match=cure):
        cosim.run(quiet(), [promising(**limits)], workers=1)


@pytest.mark.slow
def test_mpc_answers_for_the_voltage_and_a_rule_does_not():
    scenario = quiet(network={"feeder": "ieee69"}, batteries=[battery(bus=65)], step_minutes=60, days=0.25)
    (notice,) = notices(scenario, ["uncontrolled", "mpc"])
    assert notice.startswith("mpc broke its promise that voltage_violation_hours is at most 0 h")
    assert "by 6 h" in notice
    assert "Voltages ranged from 0.9" in notice


def test_a_planner_answers_for_a_driver_who_leaves_before_the_declared_time():
    car = {"capacity_kwh": 50, "charger_kw": 10, "visits": [visit(1, 5, 0.2, 0.6, declared_h=20)]}
    scenario = quiet(series={"price": hourly([2] * 10 + [1] * 14)}, vehicles=[car], step_minutes=60)
    (notice,) = notices(scenario, ["day-ahead"])
    assert "ev_unmet_policy_kwh" in notice
    assert "by 20 kWh" in notice


@pytest.mark.slow
def test_a_beaten_oracle_says_why():
    unit = {"capacity_kw": 10, "min_kw": 1, "cost_per_kwh": 0.1}
    scenario = quiet(series={"price": constant(0.2)}, thermal=[unit], batteries=[battery()], step_minutes=60)
    policies = {"oracle": "oracle", "burn": lambda view: cosim.SetPoints(thermal_kw=10)}
    (notice,) = notices(scenario, policies, "no bound")
    assert "burn cost less in 1 of 1 replications" in notice
    assert "thermal units" in notice
