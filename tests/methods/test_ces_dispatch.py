import numpy as np
import pytest
from helpers import quiet, small_study
from presentation import assert_presentable

import cosim
from cosim.methods.ces_dispatch.choices import CesOptions, Choices
from cosim.methods.ces_dispatch.planner import CesPlanner, Reliability
from cosim.runs.experiment import prepare_run

VALUES = np.array([0.1, 0.1, 1.0, 0.0])


def two_stores(**network):
    return quiet(
        network={"feeder": "ieee69", "v_min_pu": 0.8} | network,
        outages={"per_year": 10, "mean_hours": 2},
        ces=[
            {"name": name, "bus": bus, "capacity_kwh": kwh, "max_output_kw": 600}
            for name, bus, kwh in (("a", 61, 1500), ("b", 64, 800))
        ],
        turbines=[{"name": name, "model": "changling-gw2", "ces": name} for name in "ab"],
    )


def planned(scenario, **options):
    site = prepare_run(scenario, None, {})[0].site()
    return site, CesPlanner(site, CesOptions(**options)).plan(VALUES, np.zeros(69))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("norm", "dual"), [(None, 1), (2, 2), (1, np.inf)])
def test_the_plan_is_the_cheapest_of_all_pairs_that_meet_the_limits(norm, dual):
    options = {"min_reliability": 0.99795, "norm": norm, "uncertainty": 0.1}
    site, plan = planned(two_stores(), **options)
    a, b = both = [Choices(store, CesOptions(**options)) for store in site.devices.ces]
    reliability = Reliability(site, VALUES)
    saved = [reliability.saved_hours(n, own.nominal.stored_kwh) for n, own in enumerate(both)]
    risks = [np.maximum(saved[n] - reliability.saved_hours(n, own.calm.stored_kwh), 0) for n, own in enumerate(both)]
    margin = np.linalg.norm(np.broadcast_arrays(risks[0][:, None], risks[1]), dual, axis=0)
    reliable = 1 - (20 - saved[0][:, None] - saved[1] + margin) / 8760 >= 0.99795
    i, j = np.nonzero(reliable & (a.windy.spill <= 0.05)[:, None] & (b.windy.spill <= 0.05))
    p_kw = np.zeros((len(i), 69))
    p_kw[:, 60], p_kw[:, 63] = -a.nominal.delivered_kw[i], -b.nominal.delivered_kw[j]
    costs = 0.1 * site.feeder.flow(VALUES, p_kw).import_kw + a.wear_per_hour[i] + b.wear_per_hour[j]
    assert not reliable.all()
    assert not plan.unmet
    assert plan.energy_cost + plan.wear_cost == pytest.approx(costs.min(), abs=0.01)


def test_a_binding_voltage_limit_holds_in_the_ac_power_flow():
    scenario = two_stores(load_scale=0.1, v_max_pu=1.01)
    site, plan = planned(scenario, max_spill=1, uncertainty=0)
    p_kw = np.zeros(69)
    p_kw[[60, 63]] = -plan.output_kw
    assert not plan.unmet
    assert 1.009 < site.feeder.flow(VALUES, p_kw).vm_pu.max() <= 1.01


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("network", "options", "limit"),
    [({}, {"min_reliability": 1}, "reliability"), ({"v_min_pu": 0.99}, {}, "v_min_pu")],
)
def test_an_infeasible_plan_names_its_limit(network, options, limit):
    results = cosim.run(two_stores(**network) | {"days": 0.1, "policy": {"ces-robust": options}}, ["ces-robust"])
    assert results.table.softened_limits[0] > 0
    assert [notice for notice in results.provenance["notices"] if limit in notice and "cannot be met" in notice]


def test_a_converter_too_small_for_the_spill_limit_is_named():
    scenario = two_stores()
    scenario["ces"][1]["max_output_kw"] = 100
    assert list(planned(scenario)[1].unmet) == ["spill of b"]


@pytest.fixture(scope="module")
def study():
    return small_study("ces-dispatch", **{"replications": 1, "study.compare_policies": True})


@pytest.mark.slow
def test_the_figures_and_tables_are_fit_to_show(study):
    assert_presentable(study)


@pytest.mark.slow
def test_the_rolling_plan_is_the_cheapest_at_every_wind_and_keeps_its_reliability(study):
    table = study.tables["policies"]
    cheapest = table.loc[table.groupby("wind_bias").cost.idxmin()]
    assert cheapest.policy.tolist() == ["ces-plan"] * 3
    assert cheapest.reliability_broken.max() <= 0.01


@pytest.mark.slow
def test_robust_plans_break_their_limits_less_when_the_wind_is_off(study):
    broken = study.tables["broken-limits"].query("reservation == 'hard'")
    windy, calm = broken[broken.wind_bias > 0], broken[broken.wind_bias < 0]
    assert windy.spill_robust.mean() < windy.spill_nominal.mean() - 0.3
    assert calm.reliability_robust.mean() < calm.reliability_nominal.mean() - 0.3
