"""Risk by branch, the worst places, and the feeder before any device is added."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import battery, fixed, hourly, quiet
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.networks.empty_network import empty_network
from cosim.results import places, risk
from cosim.simulation import bare_feeder

SHAPE = [0.3] * 17 + [0.8, 1.0, 1.25, 1.1, 0.7, 0.4, 0.3]
ALONE = "The feeder breaks its limits before any device is added"


def village(thin_ka=0.1):
    """A transformer, a stout cable, a thin one and an unrated one, with indices that are no positions."""
    net = empty_network()
    for index, name in ((9, "grid"), (4, "station"), (7, "green"), (2, "farm"), (5, "barn")):
        pp.create_bus(net, 20 if name == "grid" else 0.4, name=name, index=index)
    pp.create_ext_grid(net, 9)
    pp.create_transformer(net, 9, 4, "0.25 MVA 20/0.4 kV", index=3)
    pp.create_line_from_parameters(net, 4, 7, 0.1, 0.2, 0.08, 0, 0.5, index=11)
    pp.create_line_from_parameters(net, 7, 2, 0.2, 0.5, 0.08, 0, thin_ka, index=6, name="Mill Lane")
    pp.create_line_from_parameters(net, 7, 5, 0.1, 0.5, 0.08, 0, 99999, index=8)
    pp.create_load(net, 7, 0.15)
    pp.create_load(net, 2, 0.07)
    return net


def day(shape=SHAPE, **tables):
    return quiet(step_minutes=60, series={"load": hourly(shape)}) | tables


def run(scenario, policies=("uncontrolled",), **keys):
    return cosim.run(scenario, policies, workers=1, **({"network": village()} | keys))


@pytest.fixture(scope="module")
def by_pandapower():
    """Each hour's loading by branch, and the farm's voltage."""
    net = village()
    rows = {}
    for scale in set(SHAPE):
        net.load["scaling"] = scale
        pp.runpp(net, numba=False)
        lines = net.res_line.loading_percent
        rows[scale] = [lines[11], lines[6], net.res_trafo.loading_percent[3], net.res_bus.vm_pu[2]]
    return pd.DataFrame([rows[scale] for scale in SHAPE], columns=["line 11", "Mill Lane", "trafo 3", "farm"])


@pytest.fixture
def on_disk(tmp_path):
    def write(net, name):
        pp.to_json(net, str(tmp_path / name))
        return str(tmp_path / name)

    return write


def test_branch_risk_matches_pandapower(by_pandapower):
    risks = run(day(warmup_days=1)).branch_risk().loc["uncontrolled"]
    loading = by_pandapower.drop(columns="farm")
    assert risks.overload_hours.to_dict() == (loading > 100).sum().to_dict()
    assert risks.max_loading_percent.to_dict() == pytest.approx(loading.max().to_dict())
    assert risks.chance.tolist() == [0, 1, 1]
    assert risks.loc["Mill Lane", ["kind", "index", "from_bus", "to_bus"]].tolist() == ["line", 6, "green", "farm"]


@pytest.mark.slow
def test_the_chance_counts_replications_and_hours_leave_out_outages():
    noisy = {"series": {"load": {"noise": 0.15}}, "network": {"load_scale": 1.0}, "draw_weeks": True}
    results = run(day() | noisy, replications=12)
    lane = results.branch_risk().loc["uncontrolled", "Mill Lane"]
    assert 0 < lane.ci_low < lane.chance < lane.ci_high < 1
    assert lane.chance == (results.table.overload_hours > 0).mean()
    assert lane.overload_hours == pytest.approx(results.table.overload_hours.mean())
    cut = run(day([1.25] * 24, outages={"scheduled": [[3, 2.5]]}))
    assert cut.branch_risk().overload_hours.max() == pytest.approx(21.5)


@pytest.mark.slow
def test_the_verdict_says_where_and_under_which_policy(by_pandapower):
    scenario = day([0.3] * 24, batteries=[battery(bus="farm", capacity_kwh=1e4, power_kw=80)])
    lines = repr(run(scenario, {"rest": "uncontrolled", "fill": fixed(batteries_kw=80)})).splitlines()
    assert ALONE not in " ".join(lines)
    bus, branch = (line for line in lines if line.startswith("Worst"))
    assert bus.startswith("Worst bus: farm, under fill. It falls to 0.")
    assert branch.startswith("Worst branch: line 'Mill Lane' from bus green to bus farm, under fill. It reaches 1")
    assert all("for 24.0 h" in line and "is 100 % (2.5 to 100 %)" in line for line in (bus, branch))
    calm = repr(run(scenario))
    assert f"bus farm, at {by_pandapower.farm[0]:.4f} p.u." in calm
    assert f"at {by_pandapower['Mill Lane'][0]:.1f} %" in calm
    assert not any(word in calm for word in ("Worst", "overloaded", "outside", "breaks"))


@pytest.mark.slow
def test_a_collapse_blames_no_branch_and_no_sound_bus():
    results = run(day([0.3] * 23 + [60]))
    assert results.table.diverged_steps[0] == 1
    assert not results.branch_risk().chance.any()
    assert (results.bus_risk().violation_hours == 1).all()
    assert "Worst" not in repr(results)
    assert repr(results).count("in the steps that have a solution") == 2
    assert "no solution in 1 of their steps" in repr(results).splitlines()[1]
    assert "nan" not in repr(run(day([60] * 24)))


@pytest.mark.slow
def test_a_feeder_without_ratings_has_no_rows(tmp_path):
    results = cosim.run(quiet(), ["uncontrolled"], workers=1, out=tmp_path / "r.h5")
    assert results.branch_risk().empty
    assert "overload_hours" in results.branch_risk()
    assert "branch" not in repr(results)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("devices", [{}, {"pv": [{"bus": "farm", "peak_kw": 90}], "outages": {"scheduled": [[42, 3]]}}])
def test_the_feeder_alone_comes_first_whatever_devices_do(devices, by_pandapower):
    results = run(day(warmup_days=1, replications=2, **devices))
    alone = results.provenance["feeder_alone"]
    assert (alone["replications"], alone["replications_beyond_limits"]) == (2, 2)
    assert alone["worst_branch"]["overload_hours"] == (by_pandapower["Mill Lane"] > 100).sum()
    assert alone["worst_branch"]["max_loading_percent"] == pytest.approx(by_pandapower["Mill Lane"].max())
    assert alone["worst_bus"]["violation_hours"] == (by_pandapower.farm < 0.95).sum()
    first = repr(results).splitlines()[1]
    assert first.startswith(ALONE)
    assert f"Bus farm falls to {by_pandapower.farm.min():.4f} p.u." in first
    assert bool(results.table.overload_hours.any()) != bool(devices)


@pytest.mark.slow
@pytest.mark.parametrize(
    "network",
    [
        {"feeder": "ieee69", "line_rating_a": 120},
        {"feeder": "ieee123-3ph", "regulators": "controlled", "line_rating_a": 300},
    ],
)
def test_the_feeder_alone_meets_the_runs_own_worlds(network, monkeypatch):
    scenario = {"network": network, "days": 1, "warmup_days": 0.5, "step_minutes": 60, "replications": 2}
    scenario["draw_weeks"] = True
    solved = cosim.run(scenario, ["self-consumption"], workers=1).provenance["feeder_alone"]
    monkeypatch.delattr(bare_feeder, "solve_alone")
    recorded = cosim.run(scenario, ["uncontrolled"], workers=1).provenance["feeder_alone"]
    assert solved["worst_branch"]["overload_hours"] > 0
    assert solved == recorded


@pytest.mark.slow
def test_only_the_first_replications_are_solved_alone():
    results = run(day(loads=[{"bus": "barn", "peak_kw": 1}]), replications=22)
    assert "in 20 of the 20 replications checked" in repr(results)


@pytest.mark.slow
def test_a_sweep_over_feeders_is_saved_resumed_and_reported(on_disk, cli):
    stout = village(thin_ka=0.3)
    stout.trafo["sn_mva"] = 0.63
    stout.line["length_km"] /= 4
    stout.line.loc[8, "max_i_ka"] = 0.1
    feeders = [on_disk(village(), "thin.json"), on_disk(stout, "stout.json")]
    scenario = day(sweep={"network.feeder": feeders}, loads=[{"bus": "barn", "peak_kw": 5}])
    run(scenario, network=None, out="r.h5")
    swept = run(scenario, network=None, out="r.h5", replications=2, resume=True)
    for point, feeder in enumerate(feeders):
        single = run(scenario | {"sweep": {}, "network": {"feeder": feeder}}, network=None, replications=2)
        pd.testing.assert_frame_equal(swept.at(point).branch_risk(), single.branch_risk())
        assert swept.at(point)._place_sentences() == single._place_sentences()
        assert swept.at(point).provenance["feeder_alone"] == single.provenance["feeder_alone"]
    assert swept.branch_risk().groupby("point").size().tolist() == [3, 4]
    swept.at(1).save("one.h5")
    pd.testing.assert_frame_equal(cosim.load_results("one.h5").branch_risk(), single.branch_risk())

    thin, sound = json.loads(cli("compare", "r.h5", "--json")[1])["sweep"]
    assert [row["branch"] for row in thin["branch_risk"]] == ["Mill Lane", "trafo 3"]
    assert thin["verdict"][0].startswith(ALONE)
    assert (thin["worst_bus"]["bus"], thin["worst_branch"]["index"]) == ("farm", 6)
    assert (sound["branch_risk"], sound["feeder_alone"]["worst_branch"]) == ([], None)
    findings = cosim.summarise(swept, point=0)
    assert findings.verdict[0].startswith(f"At network.feeder = {feeders[0]}: {ALONE}")
    assert findings.tables["worst-branches"].branch.tolist() == ["Mill Lane", "trafo 3", "line 11"]
    assert "Worst branch: line 'Mill Lane'" in " ".join(cli("compare", "r.h5")[1].split())


@pytest.mark.slow
def test_points_that_differ_in_devices_share_the_feeder_alone(monkeypatch):
    calls = []
    solve = bare_feeder.solve_alone
    monkeypatch.setattr(bare_feeder, "solve_alone", lambda *arguments: calls.append(1) or solve(*arguments))
    sweep = {"loads.0.peak_kw": [1, 2, 3], "network.load_scale": [0.3, 1]}
    results = run(day(loads=[{"bus": "barn", "peak_kw": 1}]), sweep=sweep)
    assert len(calls) == 2
    assert [ALONE in repr(results.at(point)) for point in range(6)] == [False, True] * 3


@pytest.mark.slow
@given(st.integers(0, 2**32), st.permutations("abc"))
def test_the_worst_branch_does_not_depend_on_the_policies_order(seed, order):
    rng = np.random.default_rng(seed)
    loading = dict(zip("abc", rng.uniform(60, 110, (3, 4, 5)), strict=True))
    figures = {policy: np.stack([np.ceil(np.maximum(x - 100, 0) / 5), x], axis=1) for policy, x in loading.items()}
    labels = {"branch": list("vwxyz")}
    worst = places.worst_branch(risk.branch_risks({policy: figures[policy] for policy in order}, labels))
    *_, policy, branch = max(
        (figures[p][:, 0, b].mean(), loading[p][:, b].max(), p, name) for p in "abc" for b, name in enumerate("vwxyz")
    )
    assert (worst["policies"], worst["branch"]) == ([policy], branch)
