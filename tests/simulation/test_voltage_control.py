"""Taps, capacitors and inverter curves in a run: in a batch of worlds, in the view, and under the planners."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from controlled_networks import assert_refereed, positions_in, simulated
from helpers import NO_WEAR, constant, hourly, quiet, run_one, visit

from cosim.policies.registry import resolve
from cosim.scenario.loading import load_scenario
from cosim.scenario.network import NetworkSpec
from cosim.simulation.batch import Batch, runs_alone, simulate
from cosim.simulation.feeder_building import build_feeder
from cosim.simulation.preparation import make_plan

REGULATOR = {"line": [56, 57], "target_pu": 1.02, "band_pu": 0.012}
BANK = {"bus": 27, "kvar": 100, "steps": 3, "on_pu": 0.975, "off_pu": 0.995}
PLANTS = {"bus": [22, 62], "peak_kw": 1500, "volt_var": True, "volt_watt": {"start_pu": 1.02, "end_pu": 1.05}}
STEPS = [7, 12, 22]
CHANCY = {
    "days": 1,
    "step_minutes": 60,
    "replications": 3,
    "vehicles": [{"count": 30, "charger_kw": 50, "bus": [61, 64, 65]}],
    "series": {"pv": hourly([0] * 8 + [0.9] * 8 + [0] * 8)},
    "outages": {"per_year": 300, "mean_hours": 2},
    "output": {"traces": ["position", "v_max_pu", "pv_kw"], "trace_replications": 3},
}
CASES = {
    "balanced": CHANCY | {"network": {"feeder": "ieee69", "tap_changers": [REGULATOR], "capacitors": [BANK]}},
    "unbalanced": CHANCY | {"network": {"feeder": "ieee123-3ph", "regulators": "controlled"}},
    "curves alone": CHANCY | {"network": {"feeder": "ieee69"}},
}


@functools.cache
def feeder_of(case):
    return build_feeder(NetworkSpec(**CASES[case]["network"]))


def plan_of(case, policy, **tables):
    scenario = load_scenario(CASES[case] | {"pv": [PLANTS]} | tables, {})[0]
    return make_plan(scenario, feeder_of(case), resolve([policy], scenario.policy, "policies"))


def together_and_alone(plan):
    worlds = [plan.world(replication) for replication in range(3)]
    together = Batch(plan, plan.contenders[0], worlds).run()
    return together, [Batch(plan, plan.contenders[0], [world]).run()[0] for world in worlds]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("case", CASES)
def test_worlds_with_their_own_taps_give_in_one_batch_what_they_give_alone(case):
    plan = plan_of(case, "volt-watt")
    assert not runs_alone(plan, plan.contenders[0])
    together, alone = together_and_alone(plan)
    for ours, theirs in zip(together, alone, strict=True):
        assert ours.metrics == pytest.approx(theirs.metrics, rel=1e-12, nan_ok=True)
        np.testing.assert_equal(ours.traces, theirs.traces)
    assert len({one.metrics["curtailed_kwh"] for one in alone}) == 3
    assert case == "curves alone" or len({one.metrics["tap_changes"] for one in alone}) > 1
    if case == "balanced":
        assert_refereed(feeder_of(case), together[2])


@pytest.mark.slow
def test_each_world_of_a_view_has_its_own_taps():
    seen = []

    def look(view):
        if view.step in STEPS:
            more_kw = np.zeros((2, 1, 70))
            more_kw[1, 0, 60] = 100
            forecast = view.forecast_series(2)
            figures = [
                view.vm_pu,
                view.trial_flow(more_kw).vm_pu[1],
                view.sensitivity(kw_buses=[60]).vm_pu[:, 0],
                view.feeder.flow(forecast).vm_pu[:, 1],
                view.feeder.regulated(view.series).flow(view.series).vm_pu,
                *view.feeder.positions.values(),
            ]
            seen.append(np.hstack(figures))

    look.batched = True
    turbine = {"rates_kw": [0, 3000], "transitions": [[0, 1], [1, 0]], "holding_hours": 3, "bus": 55}
    outcomes, _ = together_and_alone(plan_of("balanced", look, outages={}, turbines=[turbine]))
    together = np.stack(seen[:3], axis=1)
    assert np.array_equal(together, np.vstack(seen[3:]).reshape(together.shape))
    after_last_step = np.array([positions_in(outcome)[np.array(STEPS) - 1] for outcome in outcomes])
    assert np.array_equal(together[:, :, -2:], after_last_step)
    assert np.ptp(after_last_step, axis=0).max() > 2


def test_a_view_that_is_kept_shows_the_taps_of_its_own_moment():
    views = []
    early = []

    def keep(view):
        views.append(view)
        early.append(view.trial_flow().vm_pu)

    load = hourly([0.2] * 12 + [1.0] * 12)
    simulated(feeder_of("balanced"), quiet(step_minutes=60, series={"load": load}), keep)
    assert views[5].feeder.positions != views[20].feeder.positions
    assert np.array_equal(views[5].vm_pu, early[5])


@pytest.mark.slow
def test_curves_go_with_the_devices_when_a_study_moves_them():
    near, far = (plan_of("curves alone", "uncontrolled", pv=[PLANTS | {"bus": bus}]) for bus in ([3], [26, 27]))
    moved = replace(near, placement=far.placement)
    curtailed_kwh = [simulate(plan, plan.contenders[0], 0).metrics["curtailed_kwh"] for plan in (far, moved)]
    assert curtailed_kwh[0] == curtailed_kwh[1] > 0


@pytest.mark.slow
def test_mpc_starts_early_where_the_regulator_will_not_be_enough():
    """The last four hours are cheap, and the charger could fill the bus in them. The voltage does not allow it."""
    network = {"feeder": "ieee69", "tap_changers": [{"line": [1, 2], "target_pu": 1.035}]}
    depot = {"bus": 65, "capacity_kwh": 2500, "charger_kw": 1500, "wear": NO_WEAR, "visits": [visit(0, 12, 0.1, 0.9)]}
    series = {"load": constant(0.7), "price": hourly([0.2] * 8 + [0.1] * 4 + [0.2] * 12) | {"known_ahead": True}}
    row = run_one(quiet(network=network, step_minutes=60, vehicles=[depot], series=series), "mpc")
    assert row.voltage_violation_hours == 0
    assert row.v_min_pu < 0.955
    assert row.ev_unmet_kwh < 1


@pytest.mark.slow
def test_mpc_counts_on_volt_var_and_curtails_no_more_than_it_must():
    def planned(**curves):
        plant = {"bus": 27, "peak_kw": 2500, "kva": 2800} | curves
        series = {"load": constant(0.3), "pv": hourly([1] * 3 + [0] * 21)}
        scenario = quiet(step_minutes=60, pv=[plant], series=series, policy={"mpc": {"horizon_hours": 2}})
        return pd.Series(simulated(feeder_of("curves alone"), scenario, "mpc").metrics)

    plain, helped = planned(), planned(volt_var=True, volt_watt=True)
    for row in (plain, helped):
        assert 1.045 < row.v_max_pu <= 1.05
    assert helped.curtailed_kwh < plain.curtailed_kwh - 3 * 100
