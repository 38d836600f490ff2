from functools import partialmethod
from itertools import groupby, product

import numpy as np
import pandapower as pp
import pytest
from helpers import battery, constant, fixed, hourly, quiet, run_one, small_study
from presentation import assert_presentable

import cosim
from cosim.methods.commitment.dispatch import Commitment
from cosim.networks.dc_flow import shift_factors

UNIT = {"capacity_kw": 100, "min_kw": 20, "cost_per_kwh": 1}


def output_kw(scenario, policy):
    results = cosim.run(scenario | {"output": {"traces": ["thermal_kw"]}}, {"p": policy}, workers=1)
    return -results.trace("p").thermal_kw.to_numpy(), results.table.iloc[0], results.provenance["notices"]


def test_a_unit_enforces_its_own_ramps_and_times():
    wishes = [50, 100, 100, 0, 90, 90, 0, 0, 0] + [0] * 15
    unit = UNIT | {"ramp_up_kw": 30, "ramp_down_kw": 10, "min_up_hours": 3, "min_down_hours": 2}
    scenario = quiet(thermal=[unit | {"start_cost": 7, "cost_per_hour": 2}], step_minutes=60)
    kw, metrics, _ = output_kw(scenario, lambda view: cosim.SetPoints(thermal_kw=wishes[view.step]))
    assert kw[:9].tolist() == [50, 80, 100, 0, 0, 90, 80, 70, 0]
    assert (metrics.thermal_cost, metrics.thermal_starts, metrics.clipped_requests) == (470 + 14 + 12, 2, 4)
    assert metrics.cost == pytest.approx(metrics.thermal_cost - 47)


def test_rules_see_a_units_output():
    scenario = quiet(
        thermal=[UNIT | {"output_kw": 25}], loads=[{"peak_kw": 20}], batteries=[battery(capacity_kwh=1000)]
    )
    assert run_one(scenario, "self-consumption").export_kwh == pytest.approx(0)
    assert run_one(scenario, fixed(thermal_kw=0)).import_kwh == pytest.approx(480)


def test_shift_factors_match_pandapowers_dc_flow():
    feeder = cosim.load_feeder("ieee30")
    net, lines = feeder.net, shift_factors(feeder._grid.solver.circuit, feeder.bus_names)
    pp.rundcpp(net)
    flows_kw = lines.factors @ (feeder._grid.load_kw - feeder._grid.generation_kw)
    np.testing.assert_allclose(flows_kw, 1e3 * net.res_line.p_from_mw, atol=1e-3)
    np.testing.assert_allclose(
        100 * np.abs(flows_kw) / lines.limit_kw, net.res_line.loading_percent, rtol=1e-3, atol=1e-6
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(4))
def test_the_commitment_matches_brute_force(seed):
    prices = np.append(np.zeros(15), np.random.default_rng(seed).uniform(0.4, 1.8, 9))
    unit = UNIT | {"min_up_hours": 3, "min_down_hours": 2, "start_cost": 15, "cost_per_hour": 4}
    margins = np.maximum(100 * (prices - 1), 20 * (prices - 1)) - 4
    profits = []
    for tail in product((0, 1), repeat=11):
        on = (0,) * 13 + tail
        runs = [(state, len(list(hours))) for state, hours in groupby(on)]
        if all(length >= (3 if state else 2) for state, length in runs[:-1]):
            profits.append(margins @ on - 15 * sum(state for state, _ in runs))
    scenario = quiet(thermal=[unit], series={"price": hourly(prices)}, policy={"aggregator": {"gap": 0}})
    metrics = run_one(scenario, "aggregator")
    assert (metrics.cost, metrics.clipped_requests) == pytest.approx((-max(profits), 0))


@pytest.mark.slow
def test_a_minimum_up_time_spans_midnight():
    unit = UNIT | {"min_up_hours": 5, "ramp_down_kw": 50}
    kw, metrics, _ = output_kw(
        quiet(thermal=[unit], series={"price": hourly([0.5] * 22 + [3, 3])}, days=1.25), "aggregator"
    )
    assert kw[::4][21:28] == pytest.approx([0, 100, 100, 50, 20, 20, 0])
    assert metrics.clipped_requests == 0


