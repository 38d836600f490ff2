"""The price of stored energy in each world."""

import numpy as np

from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.agents.stored_energy import emptying_kw, stored_energy_price
from cosim.agents.turbines import wind_path
from cosim.agents.visits import Visits
from cosim.agents.world import Worlds
from cosim.foundation.arrays import Floats
from cosim.optimisation.expectations import usual_output_kw
from cosim.simulation.plan import Plan


class Valuation:
    """It needs what each world would import with no device commanded. Part of that is known only as it is metered."""

    def __init__(self, plan: Plan, worlds: Worlds, series_may_change: bool = False) -> None:
        placed = plan.placement
        self._plan = plan
        self._worlds = worlds
        self._metered_steps = 0
        self._edges_h = np.arange(worlds.steps + 1) * worlds.step_minutes / 60
        self._uncontrolled_kw = np.ones((worlds.steps, worlds.count))
        self._turbines_live = plan.grid.energised[[turbine.bus for turbine in placed.wind]].astype(float)
        has_stores = any(group.stores_energy for group in worlds.groups)
        prices_differ = not np.array_equal(worlds.series[..., PRICE], worlds.series[..., SELL_PRICE])
        self._matters = has_stores and (prices_differ or series_may_change)
        self._briefing = plan.briefing()
        if self._matters:
            chargers = _Chargers(plan)
            stores_kw = usual_output_kw(plan.placement, plan.grid.energised) + _draining_kw(plan, self._edges_h)
            for row, world in enumerate(worlds.each):
                charging_kw = chargers.flat_out_kw(world.visits, self._edges_h)
                self._uncontrolled_kw[:, row] = self._drawn_kw(world.series) - stores_kw + charging_kw

    def _drawn_kw(self, series: Floats) -> Floats:
        """All wind is taken off as it is metered, so that which follows a series is put back here."""
        return self._briefing.net_load_kw(series) + self._briefing.driven_wind_kw(series) @ self._turbines_live

    def replace_series(self, step: int, before: Floats, after: Floats) -> None:
        """In a batch of one world."""
        if self._matters:
            self._uncontrolled_kw[step] += np.diff(self._drawn_kw(np.array([before, after])))

    def add_metered(self, steps: slice) -> None:
        """Before a block's meters are emptied."""
        self._metered_steps = steps.stop
        for group in self._worlds.groups if self._matters else ():
            drawn_kwh = group.unforeseen_kwh(steps.stop - steps.start)
            if drawn_kwh is not None:
                self._uncontrolled_kw[steps] += drawn_kwh * (60 / self._worlds.step_minutes)

    def prices(self) -> Floats:
        """Per kWh, after the steps that have been metered."""
        return np.array([self._price(row, 0.0, self._metered_steps) for row in range(self._worlds.count)])

    def foreseen_prices(self) -> Floats:
        """The same before the run, from a second draw of the wind. It leaves out what no one can foresee."""
        steps = self._worlds.steps
        return np.array([self._price(row, self._wind_kw(row), steps) for row in range(self._worlds.count)])

    def _price(self, row: int, wind_kw: Floats | float, end_step: int) -> float:
        scenario = self._plan.scenario
        measured = slice(scenario.warmup_steps, end_step)
        share_done = (end_step - scenario.warmup_steps) / (scenario.steps - scenario.warmup_steps)
        drawn_kw = (self._uncontrolled_kw[:, row] - wind_kw)[measured]
        series = self._worlds.each[row].series[measured]
        if np.array_equal(series[:, PRICE], series[:, SELL_PRICE]):
            drawn_kw = np.ones(len(series))  # the import decides nothing, and so must not move the last digit
        return stored_energy_price(drawn_kw, series, emptying_kw(self._plan.placement, 24 * scenario.days * share_done))

    def _wind_kw(self, row: int) -> Floats | float:
        if not self._matters:
            return 0.0
        world = self._worlds.each[row]
        turbines = self._plan.placement.wind
        wind_kw = self._plan.briefing().driven_wind_kw(world.series)
        for column, turbine in enumerate(turbines):
            wind_kw[:, column] += wind_path([turbine], world.chance, world.timeline).means_kw(self._edges_h)
        return wind_kw @ self._turbines_live


def _draining_kw(plan: Plan, edges_h: Floats) -> Floats:
    """What community storage feeds in beyond its mean wind, for as long as its first charge lasts."""
    fed_kwh = np.zeros(len(edges_h))
    for store in plan.placement.ces:
        spec = store.spec
        wind_kw = store.mean_kw
        beyond_kw = max(spec.usual_output_kw(wind_kw) - spec.efficiency * wind_kw, 0)
        floor_kwh = spec.reserve_kwh if spec.reservation == "hard" else 0.0
        usable_kwh = max(spec.initial_soc * spec.capacity_kwh - floor_kwh, 0) * spec.efficiency
        fed_kwh += np.minimum(beyond_kw * edges_h, usable_kwh) * plan.grid.energised[store.bus]
    return np.diff(fed_kwh) / np.diff(edges_h)


class _Chargers:
    def __init__(self, plan: Plan) -> None:
        cars = plan.placement.vehicles
        self._power_kw = np.array([car.spec.charger_kw * plan.grid.energised[car.bus] for car in cars])
        self._hours_to_fill = np.array(
            [car.spec.capacity_kwh / car.spec.efficiency / car.spec.charger_kw for car in cars]
        )

    def flat_out_kw(self, visits: Visits, edges_h: Floats) -> Floats:
        """The mean power in each step of vehicles that charge flat out from their arrival."""
        records = visits.records
        vehicle = np.repeat(np.arange(len(self._power_kw)), np.diff(visits.first))
        needed_h = np.maximum(records["target_soc"] - records["arrival_soc"], 0) * self._hours_to_fill[vehicle]
        times_h = np.append(records["arrival_h"], np.minimum(records["arrival_h"] + needed_h, records["departure_h"]))
        changes_kw = np.append(self._power_kw[vehicle], -self._power_kw[vehicle])

        inside = times_h < edges_h[-1]
        steps = len(edges_h) - 1
        position = times_h[inside] / edges_h[1]
        step = np.minimum(position.astype(np.int64), steps - 1)
        at_end_kw = np.cumsum(np.bincount(step, changes_kw[inside], steps), dtype=float)
        return at_end_kw - np.bincount(step, changes_kw[inside] * (position - step), steps)
