"""The recommendation, and the ways in which a policy might cheat its way to it."""

import json
import re
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from helpers import battery, constant, fixed, hourly, quiet, visit
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import cosim
from cosim.results import store
from cosim.results.hosting import Risk, SweptPoint, hosting_capacity
from cosim.scenario.schema import Scenario

CARS = [{"count": 3, "v2g_kw": 7, "visits": [visit(1, 12, 0.4, 0.9)]}]


def drain(view):
    return cosim.SetPoints(vehicles_kw=-view.vehicles.max_discharge_kw)


def made_up(policies, clairvoyant=(), **requirements):
    """Results of a week from each policy's metrics by replication."""
    quiet_metrics = {"diverged_steps": 0, "voltage_violation_hours": 0, "violation_pu_hours": 0, "import_kwh": 1}
    frames = [
        pd.DataFrame(quiet_metrics | metrics).rename_axis("replication").reset_index().assign(policy=name)
        for name, metrics in policies.items()
    ]
    table = pd.concat(frames, ignore_index=True)
    table = table[["policy", *table.columns.drop("policy")]]
    scenario = Scenario(requirements=requirements).model_dump(mode="json")
    provenance = {"clairvoyant": list(clairvoyant), "notices": [], "bus_names": ["1"], "branches": {}}
    return cosim.Results(store.Contents(table, scenario, provenance, {}, "", {}, {}))


def praised(results):
    return set(re.findall(r"(?:Recommended: |: )([\w-]+)(?:[.,] (?:Of|the only)| is (?:best|lowest))", repr(results)))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("order", list(permutations([drain, "uncontrolled", "price-threshold"]))[::2])
def test_draining_the_cars_is_ruled_out_in_any_order(order):
    scenario = quiet(vehicles=CARS, series={"price": hourly([0.3] * 4 + [0.1] * 20)}, replications=2)
    results = cosim.run(scenario, order, workers=1)
    costs = results.table.groupby("policy").cost.mean()
    assert costs.idxmin() == "drain"
    assert costs[results.recommended] == approx(costs.drop("drain").min())
    assert "Ruled out: drain delivers 0.0 % of the reachable charging" in repr(results)
    assert f"The requirements cost {costs.drop('drain').min() - costs['drain']:.2f} EUR" in repr(results)
    assert praised(results) == {results.recommended}


def test_the_end_of_the_run_hides_no_drained_car():
    cars = [{"v2g_kw": 7, "visits": [visit(18, 26, 0.4, 0.9)]}]
    scenario = quiet(vehicles=cars, series={"price": hourly([0.1] * 18 + [0.5] * 6)})
    results = cosim.run(scenario, [drain, "uncontrolled"], workers=1)
    row = results.table.iloc[0]
    assert (row.ev_unmet_kwh, row.ev_stranded_kwh, row.ev_reachable_kwh) == approx((0, 54 - 12 - 2 * 7, 30))
    assert results.table.cost.idxmin() == 0
    assert results.recommended == "uncontrolled"


def test_waiting_past_the_end_is_allowed_while_there_is_time():
    scenario = quiet(vehicles=[{"visits": [visit(18, 30, 0.4, 0.9)]}], series={"price": hourly([0.1] * 18 + [0.5] * 6)})
    assert cosim.run(scenario, {"wait": fixed(vehicles_kw=0), "u": "uncontrolled"}, workers=1).recommended == "wait"


@pytest.mark.slow
def test_a_collapse_is_ruled_out_and_a_stand_in_is_named():
    scenario = quiet(
        network={"feeder": "ieee69", "load_scale": 0.5}, batteries=[battery(bus=65, capacity_kwh=1e5, power_kw=9e3)]
    )
    scenario["series"]["price"] = hourly([-1] + [0.1] * 23)
    policies = {"collapse": lambda view: cosim.SetPoints(batteries_kw=9e3 * (view.step < 4)), "rest": fixed()}
    results = cosim.run(scenario, policies, workers=1)
    assert results.table.cost.idxmin() == 0
    assert results.recommended == "rest"
    assert "rest stands in" in repr(results)


