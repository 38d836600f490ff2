import copy
import itertools
import pickle

import numpy as np
import pytest
from helpers import battery, quiet, views_of

import cosim
from cosim.runs.experiment import prepare_run
from cosim.simulation.batch import Batch

PARTS = {
    "view": (lambda view: view, lambda kept: kept.batteries.energy_kwh),
    "copy": (copy.copy, lambda kept: kept.batteries.energy_kwh),
    "kind": (lambda view: view.batteries, lambda kept: kept.energy_kwh),
    "column": (lambda view: view.batteries.energy_kwh, lambda kept: kept),
    "slice": (lambda view: view.batteries.energy_kwh[..., :1].T, lambda kept: kept),
    "buffer": (lambda view: memoryview(view.batteries.energy_kwh), np.asarray),
    "records": (lambda view: view.batteries.records, lambda kept: kept["energy_kwh"]),
    "as_batch": (lambda view: view.as_batch().batteries, lambda kept: kept.energy_kwh),
}


@pytest.mark.parametrize("is_batched", [False, True])
@pytest.mark.parametrize("part", PARTS)
def test_whatever_a_policy_keeps_of_a_view_stays_as_it_was(part, is_batched):
    take, read = PARTS[part]
    kept = {}

    def note(view):
        if view.step % 3 == 0:
            kept[view.step] = take(view)
        else:
            assert view.batteries.energy_kwh.ndim == 1 + is_batched

    class Keeper(cosim.Policy):
        batched = is_batched

        def decide(self, view):
            note(view)
            return cosim.SetPoints(batteries_kw=1)

    scenario = quiet(batteries=[battery(initial_soc=0)], step_minutes=60, warmup_days=0)
    cosim.run(scenario, [Keeper], workers=1)
    assert {step: read(one).item() for step, one in kept.items()} == {step: step for step in range(0, 24, 3)}


@pytest.mark.parametrize("part", PARTS)
def test_the_same_holds_for_several_worlds(part):
    take, read = PARTS[part]
    kept = []

    def note(view):
        if len(view.batteries.soc) > 1 and view.step % 3 == 0:
            kept.append((view.step, take(view)))

    class Keeper(cosim.Policy):
        batched = True

        def decide(self, view):
            note(view)
            return cosim.SetPoints(batteries_kw=1)

    scenario = quiet(batteries=[battery(initial_soc=0)], step_minutes=60, warmup_days=0, replications=3)
    cosim.run(scenario, [Keeper], workers=1)
    assert {step for step, _ in kept} == set(range(0, 24, 3))
    assert all((read(one) == step).all() for step, one in kept)


def test_records_show_a_vehicles_fixed_columns_in_every_world():
    seen = []

    def note(view):
        seen.append((view.vehicles.records["capacity_kwh"].copy(), view.vehicles.charge_efficiency.copy()))

    class Reader(cosim.Policy):
        batched = True

        def decide(self, view):
            note(view)

    cosim.run(quiet(vehicles=[{"capacity_kwh": 33, "efficiency": 0.8}], replications=3), [Reader], workers=1)
    assert max(len(capacity_kwh) for capacity_kwh, _ in seen) > 1
    assert all((capacity_kwh == 33).all() and (efficiency == 0.8).all() for capacity_kwh, efficiency in seen)


def test_a_fixed_column_is_right_when_first_read_at_an_event_and_after_a_view_was_kept():
    kept = []
    seen = []

    def watch(view):
        if seen or len(view.worlds) < 4:
            seen.append(view.vehicles.capacity_kwh.tolist())
        if view.step % 5 == 4:
            kept.append(view.vehicles.plugged)

    watch.batched = True
    watch.wake_on = ("arrival",)
    vehicles = [{"name": "small", "capacity_kwh": 33}, {"name": "large", "capacity_kwh": 77}]
    plan, _ = prepare_run(quiet(vehicles=vehicles, step_minutes=60), [watch], {})
    Batch(plan, plan.contenders[0], [plan.world(number) for number in range(4)]).run()
    assert len(seen[0]) < max(map(len, seen))
    assert all(row == [33, 77] for rows in seen for row in rows)


def test_after_the_run_a_kept_view_still_shows_a_kind_without_devices():
    assert views_of(quiet(step_minutes=60))[0].batteries.energy_kwh.shape == (0,)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("part", ["view", "kind", "column"])
def test_vehicles_that_are_kept_at_an_event_show_that_event(part):
    take, read = {
        "view": (lambda view: view, lambda kept: kept.vehicles.laxity_hours + kept.time_h + kept.worlds[:, None]),
        "kind": (lambda view: view.vehicles, lambda kept: kept.laxity_hours),
        "column": (lambda view: view.vehicles.laxity_hours, lambda kept: kept),
    }[part]

    def shown(note):
        notes = []
        calls = itertools.count()

        def watch(view):
            assert len(view.vehicles.plugged) == len(view.worlds)
            if next(calls) % 3 == 0:
                notes.append(note(view))

        watch.batched = True
        watch.wake_on = ("arrival",)
        plan, _ = prepare_run(quiet(vehicles=[{"count": 5}], step_minutes=60), [watch], {})
        Batch(plan, plan.contenders[0], [plan.world(number) for number in range(4)]).run()
        return notes

    at_once = shown(lambda view: read(take(view)).tolist())
    assert {len(rows) for rows in at_once} == {1, 2, 3, 4}
    assert [read(kept).tolist() for kept in shown(take)] == at_once


def test_a_whole_view_is_its_own_deep_copy_and_says_what_to_pickle_instead():
    view = views_of(quiet(step_minutes=60))[0]
    assert copy.deepcopy([view]) == [view]
    with pytest.raises(TypeError, match=r"such as view\.vehicles"):
        pickle.dumps(view)


@pytest.mark.slow
def test_a_stepped_view_stays_as_it_was_when_its_series_are_replaced():
    def figures(view):
        return [view.price, view.net_load_kw, *view.past("load", 1), *view.series, *view.vm_pu]

    with cosim.Simulation("ieee69", days=1) as simulation, cosim.Simulation("ieee69", days=1) as untouched:
        first = simulation.view
        simulation.set_source_voltage(1.0)
        second = simulation.view
        simulation.replace_series({"price": 9.0, "load": 1.0})
        assert simulation.view.net_load_kw != untouched.view.net_load_kw
        assert figures(first) == figures(untouched.view)
        untouched.set_source_voltage(1.0)
        assert figures(second) == figures(untouched.view)
