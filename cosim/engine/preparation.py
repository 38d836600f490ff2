"""Check a scenario against its feeder and files, so that nothing is refused once the run has started."""

import inspect
from typing import Any

from cosim import plugins
from cosim.agents.custom import Agent, AgentSpec
from cosim.agents.demand import STANDARD_SERIES, Demand
from cosim.agents.placement import Placement
from cosim.config.schema import Scenario
from cosim.engine.placement import place
from cosim.engine.plan import Plan
from cosim.errors import InputError, located
from cosim.forecasting.catalogue import make_forecaster
from cosim.networks.feeder import Feeder
from cosim.networks.grid import Grid
from cosim.policies.base import SitePolicy
from cosim.policies.registry import Contender
from cosim.series.calendar import Calendar
from cosim.series.measured import MeasuredSeries
from cosim.series.plug_ins import PlugIns

_FEW_WEEKS = 8


def make_plan(
    scenario: Scenario, feeder: Feeder, contenders: list[Contender], read: dict[Any, Any] | None = None
) -> Plan:
    """`read` keeps what files held, for the next point of a sweep."""
    read = {} if read is None else read
    grid = feeder._grid
    placement = place(scenario, grid, feeder.net.bus.index)
    records = {}
    for name, spec in scenario.series.items():
        if isinstance(spec, MeasuredSeries):
            with located(f"series.{name}"):
                if (how := (name, spec.model_dump_json(exclude={"scale"}), scenario.timezone)) not in read:
                    read[how] = spec.read(name in ("price", "sell_price"), scenario.timezone)
                records[name] = read[how]
    plug_ins = {}
    for number, cars in enumerate(scenario.vehicles):
        if cars.plug_ins:
            with located(f"vehicles[{number}].plug_ins"):
                plug_ins[cars.name] = PlugIns.read(cars, scenario.timezone)
    calendar = Calendar(
        [*records.values(), *(measured.span() for measured in plug_ins.values() if measured.replays)],
        timezone=scenario.timezone,
        start=scenario.start,
        end=scenario.end,
        draw_weeks=scenario.draw_weeks,
        step_minutes=scenario.step_minutes,
        warmup_steps=scenario.warmup_steps,
        steps=scenario.steps,
    )
    templates = {}
    for number, table in enumerate(scenario.agents):
        with located(f"agents[{number}]"):
            templates[table.name] = _agent(table)
    with located("forecast"):
        forecaster = make_forecaster(scenario.forecast.use, scenario.forecast.options)
    demand = _demand(scenario, grid, placement)
    plan = Plan(scenario, grid, demand, placement, calendar, records, templates, forecaster, contenders, plug_ins)
    for contender in contenders:
        if isinstance(contender.template, SitePolicy):
            with located(f"policy.{contender.name}"):
                contender.template.brief(plan.briefing())
    return plan


def notices(plan: Plan) -> list[str]:
    """What is odd about a scenario, though it can run."""
    found = [text for read in (plan.records, plan.plug_ins) for file in read.values() for text in file.notices]
    if cut_off := [name for name, live in zip(plan.grid.bus_names, plan.grid.energised, strict=True) if not live]:
        listed = ", ".join(cut_off[:10]) + (", ..." if len(cut_off) > 10 else "")
        found.append(f"No source reaches bus {listed}. Load there is unserved, and devices there are off.")
    if plan.records and (mondays := plan.calendar.mondays) is not None and len(mondays) < _FEW_WEEKS:
        found.append(f"The series hold only {len(mondays)} whole weeks. The intervals speak of those weeks alone.")
    return found


def _demand(scenario: Scenario, grid: Grid, placement: Placement) -> Demand:
    names = (*STANDARD_SERIES, *(name for name in scenario.series if name not in STANDARD_SERIES))
    return Demand(
        series_names=names,
        energised=grid.energised,
        network_kw=grid.load_kw * scenario.network.load_scale,
        network_scale=scenario.network.load_scale,
        generation_kw=grid.generation_kw,
        generation_follows_load=scenario.network.generators_follow_load,
        generation_scale=scenario.network.generator_scale,
        added_kva=Demand.tabulate([(load.spec, load.bus) for load in placement.loads], names, len(grid.bus_names)),
    )


def _agent(table: AgentSpec) -> Agent:
    kind = plugins.load(table.kind, "cosim.agents") if isinstance(table.kind, str) else table.kind
    if not (inspect.isclass(kind) and issubclass(kind, Agent)):
        raise InputError(f"kind: '{table.kind}' is not a subclass of cosim.Agent. Make it one.")
    try:
        return kind(**table.options)
    except Exception as error:
        raise InputError(f"options: {kind.__name__} cannot be made with {table.options}: {error}") from error
