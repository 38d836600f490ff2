import numpy as np
import pandas as pd
import pytest
from helpers import base_flow, constant, quiet, run_one, views_of
from published_feeders import OPENDSS_LOSSES_KW, ieee123_as_opendss, ieee123_voltages_pu

import cosim
from cosim.networks.unbalanced.feeder import ThreePhaseFeeder
from cosim.policies.built_in import BUILT_IN
from cosim.scenario.network import NetworkSpec
from cosim.simulation.feeder_building import build_feeder

NETWORK = {"feeder": "ieee123-3ph"}


@pytest.fixture(scope="module")
def feeder():
    return ThreePhaseFeeder(line_rating_a=100)


def new_engine():
    engine = pytest.importorskip("opendssdirect").dss.NewContext()
    engine.Basic.AllowChangeDir(False)
    return engine


@pytest.fixture
def dss():
    engine = new_engine()
    engine.Text.Commands(ieee123_as_opendss())
    return engine


def test_the_base_case_matches_the_ieees_table(feeder):
    flow = base_flow(feeder)
    ours = dict(zip(feeder.bus_names, flow.vm_pu[0], strict=True))
    published = ieee123_voltages_pu().drop("610").stack().dropna()
    assert len(published) > 265
    assert max(abs(ours[f"{bus}.{phase}"] - vm_pu) for (bus, phase), vm_pu in published.items()) < 0.001
    assert flow.losses_kw[0] == pytest.approx(OPENDSS_LOSSES_KW, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("load_scale", [0.3, 1, 1.2])
def test_our_tables_are_the_feeder_of_epris_own_script(dss, data, load_scale):
    """EPRI's script differs from the IEEE's report in two lengths, and has no taps of its own."""
    folder = data / "feeders/ieee123"
    epri = new_engine()
    epri.Text.Command(f'redirect "{folder / "dss/123Bus/IEEE123Master.dss"}"')
    for line in pd.read_csv(folder / "line_segments.csv").itertuples():
        epri.Text.Command(f"edit line.{line.name} length={line.length_ft_ieee / 1000}")
    for regulator in pd.read_csv(folder / "regulators.csv").itertuples():
        epri.Text.Command(f"edit transformer.{regulator.name} wdg=2 tap={1 + 0.00625 * regulator.published_tap}")
    epri.Text.Command("batchedit load..* vminpu=0.5 vmaxpu=1.5")
    for mode in ("off", "static"):
        solved = []
        for engine in (dss, epri):
            engine.Text.Command(f"solve controlmode={mode} loadmult={load_scale} tolerance=1e-9 maxiterations=100")
            solved.append(pd.Series(engine.Circuit.AllBusMagPu(), engine.Circuit.AllNodeNames()))
        ours, theirs = solved
        assert (ours - theirs[ours.index]).abs().max() < 1e-4


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(3))
def test_single_phase_charging_matches_opendss(feeder, dss, seed):
    rng, p_kw = np.random.default_rng(seed), np.zeros(len(feeder.bus_names))
    nodes = {
        name: f"{name[:-1]}{'abc'.index(name[-1]) + 1}"
        for name in feeder.bus_names
        if "." in name and name[:4] != "610."
    }
    for number, name in enumerate(rng.choice(list(nodes), 200)):
        p_kw[feeder.bus_names.index(name)] += 7
        dss.Text.Command(f"new load.car{number} bus1={nodes[name]} phases=1 kv=2.4 kw=7 kvar=0 vminpu=0.5 vmaxpu=1.5")
    dss.Solution.Solve()
    flow, theirs = feeder.solve(p_kw), dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
    assert max(abs(flow.vm_pu[0, feeder.bus_names.index(name)] - theirs[node]) for name, node in nodes.items()) < 1e-4
    assert flow.losses_kw[0] == pytest.approx(dss.Circuit.Losses()[0] / 1e3, rel=1e-3)
    unbalance = []
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        unbalance += [100 * dss.Bus.SeqVoltages()[2] / dss.Bus.SeqVoltages()[1]] if dss.Bus.NumNodes() == 3 else []
    assert flow.unbalance_percent[0] == pytest.approx(max(unbalance), abs=0.005)
    dss.Circuit.SetActiveElement("line.149_1")
    assert flow.loading_percent[0, 0] == pytest.approx(max(dss.CktElement.CurrentsMagAng()[:6:2]), rel=1e-3)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("load_scale", [0.3, 0.7, 1.2])
