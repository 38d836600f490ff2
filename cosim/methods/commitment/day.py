"""One day's data for the unit commitment."""

from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray

from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.agents.thermal import ThermalSpec
from cosim.agents.view import View
from cosim.foundation.arrays import Floats
from cosim.methods.commitment.options import CommitmentOptions, PlantOptions
from cosim.optimisation.expectations import unplanned_kw
from cosim.optimisation.fleet import Fleet
from cosim.optimisation.outlook import Outlook
from cosim.optimisation.site import Site
from cosim.optimisation.stores import StoreLimits


@dataclass(frozen=True)
class Unit:
    """A thermal unit, and its state when the day begins."""

    name: str
    spec: ThermalSpec
    live: bool
    running: bool
    locked_hours: float
    reach_kw: tuple[float, float]


@dataclass(frozen=True)
class Floor:
    """A range that a store's energy must lie in at the end of a slot."""

    name: str
    store: int
    slot: int
    low_kwh: float
    high_kwh: float = inf


@dataclass(frozen=True)
class Day:
    """Arrays end with the slots. Stores are the batteries, then the vehicles. Plants are the turbines, then the PV."""

    hours: Floats
    clock_h: Floats
    """The local time at which each slot starts."""
    buy: Floats
    sell: Floats
    demand_kw: Floats
    """[buses, slots]: all that is not dispatched."""
    units: list[Unit]
    limits: StoreLimits
    efficiency: Floats
    floors: list[Floor]
    available_kw: Floats
    plants: list[tuple[str, PlantOptions]]
    bus: NDArray[np.int64]
    """Of the units, the plants and the stores."""
    share: Floats
    """Of each slot, for which each vehicle is there."""


def day_of(site: Site, view: View, outlook: Outlook, clock_h: Floats, options: CommitmentOptions) -> Day:
    """Gather the day that is to be planned from the present state and the outlook."""
    placed = site.devices
    fleet = Fleet(site, view)
    thermal = view.thermal
    hours = np.diff(outlook.edges_h)
    available_kw = np.delete(fleet.available_kw(outlook), fleet.ces_wind, axis=0)
    others_kw = unplanned_kw(view)
    np.subtract.at(
        others_kw, np.append(thermal.bus, view.ces.bus), np.append(thermal.power_kw, view.ces.default_output_kw)
    )
    cars, share = fleet.cars.limits(outlook, whole_stays=False)
    cars.discharge_kw[:] = 0
    floors = []
    for number, battery in enumerate(placed.batteries):
        if not site.feeder.energised[battery.bus]:
            continue
        full_kwh = battery.spec.capacity_kwh
        name = battery.name
        home_kwh = battery.spec.starting_soc * full_kwh
        floors.append(Floor(f"the cyclic state of charge of '{name}'", number, len(hours) - 1, home_kwh, home_kwh))
        for hour, soc in options.floors if battery.spec.name in options.clusters else []:
            for slot in np.flatnonzero(np.isclose(clock_h + hours, hour))[-1:].tolist():
                floors.append(Floor(f"the {hour:02}:00 floor of '{name}'", number, slot, soc * full_kwh))
    reach_kw = zip(thermal.min_output_kw.tolist(), thermal.max_output_kw.tolist(), strict=True)
    states = zip(placed.thermal, thermal.running.tolist(), thermal.locked_hours.tolist(), reach_kw, strict=True)
    return Day(
        hours=hours,
        clock_h=clock_h,
        buy=outlook.series[:, PRICE],
        sell=outlook.series[:, SELL_PRICE],
        demand_kw=(site.demand_kw(outlook.series) + others_kw).T,
        units=[Unit(d.name, d.spec, bool(site.feeder.energised[d.bus]), on, lock, kw) for d, on, lock, kw in states],
        limits=StoreLimits.stack([fleet.battery_limits(view, outlook), cars]),
        efficiency=np.delete(fleet.efficiency, fleet.ces, axis=0),
        floors=floors,
        available_kw=available_kw,
        plants=[
            (d.name, options.plants.get(d.spec.name, PlantOptions())) for kind in (placed.wind, placed.pv) for d in kind
        ],
        bus=np.concatenate([thermal.bus, view.wind.bus, view.pv.bus, view.batteries.bus, view.vehicles.bus]),
        share=share,
    )
