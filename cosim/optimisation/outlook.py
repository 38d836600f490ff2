"""What a planner believes of the time ahead, slot by slot: from forecasts, or from the future itself."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cosim.agents.stored_energy import emptying_kw, stored_energy_price
from cosim.agents.turbines import TurbineSpec
from cosim.agents.view import View
from cosim.agents.wind_moments import WindMoments
from cosim.agents.world import Device
from cosim.foundation.arrays import Floats, Records, record_type
from cosim.optimisation.expectations import unplanned_kw, usual_output_kw
from cosim.optimisation.site import Site

STAY = record_type("arrival_h deadline_h energy_kwh target_kwh", "vehicle")
"""A vehicle's time at its charger, as planned for."""

_MARGIN_DEVIATIONS = 5


@dataclass(frozen=True)
class Outlook:
    """The series, wind, supply and vehicles' stays in each slot ahead."""

    edges: NDArray[np.int64]
    """The step at which each slot starts, and the last one's end. A slot that has passed has no length."""
    step_hours: float
    series: Floats
    """[slots, series]."""
    wind_kw: Floats
    """[slots, turbines]: those on a bus, then the sum at each community storage."""
    connected: Floats
    """The share of each slot without an outage."""
    stays: Records

    @property
    def edges_h(self) -> Floats:
        return self.edges.astype(float) * self.step_hours

    def moved_on(self, steps: int, slots: int, stays: Records) -> Self:
        """A later part of an outlook whose slots are single steps. Beyond its end the last slot repeats."""
        rows = np.minimum(np.arange(steps, steps + slots), len(self.series) - 1)
        edges = self.edges[0] + np.arange(steps, steps + slots + 1)
        return type(self)(edges, self.step_hours, self.series[rows], self.wind_kw[rows], self.connected[rows], stays)


class Forecasting:
    """Makes outlooks from what a policy may know."""

    def __init__(self, site: Site, margin_hours: float | None, deviations: float = _MARGIN_DEVIATIONS) -> None:
        """Without `margin_hours`, a vehicle's margin is this many standard `deviations` of its departure."""
        self._site = site
        self._deviations = deviations
        sources = [[turbine] for turbine in site.devices.wind] + [list(store.turbines) for store in site.devices.ces]
        self._mean_kw, self._memory_h = np.array([_wind_memory(turbines) for turbines in sources]).reshape(-1, 2).T
        self._margin_hours = margin_hours

    def outlook(self, view: View, edges: NDArray[np.int64]) -> Outlook:
        step_hours = self._site.step_hours
        ahead = edges - view.step
        hours = ahead[-1] * step_hours
        series = view.forecast_series(hours)
        driven_kw = np.hstack([self._site.driven_wind_kw(series), self._site.driven_ces_kw(series)])
        now_kw = np.maximum(np.append(view.wind.available_kw, view.ces.wind_kw) - driven_kw[0], 0)
        fading = np.exp(-np.arange(ahead[-1] + 1)[:, None] * step_hours / self._memory_h)
        wind_kw = self._mean_kw - (now_kw - self._mean_kw) * np.diff(fading, axis=0) * self._memory_h / step_hours
        wind_kw += driven_kw
        means = (_slot_means(values, ahead) for values in (series, wind_kw))
        return Outlook(edges, step_hours, next(means), next(means), np.ones(len(edges) - 1), self.stays(view))

    def stays(self, view: View) -> Records:
        """Of the vehicles that are plugged in. Each is to be ready a margin before its declared departure."""
        cars = view.vehicles
        stays = np.zeros(len(cars), STAY)
        stays["vehicle"] = np.arange(len(cars))
        stays["energy_kwh"] = cars.energy_kwh
        stays["target_kwh"] = cars.target_kwh
        stays["arrival_h"] = start_h = view.step * self._site.step_hours
        stays["deadline_h"] = start_h + self.hours_to_deadline(view)
        return stays[cars.plugged]

    def hours_to_deadline(self, view: View) -> Floats:
        """For each vehicle. One that cannot be ready a margin before its departure is to be ready as soon as it can."""
        cars = view.vehicles
        margin_h = self._deviations * cars.departure_error_hours if self._margin_hours is None else self._margin_hours
        return np.maximum(cars.hours_left - margin_h, cars.needed_kwh / cars.charger_kw)


