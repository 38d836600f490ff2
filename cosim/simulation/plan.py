"""All that a worker needs to run any replication."""

from dataclasses import dataclass, field, replace

import numpy as np

from cosim.agents.chance import Chance
from cosim.agents.clock import Timeline
from cosim.agents.custom import Agent
from cosim.agents.demand import LOAD, PRICE, SELL_PRICE, Demand
from cosim.agents.kinds import KINDS
from cosim.agents.outages import draw_outages
from cosim.agents.placement import Placement
from cosim.agents.visits import Visits, VisitSource
from cosim.agents.world import BLOCK_STEPS, World
from cosim.forecasting.base import Forecaster
from cosim.foundation.arrays import Floats, Records
from cosim.inputs.calendar import Calendar
from cosim.inputs.plug_ins import PlugIns
from cosim.inputs.record import Record
from cosim.networks.grid import Grid
from cosim.optimisation.briefing import Briefing
from cosim.optimisation.site import Site, site_of
from cosim.policies.registry import Contender
from cosim.scenario.schema import Scenario
from cosim.simulation.elements.columns import Columns
from cosim.simulation.elements.scaling import fit_to_head
from cosim.simulation.live_network import with_curves
from cosim.simulation.own_metrics import OwnMetrics

HEAD = "network.head"
"""Its key among a plan's records."""
_BLOCK_BYTES = 12_000_000
"""A block of snapshots grows beyond its least size only while it takes less memory than this."""
_MOST_BLOCK_SNAPSHOTS = 3 * BLOCK_STEPS


@dataclass(frozen=True)
class Plan:
    """One checked scenario with its policies. It can be sent to a worker."""

    scenario: Scenario
    grid: Grid
    demand: Demand
    placement: Placement
    calendar: Calendar
    records: dict[str, Record]
    columns: Columns
    agent_templates: dict[str, Agent]
    forecaster: Forecaster
    contenders: list[Contender]
    plug_ins: dict[str, PlugIns]
    """By the name of a table of vehicles."""
    alone: Briefing
    """The feeder with its own devices, and nothing that the scenario adds."""
    as_measured: Briefing | None
    """The same before `load_scale`, if its loads are fitted to the import at its head."""
    notices: list[str]
    """On the network's own elements."""
    own_metrics: OwnMetrics = field(default_factory=OwnMetrics)

    def __post_init__(self) -> None:
        # Studies replace the placement, and the inverters in the power flow must be those of its devices.
        object.__setattr__(self, "grid", with_curves(self.grid, self.placement))

    @property
    def device_count(self) -> int:
        return sum(len(getattr(self.placement, kind.kind)) for kind in KINDS)

    @property
    def snapshot_bytes(self) -> int:
        """Of the meters and the power flow of one step of one world."""
        return 8 * (self.device_count + 8 * len(self.grid.bus_names))

    @property
    def block_snapshots(self) -> int:
        """How many are solved together. On a small feeder there are more, as Python's share of a block is larger."""
        return min(max(_BLOCK_BYTES // self.snapshot_bytes, BLOCK_STEPS), _MOST_BLOCK_SNAPSHOTS)

    def visits(self, timeline: Timeline, chance: Chance) -> list[Records]:
        """Of each vehicle."""
        cars = self.placement.vehicles
        rng = np.random.Generator(np.random.PCG64(0))  # it stands in for each vehicle's stream in turn
        sources = {table.name: VisitSource(table, timeline, rng) for table in self.scenario.vehicles}
        starts = chance.starts([("vehicles", car.spec.name, car.number) for car in cars])
        drawn = []
        for car, start in zip(cars, starts, strict=True):
            rng.bit_generator.state = start
            measured = self.plug_ins.get(car.spec.name)
            drawn.append(measured.visits(timeline, car.number, rng) if measured else sources[car.spec.name].draw())
        return drawn

    def world(self, replication: int) -> World:
        """Draw all of a replication that is drawn in advance."""
        chance = Chance(self.scenario.seed, replication)
        timeline = self.calendar.timeline(chance)
        return World(
            chance=chance,
            timeline=timeline,
            series=self.series(timeline, chance),
            outages=draw_outages(self.scenario.outages, chance.stream("outages"), timeline.hours),
            visits=Visits.of(self.visits(timeline, chance)),
        )

    def briefing(self) -> Briefing:
        return Briefing(self.grid, self.demand, self.placement, self.scenario)

    def site(self, worlds: int = 1) -> Site:
        """What a policy is told."""
        return site_of(self.briefing(), worlds)

    def feeder_alone(self, values: Floats) -> tuple[Floats, Floats | None, Floats]:
        """The arguments of `grid.solve` for rows of the series, without anything that the scenario adds."""
        return self.alone.with_renewables(values)

    def series(self, timeline: Timeline, chance: Chance, stream: str = "series") -> Floats:
        """[steps, series], in the order of `demand.series_names`."""
        names = self.demand.series_names
        market = self.scenario.market
        values = np.zeros((timeline.steps, len(names)))
        for name, spec in self.columns.specs.items():
            if name in self.records:
                column = self.records[name].means(timeline.utc_minutes, timeline.step_minutes)
            else:
                column = spec.values(timeline, chance.stream(stream, name))
            values[:, names.index(name)] = column * spec.scale
        if "sell_price" not in self.scenario.series:
            values[:, SELL_PRICE] = values[:, PRICE] * market.sell_share
        values[:, PRICE] += market.import_fee_per_kwh

        self.columns.fill_measured(values, timeline)
        if self.as_measured:
            values[:, LOAD] = 1.0
        self.columns.fill_customers(values, timeline, chance, stream)
        site = self.as_measured
        if site:
            head_kw = self.records[HEAD].means(timeline.utc_minutes, timeline.step_minutes)
            fit_to_head(values, head_kw, site.demand, lambda rows: site.grid.solve(*site.with_renewables(rows)))
        return values

    def expected_year(self) -> Floats:
        """The series over the calendar's first 365 days, with the loads' noise at its mean, where they have data."""
        specs = {
            name: spec.model_copy(update={"noise": 0.0}) if spec.kind == "load" else spec
            for name, spec in self.columns.specs.items()
        }
        steady = replace(self, columns=replace(self.columns, specs=specs))
        values = steady.series(self.calendar.first_year(), Chance(self.scenario.seed, 0))
        for column in range(values.shape[1] - len(self.columns.customers), values.shape[1]):
            values[:, column] = values[:, self.columns.leaders[column]] * self.columns.coincidence
        used = sorted(self.alone.demand.columns_in_use)
        return np.nan_to_num(values[np.isfinite(values[:, used]).all(axis=1)])
