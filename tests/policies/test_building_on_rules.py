"""A user's policy may wrap or subclass a built-in rule."""

import copy
import dataclasses

import numpy as np
import pytest
from helpers import battery, run_one
from pytest import approx

import cosim
from cosim.policies.built_in import BUILT_IN

pytestmark = pytest.mark.slow_after_first

SITE = {
    "days": 1,
    "warmup_days": 0,
    "replications": 1,
    "step_minutes": 60,
    "loads": [{"peak_kw": 30}],
    "vehicles": [{"count": 7}],
    "batteries": [battery()],
}
RULES = ["price-threshold", "least-laxity", "peak-shaving", "volt-watt", "self-consumption", "timetable", "fuzzy"]


@pytest.mark.parametrize("name", RULES)
def test_a_subclass_written_for_one_world_gets_the_rules_answers_and_may_keep_them(name):
    answers = []

    class Own(BUILT_IN[name]):
        def decide(self, view):
            assert np.ndim(view.price) == 0
            answer = super().decide(view)
            answers.append((answer, copy.deepcopy(answer)))
            return answer

    assert run_one(SITE, Own).cost == approx(run_one(SITE, name).cost, rel=1e-12)
    for kept, given in answers:
        for field in dataclasses.fields(kept):
            np.testing.assert_equal(getattr(kept, field.name), getattr(given, field.name))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["price-threshold", "peak-shaving", "volt-watt"])
def test_a_rule_with_a_memory_keeps_worlds_apart_when_woken_in_some(name):
    shown = set()

    class Woken(BUILT_IN[name]):
        batched = True
        wake_on = ("arrival",)

        def decide(self, view):
            shown.add(len(view.worlds))
            return super().decide(view)

    scenario = SITE | {"replications": 3, "network": {"feeder": "ieee69"}, "market": {"sell_share": 0.5}}
    scenario["batteries"] = [battery(bus=64)]
    together = cosim.run(scenario, [Woken], workers=1).table
    alone = cosim.run(scenario, [Woken], workers=1, batch_size=1).table
    assert {1, 2, 3} <= shown
    assert together["cost"].to_numpy() == approx(alone["cost"].to_numpy(), rel=1e-12)