@pytest.mark.slow
@pytest.mark.parametrize("start", ["2024-03-31", "2024-10-27"])
def test_clusters_keep_their_floors_when_clocks_change(start):
    cluster = battery(name="ev", initial_soc=0.5, charge_efficiency=0.9)
    scenario = quiet(batteries=[cluster], policy={"aggregator": {"clusters": ["ev"]}}, step_minutes=60, days=2)
    scenario |= {"start": start, "timezone": "Europe/Berlin"}
    trace = cosim.run(scenario, ["aggregator"], workers=1).trace("aggregator")
    soc = trace.battery_soc.groupby(trace.time.dt.hour).min()
    assert (soc[6] > 0.8 - 1e-6, soc[15] > 0.6 - 1e-6, soc[23]) == (True, True, pytest.approx(0.5))


@pytest.mark.slow
def test_an_infeasible_day_names_its_conflict_and_goes_on():
    unit = UNIT | {"name": "coal", "output_kw": 20, "ramp_up_kw": 10, "min_down_hours": 9}
    scenario = quiet(thermal=[unit], loads=[{"peak_kw": 1}], series={"load": hourly([20] * 12 + [90] * 12)})
    scenario |= {"policy": {"p": {"grid_kw": 0}}}
    _, metrics, (notice,) = output_kw(scenario, "aggregator")
    assert "the ramp limits of 'coal' (from 12:00); the power balance (from 11:00, 12:00)" in notice
    assert (metrics.softened_limits, metrics.failed_solves) == (1, 0)


def test_the_study_refuses_an_infeasible_day_by_name():
    with pytest.raises(cosim.InputError, match="No action meets the 01:00 floor of 'cluster-"):
        small_study("aggregator", **{"policy.aggregator.floors": [[1, 0.9]]})


@pytest.mark.slow
def test_the_owners_best_profit_is_that_against_the_tariff_alone(monkeypatch):
    """The system's best is rounded, as the policy does. Proving it takes most of the time, and moves no figure here."""
    monkeypatch.setattr(Commitment, "solve", partialmethod(Commitment.solve, rough_payoff=True))
    findings = small_study("aggregator", **{"study.initial_socs": [0.5, 0.7], "policy.aggregator.gap": 0.003})
    assert_presentable(findings)
    payoff, schedule, replay = (findings.tables[name] for name in ("payoff", "schedule", "ac-replay"))
    best = [payoff.owners_profit[1], *findings.tables["initial-soc"].owners_best]
    assert best == pytest.approx([65_000, 56_200, 44_900], abs=100)
    assert payoff.owners_profit[3] == pytest.approx(59_361, rel=0.01), "the compromise that a gap of 1e-6 finds"
    assert payoff.iloc[:3, 1:].to_numpy().argmax(axis=0).tolist() == [0, 1, 2]
    np.testing.assert_allclose(schedule.filter(regex=" kw$").sum(axis=1), -schedule.demand_kw, atol=0.01)
    assert replay.dc_loading_percent.max() <= 100 + 1e-6
    assert replay.losses_kw.min() > 0


@pytest.mark.slow
def test_line_limits_bind():
    network = {"feeder": "ieee69", "line_rating_a": 100}
    scenario = quiet(
        network=network, thermal=[{"bus": 27, "capacity_kw": 5000, "min_kw": 1}], series={"load": constant(0)}
    )
    assert output_kw(scenario | {"step_minutes": 60}, "aggregator")[0] == pytest.approx(3**0.5 * 12.66 * 100)


@pytest.mark.slow
def test_the_policy_commits_the_units_of_ieee30():
    changes = {"warmup_days": 0, "step_minutes": 60, "policy.aggregator.gap": 0.02}
    table = cosim.run(
        "ieee30", ["uncontrolled", "aggregator"], replications=1, days=1, overrides=changes, workers=1
    ).table
    assert table.cost[1] < table.cost[0]
    assert table.thermal_starts[1] > 0
    assert table.clipped_requests[1] == table.failed_solves[1] == table.ev_unmet_policy_kwh[1] == 0
