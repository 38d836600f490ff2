from itertools import count, product

import numpy as np
import pytest
from helpers import quiet, small_study
from hypothesis import given
from hypothesis import strategies as st
from presentation import assert_presentable

import cosim
from cosim.agents.visits import VehicleSpec
from cosim.methods.smartpark.descent import Descent
from cosim.methods.smartpark.figures import aggregation_tree
from cosim.methods.smartpark.milp import ParkMilp, park_form
from cosim.methods.smartpark.options import ParkOptions
from cosim.methods.smartpark.park import Cases, Park, best_of_each
from cosim.methods.smartpark.search import Search, directions
from cosim.optimisation.outlook import STAY
from cosim.optimisation.pareto import Archive, compromise_scores, non_dominated

CAR = VehicleSpec(capacity_kwh=20, charger_kw=7, v2g_kw=10, min_soc=0.1, charge_past_target=True)
STAYS = [(0, 3, 9.0, 12.0, 0), (1, 4, 14.0, 15.0, 1)]
OPTIONS = ParkOptions(rates=2, prices={"": {"charge": [0.1, 0.5], "discharge": [0.2, 0.9]}})


def small_park(seed, stays=STAYS):
    rng = np.random.default_rng(seed)
    net_kw, buy = rng.uniform(-8, 20, (6, 4)), rng.uniform(-0.1, 0.6, (6, 4))
    return Park.of([CAR] * len(stays), np.array(stays, STAY), Cases(net_kw, buy, 0.7 * buy), OPTIONS)


def enumerated(park, stays=STAYS):
    """Cost, use and peak of every feasible schedule, straight from the paper's equations."""
    rates = {-10: 0.9, -5: 0.2, 0: 0, 3.5: 0.1, 7: 0.5}
    courses = []
    for first, end, start_kwh, target_kwh, _ in stays:
        held = {kw: start_kwh + np.cumsum(kw) for kw in product(rates, repeat=end - first)}
        fine = [kw for kw, kwh in held.items() if kwh.min() >= 2 and kwh.max() <= 20 and kwh[-1] >= target_kwh]
        courses.append([(0,) * first + kw + (0,) * (4 - end) for kw in fine])
    points = []
    for schedule in product(*courses):
        grid_kw = park.cases.net_kw[0] + np.sum(schedule, axis=0)
        bill = park.cases.buy[0] @ np.where(grid_kw > 0, grid_kw, 0.7 * grid_kw)
        paid = sum(rates[kw] for course in schedule for kw in course)
        points.append((bill + paid, np.abs(schedule).sum() * 5, np.abs(grid_kw).max()))
    return np.array(points)


def front_of(points):
    points = points.round(6)
    return sorted(map(tuple, points[non_dominated(points)]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("descents", "budget_s"), [(0, None), (50, None), (50, 120)])
def test_the_front_equals_the_enumerated_one(seed, descents, budget_s, monkeypatch):
    monkeypatch.setattr("cosim.methods.smartpark.search._DESCENTS", descents)
    park = small_park(seed)
    search = Search(park, budget_s, 0, workers=2, effort=100)
    search.run(1, np.random.default_rng(0), lambda _: None)
    assert search.proven
    np.testing.assert_allclose(front_of(search.front.archive.points[:, :3]), front_of(enumerated(park)))


@pytest.mark.slow
def test_a_search_by_work_ignores_the_clock_and_the_workers(monkeypatch):
    def front(workers, budget_s=None):
        search = Search(small_park(0), budget_s, 0, workers, effort=0.005)
        search.run(2, np.random.default_rng(0), lambda _: None)
        return search.front.archive.points.tolist(), search.solves, search.cut_by_clock

    expected = front(workers=1)
    assert min(expected[1].values()) > 0
    monkeypatch.setattr("time.monotonic", count(step=3600).__next__)
    assert front(workers=3) == expected
    assert front(workers=1, budget_s=110)[1:] == ({"weights": 0, "ε-constraint": 0}, True)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.floats(0, 0.1))
def test_one_vehicles_descent_is_exact(seed, use_price):
    park = small_park(seed, STAYS[:1])
    moves = Descent(park)(None, use_price)
    cost, use = park.criteria(moves[None], moves)[0, :2]
    assert cost + use_price * use == pytest.approx((enumerated(park, STAYS[:1]) @ [1, use_price, 0]).min())


@given(st.integers(0, 10**6), st.booleans())
def test_descents_keep_the_limits_of_any_vehicle(seed, past_target):
    rng = np.random.default_rng(seed)
    car = VehicleSpec(
        charger_kw=rng.uniform(1, 22), v2g_kw=rng.uniform(0, 9), efficiency=0.93, charge_past_target=past_target
    )
    start_kwh, buy = rng.uniform(5, 50), rng.uniform(0, 9, (5, 16))
    stay = np.array([(1, 14, start_kwh, rng.uniform(start_kwh, 60), 0)], STAY)
    park = Park.of([car], stay, Cases(buy, buy, buy), ParkOptions())
    held_kwh, left_kwh = park.energy_kwh(Descent(park)(None, 0, rng.uniform(0, 9)))
    assert stay["target_kwh"][0] - park.trimmed_kwh - 1e-6 <= left_kwh.sum() <= 60 + 1e-6
    assert min(12, start_kwh) - 1e-6 <= held_kwh[0, 1:13].min() <= held_kwh.max() <= 60 + 1e-6


