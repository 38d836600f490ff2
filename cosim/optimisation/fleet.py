"""A site's devices as a schedule sees them: stores that charge and discharge, and sources that can be curtailed.

Community storage is both: its wind is a source, and a store that only that wind can fill.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cosim.agents.view import View
from cosim.foundation.arrays import Floats, Records
from cosim.optimisation.outlook import Outlook
from cosim.optimisation.schedule import Surplus
from cosim.optimisation.site import Site
from cosim.optimisation.stores import StoreLimits

_SOFT_FLOOR = 0.05
"""A soft reserve is used down to this state of charge, as running empty would stop the output."""


@dataclass(frozen=True)
class Vehicles:
    """One entry for each vehicle."""

    charge_kw: Floats
    discharge_kw: Floats
    efficiency: Floats
    min_kwh: Floats
    ceiling_kwh: Floats
    """Zero for one that stops at its target."""

    def limits(self, outlook: Outlook, whole_stays: bool) -> tuple[StoreLimits, Floats]:
        """Also the share of each slot for which each is there. A target out of reach is cut to what can be reached.

        With `whole_stays` a vehicle takes its energy with it at its deadline, and the next visit follows.
        """
        edges_h = outlook.edges_h
        stays = _apart(outlook.stays, outlook.edges_h) if whole_stays else outlook.stays
        hours = np.diff(edges_h)
        who = stays["vehicle"]
        arrival_h, deadline_h, energy_kwh, target_kwh = (stays[name][:, None] for name in stays.dtype.names[:4])
        there_h = np.diff(edges_h.clip(arrival_h, deadline_h), axis=1) * outlook.connected
        rate_kw = (self.charge_kw * self.efficiency)[who, None]
        reach_kwh = energy_kwh + rate_kw * there_h.cumsum(axis=1)
        later_h = there_h.sum(axis=1, keepdims=True) - there_h.cumsum(axis=1) + np.maximum(deadline_h - edges_h[-1], 0)
        floor_kwh = np.minimum(self.min_kwh[who, None], energy_kwh)
        low_kwh = np.maximum(np.minimum(target_kwh - rate_kw * later_h, reach_kwh), floor_kwh)
        high_kwh = np.maximum(np.maximum(self.ceiling_kwh[who, None], target_kwh), energy_kwh)

        slots = np.arange(len(hours))
        first = (np.searchsorted(edges_h, arrival_h, side="right") - 1) * whole_stays
        last = np.maximum(np.searchsorted(edges_h, deadline_h) - 1, first) if whole_stays else len(hours)
        held = (slots >= first) & (slots < last)
        leaves = slots == last
        limits = StoreLimits.idle(len(self.charge_kw), len(hours))
        share = np.zeros((len(self.charge_kw), len(hours)))
        for total, part in (
            (share, there_h / np.maximum(hours, 1e-9)),
            (limits.brought_kwh, energy_kwh * (slots == first)),
            (limits.low_kwh, low_kwh * held),
            (limits.high_kwh, high_kwh * held),
            (limits.taken_low_kwh, low_kwh * leaves),
            (limits.taken_high_kwh, high_kwh * leaves),
        ):
            np.add.at(total, who, part)
        limits.charge_kw = self.charge_kw[:, None] * share
        limits.discharge_kw = self.discharge_kw[:, None] * share
        return limits, share


def _apart(stays: Records, edges_h: Floats) -> Records:
    """A charger has one set-point in a slot, so a visit that shares one with the last starts at the next."""
    stays, kept = stays.copy(), np.ones(len(stays), dtype=bool)
    last = np.searchsorted(edges_h, stays["deadline_h"]).clip(max=len(edges_h) - 1)
    for later in np.flatnonzero((np.diff(stays["vehicle"]) == 0) & (stays["arrival_h"][1:] < edges_h[last[:-1]])) + 1:
        stays["arrival_h"][later] = free_h = edges_h[last[later - 1]]
        kept[later] = free_h < min(stays["deadline_h"][later], edges_h[-1])
    return stays[kept]


class Fleet:
    """Stores are the batteries, the community storage and the vehicles. Sources are wind, storage's wind and PV."""

    def __init__(self, site: Site, view: View) -> None:
        self._site = site
        placed = site.devices
        counts = np.cumsum([len(placed.batteries), len(placed.ces), len(placed.vehicles)])
        self.batteries = slice(counts[0])
        self.ces = slice(*counts[:2])
        self.vehicles = slice(*counts[1:])
        counts = np.cumsum([len(placed.wind), len(placed.ces), len(placed.pv)])
        self.wind = slice(counts[0])
        self.ces_wind = slice(*counts[:2])
        self.pv = slice(*counts[1:])

        batteries = view.batteries
        ces = view.ces
        cars = view.vehicles
        self.store_bus: NDArray[np.int64] = np.concatenate([batteries.bus, ces.bus, cars.bus])
        self.source_bus: NDArray[np.int64] = np.concatenate([view.wind.bus, ces.bus, view.pv.bus])
        self.efficiency = np.column_stack(
            [
                np.concatenate([batteries.charge_efficiency, 1 / ces.discharge_efficiency, cars.charge_efficiency]),
                np.concatenate([kind.discharge_efficiency for kind in (batteries, ces, cars)]),
            ]
        )
        self.wear_per_kwh = np.concatenate([kind.wear_per_kwh for kind in (batteries, ces, cars)]) / 2
        """For each stored kWh that goes in or out."""
        self.worth_kwh = np.concatenate(
            [[b.spec.yield_per_kwh for b in placed.batteries], ces.discharge_efficiency, 1 / cars.charge_efficiency]
        )
        """What a stored kWh counts for at the end, as in the metric `stored_energy_cost`. See also `surplus`."""

        live = site.feeder.energised
        specs = [vehicle.spec for vehicle in placed.vehicles]
        self.cars = Vehicles(
            cars.charger_kw * live[cars.bus],
            np.array([spec.v2g_kw for spec in specs]) * live[cars.bus],
            cars.charge_efficiency,
            cars.min_kwh,
            cars.capacity_kwh * [spec.charge_past_target for spec in specs],
        )
        ratings = [(battery.spec.power_kw, battery.spec.rated_discharge_kw) for battery in placed.batteries]
        self._battery_kw = np.reshape(ratings, (-1, 2)) * live[batteries.bus, None]
        self.output_kw = np.array([store.spec.max_output_kw for store in placed.ces]) * live[ces.bus]
        self.power_kw = float(self._battery_kw[:, 0].sum() + self.output_kw.sum() + self.cars.charge_kw.sum())
        """The ratings of all stores together."""
        lulls_kw = [sum(wind.mean_kw - wind.rates_kw.min() for wind in store.processes) for store in placed.ces]
        self._lull_kwh = np.array(lulls_kw) * site.step_hours
        self._soft = np.array([store.spec.reservation == "soft" for store in placed.ces], dtype=bool)
        reserve_kwh = np.array([store.spec.reserve_kwh for store in placed.ces])
        self.foreseen_reserve_kwh = np.where(self._soft & (len(site.bus_names) == 1), 0.0, reserve_kwh)
        """On one bus a plan with foresight lifts a soft reserve, so that it can run empty without a stop."""

    def surplus(self, stays: Records) -> Surplus:
        """Beyond its target, a vehicle's energy is worth only what can be fed back."""
        wanted_kwh = np.full(len(self.store_bus), np.inf)
        wanted_kwh[self.vehicles][stays["vehicle"]] = stays["target_kwh"]
        lost_share = np.zeros(len(self.store_bus))
        lost_share[self.vehicles] = 1 - self.efficiency[self.vehicles].prod(axis=1) * (self.cars.discharge_kw > 0)
        return Surplus(wanted_kwh, lost_share)

    def available_kw(self, outlook: Outlook) -> Floats:
        """[sources, slots], at the grid."""
        power_kw = np.hstack([outlook.wind_kw, self._site.pv_kw(outlook.series)]).T
        power_kw[self.ces_wind] *= self.efficiency[self.ces, 1:]
        return power_kw * self._site.feeder.energised[self.source_bus, None] * _open(outlook)

    def battery_limits(self, view: View, outlook: Outlook) -> StoreLimits:
        batteries = view.batteries
        limits = StoreLimits.idle(len(batteries), len(outlook.series))
        limits.charge_kw, limits.discharge_kw = self._battery_kw.T[:, :, None] * _open(outlook)
        limits.low_kwh[:] = batteries.min_kwh[:, None]
        limits.high_kwh[:] = batteries.max_kwh[:, None]
        limits.brought_kwh[:, 0] = batteries.energy_kwh
        return limits

    def ces_limits(self, view: View, outlook: Outlook, available_kw: Floats, cautious: bool) -> StoreLimits:
        """A cautious plan keeps enough above the reserve to hold its output through a lull of one step."""
        ces = view.ces
        limits = StoreLimits.idle(len(ces), len(outlook.series))
        limits.charge_kw = available_kw[self.ces_wind]
        limits.discharge_kw = self.output_kw[:, None] * _open(outlook)
        floor_kwh = np.where(self._soft, np.minimum(ces.reserve_kwh, _SOFT_FLOOR * ces.capacity_kwh), ces.reserve_kwh)
        if not cautious:
            floor_kwh = np.minimum(floor_kwh, self.foreseen_reserve_kwh)
        spare_kwh = np.minimum(self._lull_kwh, (ces.capacity_kwh - floor_kwh) / 4) * cautious
        gained_kwh = (limits.charge_kw * np.diff(outlook.edges_h)).cumsum(axis=1) * self.efficiency[self.ces, :1]
        limits.low_kwh = np.minimum((floor_kwh + spare_kwh)[:, None], ces.energy_kwh[:, None] + gained_kwh)
        limits.high_kwh[:] = np.maximum(ces.capacity_kwh - spare_kwh, ces.energy_kwh)[:, None]
        limits.brought_kwh[:, 0] = ces.energy_kwh
        return limits


def _open(outlook: Outlook) -> Floats:
    return outlook.connected * (np.diff(outlook.edges) > 0)
