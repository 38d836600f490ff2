"""One world at a time as a Gymnasium environment."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from cosim.agents.view import SetPoints, View
from cosim.coupling.episodes import Episode, Task, training_replication
from cosim.coupling.rewards import Penalties
from cosim.coupling.spaces import LARGEST_OBSERVATION, LearntPolicy
from cosim.foundation.arrays import Floats
from cosim.policies.base import Policy
from cosim.scenario.documents import Source

try:
    import gymnasium
except ImportError:
    raise ImportError('An environment needs Gymnasium. Install it: pip install "feeder-cosim[gym]".') from None

_ID = "cosim/Feeder-v0"
RESET_NEEDED = "No episode is under way. Call reset."


def action_space(task: Task) -> Any:
    return gymnasium.spaces.Box(-1.0, 1.0, (task.coding.actions,), np.float32)


def observation_space(task: Task) -> Any:
    return gymnasium.spaces.Box(-LARGEST_OBSERVATION, LARGEST_OBSERVATION, (task.observation_size(),), np.float32)


class FeederEnv(gymnasium.Env):
    """A Gymnasium environment whose episode is one replication. The warm-up is played too, without reward.

    Attributes:
        action_space: A box from -1 to 1, with an entry for each set-point of each commanded device.
        observation_space: A box of the [observations](learning.md).
        metadata: Tells Gymnasium that nothing is rendered.
    """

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
        penalties = Penalties(violation_cost_per_hour, unmet_cost_per_kwh)
        self._task = Task(scenario, overrides, controls, wake_on, penalties, batched=False)
        self._coding = self._task.coding
        self._episode: Episode | None = None
        self.action_space = action_space(self._task)
        self.observation_space = observation_space(self._task)

    @property
    def view(self) -> View:
        """What a policy would see."""
        if self._episode is None:
            raise gymnasium.error.ResetNeeded(RESET_NEEDED)
        return self._episode.view

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """`options={"replication": 3}` gives that world of `cosim.run`. Otherwise it is one that no run meets."""
        super().reset(seed=seed)
        drawn = training_replication(self.np_random)
        replication = int((options or {}).get("replication", drawn))
        self.close()
        self._episode = Episode(self._task, [replication])
        return self._coding.observation(self._episode.view), {"replication": replication}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Apply an action, `cosim.SetPoints` or None. The last step's `info["metrics"]` holds the metrics.

        Raises:
            ValueError: If the action has the wrong shape.
            ResetNeeded: Gymnasium's error, if no episode is under way.
        """
        episode = self._episode
        if episode is None or episode.has_ended:
            raise gymnasium.error.ResetNeeded(RESET_NEEDED)
        reward = episode.step(self._coding.set_points(action)).item()
        info: dict[str, Any] = {"metrics": episode.metrics()[0]} if episode.has_ended else {}
        return self._coding.observation(episode.view), reward, episode.has_ended, False, info

    def close(self) -> None:
        """End the episode, and free its memory."""
        if self._episode is not None:
            self._episode.close()
        self._episode = None

    def action_of(self, set_points: SetPoints | None) -> Floats:
        """The action that gives these set-points, such as a rule's answer to `env.view`."""
        return self._coding.action(set_points, worlds=1)[0]

    def policy(self, act: Callable[[Any], Any]) -> Policy:
        """A policy for `cosim.run`, from a function of an observation that returns an action."""
        return LearntPolicy(self._coding, act, self._task.wake_on, batched=False)


def make_env(scenario: Source, **options: Any) -> FeederEnv:
    """Make a Gymnasium environment of a scenario.

    Args:
        scenario: As for `cosim.run`.
        options: Any of the keyword-only arguments of `make_vector_env`, with the same defaults.

    Returns:
        A `FeederEnv`.

    Raises:
        InputError: If the scenario or an argument is bad, or the scenario has no device for the actions to command.
        ImportError: If the extra `gym` is not installed.
    """
    return gymnasium.make(_ID, scenario=scenario, disable_env_checker=True, **options).unwrapped


gymnasium.register(_ID, entry_point=f"{__name__}:FeederEnv")