def expected_energy_price(site: Site, view: View, outlook: Outlook) -> float:
    """What a stored kWh is worth by the rule of the metric `cost`, if the times ahead are as in the outlook."""
    cars = view.vehicles
    live = site.feeder.energised
    random_wind_kw = outlook.wind_kw[:, : len(view.wind)] - site.driven_wind_kw(outlook.series)
    hours = np.diff(outlook.edges_h)
    charging_hours = np.minimum(cars.needed_kwh / cars.charger_kw, cars.hours_left)
    charging_kw = cars.max_charge_kw @ (charging_hours[:, None] > outlook.edges_h[:-1] - outlook.edges_h[0])
    agents_kw = unplanned_kw(view).sum() - view.thermal.power_kw.sum()
    driven_kw = site.pv_kw(outlook.series) @ live[view.pv.bus]
    driven_kw += site.driven_wind_kw(outlook.series) @ live[view.wind.bus]
    drawn_kw = site.total_demand_kw(outlook.series) - driven_kw + charging_kw + agents_kw
    drawn_kw -= random_wind_kw @ live[view.wind.bus] + usual_output_kw(site.devices, live)
    run_hours = (site.steps - site.warmup_steps) * site.step_hours
    return stored_energy_price(drawn_kw, outlook.series, emptying_kw(site.devices, run_hours), hours)


def declared_h(view: View) -> Floats:
    """Each vehicle's declared departure, which tells one visit from the next."""
    cars = view.vehicles
    return np.where(cars.plugged, view.time_h + cars.laxity_hours + cars.charging_hours, -1)


def true_outlook(site: Site, view: View, slots: int) -> Outlook:
    """A slot for each step. Past the end of the run the site counts as disconnected."""
    future = view.future
    edges = view.step + np.arange(slots + 1)
    rows = np.minimum(edges[:-1], site.steps - 1)
    edges_h = edges * site.step_hours
    connected = (edges[:-1] < site.steps).astype(float)
    for start_h, end_h in future.outages:
        connected -= np.diff(edges_h.clip(start_h, end_h)) / site.step_hours
    stays = []
    for number, (vehicle, visits) in enumerate(zip(site.devices.vehicles, future.visits, strict=True)):
        full_kwh = vehicle.spec.capacity_kwh
        ahead = visits[(visits["departure_h"] > view.time_h) & (visits["arrival_h"] < edges_h[-1])]
        for arrival_h, departure_h, _, soc, target_soc in ahead.tolist():
            energy_kwh = view.vehicles.energy_kwh[number] if arrival_h <= view.time_h else soc * full_kwh
            stays.append((max(arrival_h, edges_h[0]), departure_h, energy_kwh, target_soc * full_kwh, number))
    return Outlook(
        edges,
        site.step_hours,
        np.column_stack([values[rows] for values in future.series.values()]),
        np.hstack([future.wind_kw[rows], future.ces_wind_kw[rows]]),
        np.where(connected > 1e-9, connected, 0),
        np.array(stays, STAY),
    )


def _wind_memory(turbines: list[Device[TurbineSpec]]) -> tuple[float, float]:
    """The mean power, and the time in which a departure from it fades."""
    wind = WindMoments.of([turbine.spec.process() for turbine in turbines])
    return wind.mean_kw, max(wind.variance_rate / (2 * wind.variance_kw2) if wind.variance_kw2 else 0, 1e-3)


def _slot_means(values: Floats, edges: NDArray[np.int64]) -> Floats:
    """A slot without length gets the value at its start."""
    return np.add.reduceat(values, edges[:-1]) / np.maximum(np.diff(edges), 1)[:, None]