def test_a_warm_start_is_feasible_and_the_pool_holds_more_than_the_optimum():
    park = small_park(0)
    milp, start = ParkMilp(park, park_form(park), 0), Descent(park)(None, 100)
    form, values = milp.program.form, milp._values(start)
    assert (values >= milp.program.lower - 1e-9).all()
    assert (values <= milp.program.upper + 1e-9).all()
    rows = form.places(form.model.rows)
    assert ((form.matrix @ values)[rows] <= form.row_upper[rows] + 1e-9).all()
    assert ((form.matrix @ values)[rows] >= form.row_lower[rows] - 1e-9).all()
    assert len(milp.solve(np.array([1.0, 0, 1]), np.full(3, np.inf), start)[1]) > 1


def test_the_last_three_criteria_by_hand():
    net_kw, buy = np.array([[10.0], [30], [0], [8], [16]]), np.array([[1.0], [2], [0.5], [1], [1]])
    park = Park.of([CAR], np.array([(0, 1, 10, 10, 0)], STAY), Cases(net_kw, buy, buy), OPTIONS)
    criteria = park.criteria(np.array([[[2]]], np.int8), np.zeros((1, 1), np.int8))[0]
    assert criteria == pytest.approx([17.5, 35, 17, 74 - 3.5, 7.5 / 4, 7 / 4])


def test_repeated_directions_are_skipped():
    assert (len(directions(20)), len(directions(10))) == (7513, 1033)


def test_the_archive_drops_what_a_newcomer_dominates():
    archive = Archive(np.array([[1.0, 5], [5, 1]]), np.array([0, 1]), "old")
    archive.add(np.array([[1.0, 5], [4, 1], [6, 6]]), np.array([2, 3, 4]), "new")
    assert archive.solutions.tolist() == [0, 3]


def test_the_compromise_scores_are_teos_table_5_8():
    points = np.array([(4780.6, 12.5), (4666.2, 12.5), (4739.2, 9.3), (4681.9, 10.2), (4751.5, 11.6)])
    assert compromise_scores(points) == pytest.approx([0, 0.223, 0.304, 0.353, 0.120], abs=6e-4)


def test_a_tie_in_one_criterion_is_broken_by_the_others_and_not_by_rounding():
    points = np.array([[5, 0.3, 9], [4, 0.1 + 0.2, 3], [1, 7, 8], [9, 8, 1]])
    assert points[:, 1].argmin() == 0
    assert best_of_each(points) == [2, 1, 3]


def test_on_a_feeder_the_study_and_the_policy_say_that_they_ignore_its_limits():
    scenario = quiet(
        network={"feeder": "ieee69"}, vehicles=[{"bus": 27}], step_minutes=60, forecast={"history_days": 1}
    )
    study = cosim.study(scenario | {"study": {"kind": "smartpark", "budget_s": 0.01}}, workers=1)
    assert_presentable(study)
    run = cosim.run(scenario | {"days": 0.25}, ["smartpark"], workers=1)
    for notices in (study.notices, run.provenance["notices"]):
        assert any("ignores the feeder's voltage limits" in notice for notice in notices)


def test_the_aggregation_tree_joins_agreeing_criteria_first():
    x = np.arange(10.0)
    first, last = aggregation_tree(np.column_stack([x, -x, x**2]))
    assert (first.first + first.second, first.conflict_percent, last.conflict_percent) == ((0, 2), 0, 100)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["worst", "best"])
def test_a_week_has_feasible_schedules_whatever_the_budget(case):
    findings = small_study("smartpark", **{"days": 7, "study.effort": 1, "study.budget_s": 0.01, "study.case": case})
    assert any("The clock ended the search" in notice for notice in findings.notices)
    hourly = findings.tables["schedules"]
    assert len(hourly) == 7 * 168
    assert hourly.filter(like=" soc").stack().between(0.02 - 1e-9, 1 + 1e-9).all()
    assert hourly["vehicle lithium-ion kw"].between(-60, 21).all()


@pytest.mark.slow
def test_the_policy_meets_demand_and_lowers_the_peak():
    table = cosim.run("smartpark", ["uncontrolled", "smartpark"], replications=3, days=2, workers=1).table
    means = table.groupby("policy").mean()
    assert means.ev_unmet_policy_kwh["smartpark"] < 0.002 * means.ev_demand_kwh["smartpark"]
    assert means.peak_import_kw["smartpark"] < means.peak_import_kw["uncontrolled"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"study.prices.lithium.charge": 3}, "lithium-ion"), ({"study.prices.flywheel.charge": [1, 2]}, "11 prices")],
)
def test_bad_prices_are_named(changes, words):
    with pytest.raises(cosim.InputError, match=words):
        small_study("smartpark", **changes)
