import numpy as np
import pyomo.core as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim.optimisation.compact_program import CompactProgram
from cosim.optimisation.linear_form import LinearForm
from cosim.optimisation.program import Program


def answers(kind, seed):
    """As posed, then with a cut and an integer, then as posed again. Some columns are fixed, at times a whole row's."""
    rng = np.random.default_rng(seed)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(8))
    model.pairs = pyo.Constraint(range(7), rule=lambda m, i: m.x[i] + 2 * m.x[i + 1] <= 0)
    program = kind(LinearForm(model), time_limit_s=10, gap=0)
    lower = rng.uniform(-1, 1, 8)
    program.set_bounds(model.x, lower, lower + rng.choice([0, 3], 8))
    program.set_cost(model.x, rng.normal(size=8))
    program.set_sides(model.pairs, -np.inf, rng.uniform(0, 6, 7))
    found = [program.solve()]
    whole = program.add_columns(1, upper=5, cost=0.3)
    program.set_integer(whole, True)
    program.add_cuts(np.append(program.places(model.x), whole), np.append(np.ones(8), -1.7), upper=1)
    found.append(program.solve())
    program.drop_cuts()
    return [*found, program.solve()]


@given(st.integers(0, 10**6))
@settings(max_examples=40, deadline=None)
def test_it_gives_the_answers_of_the_whole_program(seed):
    for compact, whole in zip(answers(CompactProgram, seed), answers(Program, seed), strict=True):
        assert compact.status == whole.status
        if whole.found:
            assert compact.objective == pytest.approx(whole.objective, abs=1e-5)
            np.testing.assert_allclose(compact.values, whole.values, atol=1e-4)


def test_a_program_with_no_free_column_is_solved():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), bounds=(3, 3))
    program = CompactProgram(LinearForm(model), time_limit_s=10, gap=0)
    program.set_cost(model.x, [1, 2])
    assert program.solve().objective == 9
