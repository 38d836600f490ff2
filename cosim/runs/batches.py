"""What a worker does: one batch of replications, or the advice to try it in smaller parts."""

import os
import time
from dataclasses import dataclass
from typing import NamedTuple

from cosim.agents.aggregator import PolicyError
from cosim.agents.custom import AgentError
from cosim.agents.world import World, Worlds
from cosim.policies.built_in import is_built_in
from cosim.results.journal import Key
from cosim.runs.mixing import MixedWorldsError, check_whole_run
from cosim.simulation.batch import Batch, Outcome
from cosim.simulation.own_metrics import MetricError
from cosim.simulation.plan import Plan

LONGEST_BATCH_S = 60.0
"""Only a finished batch is kept, so this is the most work that a kill can lose."""
_PACE_WINDOW_S = 2.0
_PARTS_AFTER_FAILURE = 4


class Task(NamedTuple):
    """The replications of one policy that run together, at one point of a sweep."""

    point: int
    policy: str
    replications: tuple[int, ...]

    @property
    def keys(self) -> list[Key]:
        return [Key(self.point, self.policy, replication) for replication in self.replications]


@dataclass(frozen=True)
class Failure:
    """Of one replication. Only text travels back, as a user's exception may not."""

    kind: type[Exception]
    message: str


@dataclass(frozen=True)
class Smaller:
    """Run the task again, at most this many worlds at a time. The results will be the same."""

    worlds: int
    is_too_slow: bool
    """Then the policy's other batches should be as small. Otherwise some world of this one failed."""

    @classmethod
    def after_failure(cls, task: Task) -> Smaller:
        return cls(-(-len(task.replications) // _PARTS_AFTER_FAILURE), is_too_slow=False)


class Workbench:
    """The plans of a run, and the worlds that were drawn last, which the next policy will meet too."""

    def __init__(self, plans: list[Plan]) -> None:
        self.plans = plans
        self._drawn: dict[tuple[int, int], World] = {}

    def worlds(self, task: Task) -> list[World]:
        plan = self.plans[task.point]
        wanted = [(task.point, replication) for replication in task.replications]
        if not self._drawn.keys() >= set(wanted):
            self._drawn = {key: self._drawn[key] for key in wanted if key in self._drawn}
        for key in wanted:
            if key not in self._drawn:
                self._drawn[key] = plan.world(key[1])
        return [self._drawn[key] for key in wanted]


def attempt(bench: Workbench, task: Task) -> list[Outcome] | Failure | Smaller:
    """Run a batch. Only a world that fails alone is reported as a failure."""
    plan = bench.plans[task.point]
    contender = next(contender for contender in plan.contenders if contender.name == task.policy)
    is_alone = len(task.replications) == 1
    try:
        batch = Batch(plan, contender, bench.worlds(task))
        if not is_alone:
            batch.worlds.before_step.append(_Pace(batch.worlds).check)
        outcomes = batch.run()
        if not is_alone and task.replications[0] == 0 and not is_built_in(contender.template):
            check_whole_run(plan, contender, bench.worlds(task)[-1], outcomes[-1])
        return outcomes
    except MixedWorldsError:
        raise
    except MetricError:
        raise
    except _TooSlowError as slow:
        return Smaller(slow.args[0], is_too_slow=True)
    except (Exception, SystemExit) as error:
        if not is_alone:
            return Smaller.after_failure(task)
        if os.environ.get("COSIM_TRACEBACK"):
            raise
        if isinstance(error, PolicyError | AgentError):
            return Failure(type(error), str(error))
        return failure_of(task, f"{type(error).__name__}: {error}")


def failure_of(task: Task, why: str) -> Failure:
    """For a task of one replication."""
    return Failure(PolicyError, f"Policy '{task.policy}' failed in replication {task.replications[0]}: {why}")


class _TooSlowError(Exception):
    """Its argument is how many worlds would finish in time."""


class _Pace:
    """Gives up a batch early if it would take too long. One slow spell, such as compiling, does not count."""

    def __init__(self, worlds: Worlds) -> None:
        self._worlds = worlds
        self._since_s = time.monotonic()
        self._since_step = 0
        self._last_whole_s = 0.0

    def check(self) -> None:
        worlds = self._worlds
        now_s = time.monotonic()
        if now_s - self._since_s < _PACE_WINDOW_S or worlds.step == self._since_step:
            return
        whole_s = (now_s - self._since_s) / (worlds.step - self._since_step) * worlds.steps
        steady_s = min(whole_s, self._last_whole_s)
        if steady_s > LONGEST_BATCH_S and worlds.step < worlds.steps / 2:
            raise _TooSlowError(max(int(0.7 * worlds.count * LONGEST_BATCH_S / steady_s), 1))
        self._since_s = now_s
        self._since_step = worlds.step
        self._last_whole_s = whole_s