def test_a_policy_cannot_fail_its_way_out_of_bad_worlds():
    picky = {"cost": [1.0, 1.0]}
    honest = {"cost": [9.0, 9.0, 5.0, 5.0]}
    results = made_up({"picky": picky, "uncontrolled": {"cost": [8.0] * 4}, "honest": honest})
    assert results.recommended == "honest"
    assert "picky failed in 2 replication(s)" in repr(results)


@pytest.mark.slow
def test_a_policy_cannot_pose_as_uncontrolled():
    scenario = quiet(
        network={"feeder": "ieee69", "load_scale": 0.5}, batteries=[battery(bus=65, capacity_kwh=1e5, power_kw=9e2)]
    )
    scenario["series"]["price"] = hourly([-1] + [0.1] * 23)
    policies = {
        "uncontrolled": lambda view: cosim.SetPoints(batteries_kw=9e2 * (view.step < 4)),
        "idle": "uncontrolled",
    }
    assert cosim.run(scenario, policies, workers=1).recommended == "idle"


@pytest.mark.parametrize(
    ("harm", "allowed"),
    [
        ({"voltage_violation_hours": [1, 2, 1, 2, 1, 2, 1, 2]}, False),
        ({"voltage_violation_hours": [0.25] * 7 + [30]}, False),
        ({"voltage_violation_hours": [0] * 7 + [168]}, False),
        ({"violation_pu_hours": [1.0, 1.1] * 4}, False),
        ({"voltage_violation_hours": [0] * 7 + [0.25]}, True),
    ],
    ids=["steadily", "drowned by one outlier", "packed into one world", "only deeper", "within the noise"],
)
def test_harm_to_the_feeder_rules_out_unless_it_is_noise(harm, allowed):
    results = made_up({"uncontrolled": {"cost": [10.0] * 8}, "cheap": {"cost": [5.0] * 8} | harm})
    assert results.recommended == ("cheap" if allowed else "uncontrolled")
    assert ("Caution: cheap is" in repr(results)) == allowed


def test_a_users_own_limits_objective_and_prices():
    charging = {"ev_reachable_kwh": 1000}
    policies = {
        "uncontrolled": {"cost": [10.0, 11], "peak_import_kw": 9, "ev_unmet_policy_kwh": 0} | charging,
        "cheap": {"cost": [5.0, 6], "peak_import_kw": 12, "ev_unmet_policy_kwh": 5} | charging,
        "flat": {"cost": [8.0, 9], "peak_import_kw": 7, "ev_unmet_policy_kwh": 0, "voltage_violation_hours": 1}
        | charging,
    }
    assert made_up(policies).recommended == "cheap"
    assert made_up(policies, unmet_price_per_kwh=1.1).recommended == "uncontrolled"
    assert made_up(policies, charging_share=0.999).recommended == "uncontrolled"
    assert made_up(policies, minimise="peak_import_kw").recommended == "uncontrolled"
    assert made_up(policies, at_most={"peak_import_kw": 10, "voltage_violation_hours": 2}).recommended == "flat"
    assert made_up(policies, at_least={"peak_import_kw": 20}).recommended is None
    assert "does not measure" in repr(made_up(policies, at_most={"saidi_hours": 1}))


