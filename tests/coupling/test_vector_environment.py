import numpy as np
import pytest
from helpers import battery, quiet
from numpy.testing import assert_allclose, assert_array_equal

import cosim
from cosim.policies.built_in import BUILT_IN

gymnasium = pytest.importorskip("gymnasium")

HOURLY = {"days": 1, "warmup_days": 0.25, "step_minutes": 60}
EVERY_KIND = HOURLY | {
    "vehicles.*.count": 4,
    "thermal": [{"capacity_kw": 40, "min_kw": 5}],
    "pv": [{"peak_kw": 30, "max_kvar": 10}],
    "outages.per_year": 1000,
    "market.peak_charge_per_kw": 0.1,
    "market.import_fee_per_kwh": 0.05,
}


class Kettle(cosim.Agent):
    def run(self):
        while True:
            self.power_kw = 3 - self.power_kw
            yield self.env.timeout(0.7)


CASES = {
    "every kind": ("ieee69", {"overrides": EVERY_KIND, "violation_cost_per_hour": 7}),
    "events": ("ieee69", {"overrides": EVERY_KIND, "wake_on": ["arrival", "outage"]}),
    "an agent": (quiet(batteries=[battery()], agents=[{"kind": Kettle}]), {"overrides": HOURLY}),
    "regulators": ("ieee123-3ph", {"overrides": HOURLY | {"network.regulators": "controlled", "vehicles.*.count": 4}}),
}


def assert_same_infos(ours, theirs):
    assert ours.keys() == theirs.keys()
    for key, values in ours.items():
        if isinstance(values, dict):
            assert_same_infos(values, theirs[key])
        elif values.dtype.kind == "f":
            assert_allclose(values, theirs[key], rtol=1e-9, atol=1e-9)
        else:
            assert_array_equal(values, theirs[key])


@pytest.mark.slow_after_first
@pytest.mark.parametrize("case", CASES)
def test_it_answers_as_gymnasiums_own_vector_of_single_environments(case):
    scenario, options = CASES[case]
    ours = cosim.make_vector_env(scenario, worlds=3, **options)
    theirs = gymnasium.vector.SyncVectorEnv([lambda: cosim.make_env(scenario, **options)] * 3)
    assert ours.observation_space == theirs.observation_space
    assert ours.action_space == theirs.action_space
    assert ours.metadata["autoreset_mode"] == theirs.metadata["autoreset_mode"]

    def assert_same(own, other):
        for part, expected in zip(own[:-1], other[:-1], strict=True):
            assert part.dtype == expected.dtype
            assert_allclose(part, expected, rtol=0, atol=1e-9)
        assert_same_infos(own[-1], other[-1])

    assert_same(ours.reset(seed=5), theirs.reset(seed=5))
    rng = np.random.default_rng(0)
    endings = np.zeros(3)
    for _ in range(55):
        actions = rng.uniform(-1.2, 1.2, ours.action_space.shape)
        answer = ours.step(actions)
        assert_same(answer, theirs.step(actions))
        endings += answer[2]
    assert endings.all()


def play(env, act):
    observations, _ = env.reset(options={"replication": range(env.num_envs)})
    ended = [False]
    while not ended[0]:
        observations, _, ended, _, infos = env.step(act(observations))
    return infos["metrics"]


def run(policy, **settings):
    return cosim.run("ieee69", {"it": policy}, replications=3, workers=1, overrides=EVERY_KIND, **settings).table


@pytest.mark.slow
def test_a_batched_rule_drives_it_by_set_points_or_by_actions():
    env = cosim.make_vector_env("ieee69", 3, overrides=EVERY_KIND, controls=["vehicles", "batteries"])
    rule = BUILT_IN["price-threshold"]()
    assert_array_equal(play(env, lambda _: rule.decide(env.view))["cost"], run("price-threshold").cost)

    def charge(view):
        return cosim.SetPoints(batteries_kw=5.0, where=view.worlds[:, None] != 1)

    by_actions = play(env, lambda _: env.action_of(charge(env.view)))
    assert_allclose(by_actions["batteries_bill"], play(env, lambda _: charge(env.view))["batteries_bill"])
    assert (by_actions["batteries_bill"] != 0).tolist() == [True, False, True]


@pytest.mark.slow
@pytest.mark.parametrize("wake_on", [[], ["arrival"]])
def test_a_learnt_policy_runs_batched(wake_on):
    sizes = set()

    def act(observations):
        sizes.add(observations.shape[:-1])
        return np.repeat(1 - observations[..., 4:5], 3, axis=-1)

    options = {"overrides": EVERY_KIND, "controls": ["batteries"], "wake_on": wake_on}
    batched = run(cosim.make_vector_env("ieee69", 2, **options).policy(act), batch_size=3)
    assert max(sizes) > (1,)
    assert_allclose(batched.cost, run(cosim.make_env("ieee69", **options).policy(act)).cost, rtol=1e-12)


def test_the_released_kinds_keep_their_places():
    env = cosim.make_env("ieee69", overrides=EVERY_KIND | {"outages.per_year": 0})
    observation, _ = env.reset(seed=0)
    view = env.view
    cars = view.vehicles
    expected = [view.batteries.soc, view.ces.soc, cars.plugged, cars.needed_kwh / cars.capacity_kwh]
    expected += [np.where(cars.plugged, cars.hours_left / 24, 0), view.thermal.running]
    expected += [view.wind.available_kw / view.wind.rated_kw, view.pv.available_kw / 30]
    assert_allclose(observation[9:], np.concatenate(expected), rtol=1e-6)
    assert observation[7] == pytest.approx(20 * (view.vm_pu.min() - 1), rel=1e-6)
    asked = cosim.SetPoints(ces_output_kw=0, pv_limit_kw=15, thermal_kw=30, inverters_kvar=-2.5)
    assert env.action_of(asked)[len(cars) :].tolist() == [0, 0, 0, -1, 1, 1, 1, 0, 0.5, -0.25]


def test_bad_input_is_refused():
    with pytest.raises(cosim.InputError, match="worlds is 0"):
        cosim.make_vector_env("microgrid", 0)
    env = cosim.make_vector_env("microgrid", 2, overrides=HOURLY, wake_on=["full"])
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(None)
    with pytest.raises(cosim.InputError, match="one for each world"):
        env.reset(seed=[1, 2, 3])
    with pytest.raises(cosim.InputError, match="one for each world"):
        env.reset(options={"replication": [1, 2, 3]})
    with pytest.raises(cosim.InputError, match="reset_mask"):
        env.reset(options={"reset_mask": np.ones(2, dtype=bool)})
    env.reset()
    with pytest.raises(ValueError, match="2 rows of 3 numbers"):
        env.step(np.zeros(3))
    with pytest.raises(cosim.InputError, match="each world runs by itself"):
        env.step(cosim.SetPoints())
    with pytest.raises(cosim.PolicyError, match="NaN"):
        env.step(np.full((2, 3), np.nan))
