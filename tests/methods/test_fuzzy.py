from pathlib import Path

import numpy as np
import pytest
import skfuzzy
from helpers import GERMAN_POWER, battery, german_series, quiet, run_one, small_study
from hypothesis import given, settings
from hypothesis import strategies as st
from presentation import assert_presentable
from skfuzzy import control

import cosim
from cosim.methods.fuzzy.design import Design, expert_design, peaks_from_history
from cosim.methods.fuzzy.policy import Fuzzy


def by_skfuzzy(system, inputs):
    simulation, answers = control.ControlSystemSimulation(system), []
    for row in inputs:
        simulation.inputs(dict(zip(("balance", "soc", "price"), row, strict=True)))
        simulation.compute()
        answers.append(simulation.output.get("power", 0))
        simulation.reset()
    return np.array(answers)


@pytest.mark.slow
@given(st.integers(0, 10**6))
@settings(max_examples=10)
def test_random_terms_and_rules_agree_with_skfuzzy(seed):
    rng = np.random.default_rng(seed)
    terms = {
        variable: {name: np.sort(rng.uniform(-1, 1, rng.integers(3, 5))).tolist() for name in "abc"}
        for variable in ("balance", "soc", "price", "power")
    }
    rules = {b: {s: rng.choice(list("abc-"), 3).tolist() for s in "abc"} for b in "abc"}
    controller, inputs = cosim.FuzzyController._of(Design(terms=terms, rules=rules)), rng.uniform(-0.6, 0.6, (12, 3))
    expected = by_skfuzzy(controller.to_skfuzzy(), inputs)
    np.testing.assert_allclose(controller.power_share(*inputs.T), expected, atol=1e-3)


@pytest.mark.slow
def test_the_expert_agrees_with_skfuzzy_even_out_of_range():
    controller = cosim.FuzzyController.fit([-18, 27], [0.05, 0.1, 0.15])
    inputs = np.array([(4, 0.5, 0.1), (99, 0.8, -5), (-99, 0, 50), (9, 0.3, 0.13)])
    shares = controller.power_share(*inputs.T)
    np.testing.assert_allclose(shares, by_skfuzzy(controller.to_skfuzzy(), inputs), atol=1e-4)
    assert shares[1] < -0.5 < 0.5 < shares[2]


def users_system(method="centroid"):
    balance, soc, price = (control.Antecedent(np.linspace(-1, 1, 9), name) for name in ("balance", "soc", "price"))
    power = control.Consequent(np.arange(-15, 16, 3), "power", defuzzify_method=method)
    for variable in (balance, price, power):
        variable.automf(names=["low", "mid", "high"])
    soc["half"] = skfuzzy.gaussmf(soc.universe, 0.2, 0.4)
    return control.ControlSystem(
        [
            control.Rule(balance["high"] | (price["high"] & soc["half"]), power["low"]),
            control.Rule(~(price["high"] | price["mid"]), power["high"] % 0.7),
            control.Rule(balance["mid"] & ~balance["low"], power["mid"]),
        ]
    )


def test_a_users_system_is_compiled_as_skfuzzy_reads_it():
    inputs = np.random.default_rng(0).uniform(-1.2, 1.2, (100, 3))
    shares = cosim.FuzzyController.from_skfuzzy(users_system()).power_share(*inputs.T)
    np.testing.assert_allclose(15 * shares, by_skfuzzy(users_system(), inputs), atol=1e-6)
    with pytest.raises(cosim.InputError, match="centroid"):
        cosim.FuzzyController.from_skfuzzy(users_system("mom"))


def test_the_rules_that_the_thesis_states():
    rules = [power for rows in expert_design().rules.values() for row in rows.values() for power in row]
    assert (len(rules), rules[0], rules[52], rules[70], rules[124]) == (125, "NB", "NS", "PB", "PB")


def test_terms_follow_table_3_4_and_the_median_sigma_method():
    balance, _, price = peaks_from_history(np.array([-18.3, 26.76]), np.array([8.0, 12]))
    assert balance == pytest.approx([-10.79, -3.28, 4.23, 11.74, 19.25])
    assert price == pytest.approx([8, 10, 12, 14, 16])


