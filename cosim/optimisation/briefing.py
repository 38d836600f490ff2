"""What an optimiser knows of a site before the run: its equipment and limits, and nothing random."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.demand import LOAD, PRICE, SELL_PRICE, Demand, Term, Terms
from cosim.agents.placement import Placement
from cosim.agents.view import View
from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.networks.dc_flow import ShiftFactors, shift_factors
from cosim.networks.grid import Grid
from cosim.scenario.schema import Scenario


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

    def with_renewables(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The same with PV and the turbines on a bus feeding in all that they are expected to have."""
        p_kw, q_kvar, load_scale = self.background(values)
        return p_kw + self.renewables_kw(values), q_kvar, load_scale

    def renewables_kw(self, values: Floats) -> Floats:
        """What those draw at each bus, which is negative."""
        return self._pv_and_wind.by_bus(np.maximum(values, 0), self._mean_wind_by_bus_kw)

    def pv_kw(self, values: Floats) -> Floats:
        """What each PV plant has available, [..., plants]."""
        return self._driven_kw(values, [(plant.spec.profile, plant.spec.peak_kw) for plant in self.placement.pv])

    def driven_wind_kw(self, values: Floats) -> Floats:
        """What each turbine on a bus takes from a series, [..., turbines]. Its rate process comes on top."""
        return self._driven_kw(values, [turbine.spec.drive for turbine in self.placement.wind])

    def expected_wind_kw(self, values: Floats) -> Floats:
        """The same with each rate process at its mean."""
        return self.driven_wind_kw(values) + [turbine.spec.process().mean_kw for turbine in self.placement.wind]

    def net_load_kw(self, values: Floats) -> Floats:
        """The loads less all generation that follows a series, where a source reaches them."""
        feeding_kw = self._pv_and_wind.by_series(self.grid.energised, len(self.demand.series_names))
        return self.demand.own_load_kw(values) + np.maximum(values, 0) @ feeding_kw

    @cached_property
    def usual_output_kw(self) -> float:
        """What thermal units and community storage feed in, in the long run, when nothing commands them."""
        live = self.grid.energised
        output_kw = sum(unit.spec.output_kw for unit in self.placement.thermal if live[unit.bus])
        for store in self.placement.ces:
            wind_kw = sum(turbine.spec.process().mean_kw for turbine in store.turbines)
            output_kw += live[store.bus] * min(store.spec.usual_output_kw(wind_kw), store.spec.efficiency * wind_kw)
        return float(output_kw)

    def _driven_kw(self, values: Floats, drives: list[tuple[str, float]]) -> Floats:
        columns = [self._column_of[series] for series, _ in drives]
        return np.maximum(values[..., columns], 0) * [peak_kw for _, peak_kw in drives]

    @cached_property
    def _column_of(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.demand.series_names)}

    @cached_property
    def _pv_and_wind(self) -> Terms:
        drives = [(plant.bus, plant.spec.profile, plant.spec.peak_kw) for plant in self.placement.pv]
        drives += [(turbine.bus, *turbine.spec.drive) for turbine in self.placement.wind]
        return Terms.of(Term(self._column_of[series], bus, -peak_kw) for bus, series, peak_kw in drives)

    @cached_property
    def _mean_wind_by_bus_kw(self) -> Floats:
        drawn_kw = np.zeros(len(self.grid.bus_names))
        for turbine in self.placement.wind:
            drawn_kw[turbine.bus] -= turbine.spec.process().mean_kw
        return drawn_kw

    def shift_factors(self) -> ShiftFactors:
        if (circuit := getattr(self.grid.solver, "circuit", None)) is None:
            raise InputError("this network has no DC model. Use a balanced one that the fast power flow can represent.")
        return shift_factors(circuit, self.grid.bus_names)

    @cached_property
    def columns_in_use(self) -> list[int]:
        """Those of the series that are worth forecasting."""
        return sorted({PRICE, SELL_PRICE, LOAD, *self.demand.columns_in_use, *self._pv_and_wind.column.tolist()})

    def forecast(self, view: View, hours: float, quantiles: ArrayLike | None = None) -> Floats:
        """As `view.forecast`, with a last axis over all series. Those that are not in use may be zero."""
        return view._forecasts().several(self.columns_in_use, view.step, view.site.steps_in(hours), quantiles)
