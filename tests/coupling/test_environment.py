import numpy as np
import pytest

import cosim
from cosim.policies.built_in import BUILT_IN

check_env = pytest.importorskip("gymnasium.utils.env_checker").check_env
SMALL = {"days": 1, "vehicles.*.count": 5, "outages.scheduled": [[30.1, 1]], "market.peak_charge_per_kw": 0.1}


def play(env, act, replication):
    observation, _ = env.reset(options={"replication": replication})
    total, ended = 0, False
    while not ended:
        observation, reward, ended, _, info = env.step(act(observation))
        total += reward
    return total, info["metrics"]


def answer(rule, env):
    return rule.decide(env.view.as_batch() if rule.batched else env.view)


def run(policy, scenario="ieee69", overrides=SMALL):
    table = cosim.run(scenario, [policy], replications=2, workers=1, overrides=overrides).table
    return table.iloc[1].drop(["policy", "replication"]).to_dict()


@pytest.mark.slow_after_first
@pytest.mark.parametrize("scenario", ["microgrid", "ieee30", "ieee123-3ph"])
def test_it_passes_gymnasiums_check(scenario):
    check_env(cosim.make_env(scenario, overrides={"days": 1, "warmup_days": 0}))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", ["uncontrolled", "price-threshold", "least-laxity", "volt-watt"])
def test_a_rules_actions_give_its_metrics_exactly(name):
    rule = BUILT_IN[name]()
    env = cosim.make_env("ieee69", overrides=SMALL, wake_on=rule.wake_on, violation_cost_per_hour=7)
    total, metrics = play(env, lambda _: answer(rule, env), 1)
    assert metrics == run(name)
    assert -total == pytest.approx(metrics["cost"] + metrics["ev_unmet_kwh"] + 7 * metrics["voltage_violation_hours"])


@pytest.mark.slow
def test_the_same_actions_as_numbers_agree_to_rounding():
    rule, env = BUILT_IN["price-threshold"](), cosim.make_env("ieee69", overrides=SMALL)
    _, metrics = play(env, lambda _: env.action_of(answer(rule, env)), 1)
    assert metrics == pytest.approx(run("price-threshold"), rel=1e-12)


@pytest.mark.slow
def test_an_agent_runs_as_an_ordinary_policy():
    env = cosim.make_env("microgrid", overrides={"days": 1}, controls=["batteries"])

    def act(observation):
        return np.tanh(3 * (1 - observation[4:5]))

    assert play(env, act, 1)[1] == run(env.policy(act), "microgrid", {"days": 1})
