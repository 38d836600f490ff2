"""One policy in one replication."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import simpy

from cosim.agents.aggregator import Aggregator, Portfolio
from cosim.agents.batteries import Batteries
from cosim.agents.chance import Chance
from cosim.agents.community_storage import CommunityStorage
from cosim.agents.compiling import Floats
from cosim.agents.custom import CustomAgents
from cosim.agents.inverters import Inverters
from cosim.agents.loads import Loads
from cosim.agents.outages import draw_outages, run_outages
from cosim.agents.pv import PV
from cosim.agents.reserve import Reserve
from cosim.agents.thermal import Thermal
from cosim.agents.turbines import Wind
from cosim.agents.vehicles import Vehicles
from cosim.agents.world import BLOCK_STEPS, World
from cosim.engine.knowledge import foresight, knowledge
from cosim.engine.plan import Plan
from cosim.engine.recorder import Recorder
from cosim.engine.referee import Snapshot
from cosim.engine.scoring import score
from cosim.policies.planning import COUNTS, Log, PlanningPolicy
from cosim.policies.registry import Contender


@dataclass(frozen=True)
class Outcome:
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


class Replication:
    """The world, its agents and a policy. Whoever holds it runs the clock through each of its `stages`."""

    def __init__(self, plan: Plan, contender: Contender, number: int) -> None:
        scenario, placement, chance = plan.scenario, plan.placement, Chance(plan.scenario.seed, number)
        timeline = plan.calendar.timeline(chance)
        # Taps under control depend on the step before, and a policy must see them as they are.
        block_steps = 1 if scenario.network.regulators == "controlled" else BLOCK_STEPS
        self.world = world = World(
            chance, timeline, plan.series(timeline, chance), plan.demand, contender.wake_on, block_steps
        )
        outages = draw_outages(scenario.outages, chance.stream("outages"), timeline.hours)
        world.clock.process(run_outages(world, outages))
        Loads(world, has_outages=bool(outages))
        portfolio = Portfolio(
            Vehicles(world, placement.vehicles, plan.visits(timeline, chance)),
            Batteries(world, placement.batteries),
            CommunityStorage(world, placement.ces),
            Wind(world, placement.wind),
            PV(world, placement.pv),
            Inverters(world, placement.inverters),
            Thermal(world, placement.thermal),
            CustomAgents(world, placement.agents, plan.agent_templates),
        )
        if scenario.reserve and contender.offers_reserve:
            Reserve(world, scenario.reserve, portfolio.batteries)
        self._plan, self._traced = plan, scenario.output.traces if number < scenario.output.trace_replications else []
        self.recorder, policy = Recorder(plan, world, portfolio, self._traced), contender.fresh()
        self._vehicles = portfolio.vehicles
        future = (
            foresight(plan, world, portfolio, outages, self.recorder.valuation.price())
            if contender.clairvoyant
            else None
        )
        known = knowledge(plan, world, self.recorder.network, future)
        self._log = policy.log if isinstance(policy, PlanningPolicy) else Log()
        decide = self._log.watching(policy.decide) if isinstance(policy, PlanningPolicy) else policy.decide
        self.aggregator = Aggregator(world, portfolio, known, contender.name, decide)

    def stages(self, after_step: Callable[[], None] | None = None) -> Iterator[simpy.Process]:
        """The warm-up, then the measured steps. `after_step` follows each of the latter."""
        clock, warmup = self.world.clock, self._plan.scenario.warmup_steps
        if warmup:
            yield clock.process(self.aggregator.run(range(warmup), None))
        self._before = self.aggregator.totals()
        self._log.forget_warmup()
        after_step = after_step or (self.recorder.sample_charge if self._traced else None)
        yield clock.process(self.aggregator.run(range(warmup, self.world.timeline.steps), self.recorder, after_step))

    def totals(self) -> dict[str, float]:
        """Since the warm-up."""
        return {name: value - self._before[name] for name, value in self.aggregator.totals().items()}

    def outcome(self) -> Outcome:
        totals, recorder = self.totals(), self.recorder
        if any(isinstance(other.template, PlanningPolicy) for other in self._plan.contenders):
            totals |= {name: self._log.counts[name] for name in COUNTS}
        totals["violation_pu_hours"] = recorder.watch.excess_pu_hours
        totals["overload_percent_hours"] = recorder.watch.excess_percent_hours
        if self._vehicles.names:
            reachable_kwh, totals["ev_stranded_kwh"] = self._vehicles.unfinished_visits()
            totals["ev_reachable_kwh"] = totals["ev_demand_kwh"] - totals["ev_unmet_infeasible_kwh"] + reachable_kwh
        energy_price = recorder.valuation.price()
        metrics = score(self._plan, totals, recorder.tally, self.aggregator.accounts, energy_price)
        return Outcome(
            metrics=metrics,
            traces=recorder.traces(),
            extremes=recorder.extremes(),
            notices=self._log.notices,
            buses=recorder.watch.buses(),
            branches=recorder.watch.branches(),
            stored_energy_price=energy_price,
        )


def simulate(plan: Plan, contender: Contender, replication: int) -> Outcome:
    run = Replication(plan, contender, replication)
    try:
        for stage in run.stages():
            run.world.clock.run(stage)
        return run.outcome()
    finally:
        run.world.close()
