"""A study, and what every study is given."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cosim.errors import located
from cosim.foundation.spec import Spec
from cosim.networks.feeder import Feeder
from cosim.optimisation.stops import Stop, counted_stops, report_stops
from cosim.report.findings import Findings
from cosim.results.results import Results
from cosim.runs.progress import progress_bar
from cosim.runs.workers import WorkerDiedError, Workers
from cosim.scenario.schema import Scenario
from cosim.simulation.feeder_building import build_feeder


def _cannot_run(*_: Any, **__: Any) -> Results:
    raise RuntimeError("Only a job that cosim.study made can run its scenario. Start the study with that.")


@dataclass(frozen=True)
class Job:
    """The scenario and the workers that `Study.run` is given."""

    scenario: Scenario
    """The checked scenario, to read. Its keys and tables are attributes, as in `job.scenario.market.currency`."""
    workers: int
    """How many processes it may use."""
    progress: bool
    """Whether to show progress."""
    _run: Callable[..., Results] = _cannot_run
    _overrides: Mapping[str, Any] = field(default_factory=dict)

    def feeder(self) -> Feeder:
        """The scenario's feeder, as `cosim.load_feeder` gives one.

        Raises:
            InputError: If the feeder cannot be loaded.
        """
        with located("network.feeder"):
            return build_feeder(self.scenario.network)

    def run(self, policies: Any = None, *, overrides: Mapping[str, Any] | None = None, **arguments: Any) -> Results:
        """Call `cosim.run` on the study's scenario, with its workers. It returns and raises what that does.

        `overrides` go on top of those that the study was given.
        """
        arguments = {"workers": self.workers, "progress": self.progress} | arguments
        changes = dict(overrides or {})
        # Later keys win, so one that is given again must move to the end.
        earlier = {key: value for key, value in self._overrides.items() if key not in changes}
        return self._run(policies, overrides=earlier | changes, **arguments)

    def map[Result](
        self, title: str, function: Callable[[Any, Any], Result], shared: Any, tasks: Sequence[Any]
    ) -> list[Result]:
        """Return `function(shared, task)` for each task, in order. It uses all workers, and shows progress.

        Raises:
            RuntimeError: If a task kills its worker process twice, as when memory runs out.
        """
        done = {}
        workers = max(min(self.workers, len(tasks)), 1)
        with (
            progress_bar(title, len(tasks), self.progress) as advance,
            Workers(_call, (function, shared), workers) as pool,
        ):
            for (number, _), result in pool.map(enumerate(tasks)):
                if isinstance(result, WorkerDiedError):
                    raise result
                done[number], stops = result
                report_stops(stops)
                advance()
        return [done[number] for number in range(len(tasks))]


class Study(Spec):
    """A question that takes more than one run to answer.

    Subclass it and write `run`. Its annotated attributes are its settings, which the table `[study]` fills in.
    """

    def run(self, job: Job) -> Findings:
        """Carry out the study, and return its `Findings`. Every subclass must define this."""
        raise NotImplementedError(f"{type(self).__name__} must define run(job)")


def _call[Result](
    work: tuple[Callable[[Any, Any], Result], Any], numbered: tuple[int, Any]
) -> tuple[Result, Counter[Stop]]:
    """Also the solves that were cut short, which a worker must send home."""
    function, shared = work
    with counted_stops() as stops:
        return function(shared, numbered[1]), stops
