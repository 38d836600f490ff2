"""Coelho's SmartPark dispatch, hour by hour."""

from math import floor
from typing import Any

import numpy as np
from pydantic import Field

from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.agents.view import SetPoints, View
from cosim.forecasting.quantiles import PERCENTILES
from cosim.foundation.arrays import Floats
from cosim.foundation.spec import NonNegative
from cosim.methods.smartpark.options import IGNORES_THE_FEEDER, ParkOptions
from cosim.optimisation.expectations import unplanned_kw
from cosim.optimisation.site import Site
from cosim.policies.planning import PlanningPolicy

_HOURS = 24


class SmartParkOptions(ParkOptions):
    descents: int = Field(12, ge=0, le=100_000)
    """How many schedules are tried for each plan, besides the three extremes."""
    margin_hours: NonNegative | None = None
    """Vehicles are ready this long before their declared departure. If omitted, three times its standard error."""


class SmartPark(PlanningPolicy):
    """Runs the vehicles on the best compromise of [six criteria](smartpark.md), at discrete rates.

    It plans a day ahead at each full hour that follows an arrival. In the part of an hour that a plan does not cover,
    a vehicle charges only if it must. It ignores the feeder's limits.
    """

    options_type = SmartParkOptions

    def __init__(self, **options: Any) -> None:
        self._options = SmartParkOptions(**options)
        self._first_hour = -_HOURS
        self._wind_kw = list[float]()

    def before_run(self, site: Site) -> None:
        from cosim.methods.smartpark.park import check_names
        from cosim.optimisation.outlook import Forecasting

        super().before_run(site)
        check_names(self._options, site.settings.vehicles)
        self._forecasting = Forecasting(site, self._options.margin_hours)
        count = len(site.devices.vehicles)
        self._power_kw = np.zeros((count, _HOURS))
        self._planned_hours = np.zeros(count)
        self._declared_h = np.full(count, -1.0)

    def decide(self, view: View) -> SetPoints | None:
        from cosim.optimisation.outlook import declared_h

        cars = view.vehicles
        hour = floor(view.time_h + 1e-9)
        if not len(cars) or not view.connected:
            self._first_hour = -_HOURS
            return None
        self.note_late_vehicles(view)
        if len(self.site.bus_names) > 1:
            self.log.notices["feeder"] = f"It {IGNORES_THE_FEEDER}"
        self._wind_kw = [*self._wind_kw[-2000:], float(view.wind.available_kw.sum())]
        stays = self._forecasting.stays(view)
        new = np.abs(declared_h(view) - self._declared_h) > 1e-6
        if view.time_h - hour < 1e-9 and ((new & cars.plugged).any() or hour - self._first_hour >= _HOURS // 2):
            self._plan(view, stays)
            self._first_hour = hour
            self._declared_h = declared_h(view)
            new = np.zeros_like(new)
        slot = hour - self._first_hour
        # Off the plan, a vehicle may wait only if the whole hours that follow can still fill it.
        spare_h = np.zeros(len(cars))
        spare_h[stays["vehicle"]] = np.floor(stays["deadline_h"]) - (hour + 1)
        must = ~cars.plugged | (cars.needed_kwh > np.maximum(spare_h, 0) * cars.charger_kw + 1e-9)
        left_h = np.minimum(cars.hours_left, view.site.step_hours)
        unplanned_kw = np.where(cars.plugged, cars.needed_kwh / left_h, cars.charger_kw) * must
        planned = cars.plugged & ~new & (slot < self._planned_hours)
        power_kw = np.where(planned, self._power_kw[:, min(slot, _HOURS - 1)], unplanned_kw)
        return SetPoints(vehicles_kw=power_kw.clip(-cars.max_discharge_kw, cars.max_charge_kw))

    def _plan(self, view: View, stays: np.ndarray) -> None:
        from cosim.methods.smartpark.park import Cases, Park
        from cosim.methods.smartpark.sweep import Front
        from cosim.optimisation.pareto import compromise_scores

        stays = stays.copy()
        stays["arrival_h"], stays["deadline_h"] = 0, np.floor(stays["deadline_h"] - view.time_h + 1e-9)
        stays = stays[(stays["deadline_h"] > 0) & self.site.feeder.energised[view.vehicles.bus[stays["vehicle"]]]]
        self._planned_hours[:] = 0
        if not len(stays):
            return
        who = stays["vehicle"].copy()
        rng = np.random.default_rng(view.step)
        stays["vehicle"] = np.arange(len(who))
        cases = Cases.from_quantiles(self._quantiles(view), self._options, rng)
        park = Park.of([self.site.devices.vehicles[number].spec for number in who], stays, cases, self._options)
        front = Front(park)
        front.sweep(self._options.descents, rng)
        moves = front.archive.solutions[compromise_scores(front.archive.points).argmax()]
        self._power_kw[who] = park.look_up(park.power_kw, moves)
        self._planned_hours[who] = stays["deadline_h"]

    def _quantiles(self, view: View) -> list[Floats]:
        """Wind keeps the spread that it has had so far around its forecast."""
        site = self.site
        per_hour = view.site.steps_in(1)
        by_step = view.forecast_series(_HOURS, PERCENTILES)
        series = by_step.reshape(len(PERCENTILES), _HOURS, per_hour, -1).mean(axis=2)
        outlook = self._forecasting.outlook(view, view.step + per_hour * np.arange(_HOURS + 1))
        gusts_kw = np.quantile(self._wind_kw, PERCENTILES)[:, None] - np.mean(self._wind_kw)
        wind_kw = np.maximum(outlook.wind_kw[:, : len(view.wind)].sum(axis=1) + gusts_kw, 0)
        made_kw = wind_kw + site.pv_kw(series).sum(axis=2) + view.ces.default_output_kw.sum()
        used_kw = site.total_demand_kw(series) + unplanned_kw(view).sum()
        return [used_kw, made_kw, series[..., PRICE], series[..., SELL_PRICE]]