def test_opendss_finds_nothing_to_move_once_our_regulators_have_settled(feeder, dss, load_scale):
    grid = build_feeder(NetworkSpec(**NETWORK, regulators="controlled"))._grid
    nothing = np.zeros((1, len(feeder.bus_names)))
    taps = tuple(grid.settled(nothing, None, load_scale, np.ones(1, bool), 0.0, np.zeros(1))[0]["position"][0])
    for name, tap in zip(dss.RegControls.AllNames(), taps, strict=True):
        dss.Text.Command(f"edit transformer.{name} wdg=2 tap={1 + 0.00625 * tap}")
    dss.Text.Command(f"set controlmode=static loadmult={load_scale}")
    dss.Solution.Solve()
    assert taps != feeder._grid.solver.positions
    assert tuple(dss.RegControls.TapNumber() for _ in dss.RegControls) == taps


@pytest.mark.slow
def test_tap_changes_are_counted_and_the_policy_sees_the_taps():
    load = {"kind": "tariff", "price_per_kwh": 1, "periods": [{"hours": [12, 24], "price_per_kwh": 0.3}]}
    scenario = quiet(network=NETWORK | {"regulators": "controlled"}, series={"load": load}, step_minutes=60)
    views = views_of(scenario, answer=lambda view: view.vm_pu is None or None)
    assert views[12].vm_pu.max() > views[13].vm_pu.max() + 0.01
    assert run_one(scenario).tap_changes > 5
    assert run_one(scenario | {"series": {"load": constant(0.5)}}).tap_changes == 0


def test_a_single_phase_device_sags_more_than_a_balanced_one():
    one, three = (
        run_one(quiet(network=NETWORK, loads=[{"bus": 65, "peak_kw": 300, "phase": p}])) for p in ("a", "all")
    )
    assert one.v_min_pu < three.v_min_pu - 0.01
    assert one.max_unbalance_percent > three.max_unbalance_percent + 0.3
    with pytest.raises(cosim.InputError, match="bus 2 has no phase a"):
        run_one(quiet(network=NETWORK, loads=[{"bus": 2, "peak_kw": 1, "phase": "a"}]))


@pytest.mark.slow
@pytest.mark.parametrize("regulators", ["fixed", "controlled"])
def test_the_rules_and_mpc_run_and_opendss_agrees(regulators):
    pytest.importorskip("opendssdirect")
    policies = [name for name in BUILT_IN if name not in ("aggregator", "smartpark", "ces-robust", "oracle")]
    changes = {"warmup_days": 0, "step_minutes": 60, "network.regulators": regulators, "vehicles.home.count": 40}
    changes["network.source_vm_pu"] = 0.97
    results = cosim.run("ieee123-3ph", policies, replications=1, days=1, workers=1, overrides=changes)
    table, referee = results.table.set_index("policy"), results.provenance["referee"]
    assert (referee["solver"], table.diverged_steps.sum(), table.failed_solves.sum()) == ("OpenDSS", 0, 0)
    assert referee["max_difference_pu"] < 1e-4
    # The published taps are for the peak. Fixed, they overshoot at night, and mpc pays to lessen that.
    gain = "voltage_violation_hours" if regulators == "fixed" else "cost"
    assert table[gain]["mpc"] < table[gain]["uncontrolled"]
    assert "feeder-risk" in cosim.summarise(results).figures
