import json

import numpy as np
import pandas as pd
import pytest
from helpers import constant, quiet, visit
from scipy import stats

import cosim
from cosim.results.precision import checkpoints, is_enough
from cosim.results.statistics import chance_interval, conditional_value_at_risk, paired_difference, quantile_interval

TWO = ["uncontrolled", "price-threshold"]


@pytest.mark.slow
@pytest.mark.parametrize("skewed", [False, True])
def test_intervals_keep_their_coverage_when_the_run_stops_itself(skewed):
    rng, hits, stops = np.random.default_rng(0), [], set()
    for _ in range(1500):
        base = 100 + rng.normal(size=400)
        samples = np.column_stack([base, base + (rng.gamma(4, 0.5, 400) - 2 if skewed else rng.normal(size=400))])
        stops.add(count := next(n for n in checkpoints(20, 400) if is_enough(samples[:n], 0.004)))
        hits.append(not paired_difference(samples[:count, 1], base[:count], 1).excludes_zero)
    assert len(stops) > 3
    assert 0.925 < np.mean(hits) < 0.97


@pytest.mark.slow
def test_the_stopping_point_does_not_depend_on_the_workers():
    one, two = (cosim.run("microgrid", TWO, days=1, precision=0.03, replications=4, workers=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.table, two.table, check_exact=True)
    difference, baseline = one.compare().loc["price-threshold", "cost"], one.summary().loc["uncontrolled", "cost"]
    assert 4 < one.scenario["replications"] < 200
    assert difference.ci_high - difference["mean"] <= 0.03 * baseline["mean"]


@pytest.mark.slow
def test_the_cap_is_reported_and_so_is_what_pairing_saved(cli):
    flags = ["--days=1", "--workers=1", "--precision=1e-6", "--max-replications=6", "--json"]
    found = json.loads(cli("run", "microgrid", *(f"--policy={name}" for name in TWO), *flags)[1])
    assert found["replications"] == 6
    assert "The cap of 6" in found["notices"][0]
    own, base, paired = (
        part["cost"]["ci_high"] - part["cost"]["mean"]
        for part in (*found["policies"].values(), *found["differences"].values())
    )
    assert found["independent_replications"]["price-threshold"] == round(6 * (own**2 + base**2) / paired**2)


@pytest.mark.slow
def test_tail_intervals_cover_the_true_tail():
    samples, p95 = np.random.default_rng(0).normal(size=(1000, 200)), stats.norm.ppf(0.95)
    assert np.mean([low <= p95 <= high for _, low, high in (quantile_interval(s, 0.95) for s in samples)]) > 0.945
    tails = [conditional_value_at_risk(s, 0.95) for s in samples]
    assert np.mean([tail.low <= stats.norm.pdf(p95) / 0.05 <= tail.high for tail in tails]) > 0.91
    assert np.isnan(quantile_interval(samples[0, :20], 0.95)[2])
    assert np.ravel(chance_interval(np.array([3]), 40))[1:] == pytest.approx(stats.binomtest(3, 40).proportion_ci())


@pytest.mark.slow
def test_each_buss_risk_matches_its_traces():
    changes = {"output.traces": ["vm_pu"], "network.v_min_pu": 0.965}
    results = cosim.run("ieee69", ["uncontrolled"], days=1, replications=5, overrides=changes, workers=1)
    voltages = np.array([results.trace("uncontrolled", r).filter(like="vm_pu") for r in range(5)])
    risk = results.bus_risk()
    np.testing.assert_array_equal(risk.chance, ((voltages < 0.965) | (voltages > 1.05)).any(axis=1).mean(axis=0))
    np.testing.assert_array_equal(risk.v_min_pu, voltages.min(axis=(0, 1)))
    assert risk.chance.nunique() > 1


def test_each_point_of_a_sweep_equals_a_run_of_its_own(tmp_path):
    keys = {"days": 1, "replications": 2, "workers": 1}
    grid = {"batteries.0.capacity_kwh": np.array([30, 60]), "series.price": [{}, constant(0.2)]}
    swept = cosim.run("microgrid", TWO, sweep=grid, out=tmp_path / "r.h5", **keys)
    alone = cosim.run(
        "microgrid", TWO, overrides={"batteries.0.capacity_kwh": 60, "series.price": constant(0.2)}, **keys
    )
    pd.testing.assert_frame_equal(swept.at(3).table, alone.table)
    assert swept.table["batteries.0.capacity_kwh"].tolist() == [30] * 8 + [60] * 8
    assert swept.summary().loc[3, "uncontrolled", "cost"]["mean"] == alone.summary().loc["uncontrolled", "cost"]["mean"]


def test_hosting_capacity_is_where_the_power_flow_crosses_the_limit():
    car = {"bus": 65, "charger_kw": 10, "visits": [visit(1, 12, 0.2, 0.5)]}
    scenario = quiet(network={"feeder": "ieee69"}, series={"load": constant(0.4)}, vehicles=[car], step_minutes=60)
    policies = {"eager": "uncontrolled", "never": lambda view: cosim.SetPoints(vehicles_kw=0)}
    counts, p_kw = range(10, 60, 5), np.zeros((10, 69))
    found = cosim.run(scenario, policies, sweep={"vehicles.0.count": counts}, workers=1).hosting_capacity(0.05)
    p_kw[:, 64] = 10 * np.array(counts)
    fitting = np.array(counts)[cosim.load_feeder("ieee69").solve(p_kw, load_scale=0.4).vm_pu.min(axis=1) >= 0.95]
    assert 10 < found.capacity[0] == fitting.max() < 55
    assert found.limited_by.tolist() == ["violations", "unmet charging"]
    assert found.assured.isna().all()


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--days=1e9", "GB of memory"),
        ("--replications=1000000000", "replications over all"),
        ("--set=vehicles.home.count=900000", "devices"),
        ("--sweep=replications=1,2", "same at every point"),
        ("--sweep=vehicles.hom.count=1,2", "Did you mean 'home'"),
        ("--resume", "--out"),
    ],
)
def test_a_hopeless_request_is_refused(flag, words, cli):
    code, _, err = cli("run", "ieee69", flag)
    assert (code, words in err) == (2, True)
