"""The simulator, paused at each call of its policy."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

from cosim.agents.aggregator import LATER
from cosim.agents.chance import Chance
from cosim.agents.demand import PRICE
from cosim.agents.view import SetPoints, View
from cosim.coupling.rewards import Rewards
from cosim.coupling.spaces import LARGEST_OBSERVATION, Coding, LearntPolicy
from cosim.foundation.arrays import Floats
from cosim.policies.base import Policy
from cosim.runs.experiment import prepare_run
from cosim.scenario.documents import Source
from cosim.simulation.batch import Batch

try:
    import gymnasium
except ImportError:
    raise ImportError('An environment needs Gymnasium. Install it: pip install "feeder-cosim[gym]".') from None

_ID = "cosim/Feeder-v0"
_FIRST_TRAINING_REPLICATION = 10**7


class FeederEnv(gymnasium.Env):
    """An episode is one replication. Its warm-up is played too, without reward."""

    metadata: dict[str, Any] = {"render_modes": []}

    def __init__(
        self,
        scenario: Source,
        overrides: Mapping[str, Any] | None = None,
        controls: Collection[str] | None = None,
        wake_on: Collection[str] = (),
        violation_cost_per_hour: float = 0.0,
        unmet_cost_per_kwh: float = 1.0,
    ) -> None:
        waiting = Policy()
        waiting.wake_on = self._wake_on = wake_on  # type: ignore[misc]
        self._plan = plan = prepare_run(scenario, {"agent": waiting}, {**(overrides or {}), "output.traces": []})[0]
        self._penalties, chance = (violation_cost_per_hour, unmet_cost_per_kwh), Chance(0, _FIRST_TRAINING_REPLICATION)
        usual_price = float(np.abs(plan.series(plan.calendar.timeline(chance), chance)[:, PRICE]).mean())
        self._coding = Coding(plan.briefing(), controls, usual_price)
        self._run: Batch | None = None
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (self._coding.actions,), np.float32)
        shape = self._start(0).shape
        self.observation_space = gymnasium.spaces.Box(-LARGEST_OBSERVATION, LARGEST_OBSERVATION, shape, np.float32)
        self.close()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """`options={"replication": 3}` gives that world of `cosim.run`. Otherwise it is one that no run meets."""
        super().reset(seed=seed)
        number = int((options or {}).get("replication", self.np_random.integers(_FIRST_TRAINING_REPLICATION, 2**62)))
        return self._start(number), {"replication": number}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """The action may also be `cosim.SetPoints`, or None. The last step's `info["metrics"]` holds the metrics."""
        if (run := self._run) is None:
            raise gymnasium.error.ResetNeeded("No episode is under way. Call reset.")
        run.aggregator.apply(self._coding.set_points(action))
        ended = next(self._views, None) is None
        reward = self._rewards.take(ended).item()
        observation = self._coding.observation(self.view)
        info = {}
        if ended:
            info["metrics"] = run.outcomes()[0].metrics
            self.close()
        return observation, reward, ended, False, info

    def close(self) -> None:
        if self._run is not None:
            self._run.worlds.close()
        self._run = None

    def action_of(self, set_points: SetPoints) -> Floats:
        """The action that gives these set-points, such as a rule's answer to `env.view`."""
        return self._coding.action(set_points)

    def policy(self, act: Callable[[Any], Any]) -> Policy:
        """A policy for `cosim.run`, from a function of an observation that returns an action."""
        return LearntPolicy(self._coding, act, self._wake_on)

    def _start(self, number: int) -> Any:
        self.close()
        shown: list[View] = []

        def pause(view: View) -> Any:
            shown.append(view)
            return LATER

        contender = self._plan.contenders[0].with_function(pause)
        self._run = run = Batch(self._plan, contender, [self._plan.world(number)], books_each_step=True)
        self._rewards = Rewards(run, *self._penalties)
        self._views = self._play(run, shown)
        return self._coding.observation(next(self._views))

    def _play(self, run: Batch, shown: list[View]) -> Iterator[View]:
        for stage in run.stages():
            while not stage.processed:
                run.worlds.clock.step()
                if shown:
                    self.view = shown.pop()
                    yield self.view


def make_env(scenario: Source, **options: Any) -> FeederEnv:
    """A scenario as a Gymnasium environment. Its `view` is what a policy would see.

    Args:
        scenario: As for `cosim.run`.
        options: `overrides`, as for `cosim.run`. `controls`, the kinds of device that actions command. `wake_on`, as
            for a policy. `violation_cost_per_hour` (0) and `unmet_cost_per_kwh` (1), which lower the reward.
    """
    return gymnasium.make(_ID, scenario=scenario, disable_env_checker=True, **options).unwrapped


gymnasium.register(_ID, entry_point=f"{__name__}:FeederEnv")
