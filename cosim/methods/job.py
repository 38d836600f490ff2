"""What every study is given."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from cosim.agents.chance import Chance
from cosim.agents.clock import Timeline
from cosim.errors import located
from cosim.foundation.arrays import Floats
from cosim.networks.feeder import Feeder
from cosim.optimisation.stops import Stop, counted_stops, report_stops
from cosim.policies.registry import resolve
from cosim.runs.limits import check_size
from cosim.runs.progress import progress_bar
from cosim.runs.workers import WorkerDiedError, Workers
from cosim.scenario.schema import Scenario
from cosim.simulation.feeder_building import build_feeder
from cosim.simulation.plan import Plan
from cosim.simulation.preparation import make_plan

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    workers: int
    progress: bool

    def feeder(self) -> Feeder:
        with located("network.feeder"):
            return build_feeder(self.scenario.network)

    def plan(self, feeder: Feeder, policies: Any = ("uncontrolled",), **changes: Any) -> Plan:
        """For the scenario with some of its top-level keys changed."""
        scenario = self.scenario.model_copy(update=changes)
        check_size(scenario, scenario.replications, 1, len(feeder.bus_names))
        return make_plan(scenario, feeder, resolve(policies, scenario.policy, "policies"))

    def straight(self, feeder: Feeder, **changes: Any) -> tuple[Plan, Timeline, Floats]:
        """A plan that runs straight on from `start`, with the timeline and series of its first replication."""
        plan = self.plan(feeder, **{"draw_weeks": False, "warmup_days": 0} | changes)
        chance = Chance(plan.scenario.seed, 0)
        timeline = plan.calendar.timeline(chance)
        return plan, timeline, plan.series(timeline, chance)

    def map(
        self, title: str, function: Callable[[Any, Any], _Result], shared: Any, tasks: Sequence[Any]
    ) -> list[_Result]:
        """`function(shared, task)` for each task, on all workers, with a progress bar."""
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


def _call(work: tuple[Callable[[Any, Any], _Result], Any], numbered: tuple[int, Any]) -> tuple[_Result, Counter[Stop]]:
    """Also the solves that were cut short, which a worker must send home."""
    function, shared = work
    with counted_stops() as stops:
        return function(shared, numbered[1]), stops
