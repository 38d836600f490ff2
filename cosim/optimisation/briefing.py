"""A scenario's feeder and devices, for the engine and the studies. Policies get a `Site`, which shows less."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.agents.demand import LOAD, PRICE, SELL_PRICE, Demand, Term, Terms
from cosim.agents.placement import Placement
from cosim.foundation.arrays import Floats
from cosim.networks.grid import Grid
from cosim.scenario.schema import Scenario


@dataclass(frozen=True)
class Briefing:
    """The feeder, demand and devices of one scenario."""

    grid: Grid
    demand: Demand
    placement: Placement
    scenario: Scenario

    @property
    def step_hours(self) -> float:
        return self.scenario.step_minutes / 60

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
        return np.minimum(self._sunlit_kw(values), [plant.spec.limit_kva for plant in self.placement.pv])

    def asked_kva(self, values: Floats) -> np.ndarray | None:
        """What `with_renewables` asks of the inverters that have a kVA limit or a curve, if any has."""
        responding = self.placement.responding
        if not responding.devices:
            return None
        kw = {kind: np.zeros((len(values), len(self.placement.by_kind[kind]))) for kind in responding.numbers}
        kw["pv"] = -self._sunlit_kw(values)
        kw["wind"] = -self.driven_wind_kw(values) - [turbine.spec.process().mean_kw for turbine in self.placement.wind]
        return responding.asked_kva(kw, None)

    def _sunlit_kw(self, values: Floats) -> Floats:
        return self._driven_kw(values, [(plant.spec.profile, plant.spec.peak_kw) for plant in self.placement.pv])

    def driven_wind_kw(self, values: Floats) -> Floats:
        """What each turbine on a bus takes from a series, [..., turbines]. Its rate process comes on top."""
        return self._driven_kw(values, [turbine.spec.drive for turbine in self.placement.wind])

    def driven_ces_kw(self, values: Floats) -> Floats:
        """The same of each community storage, from its turbines and its PV, [..., stores]."""
        power_kw = np.zeros((*values.shape[:-1], len(self.placement.ces)))
        for column, store in enumerate(self.placement.ces):
            power_kw[..., column] = store.driven_kw(values, self.demand.series_names)
        return power_kw

    def net_load_kw(self, values: Floats) -> Floats:
        """The loads less all generation that follows a series, where a source reaches them."""
        feeding_kw = self._pv_and_wind.by_series(self.grid.energised, len(self.demand.series_names))
        return self.demand.own_load_kw(values) + np.maximum(values, 0) @ feeding_kw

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

    @cached_property
    def columns_in_use(self) -> list[int]:
        """Those of the series that are worth forecasting."""
        feeding = [self._column_of[series] for store in self.placement.ces for series, _ in store.drives]
        feeding += self._pv_and_wind.column.tolist()
        return sorted({PRICE, SELL_PRICE, LOAD, *self.demand.columns_in_use, *feeding})
