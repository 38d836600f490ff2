"""Many worlds as a Gymnasium vector environment. It answers as a `SyncVectorEnv` of single environments would."""

from collections.abc import Callable, Collection, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from cosim.agents.view import SetPoints, View
from cosim.coupling.environment import RESET_NEEDED, action_space, gymnasium, observation_space
from cosim.coupling.episodes import Episode, Task, training_replication
from cosim.coupling.rewards import Penalties
from cosim.coupling.spaces import LearntPolicy
from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.policies.base import Policy
from cosim.scenario.documents import Source

_WHY_APART = "with wake_on or your own agents, each world runs by itself"


class FeederVectorEnv(gymnasium.vector.VectorEnv):
    """All worlds are one batch where they can be. Otherwise each is a batch of its own."""

    metadata: dict[str, Any] = {"render_modes": [], "autoreset_mode": gymnasium.vector.AutoresetMode.NEXT_STEP}

    def __init__(self, task: Task, worlds: int) -> None:
        self._task = task
        self._coding = task.coding
        self._batch_size = worlds if task.allows_lockstep else 1
        self._batches = [slice(first, first + self._batch_size) for first in range(0, worlds, self._batch_size)]
        self._episodes: list[Episode] = []
        self._generators = [np.random.default_rng() for _ in range(worlds)]
        self.num_envs = worlds
        self.single_action_space = action_space(task)
        self.single_observation_space = observation_space(task)
        self.action_space = gymnasium.vector.utils.batch_space(self.single_action_space, worlds)
        self.observation_space = gymnasium.vector.utils.batch_space(self.single_observation_space, worlds)

    @property
    def view(self) -> View:
        """What a batched policy would see."""
        if len(self._batches) > 1:
            raise InputError(f"There is no view of all worlds: {_WHY_APART}. Use cosim.make_env.")
        if not self._episodes:
            raise gymnasium.error.ResetNeeded(RESET_NEEDED)
        return self._episodes[0].view

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """World i is seeded with `seed + i`. `options={"replication": range(64)}` gives those worlds of `cosim.run`."""
        chosen = self._chosen_replications(options or {})
        self._seed(seed)
        drawn = [training_replication(rng) for rng in self._generators]
        replications = chosen or drawn
        self.close_extras()
        self._episodes = [Episode(self._task, replications[rows]) for rows in self._batches]
        infos: dict[str, Any] = {}
        self._report(infos, "replication", replications, first_world=0)
        return self._observations(), infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """The actions may also be `cosim.SetPoints`, or None. A world that has ended is reset instead."""
        if not self._episodes:
            raise gymnasium.error.ResetNeeded(RESET_NEEDED)
        rewards = np.zeros(self.num_envs)
        ended = np.zeros(self.num_envs, dtype=bool)
        infos: dict[str, Any] = {}
        for number, answer in enumerate(self._answers(actions)):
            rows = self._batches[number]
            episode = self._episodes[number]
            if episode.has_ended:
                episode.close()
                replications = [training_replication(rng) for rng in self._generators[rows]]
                self._episodes[number] = Episode(self._task, replications)
                self._report(infos, "replication", replications, rows.start)
                continue
            rewards[rows] = episode.step(answer)
            if episode.has_ended:
                ended[rows] = True
                self._report(infos, "metrics", episode.metrics(), rows.start)
        return self._observations(), rewards, ended, np.zeros_like(ended), infos

    def close_extras(self, **_: Any) -> None:
        for episode in self._episodes:
            episode.close()
        self._episodes = []

    def action_of(self, set_points: SetPoints | None) -> Floats:
        """The actions that give these set-points, such as a batched rule's answer to `view`."""
        return self._coding.action(set_points, self.num_envs)

    def policy(self, act: Callable[[Any], Any]) -> Policy:
        """A batched policy for `cosim.run`. `act` takes any number of observations, and returns an action for each."""
        return LearntPolicy(self._coding, act, self._task.wake_on, batched=True)

    def _seed(self, seed: Any) -> None:
        if seed is None:
            return
        if isinstance(seed, Integral):
            super().reset(seed=int(seed))
            seed = range(int(seed), int(seed) + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(f"seed: there are {len(seed)}. Give one number, or {self.num_envs}: one for each world.")
        for world, own in enumerate(seed):
            if own is not None:
                self._generators[world] = np.random.default_rng(own)

    def _chosen_replications(self, options: Mapping[str, Any]) -> list[int] | None:
        unknown = [key for key in options if key != "replication"]
        if unknown:
            raise InputError(f"options: '{unknown[0]}' is not supported. The only option of reset is 'replication'.")
        if not options:
            return None
        numbers = np.asarray(options["replication"])
        if numbers.dtype.kind not in "iu" or numbers.shape not in ((), (self.num_envs,)):
            raise InputError(f"options: replication: give one whole number, or {self.num_envs}: one for each world.")
        return np.broadcast_to(numbers, self.num_envs).tolist()

    def _answers(self, actions: Any) -> list[SetPoints | None]:
        """One for each batch."""
        if len(self._batches) == 1 or actions is None:
            return [self._coding.set_points(actions, self.num_envs)] * len(self._batches)
        if isinstance(actions, SetPoints):
            raise InputError(f"Set-points cannot command all worlds: {_WHY_APART}. Step with action_of(set_points).")
        shares = self._coding.shares(actions, self.num_envs)
        return [self._coding.set_points(shares[rows], self._batch_size) for rows in self._batches]

    def _observations(self) -> Any:
        by_batch = [self._coding.observation(episode.view) for episode in self._episodes]
        return by_batch[0] if len(by_batch) == 1 else np.concatenate(by_batch)

    def _report(self, infos: dict[str, Any], key: str, values: Sequence[Any], first_world: int) -> None:
        for world, value in enumerate(values, start=first_world):
            self._add_info(infos, {key: value}, world)


def make_vector_env(
    scenario: Source,
    worlds: int = 64,
    *,
    overrides: Mapping[str, Any] | None = None,
    controls: Collection[str] | None = None,
    wake_on: Collection[str] = (),
    violation_cost_per_hour: float = 0.0,
    unmet_cost_per_kwh: float = 1.0,
) -> FeederVectorEnv:
    """Make a Gymnasium vector environment of a scenario, whose worlds run in lockstep.

    Args:
        scenario: As for `cosim.run`.
        worlds: How many replications each step advances.
        overrides: As for `cosim.run`.
        controls: The kinds of device that actions command. If omitted, all.
        wake_on: As for a policy. Each world then runs by itself, which is slower.
        violation_cost_per_hour: Lowers the reward while a voltage is out of its limits.
        unmet_cost_per_kwh: Lowers the reward for energy that a vehicle lacks when it leaves.

    Returns:
        A `gymnasium.vector.VectorEnv`, whose observations, actions and rewards have a row for each world.

    Raises:
        InputError: If the scenario or an argument is bad, or the scenario has no device for the actions to command.
        ImportError: If the extra `gym` is not installed.
    """
    if not isinstance(worlds, Integral) or worlds < 1:
        raise InputError(f"worlds is {worlds!r}. Give a whole number of 1 or more.")
    penalties = Penalties(violation_cost_per_hour, unmet_cost_per_kwh)
    return FeederVectorEnv(Task(scenario, overrides, controls, wake_on, penalties, batched=True), int(worlds))
