"""How long the SmartPark search takes to reach the hypervolume of the paper's plain weighted sums, in processor time.

python benchmarks/smartpark.py [INTERVALS]
"""

from harness import best_of, print_machine, print_ratio  # isort: skip

import sys
import time
from itertools import product

import numpy as np
import pyomo.core as pyo

from cosim.methods.job import Job
from cosim.methods.smartpark.microgrid import build_park
from cosim.methods.smartpark.options import ParkOptions
from cosim.methods.smartpark.sweep import Front
from cosim.optimisation.linear_form import LinearForm
from cosim.optimisation.pareto import hypervolume, non_dominated
from cosim.optimisation.program import Program
from cosim.scenario.loading import load_scenario

INTERVALS = int(sys.argv[1]) if len(sys.argv) > 1 else 5
SEEDS = (11, 12, 13)
DESCENTS_A_CHECK = 50
BIG_KW = 1000


def plain_model(park):
    """The paper's program, with a binary for every rate."""
    (vehicles, hours), limits, cases = park.limits.low_kwh.shape, park.limits, park.cases
    moves = [move for move in range(2 * park.rates + 1) if move != park.rates]
    m = pyo.ConcreteModel()
    m.y = pyo.Var(range(vehicles), range(hours), moves, domain=pyo.Binary)
    m.kwh = pyo.Var(range(vehicles), range(hours))
    m.buy, m.sell = (pyo.Var(range(hours), bounds=(0, None)) for _ in range(2))
    m.buying, m.selling = (pyo.Var(range(hours), domain=pyo.Binary) for _ in range(2))
    m.f, m.rows = pyo.Var(range(3)), pyo.ConstraintList()

    def total(table, cars, times):
        return sum(table[v, c] * m.y[v, t, c] for v, t, c in product(cars, times, moves))

    for v, t in product(range(vehicles), range(hours)):
        m.rows.add(sum(m.y[v, t, c] for c in moves) <= int(limits.charge_kw[v, t] > 0))
        before = m.kwh[v, t - 1] if t and limits.high_kwh[v, t - 1] else limits.brought_kwh[v, t]
        m.rows.add(m.kwh[v, t] == before + total(park.stored_kwh, [v], [t]))
        m.kwh[v, t].bounds = (
            (limits.low_kwh + limits.taken_low_kwh)[v, t],
            (limits.high_kwh + limits.taken_high_kwh)[v, t],
        )
    for t in range(hours):
        m.rows.add(m.buy[t] - m.sell[t] == cases.net_kw[0, t] + total(park.power_kw, range(vehicles), [t]))
        m.rows.add(m.f[2] >= m.buy[t] + m.sell[t])
        m.rows.add(m.buy[t] <= BIG_KW * m.buying[t])
        m.rows.add(m.sell[t] <= BIG_KW * m.selling[t])
        m.rows.add(m.buying[t] + m.selling[t] <= 1)
    bill = sum(cases.buy[0, t] * m.buy[t] - cases.sell[0, t] * m.sell[t] for t in range(hours))
    m.rows.add(m.f[0] == bill + total(park.price, range(vehicles), range(hours)))
    m.rows.add(m.f[1] == total(park.use_percent, range(vehicles), range(hours)))
    return m, np.array(moves) - park.rates


def plain_algorithm(park):
    """Every weighting from a cold start, to a gap of 1 % or the paper's 60 s. The model is built only once."""
    model, steps = plain_model(park)
    form, found = LinearForm(model), []
    for weights in list(product(np.linspace(0, 1, INTERVALS + 1), repeat=3))[1:]:
        program = Program(form, time_limit_s=60, gap=0.01)
        program.set_cost(model.f, weights)
        found += [values[program.places(model.y)].round() @ steps for values in program.solve(keep_pool=True).pool]
    return np.array(found, dtype=np.int8)


def share_of_hypervolume(ours, plain, count):
    """On the first `count` criteria, in the box of both fronts."""
    fronts = [points[non_dominated(points[:, :count]), :count] for points in (ours, plain)]
    box = np.vstack(fronts).min(axis=0), np.vstack(fronts).max(axis=0)
    return hypervolume(fronts[0], *box) / hypervolume(fronts[1], *box)


def seconds_to_reach(park, plain, seed, most_s):
    """On three criteria and on six. This is the search's first stage, the local search. Judging is not timed."""
    rng = np.random.default_rng(seed)
    spent_s, front = best_of(1, lambda: Front(park), time.process_time)
    reached_s = {3: np.inf, 6: np.inf}
    while spent_s < most_s and max(reached_s.values()) == np.inf:
        spent_s += best_of(1, lambda: front.sweep(DESCENTS_A_CHECK, rng), time.process_time)[0]
        for count, seconds in reached_s.items():
            if seconds == np.inf and share_of_hypervolume(front.archive.points, plain, count) >= 1:
                reached_s[count] = spent_s
    return reached_s


def main():
    print_machine()
    park, _ = build_park(Job(load_scenario("smartpark", {})[0], 1, False), ParkOptions(), on_forecasts=True)
    reference = Front(park).reference
    plain_s, schedules = best_of(1, lambda: plain_algorithm(park), time.process_time)
    plain = park.criteria(schedules, reference)
    print(f"plain weighted sums with {INTERVALS} intervals: {plain_s:.0f} s, {non_dominated(plain).sum():,} schedules")
    runs = [seconds_to_reach(park, plain, seed, plain_s) for seed in SEEDS]
    for count in (3, 6):
        slowest_s = max(run[count] for run in runs)
        what = f"its hypervolume on {count} criteria, within {slowest_s:.2f} s for each of {len(SEEDS)} seeds"
        print_ratio(what, plain_s / slowest_s, 10)


if __name__ == "__main__":
    main()
