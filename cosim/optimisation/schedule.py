"""The linear program behind `day-ahead`, `mpc` and `oracle`, for any number of devices."""

from dataclasses import dataclass
from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from cosim.foundation.arrays import Floats
from cosim.optimisation.compact_program import CompactProgram
from cosim.optimisation.linear_form import LinearForm
from cosim.optimisation.program import Program, Solution
from cosim.optimisation.stores import StoreLimits, solve_one_way, store_block

PENALTY = 100.0
"""What a kWh beyond a soft limit costs, in units of the highest price."""

_RELUCTANCE = 1e-5
"""In the same units: of two equally cheap plans, the one that moves less energy wins."""


@dataclass(frozen=True)
class Shape:
    """All that the model's matrix depends on."""

    hours: tuple[float, ...]
    efficiencies: tuple[tuple[float, float], ...]
    sources: int = 0
    outlets: tuple[tuple[int, int], ...] = ()
    """Each community storage, as its store and its source."""
    reactive: int = 0
    leaving: bool = False
    mostly_idle: bool = False
    """Whether most stores can do nothing in most slots."""


@lru_cache(maxsize=8)
def _form(shape: Shape) -> LinearForm:
    model = pyo.ConcreteModel()
    slots = range(len(shape.hours))
    model.stores = stores = store_block(shape.efficiencies, shape.hours, shape.leaving)
    model.fed_kw = pyo.Var(range(shape.sources), slots, bounds=(0, None))
    model.kvar = pyo.Var(range(shape.reactive), slots)
    model.bought_kw = pyo.Var(slots, bounds=(0, None))
    model.sold_kw = pyo.Var(slots, bounds=(0, None))
    model.peak_kw = pyo.Var()
    model.over_cap_kw = pyo.Var(bounds=(0, None))
    units = range(len(shape.efficiencies))
    model.surplus_kwh = pyo.Var(units, bounds=(0, None))
    model.wanted_kwh = pyo.Var(units, bounds=(None, None))
    model.base_kw = pyo.Param(slots, initialize=0.0, mutable=True)
    model.max_output_kw = pyo.Param(range(len(shape.outlets)), slots, initialize=0.0, mutable=True)
    model.unbilled_kw = pyo.Param(slots, initialize=0.0, mutable=True)  # endless in a slot whose peak does not count

    def balance(m: pyo.ConcreteModel, t: int) -> object:
        stored = sum(stores.charge_kw[u, t] - stores.discharge_kw[u, t] for u in range(len(shape.efficiencies)))
        fed = sum(m.fed_kw[s, t] for s in range(shape.sources))
        return m.bought_kw[t] - m.sold_kw[t] - stored + fed == m.base_kw[t]

    def output(m: pyo.ConcreteModel, number: int, t: int) -> object:
        store, source = shape.outlets[number]
        output_kw = m.fed_kw[source, t] - stores.charge_kw[store, t] + stores.discharge_kw[store, t]
        return pyo.inequality(0, output_kw, m.max_output_kw[number, t])

    model.balance = pyo.Constraint(slots, rule=balance)
    model.output = pyo.Constraint(range(len(shape.outlets)), slots, rule=output)
    model.under_peak = pyo.Constraint(
        slots, rule=lambda m, t: m.bought_kw[t] - m.sold_kw[t] - m.peak_kw - m.over_cap_kw <= m.unbilled_kw[t]
    )
    model.end_split = pyo.Constraint(
        units, rule=lambda m, u: stores.energy_kwh[u, slots[-1]] <= m.wanted_kwh[u] + m.surplus_kwh[u]
    )
    return LinearForm(model)


class Surplus(NamedTuple):
    """By store: the energy that has the full end value, and the share of that value that any more lacks."""

    beyond_kwh: Floats
    lost_share: Floats


@dataclass
class Problem:
    """Arrays run over slots, after stores or sources where those apply."""

    limits: StoreLimits
    base_kw: Floats
    """The import if no store and no source ran."""
    buy: Floats
    sell: Floats
    wear_per_kwh: Floats
    end_value: Floats
    """Of a stored kWh at the end of a slot."""
    billed_hours: Floats
    """Zero for a slot whose cost does not count."""
    available_kw: Floats | float = 0.0
    output_kw: Floats | float = 0.0
    """The converters' limits of the community storage."""
    store_losses: Floats | float = 0.0
    """The cost of the further losses that drawing a kWh causes."""
    source_losses: Floats | float = 0.0
    surplus: Surplus | None = None

    @property
    def price_scale(self) -> float:
        return max(float(np.abs(self.buy).max()), float(np.abs(self.sell).max())) or 1.0


