"""One policy in one replication."""

from dataclasses import dataclass

from cosim.agents.aggregator import Aggregator, Portfolio
from cosim.agents.batteries import Batteries
from cosim.agents.chance import Chance
from cosim.agents.community_storage import CommunityStorage
from cosim.agents.compiling import Floats
from cosim.agents.custom import CustomAgents
from cosim.agents.demand import PRICE
from cosim.agents.inverters import Inverters
from cosim.agents.loads import Loads
from cosim.agents.outages import draw_outages, run_outages
from cosim.agents.pv import PV
from cosim.agents.reserve import Reserve
from cosim.agents.thermal import Thermal
from cosim.agents.turbines import Wind
from cosim.agents.vehicles import Vehicles
from cosim.agents.world import World
from cosim.engine.knowledge import foresight, knowledge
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
    buses: Floats
    """[3, buses]: the hours of violation, the lowest and the highest voltage."""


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
        Inverters(world, placement.inverters),
        Thermal(world, placement.thermal),
        CustomAgents(world, placement.agents, plan.agent_templates),
    )
    if scenario.reserve and contender.offers_reserve:
        Reserve(world, scenario.reserve, portfolio.batteries)
    future = foresight(plan, world, portfolio, outages) if contender.clairvoyant else None
    policy = contender.fresh()
    log = policy.log if isinstance(policy, PlanningPolicy) else Log()
    aggregator = Aggregator(world, portfolio, knowledge(plan, world, future), contender.name, policy.decide)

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
    return Outcome(metrics, recorder.traces(), recorder.extremes(), log.notices, recorder.buses())
