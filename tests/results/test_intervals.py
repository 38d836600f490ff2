"""Intervals cover what they claim to, on finite records and for rare events."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import battery, quiet
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import cosim
from cosim.results.comparison import Comparison, show
from cosim.results.precision import assess, checkpoints, is_enough
from cosim.results.sampling import Sampling
from cosim.results.statistics import estimate, ratio
from cosim.results.weeks import DrawnWeeks

OUTAGES = {"per_year": 6, "mean_hours": 2}


def redrawn(rng, effects, days, replications, noise):
    """Replications whose value is the mean effect of their days' weeks, and noise."""
    drawn = rng.integers(0, len(effects), (replications, -(-days // 7)))
    values = effects[drawn].repeat(7, axis=1)[:, :days].mean(axis=1) + noise * rng.normal(size=replications)
    return values, DrawnWeeks.of(drawn, days, len(effects))


def record_coverage(seed, weeks, days, replications, noise, trials=200):
    rng = np.random.default_rng(seed)
    hits = []
    for _ in range(trials):
        values, drawn = redrawn(rng, rng.normal(size=weeks), days, replications, noise)
        found = estimate(values, weeks=drawn)
        if np.isfinite(found.half_width):
            hits.append(not found.excludes_zero)
    assert len(hits) > 0.95 * trials
    return np.mean(hits)


def saidi_samples(rng, replications):
    return rng.gamma(rng.poisson(6 * 168 / 8760, replications), 2.0)


def compared(metric, scenario=None, record=None, **samples):
    frames = [
        pd.DataFrame({"policy": policy, "replication": range(len(values)), metric: values})
        for policy, values in samples.items()
    ]
    return Comparison(pd.concat(frames), None, "EUR", [], Sampling(scenario or {}, record))


def priced_by_week(folder, prices, **keys):
    """A load of 1 kW, so that a day costs 24 times its week's price."""
    times = pd.date_range("2024-01-01", periods=168 * len(prices), freq="h", tz="UTC")
    pd.DataFrame({"time": times, "price": np.repeat(prices, 168)}).to_csv(folder / "prices.csv", index=False)
    price = {"file": str(folder / "prices.csv"), "price_per": "kWh"}
    return quiet(series={"price": price}, loads=[{"peak_kw": 1}], step_minutes=60) | keys


def run(scenario, policies=("uncontrolled",), **keys):
    return cosim.run(scenario, list(policies), workers=1, **keys)


def cost_half_width(results):
    cost = results.summary().loc["uncontrolled", "cost"]
    return cost.ci_high - cost["mean"]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("weeks", [4, 13, 52])
@pytest.mark.parametrize(("days", "replications", "noise"), [(1, 5, 0.3), (7, 100, 0), (7, 100, 3), (24, 20, 0.3)])
def test_intervals_cover_the_mean_of_all_weeks(weeks, days, replications, noise):
    assert record_coverage(0, weeks, days, replications, noise) >= 0.9


def test_weeks_drawn_equally_often_give_the_t_interval_of_the_weeks():
    effects = np.array([3.0, 8.0, 4.0, 11.0])
    drawn = np.tile(np.arange(4), 25)
    found = estimate(effects[drawn], weeks=DrawnWeeks.of(drawn[:, None], 7, 4))
    assert (found.low, found.high) == approx(tuple(stats.ttest_1samp(effects, 0).confidence_interval()))


@pytest.mark.slow
def test_the_captured_share_allows_for_the_record():
    rng = np.random.default_rng(0)
    hits = []
    for _ in range(300):
        drawn = rng.integers(0, 4, 60)
        possible = rng.gamma(9, 1, 4)
        captured = possible * rng.normal(0.7, 0.1, 4)
        share = ratio(captured[drawn], possible[drawn], DrawnWeeks.of(drawn[:, None], 7, 4))
        hits.append(share.low <= 0.7 <= share.high)
    assert np.mean(hits) >= 0.9


def test_a_run_allows_for_its_record_unless_asked_not_to(tmp_path, cli):
    prices = np.array([0.1, 0.3, 0.2, 0.6])
    scenario = priced_by_week(tmp_path, prices, replications=60)
    out = tmp_path / "r.h5"
    results = run(scenario, out=out)
    drawn = np.ravel(results.provenance["record"]["drawn"])
    assert results.table.cost.to_numpy() == approx(24 * prices[drawn])
    assert cost_half_width(results) == approx(stats.t.ppf(0.975, 3) * stats.sem(24 * prices), rel=0.15)
    assert "only 4 measured weeks" in repr(results)

    narrow = stats.t.ppf(0.975, 59) * stats.sem(results.table.cost)
    assert cost_half_width(results.for_these_weeks()) == approx(narrow)
    printed = json.loads(cli("compare", str(out), "--these-weeks", "--json")[1])["policies"]["uncontrolled"]["cost"]
    assert printed["ci_high"] - printed["mean"] == approx(narrow)
    resumed = run(scenario, out=out, resume=True, overrides={"output.these_weeks_only": True})
    assert cost_half_width(resumed) == approx(narrow)
    assert "weeks alone" in repr(resumed)


@pytest.mark.slow
def test_each_point_of_a_sweep_has_its_own_record(tmp_path):
    scenario = priced_by_week(tmp_path, [0.1, 0.3, 0.2, 0.6], replications=12)
    swept = run(scenario, sweep={"days": [1, 10]})
    alone = run(scenario, days=10)
    assert cost_half_width(swept.at(1)) == cost_half_width(alone)
    assert cost_half_width(swept.for_these_weeks().at(1)) == cost_half_width(alone.for_these_weeks())
    assert "sweep-0" in cosim.summarise(swept).figures


@pytest.mark.slow
def test_one_week_gives_no_interval_and_a_straight_run_says_what_it_speaks_of(tmp_path):
    scenario = priced_by_week(tmp_path, [0.1], replications=3)
    results = run(scenario)
    assert np.isnan(cost_half_width(results))
    assert "no interval is possible" in repr(results)
    assert "those dates alone" in repr(run(scenario | {"draw_weeks": False}))


def test_generated_series_have_no_record():
    results = run("microgrid", days=1, replications=6, overrides={"draw_weeks": True})
    assert cost_half_width(results) == approx(stats.t.ppf(0.975, 5) * stats.sem(results.table.cost))
    assert "measured" not in repr(results)


@pytest.mark.slow
def test_a_file_without_its_weeks_says_what_its_intervals_leave_out(tmp_path):
    results = run(priced_by_week(tmp_path, [0.1, 0.3], replications=6))
    del results.provenance["record"]
    results.save(tmp_path / "old.h5")
    old = cosim.load_results(tmp_path / "old.h5")
    assert "leave out how others would differ" in repr(old)
    assert cost_half_width(old) == approx(stats.t.ppf(0.975, 5) * stats.sem(old.table.cost))


def test_precision_stops_when_only_more_data_can_help(tmp_path):
    scenario = priced_by_week(tmp_path, [0.1, 0.3, 0.2, 0.6])
    results = run(scenario, precision=0.2)
    assert results.scenario["replications"] < 40
    assert results.provenance["precision"]["limited_by"] == "record"
    assert "only more data can help" in repr(results)
    narrow = run(scenario, precision=0.2, overrides={"output.these_weeks_only": True})
    assert narrow.provenance["precision"]["reached"] <= 0.2


@pytest.mark.slow
def test_precision_does_not_blame_the_record_for_noise():
    rng = np.random.default_rng(0)
    reasons = []
    for _ in range(40):
        values, weeks = redrawn(rng, np.full(13, 10.0), 7, 1000, noise=3)
        count = next(n for n in checkpoints(20, 1000) if is_enough(values[:n, None], 0.05, weeks.among(slice(n))))
        reasons.append(assess(values[:count, None], 0.05, weeks.among(slice(count))).limited_by)
    assert reasons.count("record") <= 2


@pytest.mark.parametrize("replications", [10, 40, 100, 400])
def test_saidi_is_covered_or_said_to_have_too_few_events(replications):
    rng = np.random.default_rng(0)
    found = [estimate(saidi_samples(rng, replications), rest=0.0, by_chance=True) for _ in range(400)]
    closed = [value.low <= 12 * 168 / 8760 <= value.high for value in found if not value.too_few]
    bounded = [value.too_few.chance_at_most >= 1 - np.exp(-6 * 168 / 8760) for value in found if value.too_few]
    assert np.mean(closed + bounded) >= 0.93
    if replications >= 40:
        assert len(closed) > 150
        assert np.mean(closed) >= 0.9


@pytest.mark.slow
def test_an_outage_that_was_never_seen_is_not_impossible():
    scenario = quiet(loads=[{"peak_kw": 50}], batteries=[battery()], outages=OUTAGES, step_minutes=60)
    results = run(scenario, ["uncontrolled", "peak-shaving"], replications=10)
    assert not results.table.saidi_hours.any()
    saidi = results.summary().loc["uncontrolled", "saidi_hours"]
    assert (saidi.ci_low, saidi.ci_high, saidi.events_seen) == (0, np.inf, 0)
    assert saidi.chance_at_most == approx(stats.binomtest(0, 10).proportion_ci().high)
    assert results.compare().loc["peak-shaving", "saidi_hours"].judgement == "too few events"
    assert "one day is at most 30.9 %" in repr(results)
    assert "none seen" in cosim.summarise(results).tables["all-metrics"].to_string()
    for exact in ("losses_kwh", "voltage_violation_hours", "export_kwh"):
        assert results.summary().loc["uncontrolled", exact].ci_high == 0


@pytest.mark.slow_after_first
@pytest.mark.parametrize("policies", [["uncontrolled"], ["uncontrolled", "peak-shaving"]])
def test_precision_is_never_reached_on_no_events(policies):
    scenario = quiet(loads=[{"peak_kw": 50}], outages={"per_year": 0.01}, step_minutes=60)
    rule = {"share": 0.5, "metric": "saidi_hours", "min_replications": 4, "max_replications": 12}
    results = run(scenario | {"precision": rule}, policies)
    assert results.scenario["replications"] == 12
    assert results.provenance["precision"]["reached"] is None


def test_one_eventful_week_is_one_event_however_often_it_is_drawn():
    drawn = np.arange(130) % 13
    record = {"weeks": 13, "replications": list(range(130)), "drawn": drawn[:, None].tolist()}
    found = compared("overload_hours", {"days": 7}, record, a=2.0 * (drawn == 0)).mean("a", "overload_hours")
    assert found.too_few.chance_at_most == approx(stats.binomtest(1, 13).proportion_ci().high)


def test_caveats_do_not_depend_on_the_order_of_the_policies():
    hours = {"a": [0, 0, 0, 0, 0, 1], "b": [0, 0, 0, 0, 2, 1], "c": [1, 2, 3, 4, 5, 6]}
    said = compared("overload_hours", **hours).caveats()
    assert said == compared("overload_hours", **dict(reversed(hours.items()))).caveats()
    assert "under a, b: no more than 2 of the 6" in said[0]


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.sampled_from([0.0, 0.0, 0.01, 0.5, 0.99, 1.0, 1.0]), min_size=2, max_size=30))
def test_a_share_stays_between_zero_and_one(shares):
    found = compared("renewable_use", a=shares).mean("a", "renewable_use")
    assert 0 <= found.low <= found.mean <= found.high <= 1
    assert "-" not in show(found)


@pytest.mark.slow
def test_what_pairing_saved_is_an_estimate_outside_the_verdict(cli):
    flags = ["run", "microgrid", "--days=1", "--replications=10", "--workers=1", "--policy=uncontrolled"]
    flags.append("--policy=price-threshold")
    assert "random numbers" not in cli(*flags)[1]
    assert "Without common random numbers, an estimated" in cli(*flags, "--all-metrics")[1]
