"""Group the replications that are still to run into batches."""

from collections.abc import Callable, Iterator
from math import ceil

from cosim.results.journal import Key
from cosim.runs.batches import Smaller, Task
from cosim.simulation.batch import runs_alone
from cosim.simulation.plan import Plan

MOST_WORLDS = 64
"""Beyond this Python's share of a step is small, and the state no longer fits the processor's caches."""


class Schedule:
    """Chooses the batches, and makes them smaller where one was too slow or failed."""

    def __init__(self, plans: list[Plan], most_worlds: int, workers: int) -> None:
        self._most = {
            (point, contender.name): 1 if runs_alone(plan, contender) else most_worlds
            for point, plan in enumerate(plans)
            for contender in plan.contenders
        }
        self._workers = workers
        self._suspect: dict[Key, int] = {}
        """The most worlds for a replication whose batch failed."""

    def tasks(self, count: int, is_missing: Callable[[Key], bool]) -> Iterator[Task]:
        """All policies meet one stretch of replications before the next, so a stopped run can still be compared."""
        batches_of_each = ceil(self._workers / len(self._most))
        stretches = max(ceil(count / max(self._most.values())), min(batches_of_each, count))
        for number in range(stretches):
            stretch = range(number * count // stretches, (number + 1) * count // stretches)
            for point, policy in self._most:
                missing = [Key(point, policy, replication) for replication in stretch]
                yield from self._batches([key for key in missing if is_missing(key)])

    def _batches(self, keys: list[Key]) -> Iterator[Task]:
        while keys:
            first = keys[0]
            limit = self._suspect.get(first)
            size = min(self._most[first.point, first.policy], limit or len(keys))
            alike = [key for key in keys[:size] if self._suspect.get(key) == limit]
            yield Task(first.point, first.policy, tuple(key.replication for key in alike))
            keys = [key for key in keys if key not in alike]

    def shrink(self, task: Task, advice: Smaller) -> None:
        if advice.is_too_slow:
            self._most[task.point, task.policy] = min(self._most[task.point, task.policy], advice.worlds)
        else:
            self._suspect |= dict.fromkeys(task.keys, advice.worlds)
