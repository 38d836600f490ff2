"""One policy in a batch of worlds."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import simpy

from cosim.agents.aggregator import Aggregator
from cosim.agents.custom import CustomAgents
from cosim.agents.group import Group, Totals
from cosim.agents.kinds import KINDS
from cosim.agents.outages import outage_switches
from cosim.agents.reserve import Reserve
from cosim.agents.switches import Switches
from cosim.agents.world import World, Worlds
from cosim.foundation.arrays import Floats
from cosim.policies.base import ExternalPolicy
from cosim.policies.planning import COUNTS, Log, PlanningPolicy
from cosim.policies.registry import Contender
from cosim.simulation.knowledge import foresight, knowledge
from cosim.simulation.plan import Plan
from cosim.simulation.recorder import Recorder
from cosim.simulation.referee import Snapshot
from cosim.simulation.scoring import costs, score


@dataclass(frozen=True)
class Outcome:
    """Of one replication."""

    metrics: dict[str, float]
    traces: dict[str, Floats]
    extremes: list[Snapshot]
    """The steps of lowest voltage, highest voltage and highest loading, for the referee."""
    notices: dict[str, str]
    """What the policy has to say, by subject."""
    buses: Floats
    """[3, buses]: the hours of violation, the lowest and the highest voltage."""
    branches: Floats
    """[2, rated branches]: the hours of overload, and the highest loading."""
    stored_energy_price: float


def runs_alone(plan: Plan, contender: Contender) -> bool:
    """Whether each batch must be one world. Users' agents live on the clock, which has one time."""
    return not contender.batched or contender.clairvoyant or bool(plan.placement.agents)


class Outside(NamedTuple):
    """How a batch is stepped from outside."""

    answers: Callable[[Any], Any] | None = None
    """What the aggregator calls in place of the policy."""
    books_each_step: bool = False
    """Whether the feeder is solved as soon as a step ends, and not for many steps at a time."""
    agents: type[CustomAgents] = CustomAgents
    replaces_series: bool = False
    forecasts_as_batch: bool = False
    """Whether forecasters learn as they do for a batched policy, though the view is of one world."""


