"""The episodes of a learning environment."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from cosim.agents.chance import Chance
from cosim.agents.demand import PRICE
from cosim.agents.view import SetPoints
from cosim.coupling.rewards import Penalties, Rewards
from cosim.coupling.spaces import Coding
from cosim.coupling.stepper import Stepper
from cosim.foundation.arrays import Floats
from cosim.policies.base import Policy
from cosim.runs.experiment import prepare_run
from cosim.scenario.documents import Source
from cosim.simulation.batch import Outside, runs_alone

_FIRST_TRAINING_REPLICATION = 10**7


def training_replication(rng: np.random.Generator) -> int:
    """One that no run meets."""
    return int(rng.integers(_FIRST_TRAINING_REPLICATION, 2**62))


class Task:
    """What all episodes of an environment share."""

    def __init__(
        self,
        scenario: Source,
        overrides: Mapping[str, Any] | None,
        controls: Collection[str] | None,
        wake_on: Collection[str],
        penalties: Penalties,
        batched: bool,
    ) -> None:
        waiting = Policy()
        waiting.wake_on = wake_on
        waiting.batched = batched  # type: ignore[misc]
        self.plan = plan = prepare_run(scenario, {"agent": waiting}, {**(overrides or {}), "output.traces": []})[0]
        self.contender = plan.contenders[0]
        self.wake_on = wake_on
        self.penalties = penalties
        chance = Chance(0, _FIRST_TRAINING_REPLICATION)
        prices = plan.series(plan.calendar.timeline(chance), chance)[:, PRICE]
        self.coding = Coding(plan.briefing(), controls, usual_price=float(np.abs(prices).mean()))

    @property
    def allows_lockstep(self) -> bool:
        """Events rule it out too: each world has its own, and every world must act at every step."""
        return not self.contender.wake_on and not runs_alone(self.plan, self.contender)

    def observation_size(self) -> int:
        episode = Episode(self, [0])
        size = self.coding.observation(episode.view).shape[-1]
        episode.close()
        return size


class Episode(Stepper):
    """Some replications in one batch, with their rewards."""

    def __init__(self, task: Task, replications: Sequence[int]) -> None:
        super().__init__(task.plan, task.contender, replications, Outside(books_each_step=True))
        self._rewards = Rewards(self.batch, task.penalties)

    def step(self, answer: SetPoints | None) -> Floats:
        """Run on to the next call of the policy, and return each world's reward."""
        self.answer(answer)
        self.run_on()
        return self._rewards.take(self.has_ended)

    def metrics(self) -> list[dict[str, float]]:
        """Of each world, once it has ended."""
        return [outcome.metrics for outcome in self.batch.outcomes()]
