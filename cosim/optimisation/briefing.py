"""What an optimiser knows of a site before the run: its equipment and limits, and nothing random."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.agents.compiling import Floats
from cosim.agents.demand import Demand
from cosim.agents.placement import Placement
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.networks.dc_flow import ShiftFactors, shift_factors
from cosim.networks.grid import Grid


@dataclass(frozen=True)
class Briefing:
    grid: Grid
    demand: Demand
    placement: Placement
    scenario: Scenario

    @property
    def step_hours(self) -> float:
        return self.scenario.step_minutes / 60

    def __deepcopy__(self, memo: object) -> "Briefing":
        return self  # only built-in policies hold one, and they never change it

    def background(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The arguments of `grid.solve` for rows of the series, before any device is added."""
        p_kw, q_kvar = self.demand.on_top_of_network(values)
        return p_kw, np.zeros_like(p_kw) if q_kvar is None else q_kvar, self.demand.load_scale(values)

    def pv_kw(self, values: Floats) -> Floats:
        """What each PV plant has available, [..., plants]."""
        plants = [plant.spec for plant in self.placement.pv]
        columns = [self.demand.series_names.index(plant.profile) for plant in plants]
        return np.maximum(values[..., columns], 0) * [plant.peak_kw for plant in plants]

    def shift_factors(self) -> ShiftFactors:
        if (circuit := getattr(self.grid.solver, "circuit", None)) is None:
            raise InputError("this network has no DC model. Use a balanced one that the fast power flow can represent.")
        return shift_factors(circuit, self.grid.bus_names)

    @cached_property
    def series_in_use(self) -> list[tuple[int, str]]:
        """The column and the name of each series that is worth forecasting."""
        used = {"price", "sell_price", "load"} | {plant.spec.profile for plant in self.placement.pv}
        used |= {load.spec.profile for load in self.placement.loads}
        return [(column, name) for column, name in enumerate(self.demand.series_names) if name in used]
