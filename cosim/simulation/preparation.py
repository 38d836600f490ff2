"""Check a scenario against its feeder and files, so that nothing is refused once the run has started."""

import inspect
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name

import numpy as np

from cosim import plugins
from cosim.agents.custom import Agent, AgentSpec
from cosim.agents.demand import LOAD, Power
from cosim.agents.placement import Placement
from cosim.errors import InputError, located
from cosim.forecasting.catalogue import make_forecaster
from cosim.foundation.once import once
from cosim.inputs.calendar import Calendar
from cosim.inputs.measured import MeasuredSeries
from cosim.inputs.plug_ins import PlugIns
from cosim.inputs.record import Record
from cosim.networks.feeder import Feeder
from cosim.optimisation.briefing import Briefing
from cosim.policies.registry import Contender
from cosim.scenario.bundled import bundled_records
from cosim.scenario.price_levels import price_notices
from cosim.scenario.schema import Scenario
from cosim.simulation.driven import series_peaks, with_ratings, with_stand_ins
from cosim.simulation.elements.demand import DemandMaker
from cosim.simulation.elements.own import own_elements
from cosim.simulation.elements.scaling import HOURS_PER_YEAR, energy_factor
from cosim.simulation.live_network import with_curves
from cosim.simulation.own_metrics import OwnMetrics
from cosim.simulation.placement import place
from cosim.simulation.plan import HEAD, Plan

_FEW_WEEKS = 8
_MOST_OF_A_YEAR_DAYS = 330
_PLAUSIBLE_HEAD_SHARES = (0.01, 5)
"""Of the stated load. A wrong prefix is off by 1,000."""


def make_plan(scenario: Scenario, feeder: Feeder, contenders: list[Contender]) -> Plan:
    """All that a worker needs to run the scenario."""
    network = scenario.network
    added = place(scenario, feeder._grid, feeder.net.bus.index)
    records = _records(scenario)
    plug_ins = _plug_ins(scenario)
    replayed = [measured.span() for measured in plug_ins.values() if measured.replays]
    own = own_elements(scenario, feeder, records, replayed)
    calendar = Calendar(
        [*own.records.values(), *replayed, *(table.rows for table in own.columns.tables)],
        timezone=scenario.timezone,
        start=scenario.start,
        end=scenario.end,
        draw_weeks=scenario.draw_weeks,
        step_minutes=scenario.step_minutes,
        warmup_steps=scenario.warmup_steps,
        steps=scenario.steps,
    )
    with located("forecast"):
        forecaster = make_forecaster(scenario.forecast.use, scenario.forecast.options)

    added_loads = Power.of_loads([(load.spec, load.bus) for load in added.loads], own.columns.names)
    peaks = series_peaks(scenario, own.records, own.columns)
    maker = DemandMaker(network, feeder._grid, own.courses, own.columns, own.devices.labels, added_loads, peaks)

    def alone(fit: float, load_scale: float) -> Briefing:
        demand = maker.make(fit, load_scale).without_added_loads()
        placed = with_ratings(own.devices.after(Placement({})), scenario, own.records)
        return Briefing(with_curves(maker.grid, placed), demand, placed, scenario)

    plan = Plan(
        scenario=scenario,
        grid=maker.grid,
        demand=maker.make(1.0, network.load_scale),
        placement=with_ratings(own.devices.after(added), scenario, own.records),
        calendar=calendar,
        records=own.records,
        columns=own.columns,
        agent_templates=_agent_templates(scenario),
        forecaster=forecaster,
        contenders=contenders,
        plug_ins=plug_ins,
        alone=alone(1.0, network.load_scale),
        as_measured=alone(1.0, 1.0) if network.head else None,
        notices=own.notices,
        own_metrics=OwnMetrics.of(scenario, feeder),
    )
    if network.yearly_energy_kwh is not None:
        with located("network.yearly_energy_kwh"):
            fit, said = _yearly_fit(replace(plan, alone=alone(1.0, 1.0)), maker, network.yearly_energy_kwh)
        demand = maker.make(fit, network.load_scale)
        plan = replace(plan, demand=demand, alone=alone(fit, network.load_scale), notices=[*own.notices, said])
    if plan.as_measured:
        plan = replace(plan, notices=own.notices + _head_notices(plan, plan.as_measured))
    plan = with_stand_ins(plan)
    return replace(plan, contenders=[contender.checked(plan.site()) for contender in contenders])


