import highspy
import pyomo.environ as pyo
import pytest
from helpers import battery, hourly, quiet, steady_wind, visit

import cosim

SITE = quiet(
    step_minutes=60,
    series={"price": hourly([0.1] * 8 + [-0.05] * 2 + [0.3] * 14)},
    market={"peak_charge_per_kw": 0.5},
    loads=[{"peak_kw": 7}],
    batteries=[battery(capacity_kwh=12, charge_efficiency=0.9)],
    vehicles=[{"visits": [visit(0, 9, 0.3, 0.6)]}],
)
WITH_COMMUNITY = SITE | {
    "ces": [{"name": "a", "capacity_kwh": 20, "max_output_kw": 4}],
    "turbines": [steady_wind(3, ces="a")],
}
CROWDED_FEEDER = quiet(
    step_minutes=60,
    series={"price": hourly([0.05] * 3 + [0.3] * 21)},
    network={"feeder": "ieee69", "v_min_pu": 0.905},
    vehicles=[{"bus": 65, "count": 30, "visits": [visit(0, 12, 0.3, 0.6)]}],
)
THERMAL = SITE | {"thermal": [{"capacity_kw": 10, "min_kw": 4}], "policy": {"aggregator": {"gap": 0}}}


def optimum_in(file):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0)
    assert highs.readModel(str(file)) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("scenario", "policy", "step"),
    [
        (SITE, "day-ahead", 0),
        (WITH_COMMUNITY, "mpc", 7),
        (CROWDED_FEEDER, "mpc", 0),
        (WITH_COMMUNITY | {"warmup_days": 1}, "oracle", 0),
        (THERMAL, "aggregator", 0),
    ],
)
def test_a_fresh_solver_reaches_the_policys_optimum_from_the_file(scenario, policy, step, tmp_path):
    solves = cosim.solved_models(scenario, policy, step=step)
    for solved in (solves[0], solves[-1]):
        assert solved.status == "optimal"
        for file in (tmp_path / "model.lp", tmp_path / "model.mps"):
            solved.write(file, overwrite=True)
            assert optimum_in(file) == pytest.approx(solved.objective, rel=2e-4, abs=1e-6)
    with pytest.raises(cosim.InputError, match="already exists"):
        solved.write(file)


@pytest.mark.slow
def test_the_pyomo_model_holds_the_solves_data_and_the_solution_satisfies_it():
    solved = cosim.solved_models(CROWDED_FEEDER, "mpc")[-1]
    model = solved.to_pyomo()
    assert len(model.cuts) > 0
    assert model.stores.brought_kwh[0, 0].value == pytest.approx(0.3 * 60)
    assert model.base_kw[0].value > 3802  # the feeder's load, and losses
    assert pyo.value(model.objective) == pytest.approx(solved.objective)
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        assert constraint.slack() > -1e-5, constraint.name


def test_bad_requests_say_what_to_do(tmp_path):
    with pytest.raises(cosim.InputError, match="solves no model in step 0"):
        cosim.solved_models(SITE, "uncontrolled")
    with pytest.raises(cosim.InputError, match="from 0 to 23"):
        cosim.solved_models(SITE, "mpc", step=24)
    with pytest.raises(cosim.InputError, match=r"\.lp or \.mps"):
        cosim.solved_models(SITE, "oracle")[0].write(tmp_path / "model.txt")
