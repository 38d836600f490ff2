from itertools import product

import numpy as np
import pyomo.core as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.optimisation.linear_form import LinearForm
from cosim.optimisation.pareto import non_dominated
from cosim.optimisation.program import Program


def knapsack(weights):
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(len(weights)), domain=pyo.Binary)
    model.room = pyo.Constraint(expr=sum(w * model.take[i] for i, w in enumerate(weights)) <= 0)
    return model, Program(LinearForm(model), time_limit_s=10, gap=0)


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_one_program_follows_changing_data_as_brute_force_does(seed):
    rng = np.random.default_rng(seed)
    weights, choices = rng.uniform(1, 5, 7), np.array(list(product((0, 1), repeat=7)))
    model, program = knapsack(weights.tolist())
    for most_taken in (7, 2, 7):
        costs, room = rng.normal(size=7), rng.uniform(0, 15)
        program.set_cost(model.take, costs)
        program.set_sides(model.room, -np.inf, room)
        program.drop_cuts()
        program.add_cuts(program.places(model.take), 1.0, upper=most_taken)
        allowed = choices[(choices @ weights <= room) & (choices.sum(axis=1) <= most_taken)]
        assert program.solve().objective == pytest.approx((allowed @ costs).min(), abs=1e-6)


def test_an_infeasible_program_gives_no_values():
    model, program = knapsack([1.0, 2.0])
    program.set_sides(model.room, 4, 5)
    solution = program.solve()
    assert solution.status == "infeasible"
    assert np.isnan(solution[model.take]).all()


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=30))
def test_the_pareto_filter_keeps_one_of_each_undominated_point(points):
    front = {p for p in points if not any(q != p and all(np.less_equal(q, p)) for q in points)}
    kept = np.array(points)[non_dominated(np.array(points, float))]
    assert sorted(map(tuple, kept)) == sorted(front)