def notices(plan: Plan) -> list[str]:
    """What is odd about a scenario, though it can run."""
    files: list[Record | PlugIns] = [
        *plan.records.values(),
        *plan.plug_ins.values(),
        *(table.rows for table in plan.columns.tables),
    ]
    found = plan.notices + [text for file in files for text in file.notices]
    found += price_notices(plan.scenario, plan.records)
    cut_off = [name for name, live in zip(plan.grid.bus_names, plan.grid.energised, strict=True) if not live]
    if cut_off:
        listed = ", ".join(cut_off[:10]) + (", ..." if len(cut_off) > 10 else "")
        found.append(f"No source reaches bus {listed}. Load there is unserved, and devices there are off.")
    weeks = plan.calendar.measured_weeks
    if weeks and weeks < _FEW_WEEKS:
        notice = f"The series hold only {weeks} whole week(s), which may not be typical of other seasons."
        if plan.scenario.days > 7:
            notice += (
                " Forecasters learn from none that a replication draws again. With none left, the last day is repeated."
            )
        found.append(notice)
    return found


def _records(scenario: Scenario) -> dict[str, Record]:
    def record(name: str, spec: MeasuredSeries) -> Record:
        quantity = scenario.quantities.get(name)
        if quantity:
            measuring = (name, spec.model_dump_json(), scenario.timezone, quantity)
            return once(measuring, partial(spec.read_quantity, quantity, scenario.timezone))
        is_price = name in ("price", "sell_price")
        currency = scenario.market.currency
        key = (name, spec.model_dump_json(exclude=None if is_price else {"scale"}), scenario.timezone, currency)
        return once(key, partial(spec.read, is_price, scenario.timezone, currency))

    records = {}
    for name, spec in scenario.series.items():
        if isinstance(spec, MeasuredSeries):
            with located(f"series.{name}"):
                file = bundled_records().get(str(spec.file), spec.file)
                records[name] = record(name, spec.model_copy(update={"file": file}))
    head = scenario.network.head
    if head:
        with located(HEAD):
            measured = record(HEAD, head.model_copy(update={"normalise": False}))
        records[HEAD] = replace(measured, values=measured.values * head.scale)
    return records


def _plug_ins(scenario: Scenario) -> dict[str, PlugIns]:
    plug_ins = {}
    for number, cars in enumerate(scenario.vehicles):
        if cars.plug_ins:
            with located(f"vehicles[{number}].plug_ins"):
                plug_ins[cars.name] = PlugIns.read(cars, scenario.timezone)
    return plug_ins


def _yearly_fit(plan: Plan, maker: DemandMaker, wanted_kwh: float) -> tuple[float, str]:
    """The factor on the loads without a meter, and a notice of it."""
    values = plan.expected_year()
    if not len(values):
        raise InputError("the series have no data in the year from start. Move start into them.")

    def yearly_kwh(fit: float) -> float:
        return HOURS_PER_YEAR * float(maker.make(fit, 1.0).without_added_loads().served_kw(values.mean(axis=0)))

    metered_kwh = yearly_kwh(0.0)
    fit = energy_factor(wanted_kwh, metered_kwh, yearly_kwh(1.0) - metered_kwh)
    notice = f"To meet network.yearly_energy_kwh, the loads are at {fit:.4g} times their stated power."
    days = len(values) * plan.scenario.step_minutes / 1440
    if days < _MOST_OF_A_YEAR_DAYS:
        notice += f" The series cover only {days:.0f} days, which were taken as typical of the year."
    return fit, notice


def _head_notices(plan: Plan, site: Briefing) -> list[str]:
    found = []
    peak_kw = float(np.nanmax(plan.records[HEAD].values))
    stated_kw = float(site.demand.served_kw(np.ones(len(site.demand.series_names))))
    if stated_kw <= 0:
        raise InputError(f"{HEAD}: the network has no load to fit to it. Add its loads.")
    low, high = _PLAUSIBLE_HEAD_SHARES
    if not low < peak_kw / stated_kw < high:
        found.append(
            f"{HEAD} peaks at {peak_kw:,.4g} kW, where the network states {stated_kw:,.4g} kW of load. "
            "Check its unit, and that import is positive."
        )
    values = plan.expected_year()
    idle = int(np.sum(values[:, LOAD] == 0))
    if idle:
        found.append(
            f"In {idle / len(values):.1%} of the steps {HEAD} is below what the feeder imports without the fitted "
            "loads, so they are zero and the import is too high. Add the missing generation to the network."
        )
    return found


def _agent_templates(scenario: Scenario) -> dict[str, Agent]:
    templates = {}
    for number, table in enumerate(scenario.agents):
        with located(f"agents[{number}]"):
            templates[table.name] = _agent(table, scenario)
    return templates


def _agent(table: AgentSpec, scenario: Scenario) -> Agent:
    if plugins.is_fmu(table.kind):
        return resolve_name("cosim.coupling.fmi.device:FmuDevice")(table, scenario)
    kind = plugins.load(table.kind, "cosim.agents") if isinstance(table.kind, str) else table.kind
    if not (inspect.isclass(kind) and issubclass(kind, Agent)):
        raise InputError(f"kind: '{table.kind}' is not a subclass of cosim.Agent. Make it one.")
    try:
        return kind(**table.options)
    except Exception as error:
        raise InputError(f"options: {kind.__name__} cannot be made with {table.options}: {error}") from error
