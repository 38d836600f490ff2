"""Every policy through every replication, into a journal."""

import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from cosim.agents.chance import Chance
from cosim.errors import InputError
from cosim.results.journal import Journal, Key
from cosim.results.precision import Precision, assess, checkpoints, is_enough
from cosim.results.sampling import Sampling
from cosim.results.weeks import DrawnWeeks
from cosim.runs.batches import Failure, Smaller, Task, failure_of
from cosim.runs.schedule import Schedule
from cosim.runs.workers import WorkerDiedError
from cosim.simulation.batch import Outcome
from cosim.simulation.plan import Plan
from cosim.simulation.referee import as_arrays


def record_of(plan: Plan, replications: Sequence[int]) -> dict[str, Any] | None:
    """What these replications draw from the measured series, as `Sampling.record` holds it."""
    calendar = plan.calendar
    if not calendar.is_measured:
        return None
    if calendar.measured_weeks is None:
        return {"weeks": None}
    drawn = [calendar.drawn_weeks(Chance(plan.scenario.seed, number)) for number in replications]
    return {"weeks": calendar.measured_weeks, "replications": list(replications), "drawn": drawn}


class MonteCarlo:
    """Runs whatever the journal lacks, until the count or the precision is reached."""

    def __init__(self, plans: list[Plan], journal: Journal, workers: Any, loud: bool) -> None:
        self._plans = plans
        self._journal = journal
        self._workers = workers
        self._loud = loud
        self._scenario = plans[0].scenario
        self._policies = [contender.name for contender in plans[0].contenders]
        self._values = {
            key: journal.entry(key)[0]["metrics"].get(self._scenario.precision.metric) for key in journal.finished()
        }
        self.failures: dict[Key, Failure] = {}

    def run(self, schedule: Schedule, bar: Callable[[str, int], Any]) -> int:
        """Return how many replications the run ends with."""
        rule = self._scenario.precision
        stored = max((key.replication + 1 for key in self._values), default=0)
        last = max(rule.max_replications if rule.share else self._scenario.replications, stored)
        for count in checkpoints(rule.min_replications if rule.share else last, last):
            if count < stored:
                continue
            title = f"{self._scenario.name}, to {count}" if rule.share else self._scenario.name
            with bar(title, self._count_missing(count)) as advance:
                self._finish(count, schedule, advance)
            if not rule.share or self.hopeless():
                break
            if all(is_enough(samples, rule.share, weeks) for samples, weeks in self._samples(count)):
                break
        return count

    def hopeless(self) -> Failure | None:
        """The first failure of a policy that has never finished."""
        started = {key.policy for key in self._values}
        return next((self.failures[key] for key in sorted(self.failures) if key.policy not in started), None)

    def precision(self, count: int, asked: float) -> Precision:
        """That of the point which is known least well."""
        points = [assess(samples, asked, weeks) for samples, weeks in self._samples(count)]
        return max(points, key=lambda point: point.reached, default=Precision(np.inf, "replications"))

    def _samples(self, count: int) -> Iterator[tuple[np.ndarray, DrawnWeeks | None]]:
        """The precision's metric, [replications, policies] for each point at which the policies can be compared."""
        if all(value is None for value in self._values.values()):
            raise InputError(
                f"precision.metric: this scenario has no '{self._scenario.precision.metric}'. Choose "
                "another. With --out, add --resume."
            )
        numbers = range(count)
        for point, plan in enumerate(self._plans):
            rows = [[self._values.get(Key(point, policy, number)) for policy in self._policies] for number in numbers]
            samples = np.array(rows, float)
            if not np.isnan(samples).any(axis=1).all():
                sampling = Sampling(plan.scenario.model_dump(include={"days", "output"}), record_of(plan, numbers))
                yield samples, sampling.weeks(numbers)

    def _is_missing(self, key: Key) -> bool:
        return key not in self._values and key not in self.failures

    def _count_missing(self, count: int) -> int:
        keys = product(range(len(self._plans)), self._policies, range(count))
        return sum(self._is_missing(Key(*key)) for key in keys)

    def _finish(self, count: int, schedule: Schedule, advance: Callable[[int], None]) -> None:
        """A batch that fails is run again in parts, until the failure is one world's alone."""
        while self._count_missing(count):
            for task, result in self._workers.map(schedule.tasks(count, self._is_missing)):
                if isinstance(result, WorkerDiedError):
                    is_alone = len(task.replications) == 1
                    result = failure_of(task, str(result)) if is_alone else Smaller.after_failure(task)
                if isinstance(result, Smaller):
                    schedule.shrink(task, result)
                    continue
                if isinstance(result, Failure):
                    self._note_failure(task.keys[0], result)
                else:
                    self.record(task, result)
                advance(len(task.replications))

    def record(self, task: Task, outcomes: list[Outcome]) -> None:
        with self._journal.transaction():
            for key, outcome in zip(task.keys, outcomes, strict=True):
                facts = {"metrics": outcome.metrics, "notices": outcome.notices}
                arrays = as_arrays(outcome.extremes) | {"buses": outcome.buses, "branches": outcome.branches}
                self._journal.add(key, facts, arrays, outcome.traces)
        for key, outcome in zip(task.keys, outcomes, strict=True):
            self._values[key] = outcome.metrics.get(self._scenario.precision.metric)
            outcome.traces.clear()  # or they would stay alive through the next batch

    def _note_failure(self, key: Key, failure: Failure) -> None:
        if self._loud and not any(other.policy == key.policy for other in self.failures):
            print(f"{failure.message} The run goes on.", file=sys.stderr)
        self.failures[key] = failure
