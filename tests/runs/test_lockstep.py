"""Worlds that share a clock give what each gives alone."""

import functools

import numpy as np
import pandas as pd
import pytest
from helpers import battery, quiet
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import cosim
from cosim.results.journal import Key
from cosim.runs import batches, memory
from cosim.runs.batches import Smaller, Task
from cosim.runs.experiment import prepare_run
from cosim.runs.schedule import Schedule
from cosim.simulation.batch import Batch

RULES = ["uncontrolled", "self-consumption", "price-threshold", "peak-shaving", "least-laxity", "volt-watt"]
SHORT = {"replications": 5, "days": 1, "workers": 1}
CARS = quiet(vehicles=[{"count": 6}], batteries=[battery()], replications=7, days=2)


class Night(cosim.Policy):
    wake_on = ("arrival", "full")

    def decide(self, view):
        cars = view.vehicles
        go = (view.hour_of_day < 6) | (cars.laxity_hours < 1)
        return cosim.SetPoints(vehicles_kw=cars.max_charge_kw * go * (cars.needed_kwh > 0))


class BatchedNight(Night):
    batched = True


def assert_same(table, other):
    pd.testing.assert_frame_equal(table.reset_index(drop=True), other.reset_index(drop=True), rtol=1e-9, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["ieee69", "microgrid"])
def test_the_rules_give_the_same_for_any_batch_size(scenario):
    outages = {"outages": {"per_year": 400, "mean_hours": 2}}
    alone, *batched = (cosim.run(scenario, RULES, overrides=outages, batch_size=size, **SHORT) for size in (1, 2, None))
    assert alone.table.saidi_hours.max() > 0
    for results in batched:
        assert_same(results.table, alone.table)
        assert_same(results.bus_risk(), alone.bus_risk())
        assert_same(results.trace("volt-watt", 1), alone.trace("volt-watt", 1))


@pytest.mark.slow
def test_the_number_of_workers_changes_nothing():
    one, two = (cosim.run(CARS, ["least-laxity"], workers=workers).table for workers in (1, 2))
    assert_same(one, two)


@pytest.mark.slow
@settings(max_examples=5, deadline=None, derandomize=True, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6), size=st.integers(2, 7))
def test_a_users_policy_gives_the_same_batched_or_not(seed, size):
    table = cosim.run(CARS, [Night, BatchedNight], seed=seed, batch_size=size, workers=1).table
    plain, batched = (table[table.policy == name].drop(columns="policy") for name in ("Night", "BatchedNight"))
    assert plain.ev_reachable_kwh.min() > 0
    assert_same(batched, plain)


def test_one_call_serves_all_worlds_at_the_start_of_a_step():
    shapes = []

    def watch(view):
        shapes.append((view.price.shape, view.vehicles.soc.shape))

    watch.batched = True
    cosim.run(CARS, [watch], workers=1)
    assert shapes.count(((7, 1), (7, 6))) == 2 * 192  # in the check for mixing, and in the run


def shared_limit(view):
    wanted_kw = view.vehicles.max_charge_kw * (view.vehicles.needed_kwh > 0)
    return cosim.SetPoints(vehicles_kw=wanted_kw * min(1, 8 / max(wanted_kw.sum(), 1e-9)))


def first_worlds_need(view):
    return cosim.SetPoints(batteries_kw=view.vehicles.plugged[0].sum() - 3.0)


def asks_if(view):
    return cosim.SetPoints(batteries_kw=1) if view.hour_of_day < 6 else None


@pytest.mark.parametrize("mixer", [shared_limit, first_worlds_need, asks_if])
def test_a_policy_that_mixes_worlds_is_caught(mixer):
    mixer.batched = True
    with pytest.raises(cosim.InputError, match=r"axis=1, keepdims=True.*np\.where"):
        cosim.run(CARS, [mixer], workers=1)