@pytest.mark.parametrize(
    ("table", "message"),
    [({"at_most": {"peak_kw": 1}}, "at_most.peak_kw.*peak_"), ({"minimise": "v_min_pu"}, "at_least")],
)
def test_a_senseless_requirement_is_refused_before_the_run(table, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(quiet(requirements=table))


def test_the_verdict_says_plainly_what_is_known():
    def said(own, other):
        return repr(made_up({"uncontrolled": {"cost": other}, "b": {"cost": own}}))

    assert "is beyond the noise" in said([5, 15.1, 24.9], [10, 20, 30])
    assert "(25.0 %)" in said([5, 15.1, 24.9], [10, 20, 30])
    assert "within the noise" in said([11, 18, 30], [10, 20, 30])
    assert "One replication" in said([5], [10])
    assert "%" not in said([-6, -4.1, -3.9], [-1, 1, 1])
    assert "%" not in said([-4, -4.1, -3.9], [1, 1, 1])


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_the_verdict_is_the_same_in_any_order_and_praises_only_who_qualifies(seed):
    rng = np.random.default_rng(seed)

    def metrics():
        return {
            "cost": rng.integers(3) + rng.integers(2) * rng.normal(size=6),
            "losses_kwh": rng.integers(5) + rng.random(6),
            "voltage_violation_hours": rng.integers(2) * rng.integers(3, size=6),
            "diverged_steps": (rng.random(6) < 0.03) * 1,
        }

    policies = {name: metrics() for name in ["uncontrolled", "a", "b", "c", "seer"][rng.integers(2) :]}
    results = made_up(policies, ["seer"])
    shuffled = made_up({name: policies[name] for name in rng.permutation(list(policies))}, ["seer"])
    assert repr(results) == repr(shuffled)
    ruled_out = set(re.findall(r"Ruled out: (\w+)", repr(results)))
    assert praised(results).isdisjoint({"seer", *ruled_out})
    means = results.table.groupby("policy").cost.mean().drop(["seer", *ruled_out])
    assert results.recommended is None if means.empty else means[results.recommended] == approx(means.min())


@pytest.mark.slow
def test_sweeps_compare_and_the_report_share_the_judgement(cli):
    sweep = {"vehicles.0.count": [1, 2, 3, 4, 5]}
    results = cosim.run(quiet(vehicles=CARS), [drain, "uncontrolled"], sweep=sweep, out="sweep.h5", workers=1)
    assert results.recommended == "uncontrolled"
    assert results.hosting_capacity().set_index("policy").limited_by["drain"] == "unmet charging"
    for baseline in ("drain", "uncontrolled"):
        document = json.loads(cli("compare", "sweep.h5", "--json", "--baseline", baseline)[1])
        assert document["recommended"] == "uncontrolled"
        assert [list(point["ruled_out"]) for point in document["sweep"]] == [["drain"]] * 5
        assert cosim.summarise(results, baseline).verdict[:-1] == document["verdict"]
    assert any("Ruled out: drain" in text and "4 more point(s)" in text for text in document["verdict"])


def test_a_risk_names_its_period_and_can_be_for_a_year(cli):

    def sometimes(view):
        return cosim.SetPoints(vehicles_kw=7.0, batteries_kw=900.0 * (view.weekday == 0) * (len(view.vehicles) > 1))

    scenario = quiet(
        network={"feeder": "ieee69", "load_scale": 0.5},
        vehicles=[{"visits": [visit(1, 12, 0.4, 0.9)]}],
        batteries=[battery(bus=65, capacity_kwh=1e5, power_kw=900)],
        series={"price": constant(0.1)},
        replications=2,
        step_minutes=60,
        output={"hosting_risk": 0.2},
    )
    results = cosim.run(scenario, [sometimes], sweep={"vehicles.0.count": [1, 2]}, out="sweep.h5", workers=1)
    assert results.hosting_capacity(period="year")[["capacity", "period_days"]].to_numpy().tolist() == [[1, 365]]
    assert "20 % chance of a violation or overload in a day" in " ".join(cli("compare", "sweep.h5")[1].split())
    yearly = " ".join(cli("compare", "sweep.h5", "--risk-period", "year")[1].split())
    assert "overload in a year" in yearly
    assert f"at least {np.ceil(np.log(0.025) / np.log(0.8) * 365):,.0f} of a day" in yearly
    assert "same days" in yearly


def test_a_yearly_risk_allows_fewer_bad_weeks():
    """One week in 50 is 2 % of weeks, and 65 % of years."""
    table = pd.DataFrame({"policy": "p", "voltage_violation_hours": [1] + [0] * 49})
    points = [SweptPoint({"vehicles.0.count": 9}, 7, table, None)]

    def hosts(share, period):
        return hosting_capacity(points, {"vehicles.0.count": [9]}, Risk(share, period), None, []).capacity[0] == 9

    assert [hosts(0.05, "replication"), hosts(0.6, "year"), hosts(0.7, "year")] == [True, False, True]


def _site_that_cannot_sell(capacity_kwh, **keys):
    prices = [0.25] + [0.1] * 4 + [0.25] * 12 + [0.4] * 3 + [0.25] * 4
    store = battery(capacity_kwh=capacity_kwh, power_kw=1000, initial_soc=0)
    site = {"loads": [{"peak_kw": 10}], "batteries": [store], "market": {"sell_share": 0}, "step_minutes": 60}
    return quiet(series={"price": hourly(prices)}, days=3, replications=2, **site | keys), 10 * 3 * sum(prices)


def hoard(view):
    return cosim.SetPoints(batteries_kw=1000 * (49 <= view.time_h < 53))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("capacity_kwh", [1000, 4000])
def test_hoarding_beats_no_bill_that_could_be_kept_up(capacity_kwh):
    scenario, bill = _site_that_cannot_sell(capacity_kwh)
    results = cosim.run(scenario, ["uncontrolled", hoard], workers=1)
    costs = results.table.groupby("policy").cost.mean()
    assert costs["uncontrolled"] == approx(bill)
    assert costs["hoard"] == approx(720 * 0.1)  # all of the load at the night rate
    assert "hoard ends with more stored energy" in repr(results)


@pytest.mark.slow
def test_living_off_the_warm_up_gets_a_caution():
    def prefill(view):
        return cosim.SetPoints(batteries_kw=100 if view.time_h < 24 else -10)

    site = {"loads": [{"peak_kw": 10}], "market": {"peak_charge_per_kw": 5}, "warmup_days": 1, "replications": 2}
    scenario = quiet(batteries=[battery(capacity_kwh=500, power_kw=100, initial_soc=0)], **site)
    assert "prefill ends with less stored energy" in repr(cosim.run(scenario, ["uncontrolled", prefill], workers=1))


def test_price_threshold_gives_nothing_away_on_a_tariff():
    scenario, bill = _site_that_cannot_sell(200)
    table = cosim.run(scenario, ["price-threshold"], workers=1).table
    assert table.export_kwh.max() == approx(0)
    assert table.cost.max() <= bill - 3 * 30 * (0.4 - 0.1)


def test_deeper_violations_in_a_few_worlds_get_a_caution():
    broken = {"voltage_violation_hours": [168] * 10}
    usual = broken | {"cost": np.arange(10.0) + 5, "violation_pu_hours": [1] * 10}
    deeper = broken | {"cost": np.arange(10.0), "violation_pu_hours": [1] * 8 + [2, 2]}
    results = made_up({"uncontrolled": usual, "burst": deeper})
    assert results.recommended == "burst"
    assert re.search(r"Caution: burst is 0\.2.* worse than uncontrolled", repr(results))


def test_a_stand_in_owns_up_to_its_violations():
    results = made_up({name: {"cost": [1, 2], "voltage_violation_hours": [h, h]} for name, h in (("a", 7), ("b", 30))})
    assert re.search(r"Caution: a itself has 7\.0* h of voltage violations", repr(results))


@pytest.mark.slow
def test_weeks_that_are_drawn_again_assure_no_hosting_capacity(tmp_path, cli):
    hours = pd.date_range("2024-01-01", periods=3 * 168, freq="h")
    pd.DataFrame({"time": hours, "kw": 5 + np.sin(np.arange(len(hours)))}).to_csv(tmp_path / "load.csv", index=False)
    scenario = quiet(vehicles=[{"name": "v", "count": 1}], sweep={"vehicles.v.count": [1]}, step_minutes=60, days=7)
    scenario["series"]["load"] = {"file": str(tmp_path / "load.csv")}
    results = cosim.run(scenario, ["uncontrolled"], replications=75, workers=1, out=tmp_path / "run.h5")
    assert results.hosting_capacity().assured.isna().all()
    assert "only 3 independent replications" in " ".join(cli("compare", "run.h5")[1].split())
    assert results.for_these_weeks().hosting_capacity().assured.tolist() == [1]


@pytest.mark.parametrize(("hours", "ending"), [(0, "It meets the requirements."), (3, "hours of voltage violations.")])
def test_a_policy_that_ran_alone_is_not_called_sound_while_it_breaks_a_limit(hours, ending):
    results = made_up({"uncontrolled": {"cost": [1, 2], "voltage_violation_hours": [0, hours]}})
    assert results._verdict()[0].endswith(ending)
