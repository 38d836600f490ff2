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

    def __init__(self, plan: Plan, worlds: Worlds) -> None:
        placed = plan.placement
        self._plan = plan
        self._worlds = worlds
        self._measured = slice(plan.scenario.warmup_steps, None)
        self._emptying_kw = emptying_kw(placed, 24 * plan.scenario.days)
        self._edges_h = np.arange(worlds.steps + 1) * worlds.step_minutes / 60
        self._uncontrolled_kw = np.ones((worlds.steps, worlds.count))
        self._turbines_live = plan.grid.energised[[turbine.bus for turbine in placed.wind]].astype(float)
        has_stores = any(group.stores_energy for group in worlds.groups)
        self._matters = has_stores and not np.array_equal(worlds.series[..., PRICE], worlds.series[..., SELL_PRICE])
        if self._matters:
            site = plan.briefing()
            chargers = _Chargers(plan)
            stores_kw = usual_output_kw(plan.placement, plan.grid.energised) + _draining_kw(plan, self._edges_h)
            for row, world in enumerate(worlds.each):
                charging_kw = chargers.flat_out_kw(world.visits, self._edges_h)
                # All wind is taken off as it is metered, so that which follows a series is put back here.
                drawn_kw = site.net_load_kw(world.series) + site.driven_wind_kw(world.series) @ self._turbines_live
                self._uncontrolled_kw[:, row] = drawn_kw - stores_kw + charging_kw

    def add_metered(self, steps: slice) -> None:
        """Before a block's meters are emptied."""
        for group in self._worlds.groups if self._matters else ():
            drawn_kwh = group.unforeseen_kwh(steps.stop - steps.start)
            if drawn_kwh is not None:
                self._uncontrolled_kw[steps] += drawn_kwh * (60 / self._worlds.step_minutes)

    def prices(self) -> Floats:
        """Per kWh, at the end of the run."""
        return np.array([self._price(row, 0.0) for row in range(self._worlds.count)])

    def foreseen_prices(self) -> Floats:
        """The same before the run, from a second draw of the wind. It leaves out what no one can foresee."""
        return np.array([self._price(row, self._wind_kw(row)) for row in range(self._worlds.count)])

    def _price(self, row: int, wind_kw: Floats | float) -> float:
        drawn_kw = self._uncontrolled_kw[:, row] - wind_kw
        series = self._worlds.each[row].series
        return stored_energy_price(drawn_kw[self._measured], series[self._measured], self._emptying_kw)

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
