"""One policy at one size in one replication, and what broke there."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cosim.agents.aggregator import PolicyError
from cosim.agents.custom import AgentError
from cosim.methods.hosting.growth import Growth
from cosim.optimisation.stops import Stop, counted_stops, report_stops
from cosim.results.hosting import breaks_a_limit
from cosim.runs.progress import progress_bar
from cosim.runs.workers import WorkerDiedError, Workers
from cosim.simulation.batch import Outcome, simulate
from cosim.simulation.plan import Plan
from cosim.simulation.watch import LIMIT_ROUNDING

FAILED = "failed replications"
_FEWEST_FOR_A_BAR = 30


class Case(NamedTuple):
    """What is simulated."""

    policy: str
    size: int
    replication: int


class Breach(NamedTuple):
    """A limit that was broken, at the place where it was broken furthest."""

    limit: str
    place: str = ""


@dataclass(frozen=True)
class Trial:
    """What the search keeps of a replication. One in which the policy failed counts as broken."""

    breaches: tuple[Breach, ...]
    metrics: dict[str, float] = field(default_factory=dict)
    notices: dict[str, str] = field(default_factory=dict)
    failure: PolicyError | AgentError | None = None


def outcome_of(growth: Growth, case: Case) -> Outcome:
    """The whole outcome. Each replication has its own places, so it runs in a batch of its own."""
    plan = growth.plan(case.size, case.replication)
    contender = next(contender for contender in plan.contenders if contender.name == case.policy)
    return simulate(plan, contender, case.replication)


def play(growth: Growth, case: Case) -> tuple[Trial, Counter[Stop]]:
    """A worker's job. It also sends home the solves that were cut short."""
    with counted_stops() as stops:
        try:
            outcome = outcome_of(growth, case)
        except (PolicyError, AgentError) as error:
            # A new error holds no frames, and no exception of the user's, which may not travel.
            failure = type(error)(f"With {case.size:,} {growth.table.label}: {error}")
            return Trial((Breach(FAILED),), failure=failure), stops
    return Trial(_breaches(growth.base, outcome), outcome.metrics, outcome.notices), stops


def _breaches(plan: Plan, outcome: Outcome) -> tuple[Breach, ...]:
    metrics = outcome.metrics
    if not breaks_a_limit(metrics):
        return ()
    network = plan.scenario.network
    _, lowest_pu, highest_pu = outcome.buses
    found = []
    if metrics["diverged_steps"]:
        found.append(Breach("collapse"))
    if metrics["v_min_pu"] < network.v_min_pu - LIMIT_ROUNDING:
        found.append(Breach("low voltage", plan.grid.bus_names[np.nanargmin(lowest_pu)]))
    if metrics["v_max_pu"] > network.v_max_pu + LIMIT_ROUNDING:
        found.append(Breach("high voltage", plan.grid.bus_names[np.nanargmax(highest_pu)]))
    if metrics.get("overload_hours"):
        _, loading_percent = outcome.branches
        found.append(Breach("overload", plan.grid.branch_names[np.nanargmax(loading_percent)]))
    return tuple(found) or (Breach("voltage"),)


class Trials:
    """Runs each case once, on workers that last for the whole study."""

    def __init__(self, workers: Workers, shows_progress: bool) -> None:
        self.done: dict[Case, Trial] = {}
        self._workers = workers
        self._shows_progress = shows_progress

    def of(self, cases: Sequence[Case]) -> list[Trial]:
        """In the order of the cases."""
        missing = [case for case in cases if case not in self.done]
        if missing:
            self._run(missing)
        return [self.done[case] for case in cases]

    def _run(self, cases: list[Case]) -> None:
        sizes = sorted({case.size for case in cases})
        title = f"{cases[0].policy} at {sizes[0]:,}"
        if len(sizes) > 1:
            title += f" to {sizes[-1]:,}"
        with progress_bar(title, len(cases), self._shows_progress and len(cases) >= _FEWEST_FOR_A_BAR) as advance:
            for case, result in self._workers.map(cases):
                if isinstance(result, WorkerDiedError):
                    raise result
                self.done[case], stops = result
                report_stops(stops)
                advance()
