"""A schedule for every device of a site, within the limits of its feeder. `mpc` and `oracle` share it."""

from dataclasses import dataclass, field

import numpy as np

from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.agents.view import SetPoints, View
from cosim.foundation.arrays import Floats, Indices
from cosim.optimisation.expectations import unplanned_kw
from cosim.optimisation.feeder_limits import Connections, FeederLimits, Point
from cosim.optimisation.fleet import Fleet
from cosim.optimisation.outlook import Outlook
from cosim.optimisation.program import Solution
from cosim.optimisation.schedule import PENALTY, Problem, Schedule, Shape
from cosim.optimisation.site import Site
from cosim.optimisation.stores import StoreLimits

_ROUNDS = 8
_MOST_BINARIES = 4
_MANY_VEHICLES = 30
_NEAR_PU = 0.005
_LOSS_HOURS = 6
"""Without foresight, loss factors are carried from plan to plan for this long."""
_KVAR_PIECES = np.array([-7, -5, -3, -1, 1, 3, 5, 7]) / 8
"""The middles of the pieces of an inverter's range. Each has its own cost, as losses grow with the square."""


@dataclass(frozen=True)
class Valuation:
    """Which slots are billed, and what stored energy is worth."""

    billed: Floats
    price_per_kwh: Floats
    """By slot: at the last, that of the energy left."""
    reached_kw: float
    """The peak that is paid for already."""


@dataclass
class FeederPlan:
    """Arrays are [devices, slots], and hold the power while a device is connected."""

    fleet: Fleet
    store_kw: Floats
    fed_kw: Floats
    limit_kw: Floats
    """On each source."""
    kvar: Floats
    waiting: np.ndarray
    """Whether the plan has a vehicle at each charger."""
    import_kw: Floats
    balanced: np.ndarray
    """Whether the plan neither buys nor sells in each slot."""
    broken: dict[str, str] = field(default_factory=dict)

    def set_points(self, slot: int, view: View) -> SetPoints:
        fleet = self.fleet
        store_kw = self.store_kw[:, slot]
        fed_kw = self.fed_kw[:, slot]
        limit_kw = self.limit_kw[:, slot]
        cars = view.vehicles
        batteries = view.batteries
        cars_kw = np.where(self.waiting[:, slot], store_kw[fleet.vehicles], cars.max_charge_kw * ~cars.plugged)
        return SetPoints(
            vehicles_kw=np.where(cars.plugged, cars_kw.clip(-cars.max_discharge_kw, cars.max_charge_kw), cars_kw),
            batteries_kw=store_kw[fleet.batteries].clip(-batteries.max_discharge_kw, batteries.max_charge_kw),
            ces_output_kw=(fed_kw[fleet.ces_wind] - store_kw[fleet.ces]).clip(0, fleet.output_kw),
            wind_limit_kw=limit_kw[fleet.wind],
            pv_limit_kw=limit_kw[fleet.pv],
            inverters_kvar=self.kvar[:, slot],
        )


def _connect(site: Site, fleet: Fleet, reactive: Indices) -> tuple[Indices, Indices, Connections]:
    """The control of each store and each source. Those of a bus share one, but an inverter that answers has its own."""
    buses = np.union1d(fleet.store_bus, fleet.source_bus)
    stores = buses.searchsorted(fleet.store_bus)
    sources = buses.searchsorted(fleet.source_bus)
    by_kind = {
        "batteries": stores[fleet.batteries],
        "ces": stores[fleet.ces],
        "wind": sources[fleet.wind],
        "pv": sources[fleet.pv],
    }
    responding = site.devices.responding
    own = len(buses) + np.arange(len(responding.devices))
    for kind, numbers in responding.numbers.items():
        by_kind[kind][numbers] = own[responding.columns[kind]]  # which writes through to the stores or the sources
    sources[fleet.ces_wind] = stores[fleet.ces]
    active = np.append(buses, np.array([device.bus for device in responding.devices], dtype=np.int64))
    return stores, sources, Connections(active, reactive, by_kind)