@given(st.lists(st.floats(-9, 9), min_size=1, max_size=40))
def test_the_second_peak_of_the_price_is_its_median(prices):
    assert peaks_from_history(np.zeros(len(prices)), np.array(prices))[2, 1] == np.median(prices)


def test_a_flat_site_leaves_the_battery_at_rest():
    assert run_one(quiet(batteries=[battery()], loads=[{"peak_kw": 5}]), "fuzzy").battery_cycles < 1e-6


def test_a_saved_controller_runs_as_its_object_does(tmp_path):
    controller = cosim.FuzzyController.fit([-10, 20], [0.1, 0.2, 0.3])
    controller.save(tmp_path / "mine.toml")
    table = cosim.run("microgrid", [controller, str(tmp_path / "mine.toml")], replications=1, days=2, workers=1).table
    assert table.policy[1] == "mine"
    assert table.cost[0] == table.cost[1]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('PB = ["NB", "NB",', 'PB = ["NX", "NB",', "rules.PB.PB: power has no term 'NX'"),
        ("[-1, ", "[1, ", "left to right"),
    ],
)
def test_a_bad_controller_file_is_explained(old, new, words, cli):
    cli("new", "fuzzy-controller")
    path = Path("fuzzy-controller.toml")
    path.write_text(path.read_text().replace(old, new))
    code, _, err = cli("run", "microgrid", "--policy", path)
    assert code == 2
    assert words in err


def test_the_fitness_loop_and_the_simulator_agree():
    stores = [battery(capacity_kwh=30, wear={}, charge_efficiency=0.9), battery(name="b", discharge_kw=4, min_soc=0.2)]
    findings = small_study("fuzzy-tuning", batteries=stores, **{"market.peak_charge_per_kw": 0.3})
    tables = findings.tables
    assert_presentable(findings)
    fast, simulated = tables["searches"], tables["controllers"].set_index("controller").loc[["expert", "tuned"]]
    for column in ("cost", "monthly_peak_kw"):
        np.testing.assert_allclose(fast[column][:2], simulated[column], rtol=1e-9)
    assert fast.tuning_cost[2:].min() < fast.tuning_cost[0]


@pytest.mark.slow
def test_tuning_on_2023_beats_the_expert_in_2024(data):
    wind = {"series.wind.file": str(data / GERMAN_POWER), "series.wind.column": "wind_onshore_mw", "turbines": []}
    wind["pv"] = [{"peak_kw": 13.68}, {"name": "wind", "peak_kw": 12, "profile": "wind"}]
    small = {"step_minutes": 60, "study.methods": ["nsga2"], "study.starts": ["expert"], "study.generations": 40}
    table = cosim.study("fuzzy-tuning", overrides=german_series(data) | wind | small, workers=1).tables["controllers"]
    bare, expert, tuned = (table.set_index("controller").loc[name] for name in ("no battery", "expert", "tuned"))
    assert tuned.cost < expert.cost < bare.cost
    assert tuned.monthly_peak_kw < expert.monthly_peak_kw < bare.monthly_peak_kw


@pytest.mark.slow
def test_the_contracts_floor_delivers_what_the_thesis_floor_cannot():
    changes = {"reserve.calls_per_week": 12}
    table = cosim.run("fuzzy-reserve", replications=2, days=28, overrides=changes, workers=1).table
    sums = table.groupby("policy").sum()
    share = sums.reserve_delivered_kwh / sums.reserve_called_kwh
    assert share["fuzzy-reserve"] > 0.999
    assert 0.855 < share["thesis-floor"] < 0.99
    assert sums.reserve_income["fuzzy"] == 0
    assert sums.cost_before_reserve["fuzzy-reserve"] > sums.cost["fuzzy"]


@pytest.mark.slow
def test_worlds_in_lockstep_give_what_each_gives_alone():
    changes = {"reserve.calls_per_week": 7, "outages.per_year": 400, "forecast.history_days": 1, "step_minutes": 60}
    alone, together = (
        cosim.run("fuzzy-reserve", replications=4, days=4, overrides=changes, workers=1, batch_size=size).table
        for size in (1, 3)
    )
    assert alone.reserve_called_kwh.sum() > 0
    np.testing.assert_allclose(together.select_dtypes("number"), alone.select_dtypes("number"), rtol=1e-9, atol=1e-9)


