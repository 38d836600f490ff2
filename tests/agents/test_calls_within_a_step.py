"""The calls of a policy within a step."""

import numpy as np
import pytest
from helpers import battery, quiet, run_one
from pytest import approx

import cosim

TWO_BATTERIES = quiet(batteries=[battery(name="a", initial_soc=0.9), battery(name="b", initial_soc=0.8)], warmup_days=0)


@pytest.mark.parametrize("is_batched", [False, True])
def test_a_policy_that_stops_time_fails_with_its_cure(is_batched):
    def turn_round(view):
        return cosim.SetPoints(batteries_kw=np.where(view.batteries.max_charge_kw > 0, [10, 7], -5))

    turn_round.wake_on = ("full",)
    turn_round.batched = is_batched
    with pytest.raises(cosim.PolicyError, match=r"in replication 0 at hour \d.*time stands still.*rest at its limit"):
        cosim.run(TWO_BATTERIES | {"replications": 1 + is_batched}, [turn_round], workers=1)


def test_the_call_that_replays_a_failed_run_needs_no_results():
    def broken(view):
        raise ValueError(view.time_h)

    with pytest.raises(cosim.PolicyError) as failure:
        cosim.run(TWO_BATTERIES, [broken], seed=5, replications=2, workers=1)
    assert str(failure.value).endswith("cosim.run(<scenario>, policies=[<broken>], overrides={'seed': 5}, replay=0)")


def test_a_step_may_hold_any_number_of_events_that_take_time():
    calls = []

    def shuttle(view):
        if view.step > 0:
            return None
        calls.append(view.time_h)
        return cosim.SetPoints(batteries_kw=10 if view.batteries.soc[0] < 0.5 else -10)

    shuttle.wake_on = ("full", "empty")
    hours_to_fill = 1 / 25_000
    tiny = battery(capacity_kwh=10 * hours_to_fill, initial_soc=0)
    row = run_one(quiet(batteries=[tiny], step_minutes=60, warmup_days=0), shuttle)
    assert len(calls) == approx(25_000, abs=1)
    assert row.battery_cycles == approx(12_500)
