"""`Clock.at` reaches into SimPy. These fail if a release of SimPy changes what it relies on."""

import re
from pathlib import Path

import simpy
from hypothesis import example, given
from hypothesis import strategies as st

from cosim.agents import clock as clock_module
from cosim.agents.clock import AFTER_THE_WORLD, Clock


@given(st.lists(st.floats(0, 1e4), min_size=1).map(sorted))
@example([0.2, 0.9])  # 0.2 + (0.9 - 0.2) is not 0.9
def test_it_wakes_at_exactly_the_time_asked_for(times_h):
    clock = Clock()
    woken_h = []

    def sleeper():
        for time_h in times_h:
            yield clock.at(time_h)
            woken_h.append(clock.now)

    clock.run(clock.process(sleeper()))
    assert woken_h == times_h


def test_at_one_instant_it_keeps_simpys_order_and_the_policy_comes_last():
    clock = Clock()
    order = []
    events = {
        "policy": clock.at(1.0, AFTER_THE_WORLD),
        "a": clock.timeout(1),
        "b": clock.at(1.0),
        "c": clock.timeout(1),
    }
    for name, event in events.items():
        event.callbacks.append(lambda _, name=name: order.append(name))
    clock.run()
    assert order == ["a", "b", "c", "policy"]
    assert events["b"].ok
    assert events["b"].value is None


def test_no_other_module_names_a_private_part_of_simpy():
    clock = simpy.Environment()
    parts = (clock, clock.timeout(0), clock.process(event for event in ()))
    private = "|".join({name for part in parts for name in dir(part) if re.match("_[a-z]", name)})
    use = re.compile(rf"(?<!self)\.({private})\b")
    root = Path(clock_module.__file__).resolve().parents[1]
    files = [file for folder in ("agents", "cosim") for file in (root / folder).rglob("*.py")]
    assert {file.name for file in files if use.search(file.read_text("utf-8"))} == {"clock.py"}
