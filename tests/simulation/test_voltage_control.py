"""Taps, capacitors and inverter curves in a run: in a batch of worlds, in the view, and under the planners."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import NO_WEAR, constant, hourly, quiet, run_one, visit

import cosim
from cosim.runs.experiment import prepare_run
from cosim.simulation.batch import Batch, simulate

REGULATOR = {"line": [56, 57], "target_pu": 1.02, "band_pu": 0.012}
BANK = {"bus": 27, "kvar": 100, "steps": 3, "on_pu": 0.975, "off_pu": 0.995}
PLANTS = {"bus": [22, 62], "peak_kw": 1500, "volt_var": True, "volt_watt": {"start_pu": 1.02, "end_pu": 1.05}}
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


@pytest.mark.parametrize("case", CASES)
def test_worlds_with_their_own_taps_give_in_one_batch_what_they_give_alone(case):
    scenario = CASES[case] | {"pv": [PLANTS]}
    alone, together = (cosim.run(scenario, ["volt-watt"], workers=1, batch_size=size) for size in (1, 3))
    pd.testing.assert_frame_equal(together.table, alone.table, rtol=1e-12, atol=1e-9)
    pd.testing.assert_frame_equal(together.trace("volt-watt", 2), alone.trace("volt-watt", 2), rtol=1e-12)
    assert alone.table.curtailed_kwh.nunique() == 3
    assert case == "curves alone" or alone.table.tap_changes.nunique() > 1
    assert together.provenance["referee"]["disputed"] == []


def test_each_world_of_a_view_has_its_own_taps():
    seen = []

    def look(view):
        if view.step == 19:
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
    tables = {"pv": [PLANTS], "outages": {}, "turbines": [{"model": "changling-gw2", "bus": 55, "scale": 6}]}
    plan = prepare_run(CASES["balanced"] | tables, {"look": look}, {})[0]
    worlds = [plan.world(replication) for replication in range(3)]
    outcomes = Batch(plan, plan.contenders[0], worlds).run()
    for world in worlds:
        Batch(plan, plan.contenders[0], [world]).run()
    together, *alone = seen
    assert np.array_equal(together, np.vstack(alone))
    after_last_step = [[trace[18] for name, trace in one.traces.items() if "position" in name] for one in outcomes]
    assert np.array_equal(together[:, -2:], after_last_step)
    assert len(set(map(tuple, after_last_step))) > 1


def test_a_view_that_is_kept_shows_the_taps_of_its_own_moment():
    views = []
    early = []

    def keep(view):
        views.append(view)
        early.append(view.trial_flow().vm_pu)

    load = hourly([0.2] * 12 + [1.0] * 12)
    run_one(quiet(network=CASES["balanced"]["network"], step_minutes=60, series={"load": load}), keep)
    assert views[5].feeder.positions != views[20].feeder.positions
    assert np.array_equal(views[5].vm_pu, early[5])


def test_curves_go_with_the_devices_when_a_study_moves_them():
    def plan_with(buses):
        scenario = quiet(network={"feeder": "ieee69"}, step_minutes=60, pv=[PLANTS | {"bus": buses}])
        return prepare_run(scenario, ["uncontrolled"], {})[0]

    far = plan_with([26, 27])
    moved = replace(plan_with([3]), placement=far.placement)
    curtailed_kwh = [simulate(plan, plan.contenders[0], 0).metrics["curtailed_kwh"] for plan in (far, moved)]
    assert curtailed_kwh[0] == curtailed_kwh[1] > 0


def test_mpc_starts_early_where_the_regulator_will_not_be_enough():
    """The last four hours are cheap, and the charger could fill the bus in them. The voltage does not allow it."""
    network = {"feeder": "ieee69", "tap_changers": [{"line": [1, 2], "target_pu": 1.035}]}
    depot = {"bus": 65, "capacity_kwh": 2500, "charger_kw": 1500, "wear": NO_WEAR, "visits": [visit(0, 12, 0.1, 0.9)]}
    series = {"load": constant(0.7), "price": hourly([0.2] * 8 + [0.1] * 4 + [0.2] * 12) | {"known_ahead": True}}
    row = run_one(quiet(network=network, step_minutes=60, vehicles=[depot], series=series), "mpc")
    assert row.voltage_violation_hours == 0
    assert row.v_min_pu < 0.955
    assert row.ev_unmet_kwh < 1


def test_mpc_counts_on_volt_var_and_curtails_no_more_than_it_must():
    def planned(**curves):
        plant = {"bus": 27, "peak_kw": 2500, "kva": 2800} | curves
        scenario = quiet(network={"feeder": "ieee69"}, step_minutes=60, pv=[plant], series={"load": constant(0.3)})
        return run_one(scenario, "mpc")

    plain, helped = planned(), planned(volt_var=True, volt_watt=True)
    for row in (plain, helped):
        assert 1.045 < row.v_max_pu <= 1.05
    assert helped.curtailed_kwh < plain.curtailed_kwh - 24 * 100