class Batch:
    """Some worlds, their devices and one policy. Whoever holds it runs the clock through each of its `stages`."""

    def __init__(self, plan: Plan, contender: Contender, each: Sequence[World], outside: Outside | None = None) -> None:
        outside = outside or Outside()
        scenario = plan.scenario
        if contender.forecaster and scenario.forecast.use is None:
            plan = replace(plan, forecaster=contender.forecaster)
        # Taps under control depend on the step before, and a policy must see them as they are.
        books_each_step = outside.books_each_step or plan.grid.controls is not None
        block_steps = 1 if books_each_step else max(plan.block_snapshots // len(each), 1)
        self._plan = plan
        self._policy_name = contender.name
        self.worlds = worlds = Worlds(each, plan.demand, contender.wake_on, block_steps, plan.agent_templates)
        kinds = [outside.agents if kind is CustomAgents else kind for kind in KINDS]
        groups = {kind.kind: kind(worlds, getattr(plan.placement, kind.kind)) for kind in kinds}

        switches = [outage_switches(worlds, world.outages) for world in each]
        if scenario.reserve and contender.offers_reserve:
            reserve = Reserve(worlds, scenario.reserve, groups["batteries"], scenario.warmup_steps)
            switches = [own + reserve.switches(world) for own, world in zip(switches, each, strict=True)]

        own_load_kw = np.column_stack([plan.demand.own_load_kw(world.series) for world in each])
        self._own_load_kw = own_load_kw
        self.recorder = Recorder(plan, worlds, own_load_kw, outside.replaces_series)
        future = None
        if contender.clairvoyant:
            future = foresight(plan, each[0], self.recorder.valuation.foreseen_prices().item(0))
        forecasts_as_batch = contender.batched or outside.forecasts_as_batch
        known = knowledge(plan, worlds, groups, own_load_kw, self.recorder.network, future, forecasts_as_batch)

        policy = contender.ready(known.site)
        if isinstance(policy, ExternalPolicy):
            worlds.at_close.append(policy.close)
        self._log = policy.log if isinstance(policy, PlanningPolicy) else Log()
        self.decide: Callable[[Any], Any] = policy.decide
        if isinstance(policy, PlanningPolicy):
            self.decide = self._log.watching(policy.decide_for_chargers)
        self.aggregator = Aggregator(
            worlds, Switches(worlds, switches), known, contender.name, outside.answers or self.decide, contender.batched
        )
        self._before: Totals | None = None
        self._groups_with: dict[frozenset[str], list[Group]] = {}

    def stages(self) -> Iterator[simpy.Process]:
        """The warm-up, then the measured steps."""
        clock = self.worlds.clock
        warmup = self._plan.scenario.warmup_steps
        if warmup:
            yield clock.process(self.aggregator.run(range(warmup), None))
        self._before = self._running_totals(self.worlds.groups)
        self._log.forget_warmup()
        yield clock.process(self.aggregator.run(range(warmup, self.worlds.steps), self.recorder))

    def replace_series(self, values: Floats) -> None:
        """Those of the present step, which has not yet run, in a batch of one world."""
        step = self.worlds.step
        own = self.worlds.each[0].series
        self.recorder.valuation.replace_series(step, own[step], values)
        own[step] = self.worlds.series[step, 0] = values
        self._own_load_kw[step] = self._plan.demand.own_load_kw(values)
        for reread in self.worlds.at_new_series:
            reread()

    def _running_totals(self, groups: Sequence[Group], names: Collection[str] | None = None) -> Totals:
        totals: Totals = {}
        for group in groups:
            for name, values in group.totals().items():
                if names is None or name in names:
                    totals[name] = totals.get(name, 0.0) + values
        return totals

    def totals(self, names: frozenset[str] | None = None) -> Totals:
        """Since the warm-up ended. During it there are none. With `names`, only those are worked out."""
        if self._before is None:
            return {}
        groups = self.worlds.groups
        if names is not None:
            if names not in self._groups_with:
                self._groups_with[names] = [group for group in groups if not names.isdisjoint(group.totals())]
            groups = self._groups_with[names]
        return {name: values - self._before[name] for name, values in self._running_totals(groups, names).items()}

    def cost(self, totals: Totals, energy_price: Floats) -> Floats:
        """Of the steps booked so far."""
        tally = self.recorder.tally
        market = self._plan.scenario.market
        return costs(totals, tally["grid_bill"], tally["peak_import_kw"], energy_price, market)["cost"]

    def closing_totals(self) -> Totals:
        """What the devices would report if the run ended now."""
        totals = self.totals()
        for group in self.worlds.groups:
            totals |= group.closing_figures(totals)
        return totals

    def outcomes(self, closing_totals: Totals | None = None) -> list[Outcome]:
        """A batch that stands within a step must be given the `closing_totals` from the end of the step before."""
        totals = dict(closing_totals or self.closing_totals())
        if "curtailed_kwh" in totals:
            totals["curtailed_kwh"] = totals["curtailed_kwh"] + self.recorder.inverters.withheld_kwh
        if any(isinstance(other.template, PlanningPolicy) for other in self._plan.contenders):
            totals |= {name: np.full(self.worlds.count, self._log.counts[name]) for name in COUNTS}
        recorder = self.recorder
        energy_price = recorder.valuation.prices()
        return [
            Outcome(
                metrics=metrics | self._own_metrics(world, metrics),
                traces=recorder.traces.of(world),
                extremes=recorder.extremes(world),
                notices=self._log.notices,
                buses=recorder.watch.buses(world),
                branches=recorder.watch.branches(world),
                stored_energy_price=energy_price.item(world),
            )
            for world, metrics in enumerate(score(self._plan, totals, recorder, energy_price))
        ]

    def _own_metrics(self, world: int, built_in: dict[str, float]) -> dict[str, float]:
        plan = self._plan
        if not plan.own_metrics.functions:
            return {}
        columns = self.recorder.traces.held(world)
        own = self.worlds.each[world]
        so_far = replace(own, timeline=own.timeline.first(plan.scenario.warmup_steps + self.recorder.booked_steps))
        return plan.own_metrics.values(plan.scenario, self._policy_name, so_far, columns, built_in)

    def run(self) -> list[Outcome]:
        """From start to end, after which the batch is spent."""
        try:
            for stage in self.stages():
                self.worlds.clock.run(stage)
            return self.outcomes()
        finally:
            self.worlds.close()


def simulate(plan: Plan, contender: Contender, replication: int) -> Outcome:
    """One replication by itself."""
    return Batch(plan, contender, [plan.world(replication)]).run()[0]