@pytest.mark.slow
def test_fitted_terms_are_those_of_a_controller_fitted_to_the_same_history():
    seen = []

    class Watched(Fuzzy):
        batched = True

        def decide(self, view):
            answer = super().decide(view)
            if view.step == 24:
                history = view.past("load", 24), view.past("price", 24)
                seen.extend(zip(*history, view.batteries.soc, answer.batteries_kw, strict=True))
            return answer

    scenario = quiet(
        batteries=[
            battery(name="twins", count=2, capacity_kwh=1000),
            battery(name="low", capacity_kwh=1000, initial_soc=0.2),
        ],
        loads=[{"peak_kw": 5}],
        series={"load": {"kind": "load"}, "price": {"kind": "price"}},
        forecast={"history_days": 1},
        step_minutes=60,
    )
    cosim.run(scenario, [Watched()], replications=3, days=2, workers=1, batch_size=3)
    assert len({power_kw[0] for *_, power_kw in seen}) == 3
    for load, price, soc, power_kw in seen:
        share = cosim.FuzzyController.fit(5 * load, price).power_share(5 * load[-1], soc, price[-1])
        assert power_kw == pytest.approx(10 * share)


def test_calls_keep_to_the_contract_and_are_paid():
    starts = []

    def provider(view):
        if "call" in view.events:
            starts.append((view.time_h, view.hour_of_day, view.weekday))
        return cosim.SetPoints(batteries_kw=-6.0 * (view.call_hours_left > 0))

    provider.wake_on, provider.offers_reserve = ("call", "release"), True
    contract = {"power_kw": 8, "calls_per_week": 9, "availability_per_kw_hour": 1, "utilisation_per_kwh": 10}
    contract["min_delivered_share"] = 0.75
    metrics = run_one(quiet(days=28, batteries=[battery(capacity_kwh=1e4)], reserve=contract), provider)
    for _, hour, weekday in starts:
        assert (6 <= hour < 13 or 19 <= hour < 21.5) if weekday < 5 else (10 <= hour < 14 or 19.5 <= hour < 21.5)
    assert np.diff([time_h for time_h, *_ in starts]).min() >= 22
    assert metrics.reserve_delivered_share == pytest.approx(0.75)
    assert metrics.reserve_income == pytest.approx(8 * 4 * (5 * 9.5 + 2 * 6) + 10 * 12 * len(starts))


@pytest.mark.parametrize("warmup_days", [0, 2])
def test_a_call_that_gets_under_90_percent_forfeits_its_pay_and_the_availability_before_it(warmup_days):
    calls = []

    def every_other(view):
        if "call" in view.events:
            calls.append(view.time_h)
        return cosim.SetPoints(batteries_kw=-(8.9 if len(calls) % 2 else 9.1) * (view.call_hours_left > 0))

    every_other.wake_on = ("call", "release")
    every_other.offers_reserve = True
    contract = {"power_kw": 10, "calls_per_week": 9, "availability_per_kw_hour": 1, "utilisation_per_kwh": 10}
    contract |= {"weekday_windows": [[0, 24]], "weekend_windows": [[0, 24]]}
    scenario = quiet(days=14, warmup_days=warmup_days, batteries=[battery(capacity_kwh=1e4)], reserve=contract)
    income = run_one(scenario | {"step_minutes": 60}, every_other).reserve_income
    measured_h = 24 * warmup_days, 24 * (warmup_days + 14)
    ends_h = np.clip([0, *np.add(calls, 2), np.inf], *measured_h)
    called_h = ends_h[1:-1] - np.clip(calls, *measured_h)
    available_h = np.diff(ends_h)
    assert len(calls) > 5
    assert ends_h[-2] < measured_h[1]
    assert income == pytest.approx(10 * (available_h[:-1][1::2].sum() + available_h[-1]) + 91 * called_h[1::2].sum())
