"""All that a worker needs to run any replication."""

from dataclasses import dataclass, replace

import numpy as np

from cosim.agents.chance import Chance
from cosim.agents.clock import Timeline
from cosim.agents.compiling import Floats, Records
from cosim.agents.custom import Agent
from cosim.agents.demand import PRICE, SELL_PRICE, Demand
from cosim.agents.placement import Placement
from cosim.agents.visits import VisitSource
from cosim.config.schema import Scenario
from cosim.forecasting.base import Forecaster
from cosim.networks.grid import Grid
from cosim.optimisation.briefing import Briefing
from cosim.policies.registry import Contender
from cosim.series.calendar import Calendar
from cosim.series.measured import MeasuredSeries
from cosim.series.plug_ins import PlugIns
from cosim.series.record import Record


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    grid: Grid
    demand: Demand
    placement: Placement
    calendar: Calendar
    records: dict[str, Record]
    agent_templates: dict[str, Agent]
    forecaster: Forecaster
    contenders: list[Contender]
    plug_ins: dict[str, PlugIns]
    """By the name of a table of vehicles."""

    def visits(self, timeline: Timeline, chance: Chance) -> list[Records]:
        """Of each vehicle."""
        sources, drawn = {table.name: VisitSource(table, timeline) for table in self.scenario.vehicles}, []
        for car in self.placement.vehicles:
            rng, measured = chance.stream("vehicles", car.spec.name, car.number), self.plug_ins.get(car.spec.name)
            drawn.append(measured.visits(timeline, car.number, rng) if measured else sources[car.spec.name].draw(rng))
        return drawn

    def briefing(self) -> Briefing:
        return Briefing(self.grid, self.demand, self.placement, self.scenario)

    def feeder_alone(self, values: Floats) -> tuple[Floats, Floats | None, Floats]:
        """The arguments of `grid.solve` for rows of the series, without anything that the scenario adds."""
        demand = replace(self.demand, added_kva=np.zeros_like(self.demand.added_kva))
        return *demand.on_top_of_network(values), demand.load_scale(values)

    def series(self, timeline: Timeline, chance: Chance, stream: str = "series") -> Floats:
        """[steps, series], in the order of `demand.series_names`."""
        names, market = self.demand.series_names, self.scenario.market
        values = np.empty((timeline.steps, len(names)))
        for name, spec in self.scenario.series.items():
            if isinstance(spec, MeasuredSeries):
                column = self.records[name].means(timeline.utc_minutes, timeline.step_minutes)
            else:
                column = spec.values(timeline, chance.stream(stream, name))
            values[:, names.index(name)] = column * spec.scale
        if "sell_price" not in self.scenario.series:
            values[:, SELL_PRICE] = values[:, PRICE] * market.sell_share
        values[:, PRICE] += market.import_fee_per_kwh
        return values
