"""One policy in one replication."""

import copy
from dataclasses import dataclass

import numpy as np

from cosim.agents.aggregator import Aggregator, Portfolio
from cosim.agents.batteries import Batteries
from cosim.agents.chance import Chance
from cosim.agents.community_storage import CommunityStorage
from cosim.agents.compiling import Floats
from cosim.agents.custom import CustomAgents
from cosim.agents.demand import PRICE
from cosim.agents.loads import Loads
from cosim.agents.outages import draw_outages, run_outages
from cosim.agents.pv import PV
from cosim.agents.turbines import Wind, wind_path
from cosim.agents.vehicles import Vehicles
from cosim.agents.view import Future, Knowledge, Site
from cosim.agents.world import World
from cosim.engine.plan import Plan
from cosim.engine.recorder import Recorder, Snapshot
from cosim.engine.scoring import score
from cosim.policies.planning import Log, PlanningPolicy
from cosim.policies.registry import Contender


@dataclass(frozen=True)
class Outcome:
    metrics: dict[str, float]
    traces: dict[str, Floats]
    extremes: list[Snapshot]
    """The steps of lowest and highest voltage, for the referee."""
    notices: dict[str, str]
    """What the policy has to say, by subject."""


def simulate(plan: Plan, contender: Contender, replication: int) -> Outcome:
    scenario, placement = plan.scenario, plan.placement
    chance = Chance(scenario.seed, replication)
    timeline = plan.calendar.timeline(chance)
    world = World(chance, timeline, plan.series(timeline, chance), plan.demand, contender.wake_on)
    outages = draw_outages(scenario.outages, chance.stream("outages"), timeline.hours)
    world.clock.process(run_outages(world, outages))
    Loads(world, has_outages=bool(outages))
    portfolio = Portfolio(
        Vehicles(world, placement.vehicles),
        Batteries(world, placement.batteries),
        CommunityStorage(world, placement.ces),
        Wind(world, placement.wind),
        PV(world, placement.pv),
        CustomAgents(world, placement.agents, plan.agent_templates),
    )
    future = _future(plan, world, portfolio, outages) if contender.clairvoyant else None
    policy = contender.fresh()
    log = policy.log if isinstance(policy, PlanningPolicy) else Log()
    aggregator = Aggregator(world, portfolio, _knowledge(plan, world, future), contender.name, policy.decide)

    warmup = scenario.warmup_steps
    if warmup:
        world.clock.run(world.clock.process(aggregator.run(range(warmup), None)))
    before = aggregator.totals()
    log.counts.clear()
    log.notices.clear()
    traced = scenario.output.traces if replication < scenario.output.trace_replications else []
    recorder = Recorder(plan, world, portfolio, traced)
    steps = aggregator.run(range(warmup, timeline.steps), recorder, recorder.sample_charge if traced else None)
    world.clock.run(world.clock.process(steps))

    totals = {name: value - before[name] for name, value in aggregator.totals().items()}
    if any(isinstance(other.template, PlanningPolicy) for other in plan.contenders):
        totals |= {name: log.counts[name] for name in ("failed_solves", "softened_limits")}
    mean_price = float(world.series[warmup:, PRICE].mean())
    metrics = score(plan, totals, recorder.tally, aggregator.accounts, mean_price)
    return Outcome(metrics, recorder.traces(), recorder.extremes(), log.notices)


def _knowledge(plan: Plan, world: World, future: Future | None) -> Knowledge:
    """Copies throughout: whatever a policy does to them, it misleads only itself."""
    network, timeline = plan.scenario.network, world.timeline
    return Knowledge(
        site=Site(timeline.step_hours, plan.grid.bus_names, network.v_min_pu, network.v_max_pu),
        history=np.full(world.series.shape, np.nan),
        hour_of_day=timeline.hour_of_day,
        weekday=timeline.weekday.astype(float),
        demand=copy.deepcopy(plan.demand),
        solve=copy.deepcopy(plan.grid).solve,
        agent_buses=tuple(device.bus for device in plan.placement.agents),
        future=future,
    )


def _future(plan: Plan, world: World, portfolio: Portfolio, outages: list[tuple[float, float]]) -> Future:
    """The wind is drawn a second time from the same streams, which gives the same paths."""
    edges_h = np.arange(world.timeline.steps + 1) * world.timeline.step_minutes / 60

    def mean_wind_kw(sources: list) -> Floats:
        means = [wind_path(turbines, world.chance).means_kw(edges_h) for turbines in sources]
        return np.array(means).reshape(len(sources), world.timeline.steps).T

    return Future(
        series=dict(zip(plan.demand.series_names, world.series.T.copy(), strict=True)),
        wind_kw=mean_wind_kw([[turbine] for turbine in plan.placement.wind]),
        ces_wind_kw=mean_wind_kw([store.turbines for store in plan.placement.ces]),
        visits=tuple(visits.copy() for visits in portfolio.vehicles.visits_by_vehicle),
        outages=tuple(outages),
    )
