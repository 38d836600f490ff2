"""The price of stored energy in one replication."""

import numpy as np

from cosim.agents.compiling import Floats, Records
from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.agents.stored_energy import stored_energy_price
from cosim.agents.turbines import wind_path
from cosim.agents.world import World
from cosim.engine.plan import Plan


class Valuation:
    """It is known before the run, but for users' own agents, whose power is added as it is metered."""

    def __init__(self, plan: Plan, world: World, visits: list[Records]) -> None:
        placed = plan.placement
        self._series = world.series
        self._measured = slice(plan.scenario.warmup_steps, None)
        self._uncontrolled_kw = np.ones(len(world.series))
        has_stores = bool(placed.batteries or placed.ces or placed.vehicles)
        if has_stores and not np.array_equal(world.series[:, PRICE], world.series[:, SELL_PRICE]):
            self._uncontrolled_kw = _uncontrolled_kw(plan, world, visits)

    def add_agents(self, steps: slice, drawn_kw: Floats) -> None:
        self._uncontrolled_kw[steps] += drawn_kw

    def price(self) -> float:
        """Per kWh, over the measured steps."""
        return stored_energy_price(self._uncontrolled_kw[self._measured], self._series[self._measured])


def _uncontrolled_kw(plan: Plan, world: World, visits: list[Records]) -> Floats:
    placed, live, site = plan.placement, plan.grid.energised, plan.briefing()
    edges_h = np.arange(world.timeline.steps + 1) * world.timeline.step_minutes / 60
    drawn_kw = site.net_load_kw(world.series) - site.usual_output_kw + _charging_kw(plan, visits, edges_h)
    for turbine in placed.wind:
        if live[turbine.bus] and turbine.spec.process().mean_kw:
            drawn_kw -= wind_path([turbine], world.chance).means_kw(edges_h)
    return drawn_kw - _draining_kw(plan, edges_h)


def _draining_kw(plan: Plan, edges_h: Floats) -> Floats:
    """What community storage feeds in beyond its mean wind, for as long as its first charge lasts."""
    fed_kwh = np.zeros(len(edges_h))
    for store in plan.placement.ces:
        spec = store.spec
        wind_kw = sum(turbine.spec.process().mean_kw for turbine in store.turbines)
        beyond_kw = max(spec.usual_output_kw(wind_kw) - spec.efficiency * wind_kw, 0)
        floor_kwh = spec.reserve_kwh if spec.reservation == "hard" else 0.0
        usable_kwh = max(spec.initial_soc * spec.capacity_kwh - floor_kwh, 0) * spec.efficiency
        fed_kwh += np.minimum(beyond_kw * edges_h, usable_kwh) * plan.grid.energised[store.bus]
    return np.diff(fed_kwh) / np.diff(edges_h)


def _charging_kw(plan: Plan, visits: list[Records], edges_h: Floats) -> Floats:
    """The mean power in each step of vehicles that charge flat out from their arrival."""
    switched_h, change_kw = [np.empty(0)], [np.empty(0)]
    for car, own in zip(plan.placement.vehicles, visits, strict=True):
        spec = car.spec
        needed_kwh = np.maximum(own["target_soc"] - own["arrival_soc"], 0) * spec.capacity_kwh / spec.efficiency
        switched_h += [
            own["arrival_h"],
            np.minimum(own["arrival_h"] + needed_kwh / spec.charger_kw, own["departure_h"]),
        ]
        power_kw = np.full(len(own), spec.charger_kw * plan.grid.energised[car.bus])
        change_kw += [power_kw, -power_kw]
    times_h, changes_kw = np.concatenate(switched_h), np.concatenate(change_kw)
    step = np.searchsorted(edges_h, times_h, side="right") - 1
    inside = step < len(edges_h) - 1
    step, times_h, changes_kw = step[inside], times_h[inside], changes_kw[inside]
    missed_share = (times_h - edges_h[step]) / (edges_h[1] - edges_h[0])
    at_end_kw = np.cumsum(np.bincount(step, changes_kw, len(edges_h) - 1))
    return (at_end_kw - np.bincount(step, changes_kw * missed_share, len(edges_h) - 1)).astype(float)