class Schedule:
    """Built once for a site, and posed again for each outlook."""

    def __init__(self, shape: Shape, time_limit_s: float | None, gap: float) -> None:
        self.shape = shape
        form = _form(shape)
        self.model = form.model
        # Devex weights cost nothing to set up, and a warm start takes few pivots.
        kind = CompactProgram if shape.mostly_idle else Program
        self.program = kind(form, time_limit_s=time_limit_s, gap=gap, simplex_dual_edge_weight_strategy=1)
        self._efficiency = np.reshape(shape.efficiencies, (-1, 2)).T[:, :, None]
        self.limit_peak()

    def pose(self, problem: Problem) -> None:
        program = self.program
        model = self.model
        stores = self.model.stores
        limits = problem.limits
        self._problem = problem
        hours = problem.billed_hours
        limits.impose(program, stores)
        program.set_bounds(model.fed_kw, 0, problem.available_kw)
        program.set_parameter(model.max_output_kw, problem.output_kw)
        program.set_parameter(model.base_kw, problem.base_kw)
        program.set_parameter(model.unbilled_kw, np.where(hours > 0, 0, inf))
        most_fed_kw = limits.discharge_kw.sum(axis=0) + program.upper[program.places(model.fed_kw)].sum(axis=0)
        program.set_bounds(model.bought_kw, 0, np.maximum(problem.base_kw + limits.charge_kw.sum(axis=0), 0) + 1)
        program.set_bounds(model.sold_kw, 0, np.maximum(most_fed_kw - problem.base_kw, 0) + 1)

        reluctance = _RELUCTANCE * problem.price_scale * np.array(self.shape.hours)
        wear = problem.wear_per_kwh[:, None]
        (charging, discharging) = self._efficiency
        program.set_cost(stores.charge_kw, (wear * charging + problem.store_losses) * hours + reluctance)
        program.set_cost(stores.discharge_kw, (wear / discharging - problem.store_losses) * hours + reluctance)
        self._value_what_is_left(problem)
        program.set_cost(model.fed_kw, -problem.source_losses * hours - reluctance)
        program.set_cost(model.bought_kw, problem.buy * hours)
        program.set_cost(model.sold_kw, -problem.sell * hours)
        program.set_cost(model.over_cap_kw, PENALTY * problem.price_scale * sum(self.shape.hours))

    def _value_what_is_left(self, problem: Problem) -> None:
        program = self.program
        model = self.model
        surplus = problem.surplus or Surplus(np.full(len(problem.end_value), inf), np.zeros(len(problem.end_value)))
        lost_value = np.maximum(problem.end_value, 0) * surplus.lost_share[:, None]
        # Only the last slot splits the energy in two. Before it, a store that may hold a surplus gets the lower value.
        has_no_split = problem.limits.high_kwh > surplus.beyond_kwh[:, None] + 1e-9
        has_no_split[:, -1] = False
        program.set_cost(model.stores.energy_kwh, lost_value * has_no_split - problem.end_value)
        wanted_kwh = np.minimum(surplus.beyond_kwh, problem.limits.high_kwh[:, -1])
        program.set_bounds(model.wanted_kwh, wanted_kwh, wanted_kwh)
        program.set_cost(model.surplus_kwh, lost_value[:, -1])

    def limit_peak(self, cap_kw: float = inf, charge_per_kw: float = 0.0, reached_kw: float = 0.0) -> None:
        """A soft cap on the import, and a charge on its peak beyond what has been reached already."""
        free = cap_kw == inf and not charge_per_kw
        self.program.set_bounds(self.model.peak_kw, -inf if free else min(reached_kw, cap_kw), cap_kw)
        self.program.set_cost(self.model.peak_kw, charge_per_kw)

    def lowest_cap_kw(self) -> float | None:
        """Found in one solve, with the peak as the only cost."""
        program = self.program
        peak = self.model.peak_kw
        self.limit_peak()
        cost = program.cost
        program.cost = np.zeros_like(program.cost)
        program.set_cost(peak, 1)
        program.set_cost(self.model.over_cap_kw, 2)
        solution = program.solve()
        program.cost = cost
        return float(solution[peak]) if solution.found else None

    def solve(self, exact: slice = slice(None), most_binaries: float = inf) -> Solution:
        """In the `exact` slots nothing charges and discharges, or buys and sells, at once."""
        places = self.program.places
        stores = self.model.stores
        problem = self._problem
        lossy = self._efficiency.prod(axis=0)[:, 0] < 1 - 1e-9
        tempting = problem.sell > problem.buy
        forward, backward = (
            np.append(places(store)[lossy, exact], places(grid)[tempting])
            for store, grid in ((stores.charge_kw, self.model.bought_kw), (stores.discharge_kw, self.model.sold_kw))
        )
        return solve_one_way(self.program, forward, backward, most_binaries)

    def store_kw(self, solution: Solution) -> Floats:
        return solution[self.model.stores.charge_kw] - solution[self.model.stores.discharge_kw]
