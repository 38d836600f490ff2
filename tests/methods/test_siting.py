from itertools import product

import numpy as np
import pandapower as pp
import pytest
from helpers import hourly, quiet, small_study, visit
from presentation import assert_presentable

import cosim
from cosim.methods.job import Job
from cosim.methods.plans import straight_plan
from cosim.methods.siting.plans import StorageUnit
from cosim.methods.siting.search import adapted_rates, diversity, search
from cosim.methods.siting.typical_days import typical_days
from cosim.methods.siting.year import Year
from cosim.optimisation.pareto import non_dominated
from cosim.report.feeder_map import layout
from cosim.scenario.loading import load_scenario

TWELVE = ["8", "11", "12", "17", "21", "27", "35", "46", "50", "59", "61", "64"]


def year_of(unit, **changes):
    job = Job(load_scenario("siting", {"days": 60} | changes)[0], 1, False)
    plan, _, values = straight_plan(job, job.feeder())
    return Year.of(plan, values, 5, "wind", TWELVE, unit, 0.02)


def test_the_annual_cost_of_a_unit():
    assert StorageUnit().annual_cost == pytest.approx(2986.37, abs=0.005)


def test_clustering_recovers_planted_days():
    rng = np.random.default_rng(0)
    shapes, kinds = rng.normal(size=(5, 24)), np.repeat(range(5), [40, 30, 15, 10, 5])
    found = typical_days(shapes[kinds] + rng.normal(0, 0.05, (100, 24)), 5, rng)
    np.testing.assert_allclose(found.shapes, shapes, atol=0.1)
    assert (found.weights.tolist(), found.ward_agreement) == ([0.4, 0.3, 0.15, 0.1, 0.05], 1)


@pytest.mark.slow
def test_objectives_match_pandapower_on_every_step():
    day = year_of(StorageUnit(capacity_kwh=250, power_kw=100), step_minutes=60).day("price", (1, 2))
    assert day.shares[day.price.argsort()].tolist() == [1, 1, 0.5] + [0] * 18 + [-0.5, -1, -1]
    net, losses_kwh, squares = cosim.load_feeder("ieee69").net, 0, []
    own, units = net.load.index, pp.create_loads(net, [26, 63], p_mw=0.0)
    for scale, share in zip(day.background[2], day.shares, strict=True):
        net.load.loc[own, "scaling"], net.load.loc[units, "p_mw"] = scale, share * (0.1 if share > 0 else 0.09)
        pp.runpp(net, numba=False)
        losses_kwh += 1e3 * net.res_line.pl_mw.sum()
        squares += list((net.res_bus.vm_pu - 1) ** 2)
    earned = 2 * sum(
        -share * (100 * price if share > 0 else 90 * (price + 0.02))
        for share, price in zip(day.shares, day.price, strict=True)
    )
    expected = losses_kwh, np.mean(squares) ** 0.5, 2 * 2986.37, -earned
    assert day.objectives(np.isin(TWELVE, ["27", "64"])[None])[0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("schedule", ["price", "losses", "wind"])
def test_the_search_finds_the_enumerated_front(schedule):
    day, every = year_of(StorageUnit()).day(schedule, (0, 0)), np.array(list(product((False, True), repeat=12)))
    front = set(map(bytes, every[non_dominated(day.objectives(every))]))
    assert len(front & set(map(bytes, search(day, 150, 30, seed=1)[0]))) >= 0.95 * len(front)


@pytest.mark.slow
def test_even_the_shortest_search_has_losses_as_low_as_a_ranking_of_the_buses():
    day = year_of(StorageUnit()).day("losses", (0, 0))
    alone = np.eye(12, dtype=bool)
    ranked = np.logical_or.accumulate(alone[day.objectives(alone)[:, 0].argsort()])
    plans, points = search(day, 4, 1, seed=1)
    for units, losses_kwh in enumerate(day.objectives(ranked)[:, 0], start=1):
        assert points[plans.sum(axis=1) <= units, 0].min() <= losses_kwh + 1e-9


def test_a_users_site_needs_no_wind_and_its_vehicles_add_their_losses():
    def study(changes, **tables):
        settings = {"kind": "siting", "buses": [27, 64], "typical_days": 1, "population": 4, "generations": 1}
        tables |= {"study": settings | {"comparison_seeds": 0} | changes, "network": {"feeder": "ieee69"}}
        series = {"price": hourly([0.1] * 12 + [0.3] * 12)}
        return cosim.study(quiet(days=3, step_minutes=60, series=series, **tables), workers=1)

    visits = [visit(24 * day + 5.5, 24 * day + 20, 0.1, 0.9) for day in range(3)]
    cars = [{"bus": 27, "capacity_kwh": 500, "charger_kw": 200, "efficiency": 1, "visits": visits}]
    bare = study({})
    with_cars = study({"unit": {"capital_cost": 100}}, vehicles=cars)
    feeder = cosim.load_feeder("ieee69")
    losses_kw = feeder.solve(np.outer([0, 200], np.array(feeder.bus_names) == "27")).losses_kw
    added_kwh = with_cars.tables["fronts"].losses_kwh.iloc[0] - bare.tables["fronts"].losses_kwh.iloc[0]
    assert added_kwh == pytest.approx(2 * np.ptp(losses_kw), rel=1e-4)
    assert set(bare.tables["fronts"].schedule) == {"price", "losses"}
    assert ["does not pay" in " ".join(findings.verdict) for findings in (bare, with_cars)] == [True, False]
    with pytest.raises(cosim.InputError, match="out of study"):
        study({"schedules": ["wind"]})


def test_low_diversity_means_less_crossover_and_more_mutation():
    plans = np.array([[0] * 8, [0] * 7 + [1], [1] * 8], dtype=bool)
    assert diversity(plans) == pytest.approx(2 / 3)
    assert np.sign(np.subtract(adapted_rates(0.1), adapted_rates(0.9))).tolist() == [-1, 1]


@pytest.mark.slow
def test_the_chosen_plan_runs_and_cycles_once_a_day(tmp_path):
    findings = small_study("siting", **{"study.combination": "all", "study.typical_days": 2, "study.units": 5})
    assert_presentable(findings)
    assert len(findings.tables["searches"].groupby(["schedule", "price_day", "other_day"])) == 12
    assert findings.tables["chosen"].units.max() <= 5
    findings.save(tmp_path)
    table = cosim.run(tmp_path / "plan.toml", replications=1, workers=1).table.set_index("policy")
    assert table.battery_cycles["timetable"] == pytest.approx(7, abs=0.05)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", ["ieee69", "ieee123", "ieee30"])
def test_no_two_buses_share_a_place_on_the_map(name):
    places, _ = layout(cosim.load_feeder(name).net)
    assert len(np.unique(places, axis=0)) == len(places)
