"""The MILP of a park, in a tighter form than that of Coelho et al. 2016.

Rate prices are convex, so one integer and the lines under the prices stand for the paper's binary at each rate.
Buying and selling need a binary only in an hour where selling pays more.
"""

from itertools import product
from math import inf

import numpy as np
import pyomo.core as pyo

from cosim.foundation.arrays import Floats
from cosim.methods.smartpark.park import Moves, Park
from cosim.optimisation.linear_form import LinearForm
from cosim.optimisation.program import Program, Solution
from cosim.optimisation.stores import store_block

_SIGNS = (1, -1)


def park_form(park: Park) -> LinearForm:
    """The park's constraints as a matrix."""
    (vehicles, hours) = park.limits.low_kwh.shape
    rates = park.rates
    cases = park.cases
    model = pyo.ConcreteModel()
    index = (range(2), range(vehicles), range(hours))
    model.stores = stores = store_block([(e, e) for e in park.efficiency], [1.0] * hours, leaving=True)
    model.steps = pyo.Var(*index, domain=pyo.Integers, bounds=(0, rates))
    model.paid = pyo.Var(*index, bounds=(0, None))
    model.charging = pyo.Var(*index[1:], domain=pyo.Binary)
    model.traded_kw = pyo.Var(range(2), range(hours), bounds=(0, None))
    model.buying = pyo.Var(np.flatnonzero(cases.sell[0] > cases.buy[0]).tolist(), domain=pyo.Binary)
    model.objectives = pyo.Var(range(3))
    model.rows = pyo.ConstraintList()
    add = model.rows.add
    use = 0
    for way, car, hour in product(*index):
        steps = model.steps[way, car, hour]
        first = rates + _SIGNS[way]
        if not (park.limits.charge_kw, park.limits.discharge_kw)[way][car, hour]:
            steps.fix(0)
            continue
        add((stores.charge_kw, stores.discharge_kw)[way][car, hour] == abs(park.power_kw[car, first]) * steps)
        add(steps <= rates * (1 - model.charging[car, hour] if way else model.charging[car, hour]))
        prices = park.price[car, rates :: _SIGNS[way]]
        for rate, slope in enumerate(np.diff(prices)):
            add(model.paid[way, car, hour] >= prices[rate] + slope * (steps - rate))
        use += park.use_percent[car, first] * steps
    bill = 0
    most_kw = np.abs(cases.net_kw[0]).max() + np.abs(park.power_kw).max(axis=1).sum()
    for hour in range(hours):
        bought = model.traded_kw[0, hour]
        sold = model.traded_kw[1, hour]
        drawn = sum(stores.charge_kw[car, hour] - stores.discharge_kw[car, hour] for car in range(vehicles))
        add(bought - sold == cases.net_kw[0, hour] + drawn)
        add(bought + sold <= model.objectives[2])
        bill += cases.buy[0, hour] * bought - cases.sell[0, hour] * sold
        if hour in model.buying:
            add(bought <= most_kw * model.buying[hour])
            add(sold <= most_kw * (1 - model.buying[hour]))
    add(model.objectives[0] == bill + sum(model.paid.values()))
    add(model.objectives[1] == use)
    return LinearForm(model)


class ParkMilp:
    """Solves the park for a weighting of its criteria."""

    def __init__(self, park: Park, form: LinearForm, gap: float) -> None:
        self._park = park
        self._model = form.model
        self.program = Program(form, gap=gap, mip_feasibility_tolerance=1e-8)
        park.limits.impose(self.program, form.model.stores)

    def solve(self, weights: Floats, caps: Floats, start: Moves | None) -> tuple[Solution, Moves]:
        """Weights and caps are on cost, use and peak. Also return every schedule met while branching."""
        program = self.program
        model = self._model
        program.set_cost(model.objectives, weights)
        program.set_bounds(model.objectives, -inf, caps)
        solution = program.solve(None if start is None else self._values(start), keep_pool=True)
        pool = np.reshape([*solution.pool, solution.values] if solution.found else [], (-1, len(program.cost)))
        steps = pool[:, program.places(model.steps)].round()
        return solution, np.unique((steps[:, 0] - steps[:, 1]).astype(np.int8), axis=0)

    def _values(self, moves: Moves) -> Floats:
        park = self._park
        model = self._model
        places = self.program.places
        values = np.zeros(len(self.program.cost))
        ways = np.array([moves > 0, moves < 0])
        power_kw = park.look_up(park.power_kw, moves)
        grid_kw = park.cases.net_kw[0] + power_kw.sum(axis=0)
        energy_kwh, taken_kwh = park.energy_kwh(moves)
        for variable, value in (
            (model.steps, np.abs(moves) * ways),
            (model.paid, park.look_up(park.price, moves) * ways),
            (model.charging, ways[0]),
            (model.stores.charge_kw, power_kw * ways[0]),
            (model.stores.discharge_kw, -power_kw * ways[1]),
            (model.stores.energy_kwh, energy_kwh),
            (model.stores.taken_kwh, taken_kwh),
            (model.traded_kw, np.maximum([grid_kw, -grid_kw], 0)),
            (model.buying, grid_kw[list(model.buying)] > 0),
            (model.objectives, park.criteria(moves[None], moves)[0, :3]),
        ):
            values[places(variable)] = value
        return values
