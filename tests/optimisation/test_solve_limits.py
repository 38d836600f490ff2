"""Results do not depend on the machine's speed, and a solve that is cut short is reported."""

import highspy
import numpy as np
import pyomo.core as pyo
import pytest
from helpers import small_study

import cosim
from cosim.optimisation import program as programs
from cosim.optimisation.linear_form import LinearForm
from cosim.optimisation.program import Program
from cosim.optimisation.stops import SENTENCES, counted_stops


@pytest.fixture
def slow_down(monkeypatch):
    """After the call, HiGHS finds that any time limit has passed, as on an endlessly slow machine."""
    set_option = highspy.Highs.setOptionValue

    def slowed(highs, name, value):
        return set_option(highs, name, 1e-12 if name == "time_limit" and value < np.inf else value)

    return lambda: monkeypatch.setattr(highspy.Highs, "setOptionValue", slowed)


def run(scenario, policy, **options):
    overrides = {"warmup_days": 0, "step_minutes": 60} | {f"policy.{policy}.{key}": v for key, v in options.items()}
    return cosim.run(scenario, [policy], days=0.125, replications=1, workers=1, overrides=overrides)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "policy"),
    [
        ("microgrid", "day-ahead"),
        ("microgrid", "mpc"),
        ("microgrid", "oracle"),
        ("microgrid", "aggregator"),
        ("ces-dispatch", "ces-robust"),
        ("ces-dispatch", "ces-plan"),
    ],
)
def test_only_a_time_limit_lets_a_slow_machine_change_a_run(scenario, policy, slow_down):
    expected = run(scenario, policy).table
    slow_down()
    assert run(scenario, policy).table.equals(expected)
    assert expected.timed_out_solves[0] == expected.failed_solves[0] == 0
    limited = run(scenario, policy, time_limit_s=10)
    assert limited.table.timed_out_solves[0] > 0
    assert SENTENCES["clock"] in repr(limited)


@pytest.mark.slow
def test_a_stop_in_the_warm_up_is_reported(slow_down):
    slow_down()
    overrides = {"warmup_days": 0.25, "step_minutes": 60, "policy.day-ahead.time_limit_s": 10}
    results = cosim.run("microgrid", ["day-ahead"], days=0.125, replications=1, workers=1, overrides=overrides)
    assert results.table.timed_out_solves[0] > 0


@pytest.mark.slow
def test_a_study_reports_a_stop_by_the_clock(slow_down, monkeypatch):
    slow_down()
    findings = small_study("day-ahead-value", days=1)
    assert not any("clock" in notice for notice in findings.notices)
    monkeypatch.setattr(Program, "time_limit_s", property(lambda _: 10, lambda *_: None), raising=False)
    findings = small_study("day-ahead-value", days=1)
    assert any(notice.startswith(SENTENCES["clock"]) for notice in findings.notices)


def knapsacks(domain):
    rng = np.random.default_rng(0)
    weights = rng.uniform(1, 9, (5, 30))
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(30), domain=domain, bounds=(0, 1))
    model.room = pyo.Constraint(range(5), rule=lambda m, row: sum(weights[row, i] * m.take[i] for i in range(30)) <= 60)
    program = Program(LinearForm(model), gap=0)
    program.set_cost(model.take, -weights.sum(axis=0) - rng.random(30))
    return program


@pytest.mark.parametrize(("nodes", "checks"), [(1, None), (None, 5)])
def test_a_stop_by_the_work_is_counted_and_keeps_its_bound(nodes, checks):
    program = knapsacks(pyo.Binary)
    program.limit_nodes(nodes)
    program.most_checks = checks
    with counted_stops() as stops:
        solution = program.solve()
    assert (solution.status, stops) == ("stopped early", {"work": 1})
    assert solution.bound < solution.objective


def test_the_iterations_are_limited_for_each_solve_alone(monkeypatch):
    monkeypatch.setattr(programs, "_ITERATIONS_PER_ROW_OR_COLUMN", 2)
    program = knapsacks(pyo.Reals)
    for costs in np.random.default_rng(1).uniform(-9, -1, (100, 30)):
        program.cost[:] = costs
        assert program.solve().status == "optimal"
    monkeypatch.setattr(programs, "_ITERATIONS_PER_ROW_OR_COLUMN", 0)
    assert knapsacks(pyo.Reals).solve().stop == "work"


@pytest.mark.slow
def test_a_run_says_when_the_work_ran_out(monkeypatch):
    monkeypatch.setattr(programs, "_ITERATIONS_PER_ROW_OR_COLUMN", 0)
    results = run("microgrid", "day-ahead")
    assert SENTENCES["work"] in repr(results)
    assert results.table.timed_out_solves[0] == 0
