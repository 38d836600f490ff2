"""`day-ahead` and `mpc`, against the same policies with their Pyomo model rebuilt for every solve.

python benchmarks/optimising.py [DAYS]

Both sides solve the same linear program, in processor time. DAYS shortens the runs.
"""

from harness import best_of, print_machine, print_ratio  # isort: skip

import sys
import time
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo

from cosim.optimisation.compact_program import CompactProgram
from cosim.optimisation.program import Solution
from cosim.optimisation.schedule import Schedule
from cosim.runs.experiment import prepare_run
from cosim.simulation.batch import simulate

STRAIGHT = {"warmup_days": 0, "draw_weeks": False, "output.traces": []}


def cut(program, row):
    """The columns, the weights and the upper side of a row."""
    if isinstance(program, CompactProgram):
        terms = slice(program._starts[row], program._starts[row + 1])
        return program._columns[terms], program._weights[terms], program._row_upper[row]
    _, columns, weights = program._highs.getRowEntries(row)
    return columns, weights, program._highs.getRow(row)[2]


def rebuilding():
    """A stand-in for `Schedule.solve`. Idle stores are left out, and only the network rows in use go in."""

    def solve(schedule, *_):
        program, ours, problem = schedule.program, schedule.model, schedule._problem
        limits, slots = problem.limits, range(len(problem.buy))
        model = pyo.ConcreteModel()
        model.x = pyo.Var(pyo.Any, dense=False, bounds=lambda _, i: (program.lower[i], program.upper[i]))
        model.rows = pyo.ConstraintList()

        def x(variable, *index):
            return model.x[int(program.places(variable)[index])]

        stores = np.flatnonzero(limits.high_kwh.any(axis=1))
        charge, discharge, energy = ours.stores.charge_kw, ours.stores.discharge_kw, ours.stores.energy_kwh
        for u in stores:
            into, out_of = schedule.shape.efficiencies[u]
            for t in slots:
                before = x(energy, u, t - 1) if t else limits.brought_kwh[u, 0]
                stored = schedule.shape.hours[t] * (into * x(charge, u, t) - x(discharge, u, t) / out_of)
                model.rows.add(x(energy, u, t) == before + stored)
        for t in slots:
            drawn = sum(x(charge, u, t) - x(discharge, u, t) for u in stores)
            fed = sum(x(ours.fed_kw, s, t) for s in range(schedule.shape.sources))
            model.rows.add(x(ours.bought_kw, t) - x(ours.sold_kw, t) == problem.base_kw[t] + drawn - fed)
            for number, (u, s) in enumerate(schedule.shape.outlets):
                output = x(ours.fed_kw, s, t) - x(charge, u, t) + x(discharge, u, t)
                model.rows.add((0, output, problem.output_kw[number, 0]))
        for row in range(program.form.matrix.shape[0], program.size[0]):
            columns, weights, upper = cut(program, row)
            if np.isfinite(upper):
                terms = [w * model.x[int(c)] for c, w in zip(columns, weights, strict=True) if program.upper[c]]
                model.rows.add(sum(terms) <= upper)
        model.cost = pyo.Objective(expr=sum(program.cost[i] * variable for i, variable in model.x.items()))
        pyo.SolverFactory("appsi_highs").solve(model, options={"parallel": "off", "mip_rel_gap": 1e-4})
        values = np.zeros(len(program.cost))
        values[list(model.x)] = [variable.value or 0 for variable in model.x.values()]
        return Solution("optimal", model.cost(), np.nan, values, program)

    return patch.object(Schedule, "solve", solve)


def timed(scenario, policy, days, repeats=1):
    plan, _ = prepare_run(scenario, [policy], STRAIGHT | {"days": days})
    seconds, outcome = best_of(repeats, lambda: simulate(plan, plan.contenders[0], 0), time.process_time)
    return seconds, outcome.metrics["cost"]


def main():
    print_machine()
    most_days = float(sys.argv[1]) if len(sys.argv) > 1 else 365
    for scenario, policy, whole_days, target in (("microgrid", "day-ahead", 365, 15), ("ieee69", "mpc", 7, 10)):
        days = min(whole_days, most_days)
        ours_s, cost = timed(scenario, policy, days, repeats=3)
        with rebuilding():
            peer_s, peer_cost = timed(scenario, policy, days)
        print(f"{policy}, {days} days of {scenario}: cost {cost:,.2f}; rebuilt, {peer_cost:,.2f} in {peer_s:.1f} s")
        print_ratio(f"  the whole simulation, {ours_s:.2f} s", peer_s / ours_s, target)


if __name__ == "__main__":
    main()
