import copy
import pickle
import sys

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.foundation.arrays import record_type
from cosim.foundation.columns import Columns
from cosim.foundation.compiling import lean

RECORD = record_type("size total", "count", "is_on")


@lean
def accumulate(units):
    for world in range(units.shape[0]):
        for device in range(units.shape[1]):
            unit = units[world, device]
            if unit.is_on:
                unit.total += unit.size * (world + 1)
                unit.count += 1
            unit.is_on = unit.total < 1


@given(st.integers(1, 4), st.integers(0, 37), st.integers(0, 99), st.sampled_from([(), ("size",)]))
@settings(max_examples=30, deadline=None, derandomize=True)
def test_compiled_code_treats_columns_as_it_treats_records(worlds, devices, seed, shared):
    rng = np.random.default_rng(seed)
    first = np.zeros(devices, RECORD)
    first["size"] = rng.random(devices)
    first["is_on"] = rng.random(devices) < 0.5
    records = np.tile(first, (worlds, 1))
    columns = Columns.repeating(first, worlds, shared)
    for _ in range(3):
        accumulate(records)
        accumulate(columns)
    for name in RECORD.names:
        np.testing.assert_array_equal(columns[name], records[name], strict=True)


@pytest.mark.slow
def test_a_plain_numba_function_reads_columns_and_keeps_no_hold_on_them():
    @numba.njit
    def last_of(units):
        unit = units[1, 2]
        return [unit.size, unit.total]

    first = np.zeros(3, RECORD)
    first["size"] = [4, 5, 6]
    columns = Columns.repeating(first, 2, ("size",))
    columns["total"] = [[1, 2, 3], [7, 8, 9]]
    last_of(columns)
    holders = sys.getrefcount(columns.block)
    assert last_of(columns) == [6, 9]
    holders_after = sys.getrefcount(columns.block)
    assert holders_after == holders


def vehicles_at_noon(hold, batch_size):
    """Each column at step 48, read as late as `hold` allows by a policy that has only ever read one."""
    held = []

    def policy(view):
        if view.step == 48 and view.site.worlds == batch_size:
            held.append(hold(view))
        return cosim.SetPoints(vehicles_kw=view.vehicles.max_charge_kw / 2)

    policy.batched = True
    overrides = {"warmup_days": 0, "vehicles.0.count": 9}
    cosim.run("ieee69", [policy], replications=2, days=1, workers=1, batch_size=batch_size, overrides=overrides)
    seen = [getattr(one, "vehicles", one) for one in held[-2 // batch_size :]]
    return {name: np.vstack([getattr(one, name) for one in seen]) for name in type(seen[0])._layout.codes}


def test_a_column_that_is_first_read_late_shows_the_moment_of_its_view():
    alone = vehicles_at_noon(lambda view: view.vehicles, batch_size=1)
    assert not np.array_equal(*alone["energy_kwh"])
    ways = (
        lambda view: view,
        lambda view: view.vehicles,
        lambda view: copy.deepcopy(view.vehicles),
        lambda view: pickle.loads(pickle.dumps(view.vehicles)),
    )
    for hold in ways:
        np.testing.assert_equal(vehicles_at_noon(hold, batch_size=2), alone)
