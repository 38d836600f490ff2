"""A day's schedule for batteries and vehicles, blind to the feeder."""

from dataclasses import replace
from math import inf

import numpy as np

from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.agents.view import SetPoints, View
from cosim.foundation.arrays import Floats, Records
from cosim.optimisation.expectations import unplanned_kw
from cosim.optimisation.fleet import Fleet, Vehicles
from cosim.optimisation.outlook import Forecasting, Outlook, declared_h, expected_energy_price, true_outlook
from cosim.optimisation.schedule import Problem, Schedule, Shape, Surplus
from cosim.optimisation.site import Site
from cosim.optimisation.stores import StoreLimits

HORIZON_HOURS = 36
"""It runs past the day, of whatever length, so that the plan leaves what the next morning needs."""

_ROUNDING_KW = 1e-6


class DayPlanner:
    """Plans each day, and books the vehicles that arrive during it."""

    def __init__(
        self,
        site: Site,
        view: View,
        cap_kw: float | str | None,
        margin_hours: float | None,
        solver: tuple[float | None, float],
    ) -> None:
        self._site = site
        self._given_cap_kw = cap_kw
        self._solver = solver
        self._fleet = Fleet(site, view)
        self._forecasting = Forecasting(site, margin_hours)
        self._slots = round(HORIZON_HOURS / site.step_hours)
        self._schedules: dict[Shape, Schedule] = {}
        self._broken: dict[str, str] = {}
        self.reached_kw = 0.0
        """The peak that is paid for already."""
        self.peak_kw = 0.0
        """The highest import of the latest plan for all devices."""

    def plan_day(self, view: View, clairvoyant: bool) -> bool:
        """For the batteries and the vehicles that are plugged in. Return whether it found a plan."""
        site = self._site
        fleet = self._fleet
        stays = self._forecasting.stays(view)
        if clairvoyant:
            outlook = replace(true_outlook(site, view, self._slots), connected=np.ones(self._slots), stays=stays)
        else:
            outlook = self._forecasting.outlook(view, view.step + np.arange(self._slots + 1))
        self._energy_price = expected_energy_price(site, view, outlook)
        available_kw = fleet.available_kw(outlook)
        available_kw[fleet.ces_wind] = view.ces.default_output_kw[:, None]
        base_kw = site.total_demand_kw(outlook.series) + unplanned_kw(view).sum() - available_kw.sum(axis=0)
        cars, share = fleet.cars.limits(outlook, whole_stays=False)
        stores = np.delete(np.arange(len(fleet.store_bus)), fleet.ces)
        limits = StoreLimits.stack([fleet.battery_limits(view, outlook), cars])
        staying = np.append(np.ones(len(view.batteries)), share[:, -1] >= 1)
        schedule = self._posed(stores, limits, outlook, base_kw, staying, fleet.surplus(stays))

        cap_kw = schedule.lowest_cap_kw() if isinstance(self._given_cap_kw, str) else self._given_cap_kw
        self.cap_kw = inf if cap_kw is None else cap_kw + _ROUNDING_KW * isinstance(self._given_cap_kw, str)
        if (cap_kw is None and self._given_cap_kw) or (power_kw := self._solve(schedule)) is None:
            return False
        self._outlook = outlook
        self._import_kw = base_kw + power_kw.sum(axis=0)
        self.peak_kw = float(self._import_kw.max())
        self._batteries_kw = power_kw[fleet.batteries]
        self._cars_kw = power_kw[len(view.batteries) :]
        self._share = share
        self._declared_h = declared_h(view)
        return True

    def book_arrivals(self, view: View) -> bool:
        """Schedule each newcomer around all that is planned, on the day's forecasts."""
        if not len(view.vehicles):
            return True
        new = self.unbooked(view)
        self._declared_h = declared_h(view)
        if not new.any():
            return True
        stays = self._forecasting.stays(view)
        return all(self._book(view, stay) for stay in stays[new[stays["vehicle"]], None])

    def unbooked(self, view: View) -> np.ndarray:
        """Whether each vehicle has arrived since the last booking."""
        return view.vehicles.plugged & (np.abs(declared_h(view) - self._declared_h) > 1e-6)

    def may_wait(self, view: View) -> np.ndarray:
        """Whether each vehicle is a newcomer that can rest until it is booked at the next step."""
        stays = self._forecasting.stays(view)
        cars = view.vehicles
        slack_hours = np.zeros(len(cars))
        slack_hours[stays["vehicle"]] = stays["deadline_h"] - stays["arrival_h"]
        return self.unbooked(view) & (slack_hours - cars.needed_kwh / cars.charger_kw > view.site.step_hours)

    def _book(self, view: View, stay: Records) -> bool:
        fleet = self._fleet
        number = int(stay["vehicle"][0])
        elapsed = view.step - int(self._outlook.edges[0])
        surplus = fleet.surplus(stay)
        stay["vehicle"] = 0
        outlook = self._outlook.moved_on(elapsed, self._slots, stay)
        one = Vehicles(*(values[[number]] for values in vars(fleet.cars).values()))
        limits, share = one.limits(outlook, whole_stays=False)
        left = self._slots - elapsed
        self._import_kw -= self._cars_kw[number] * (np.arange(self._slots) >= elapsed)
        base_kw = np.pad(self._import_kw[elapsed:], (0, elapsed), "edge")
        store = np.array([fleet.vehicles.start + number])
        schedule = self._posed(store, limits, outlook, base_kw, share[:, -1] >= 1, surplus)
        power_kw = self._solve(schedule)
        if power_kw is None:
            return False
        self._cars_kw[number, elapsed:] = power_kw[0, :left]
        self._share[number, elapsed:] = share[0, :left]
        self._import_kw[elapsed:] += power_kw[0, :left]
        return True

    def _posed(
        self,
        stores: np.ndarray,
        limits: StoreLimits,
        outlook: Outlook,
        base_kw: Floats,
        staying: np.ndarray,
        surplus: Surplus,
    ) -> Schedule:
        fleet = self._fleet
        hours = np.full(self._slots, self._site.step_hours)
        shape = Shape(tuple(hours.tolist()), tuple(map(tuple, fleet.efficiency[stores].tolist())))
        if shape not in self._schedules:
            self._schedules[shape] = Schedule(shape, *self._solver)
        buy = outlook.series[:, PRICE]
        sell = outlook.series[:, SELL_PRICE]
        end_value = np.zeros((len(stores), self._slots))
        end_value[:, -1] = fleet.worth_kwh[stores] * staying * self._energy_price
        problem = Problem(limits, base_kw, buy, sell, fleet.wear_per_kwh[stores], end_value, hours)
        problem.surplus = Surplus(surplus.beyond_kwh[stores], surplus.lost_share[stores])
        self._schedules[shape].pose(problem)
        return self._schedules[shape]

    def _solve(self, schedule: Schedule) -> Floats | None:
        charge_per_kw = self._site.settings.market.peak_charge_per_kw
        schedule.limit_peak(self.cap_kw, charge_per_kw, self.reached_kw if charge_per_kw else 0.0)
        solution = schedule.solve()
        if not solution.found:
            return None
        over_kw = float(solution[schedule.model.over_cap_kw])
        if over_kw > 1e3 * _ROUNDING_KW:
            self._broken["cap"] = (
                f"The cap of {self.cap_kw:.4g} kW cannot be met, so it was softened to the lowest that can, "
                f"{self.cap_kw + over_kw:.4g} kW."
            )
            self.cap_kw += over_kw
        return schedule.store_kw(solution)

    def take_broken(self) -> dict[str, str]:
        broken = self._broken
        self._broken = {}
        return broken

    def set_points(self, view: View) -> SetPoints:
        slot = view.step - self._outlook.edges.item(0)
        batteries = view.batteries
        cars = view.vehicles
        batteries_kw = np.maximum(
            np.minimum(self._batteries_kw[:, slot], batteries.max_charge_kw), -batteries.max_discharge_kw
        )
        if not len(cars):
            return SetPoints(batteries_kw=batteries_kw, vehicles_kw=np.zeros(0))
        share = self._share[:, slot]
        cars_kw = np.where(cars.plugged & (share > 1e-9), self._cars_kw[:, slot] / np.maximum(share, 1e-9), inf)
        cars_kw[cars.plugged & (share <= 1e-9) & (cars.needed_kwh <= 0)] = 0
        cars_kw = np.where(self.unbooked(view), cars.max_charge_kw * (cars.needed_kwh > 0), cars_kw)
        return SetPoints(
            batteries_kw=batteries_kw, vehicles_kw=cars_kw.clip(-cars.max_discharge_kw, cars.max_charge_kw)
        )
