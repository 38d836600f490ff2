"""The search alone, on made-up replications whose full grid and true capacity are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest, norm

from cosim.methods.hosting.search import Grade, Search, Standard
from cosim.methods.hosting.settings import Settings


def searched(broken, chance, start=10, service=lambda size, count: Grade.ASSURED):
    """`broken` is [sizes, replications]."""
    asked = []

    def breaks(pairs):
        asked.extend(pairs)
        return [broken[pair] for pair in pairs]

    count = broken.shape[1]
    search = Search(range(len(broken)), Standard(chance, count, count), breaks, service)
    bounds = search.run(start)
    assert len(asked) == len(set(asked)) == search.runs
    return search, bounds


def by_grid(broken, chance):
    """The last size before the first that fails, by SciPy's exact interval."""
    counts = broken.sum(axis=1).tolist()
    intervals = {hits: binomtest(hits, broken.shape[1]).proportion_ci() for hits in set(counts)}
    risks = [(intervals[hits].high, hits / broken.shape[1], intervals[hits].low) for hits in counts]
    return tuple(int(np.argmin([*passes, False])) - 1 for passes in (np.array(risks) <= chance).T)


def rising(seed, count, mean=25, spread=5, sizes=41):
    return np.arange(sizes)[:, None] >= np.random.default_rng(seed).normal(mean, spread, count)


@pytest.mark.slow
@settings(max_examples=40)
@given(
    seed=st.integers(0, 999),
    count=st.integers(2, 150),
    chance=st.sampled_from([0.001, 0.05, 0.2, 0.5, 0.9]),
    mean=st.integers(-5, 50),
    spread=st.sampled_from([0, 2, 10]),
    start=st.integers(0, 60),
)
def test_it_gives_just_what_the_full_grid_gives(seed, count, chance, mean, spread, start):
    broken = rising(seed, count, mean, spread)
    search, bounds = searched(broken, chance, start)
    assert bounds == by_grid(broken, chance)
    for size, hits, replications in search.curve():
        assert hits == broken[size, :replications].sum()


@pytest.mark.slow
def test_the_interval_holds_the_true_capacity_for_a_fifth_of_the_replications():
    true = int(norm.ppf(0.05, 100, 25))
    covered = []
    for seed in range(100):
        broken = rising(seed, 100, 100, 25, sizes=200)
        search, bounds = searched(broken, 0.05)
        covered.append(bounds.low <= true <= bounds.high)
        assert search.runs < broken.size / 5
    assert np.mean(covered) >= 0.95


@pytest.mark.slow
def test_a_rare_risk_costs_little_more_than_two_runs_of_each_replication():
    broken = rising(0, 3750, 60, 8, sizes=100)
    search, bounds = searched(broken, 0.001)
    assert bounds == by_grid(broken, 0.001)
    assert search.runs < 2.5 * 3750


def test_replications_that_recover_at_a_larger_size_are_found():
    broken = rising(1, 100)
    capacity = by_grid(broken, 0.05)[1]
    broken[capacity - 2 : capacity + 1, 50:60] = True
    search, bounds = searched(broken, 0.05)
    assert search.exceptions
    assert bounds.capacity == capacity - 3 == by_grid(broken, 0.05)[1]


@pytest.mark.slow
def test_a_break_that_does_not_last_is_not_counted_at_larger_sizes():
    broken = rising(1, 100)
    high = by_grid(broken, 0.05)[2]
    broken[high + 1, np.flatnonzero(broken[high - 1])[:3]] = False
    search, bounds = searched(broken, 0.05)
    assert search.exceptions
    assert bounds == by_grid(broken, 0.05)


def test_devices_that_cure_the_bare_feeder_do_not_hide_its_risk():
    broken = rising(2, 100)
    broken[:3, ::2] = True
    assert searched(broken, 0.05)[1] == (-1, -1, -1)


@pytest.mark.slow
@settings(max_examples=60)
@given(seed=st.integers(0, 999), noise=st.sampled_from([0.5, 3, 20]), served=st.integers(-3, 45))
def test_whatever_the_replications_do_the_capacity_is_seen_to_hold_and_the_next_size_to_fail(seed, noise, served):
    rng = np.random.default_rng(seed)
    broken = np.arange(41)[:, None] + rng.normal(0, noise, (41, 80)) >= rng.normal(25, 5, 80)

    def service(size, count):
        return Grade(np.clip(size - served + 1, 0, 3))

    search, (low, capacity, high) = searched(broken, 0.05, service=service)
    assert low <= capacity <= high <= max(served + 1, -1)
    if capacity >= 0:
        assert broken[capacity].mean() <= 0.05
        assert capacity <= served
    assert capacity + 1 > served or search.fails_on_risk(capacity + 1)


def test_service_binds_with_an_interval_and_no_far_larger_size_is_run():
    broken = np.zeros((1000, 100), dtype=bool)
    search, bounds = searched(broken, 0.05, service=lambda size, count: Grade(np.searchsorted([30, 33, 35], size)))
    assert bounds == (30, 33, 35)
    assert search.curve()[-1].size == 40


def test_an_early_look_at_service_that_misleads_is_put_right():
    def service(size, count):
        return Grade.FAILS if size > (12 if count == 100 else 30) else Grade.ASSURED

    assert searched(rising(3, 100), 0.05, service=service)[1].capacity == 12


def test_a_short_record_widens_the_interval():
    assert Standard(0.05, 1000, 50).most_broken(1000).low == -1
    assert Standard(0.05, 1000, 50).most_broken(1000).high > Standard(0.05, 1000, 1000).most_broken(1000).high


@pytest.mark.parametrize("most", [1, 100, 101, 777, 100_000])
def test_the_usual_sizes_are_close_together(most):
    sizes = np.array(Settings(most=most).sizes(np.inf))
    assert sizes[0] == 0
    assert sizes[-1] == most
    assert (np.diff(sizes) > 0).all()
    assert (np.diff(sizes) <= np.maximum(0.025 * sizes[:-1], 1)).all()
