import numpy as np
import pandas as pd
import pytest
from helpers import quiet
from pytest import approx
from scipy import stats

import cosim
from cosim.results.comparison import Comparison
from cosim.results.statistics import estimate, paired_difference


def comparison(**costs):
    rows = [
        {"policy": policy, "replication": number, "cost": cost, "diverged_steps": 0}
        for policy, samples in costs.items()
        for number, cost in enumerate(samples)
    ]
    return Comparison(pd.DataFrame(rows), None, "EUR", [])


def test_paired_intervals_match_scipy():
    own, baseline = np.random.default_rng(0).normal(size=(2, 12))
    difference = paired_difference(own, baseline, comparisons=5)
    assert (difference.low, difference.high) == approx(tuple(stats.ttest_rel(own, baseline).confidence_interval(0.99)))


@pytest.mark.slow
def test_intervals_of_simulated_runs_cover_a_known_mean():
    turbine = {"rates_kw": [0, 100], "transitions": [[0, 1], [1, 0]], "holding_hours": 0.2}
    scenario = quiet(turbines=[turbine], days=0.125, step_minutes=60)
    samples = cosim.run(scenario, ["uncontrolled"], replications=2000, workers=1).table.export_kwh.to_numpy()
    intervals = [estimate(batch) for batch in samples.reshape(-1, 5)]
    assert np.mean([interval.low <= 150 <= interval.high for interval in intervals]) == approx(0.95, abs=0.03)


@pytest.mark.slow
def test_equal_policies_are_told_apart_in_at_most_one_run_in_twenty():
    rng, alarms = np.random.default_rng(1), 0
    for _ in range(400):
        compared = comparison(**dict(zip("abcde", rng.normal(size=(5, 8)), strict=True)))
        alarms += any(compared.judgement(policy, "cost") != "within the noise" for policy in "bcde")
    assert 0.02 < alarms / 400 < 0.07