def test_a_sum_that_reaches_its_limit_only_in_a_wide_batch_is_caught():
    def generous_limit(view):
        wanted_kw = np.full(view.batteries.soc.shape, 1.0)
        return cosim.SetPoints(batteries_kw=wanted_kw * min(1, 10 / wanted_kw.sum()))

    generous_limit.batched = True
    with pytest.raises(cosim.InputError, match="mixes worlds: in step 0"):
        cosim.run(CARS, [generous_limit], replications=16, workers=1)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_mixing_that_starts_late_is_caught(workers):
    def late_limit(view):
        return shared_limit(view) if view.step > 250 else None

    late_limit.batched = True
    with pytest.raises(cosim.InputError, match=r"mixes worlds: in replication \d, .* in a batch and .* alone"):
        cosim.run(CARS, [late_limit], days=4, workers=workers)


@pytest.mark.slow
def test_one_worlds_failure_spares_its_batch():
    late = quiet(vehicles=[{"count": 6}], replications=7, days=4)
    marks = []

    def note(view):
        if view.step == 300:
            marks.append(view.vehicles.energy_kwh.sum())

    whole = cosim.run(late, {"rule": note}, workers=1).table
    assert marks.count(marks[4]) == 1

    def fussy(view):
        if view.step == 300 and np.isclose(view.vehicles.energy_kwh.sum(axis=1), marks[4], rtol=1e-12).any():
            raise RuntimeError("not this one")

    fussy.batched = True
    results = cosim.run(late, {"rule": fussy}, workers=1)
    assert_same(results.table, whole[whole.replication != 4])


@pytest.mark.slow
def test_a_batch_that_would_take_too_long_is_split(monkeypatch):
    widths = []

    def watch(view):
        widths.append(view.site.worlds)

    watch.batched = True
    whole = cosim.run(CARS, [watch], workers=1).table
    assert widths.count(7) == 2 * 192
    widths.clear()
    monkeypatch.setattr(batches, "LONGEST_BATCH_S", 1e-9)
    monkeypatch.setattr(batches, "_PACE_WINDOW_S", 0)
    assert_same(cosim.run(CARS, [watch], workers=1).table, whole)
    assert widths.count(7) < 192 + 10


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(1, 150), st.integers(1, 64), st.integers(1, 9), st.sets(st.integers(0, 149)))
def test_every_missing_replication_is_scheduled_once(count, most_worlds, workers, done):
    schedule = Schedule([_plan()], most_worlds, workers)
    schedule.shrink(Task(0, "uncontrolled", (3, 4, 5)), Smaller(1, is_too_slow=False))
    tasks = list(schedule.tasks(count, lambda key: key.replication not in done))
    wanted = [Key(0, policy, number) for policy in RULES[:2] for number in range(count) if number not in done]
    assert sorted(key for task in tasks for key in task.keys) == sorted(wanted)
    assert all(len(task.replications) <= most_worlds for task in tasks)


@functools.cache
def _plan():
    return prepare_run(CARS, RULES[:2], {})[0]


def test_the_batch_follows_the_free_memory(monkeypatch):
    plan = prepare_run("ieee69", ["uncontrolled"], {"days": 365})[0]
    sizes = []
    for free_bytes in (1e8, 4e8, 1e11):
        monkeypatch.setattr(memory, "free_bytes", lambda free_bytes=free_bytes: free_bytes)
        sizes.append(memory.fit([plan], 1, 64).worlds)
    assert 1 <= sizes[0] < sizes[1] < sizes[2] == 64


def test_a_run_that_cannot_fit_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 1e6)
    calls = []
    with pytest.raises(cosim.InputError, match=r"needs about .* GB.*Lower days"):
        cosim.run("ieee69", {"spy": lambda view: calls.append(1)}, workers=1)
    assert not calls


def test_the_start_of_a_world_runs_as_a_shorter_run_does():
    plan, _ = prepare_run(CARS, ["least-laxity"], {"days": 1})
    longer, _ = prepare_run(CARS, ["least-laxity"], {"days": 9})
    short = plan.world(0)
    start = longer.world(0).first(96)
    assert len(start.visits.records) == len(short.visits.records) > 6
    whole, part = (Batch(plan, plan.contenders[0], [world]).run()[0].metrics for world in (short, start))
    assert part == pytest.approx(whole, nan_ok=True)