class FeederPlanner:
    """With `foresight` every slot of a plan is carried out, so every slot is checked. Otherwise only the first."""

    def __init__(
        self,
        site: Site,
        view: View,
        hours: Floats,
        foresight: bool,
        margin_pu: float,
        solver: tuple[float | None, float],
    ) -> None:
        self._site = site
        self._foresight = foresight
        self._margin_pu = margin_pu
        # On a feeder, a limit out of reach makes waste pay for every store at once, and branching would take minutes.
        self._most_binaries = _MOST_BINARIES if len(site.bus_names) > 1 else np.inf
        self.fleet = fleet = Fleet(site, view)
        self._max_kvar = np.array([d.spec.max_kvar * site.feeder.energised[d.bus] for d in site.devices.inverters])
        stores = np.arange(len(fleet.store_bus))
        sources = np.arange(len(fleet.source_bus))
        shape = Shape(
            hours=tuple(hours.tolist()),
            efficiencies=tuple(map(tuple, fleet.efficiency.tolist())),
            sources=len(sources),
            outlets=tuple(zip(stores[fleet.ces].tolist(), sources[fleet.ces_wind].tolist(), strict=True)),
            reactive=len(self._max_kvar) * len(_KVAR_PIECES),
            leaving=foresight and bool(site.devices.vehicles),
            mostly_idle=not foresight and len(site.devices.vehicles) >= _MANY_VEHICLES,
        )
        self._schedule = schedule = Schedule(shape, *solver)

        model = schedule.model
        self._store_control, self._source_control, connections = _connect(site, fleet, view.inverters.bus)
        self._buses = connections.active
        kvar_control = len(self._buses) + np.repeat(np.arange(len(self._max_kvar)), len(_KVAR_PIECES))
        controls = [self._store_control, self._store_control, self._source_control, kvar_control]
        variables = model.stores.charge_kw, model.stores.discharge_kw, model.fed_kw, model.kvar
        terms = (
            np.vstack([schedule.program.places(variable) for variable in variables]),
            np.repeat([1.0, -1.0, -1.0, 1.0], [len(part) for part in controls]),
            np.concatenate(controls),
        )
        self._limits = FeederLimits(site, schedule.program, terms, connections, margin_pu)
        self._drawn = np.zeros((len(hours), len(self._buses) + len(self._max_kvar)))
        """The latest plan, around which the feeder is linearised."""
        self._typical = self._drawn.copy()
        """A running mean of plans, which keeps the loss factors from chasing each one."""
        self._loss_factor = np.zeros_like(self._drawn)
        self._kvar_curvature = np.zeros((len(hours), len(self._max_kvar)))
        self._edges: np.ndarray | None = None
        self._losses_due_h = 0.0

    def plan(self, view: View, outlook: Outlook, valuation: Valuation) -> FeederPlan | None:
        """None if a solve fails."""
        site = self._site
        limits = self._limits
        schedule = self._schedule
        slots = np.flatnonzero(np.diff(outlook.edges) * outlook.connected > 0)
        self._set_background(view, outlook)
        problem, share = self._problem(view, outlook, valuation)
        schedule.limit_peak(charge_per_kw=site.settings.market.peak_charge_per_kw, reached_kw=valuation.reached_kw)
        limits.penalty_per_kw = PENALTY * problem.price_scale * np.array(schedule.shape.hours)

        renew = self._edges is None or outlook.edges[-1] != self._edges[-1]
        if renew:
            self._roll(outlook.edges)
        point = limits.solve(slots, self._drawn)
        for round_ in range(_ROUNDS):
            if renew and (round_ < 3 if self._foresight else view.time_h >= self._losses_due_h):
                self._learn_losses(slots)
                self._losses_due_h = view.time_h + _LOSS_HOURS
            self._pose(problem, point, outlook)
            if renew and round_ == 0:
                limits.tighten(point, None, self._margin_pu + _NEAR_PU)
            limits.recentre(point)
            solution = schedule.solve(slice(None) if self._foresight else slice(slots[0] + 1), self._most_binaries)
            if not solution.found:
                return None
            self._drawn = limits.drawn(solution.values)
            self._typical += (self._drawn - self._typical) * 0.5
            before = point
            point = limits.solve(slots, self._drawn / np.maximum(outlook.connected, 1e-9)[:, None])
            changed = limits.tighten(point, solution.values, self._margin_pu / 2)
            settled = (
                not self._foresight or round_ >= 2 or not (before.flow.losses_kw.any() or point.flow.losses_kw.any())
            )
            if settled and not (changed.size if self._foresight else slots[0] in changed):
                break
        plan = self._read(solution, problem, outlook, share, point)
        if not self._foresight and len(view.wind):
            self._guard_against_gusts(plan, slots[0], point, view.wind.rated_kw)
        return plan

    def check(self, view: View, present: Outlook, plan: FeederPlan, slot: int) -> float | None:
        """Solve the feeder for one slot of an earlier plan, in the `present` step, and guard that slot against gusts.

        Return the import, or None if the slot now comes too near a limit.
        """
        drawn = np.zeros((1, self._drawn.shape[1]))
        np.add.at(drawn[0], self._store_control, plan.store_kw[:, slot])
        np.subtract.at(drawn[0], self._source_control, plan.fed_kw[:, slot])
        drawn[0, len(self._buses) :] = plan.kvar[:, slot]
        self._set_background(view, present)
        point = self._limits.solve(np.zeros(1, dtype=np.int64), drawn)
        is_solved = point.flow.converged[0] and np.array_equal(point.drawn, drawn)
        if not is_solved or point.excess_pu.max() > -self._margin_pu / 2:
            return None
        if len(view.wind):
            self._guard_against_gusts(plan, slot, point, view.wind.rated_kw)
        return float(point.flow.import_kw[0])

    def _set_background(self, view: View, outlook: Outlook) -> None:
        hour_of_day = (view.hour_of_day + outlook.edges_h[:-1] - view.time_h).round(9) % 24
        self._limits.set_background(view.feeder, outlook.series, hour_of_day, unplanned_kw(view))

    def _guard_against_gusts(self, plan: FeederPlan, slot: int, point: Point, rated_kw: Floats) -> None:
        """Wind may rise within the step. Limit the turbines to the share of that rise that the feeder can take."""
        wind = self.fleet.wind
        drawn = np.tile(point.drawn[0], (point.slots[0] + 1, 1))
        rise_kw = np.maximum(np.minimum(rated_kw, plan.limit_kw[wind, slot]) - plan.fed_kw[wind, slot], 0)
        np.subtract.at(drawn[-1], self._source_control[wind], rise_kw)
        now_pu = point.excess_pu[0]
        gust_pu = self._limits.solve(point.slots[:1], drawn).excess_pu[0]
        pressed = gust_pu > np.maximum(now_pu, -self._margin_pu / 2) + 1e-9
        if pressed.any():
            share = ((-self._margin_pu / 2 - now_pu[pressed]) / (gust_pu - now_pu)[pressed]).min()
            plan.limit_kw[wind, slot] = plan.fed_kw[wind, slot] + max(share, 0) * rise_kw

    def _problem(self, view: View, outlook: Outlook, valuation: Valuation) -> tuple[Problem, Floats]:
        fleet = self.fleet
        available_kw = fleet.available_kw(outlook)
        cars, share = fleet.cars.limits(outlook, self._foresight)
        parts = [
            fleet.battery_limits(view, outlook),
            fleet.ces_limits(view, outlook, available_kw, not self._foresight),
            cars,
        ]
        end_value = fleet.worth_kwh[:, None] * valuation.price_per_kwh
        if not self._foresight:  # a vehicle that leaves within the horizon takes its energy with it
            end_value[fleet.vehicles] *= share[:, -1:] >= 1
        problem = Problem(
            limits=StoreLimits.stack(parts),
            base_kw=np.zeros(len(outlook.series)),
            buy=outlook.series[:, PRICE],
            sell=outlook.series[:, SELL_PRICE],
            wear_per_kwh=fleet.wear_per_kwh,
            end_value=end_value,
            billed_hours=np.diff(outlook.edges_h) * valuation.billed,
            available_kw=available_kw,
            output_kw=fleet.output_kw[:, None],
            surplus=fleet.surplus(outlook.stays),
        )
        return problem, share

    def _roll(self, edges: np.ndarray) -> None:
        """Carry the last plan over to new slots. What lies beyond it is taken from a day earlier."""
        if self._edges is not None:
            starts = edges[:-1] - round(24 / self._site.step_hours) * (edges[:-1] >= self._edges[-1])
            old = (np.searchsorted(self._edges, starts, side="right") - 1).clip(0, len(starts) - 1)
            self._drawn = self._drawn[old]
            self._typical = self._typical[old]
            self._loss_factor = self._loss_factor[old]
            self._kvar_curvature = self._kvar_curvature[old]
        self._edges = edges
        self._limits.forget()

    def _learn_losses(self, slots: np.ndarray) -> None:
        """Once for each hour. Reactive losses are a parabola, fitted at no and at full reactive power."""
        active = len(self._buses)
        limits = self._limits
        typical = self._typical.copy()
        typical[:, active:] = 0
        point = limits.solve(slots, typical)
        if not np.nan_to_num(point.flow.losses_kw).any():
            return
        hour = ((self._edges[slots] - self._edges[0]) * self._site.step_hours).astype(int)  # type: ignore[index]
        rows, same_hour = np.unique(hour, return_index=True, return_inverse=True)[1:]
        self._loss_factor[slots] = np.array([limits.slopes(point, row)[1] for row in rows])[same_hour]
        self._loss_factor[slots, :active] -= 1
        if len(self._max_kvar):
            typical[:, active:] = -self._max_kvar
            point = limits.solve(slots, typical)
            at_full = np.array([limits.slopes(point, row)[1][active:] for row in rows])[same_hour]
            self._kvar_curvature[slots] = np.maximum(self._loss_factor[slots, active:] - at_full, 1e-6)

    def _pose(self, problem: Problem, point: Point, outlook: Outlook) -> None:
        active = len(self._buses)
        slots = point.slots
        schedule = self._schedule
        lossless_kw = self._site.total_demand_kw(outlook.series[slots]) + point.drawn[:, :active].sum(axis=1)
        import_kw = np.where(point.flow.converged, point.flow.import_kw, lossless_kw)
        problem.base_kw[slots] = (import_kw - point.drawn[:, :active].sum(axis=1)) * outlook.connected[slots]
        price = problem.buy.copy()
        price[slots] = np.where(import_kw < 0, problem.sell[slots], problem.buy[slots])
        losses = self._loss_factor.T * price
        problem.store_losses = losses[self._store_control]
        problem.source_losses = losses[self._source_control]
        schedule.pose(problem)
        if len(self._max_kvar):
            pieces = _KVAR_PIECES[:, None]
            shape = (-1, len(price))
            width = 2 / len(pieces) * self._max_kvar[:, None, None] * np.sign(pieces) * (problem.base_kw != 0)
            schedule.program.set_bounds(
                schedule.model.kvar, np.minimum(width, 0).reshape(shape), np.maximum(width, 0).reshape(shape)
            )
            slope = self._loss_factor.T[active:, None] + self._kvar_curvature.T[:, None] * pieces
            schedule.program.set_cost(
                schedule.model.kvar, (slope * np.abs(price) * schedule.shape.hours).reshape(shape)
            )

    def _read(self, solution: Solution, problem: Problem, outlook: Outlook, share: Floats, point: Point) -> FeederPlan:
        fleet = self.fleet
        model = self._schedule.model
        connected = np.maximum(outlook.connected, 1e-9)
        store_kw = self._schedule.store_kw(solution)
        fed_kw = solution[model.fed_kw]
        store_kw[: fleet.vehicles.start] /= connected
        store_kw[fleet.vehicles] /= np.maximum(share, 1e-9)
        import_kw = np.zeros(len(connected))
        import_kw[point.slots] = np.nan_to_num(point.flow.import_kw)
        return FeederPlan(
            fleet,
            store_kw,
            np.maximum(fed_kw, 0) / connected,
            np.where(fed_kw < problem.available_kw - 1e-6, np.maximum(fed_kw, 0) / connected, np.inf),
            self._drawn[:, len(self._buses) :].T.clip(-self._max_kvar[:, None], self._max_kvar[:, None]),
            share > 1e-9,
            import_kw,
            solution[model.bought_kw] + solution[model.sold_kw] < 1e-6,
            self._limits.broken(point),
        )
