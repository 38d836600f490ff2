import numpy as np
import pandas as pd
import pytest
from helpers import german_series, quiet, run_one, small_study, views_of
from presentation import assert_presentable

import cosim
from cosim.forecasting.base import Past, SeasonalNaive
from cosim.forecasting.catalogue import FORECASTERS
from cosim.forecasting.dbn import DeepBeliefNetwork, train_rbm
from cosim.methods.forecast_skill.study import BackTest

HOURS = 40 * 24


def priced(folder, prices, **keys):
    """Three days, after a month of history."""
    times = pd.date_range("2024-01-01", periods=len(prices), freq="h")
    pd.DataFrame({"time": times, "eur_per_kwh": prices}).to_csv(folder / "prices.csv", index=False)
    series = {"price": {"file": str(folder / "prices.csv")} | keys}
    return quiet(series=series, start="2024-01-31", days=3, draw_weeks=False, step_minutes=60)


def noisy_days(seed=0):
    return 2 + np.sin(np.arange(HOURS) * np.pi / 12) + np.random.default_rng(seed).normal(0, 0.1, HOURS)


def forecasts_of(scenario, quantiles=None):
    made = []
    run_one(scenario, lambda view: made.append(view.forecast("price", 48, quantiles)))
    return np.array(made)


@pytest.mark.slow
@pytest.mark.parametrize("model", FORECASTERS)
@pytest.mark.parametrize("quantiles", [None, [0.05, 0.95]])
def test_changing_the_future_changes_no_forecast(model, quantiles, tmp_path):
    prices, settings = noisy_days(), {"forecast": {"use": model, "refit_days": 1.2}}
    before = forecasts_of(priced(tmp_path, prices) | settings, quantiles)
    prices[30 * 24 + 40 :] *= 7
    after = forecasts_of(priced(tmp_path, prices) | settings, quantiles)
    np.testing.assert_array_equal(before[:40], after[:40])
    assert not np.allclose(before[41, ..., 1:], after[41, ..., 1:])


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("known", "hour", "told"), [(False, 5, 1), ("day-ahead", 12, 12), ("day-ahead", 13, 35), (True, 5, 48)]
)
def test_a_policy_is_told_exactly_what_is_known_ahead(known, hour, told, tmp_path):
    prices = noisy_days()
    forecast = forecasts_of(priced(tmp_path, prices, known_ahead=known))[hour]
    right = np.isclose(forecast, prices[30 * 24 + hour :][:48], rtol=0, atol=1e-12)
    assert right.tolist() == [True] * told + [False] * (48 - told)


@pytest.mark.slow
def test_a_users_forecaster_joins_and_gets_quantiles(tmp_path):
    class Mean(cosim.Forecaster):
        def predict(self, past, steps):
            return np.full(steps, past.values.mean())

    prices = np.random.default_rng(1).normal(10, 1, HOURS)
    low, middle, high = forecasts_of(priced(tmp_path, prices) | {"forecast": {"use": Mean}}, [0.05, 0.5, 0.95])[0]
    assert middle[1:].mean() == pytest.approx(10, abs=0.2)
    assert (high - low)[1:].mean() == pytest.approx(2 * 1.645, rel=0.25)


def test_a_forecaster_that_gives_nonsense_is_named():
    class Short(cosim.Forecaster):
        def predict(self, past, steps):
            return [1.0]

    with pytest.raises(cosim.PolicyError, match=r"Short\.predict .* Return 7 finite numbers"):
        views_of(quiet(forecast={"use": Short}), answer=lambda view: view.forecast("price", 2))


def test_seasonal_naive_finds_a_weekly_season():
    week = np.random.default_rng(0).random(168)
    past, model = Past(np.tile(week, 3), np.arange(504) % 168.0, 1), SeasonalNaive()
    model.fit(past)
    np.testing.assert_array_equal(model.predict(past, 30), week[:30])


def test_backpropagation_matches_finite_differences():
    rng, network = np.random.default_rng(0), DeepBeliefNetwork()
    network._layers = [rng.normal(size=shape) for shape in ((4, 5), (6, 2), (3, 1))]
    inputs, targets = rng.normal(size=(9, 3)), rng.normal(size=9)

    def loss():
        return np.square(network._output(inputs) - targets).mean() / 2

    for layer, gradient in zip(network._layers, network._gradients(inputs, targets), strict=True):
        for index in np.ndindex(layer.shape):
            before = loss()
            layer[index] += 1e-7
            assert (loss() - before) / 1e-7 == pytest.approx(gradient[index], abs=1e-5)


@pytest.mark.slow
def test_an_rbm_learns_to_rebuild_its_patterns():
    rng = np.random.default_rng(0)
    visible = np.array([[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]], float)[rng.integers(0, 2, 2000)]
    layer, bias = train_rbm(visible, 4, 100, rng, gaussian=False)
    hidden = visible @ layer[:-1] + layer[-1] > 0
    np.testing.assert_array_equal(hidden @ layer[:-1].T + bias > 0, visible)


def test_scores_by_hand_with_a_zero():
    actual = np.array([0.0, 10, 20])
    scores = BackTest(actual, np.array([1.0, 11, 16]), np.tile(actual + 2, (99, 1)), 0).scores()
    assert (scores["rmse"], scores["mape_percent"], scores["pinball"]) == pytest.approx((6**0.5, 15, 1))
    assert scores["coverage_90"] == 0


@pytest.mark.slow
def test_the_elm_meets_its_targets_on_the_german_load(data):
    changes = german_series(data) | {"study.series": ["load"], "study.models": ["elm"]}
    scores = cosim.study("forecast", overrides=changes, workers=1).tables["scores"].set_index("model")
    assert scores.mape_percent["elm"] < min(4.9, scores.mape_percent["seasonal-naive"])
    assert 0.85 < scores.coverage_90["elm"] < 0.95


def test_every_learner_beats_persistence():
    rmse = small_study("forecast").tables["scores"].set_index("model").rmse
    assert max(rmse["elm"], rmse["dbn"]) < rmse["persistence"] / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario", ["forecast", {"timezone": "Europe/Berlin", "step_minutes": 60}], ids=["dated", "bare"]
)
def test_a_study_takes_the_dates_and_the_unit_of_a_file(scenario, tmp_path):
    times = pd.date_range("2019-03-02 05:00", periods=24 * 50, freq="h", tz="UTC")
    load_mw = 40 + np.random.default_rng(0).normal(0, 2, len(times))
    load_mw[100:130] = np.nan
    pd.DataFrame({"time": times, "load_mw": load_mw}).to_csv(tmp_path / "load.csv", index=False)
    changes = {"series.load.file": str(tmp_path / "load.csv"), "series.load.column": "load_mw"}
    changes |= {"study.kind": "forecast", "study.series": ["load"], "study.models": []}
    findings = cosim.study(scenario, overrides=changes, workers=1)
    assert_presentable(findings)
    scores = findings.tables["scores"].iloc[0]
    assert (scores.unit, scores.rmse) == ("MW", pytest.approx(2 * 2**0.5, rel=0.1))
    assert "43 days from 2019-03-08" in findings.notices[0]


@pytest.mark.slow
def test_a_study_finds_the_unit_of_an_unnamed_column_and_of_a_bundled_file(tmp_path, monkeypatch):
    file = tmp_path / "record.csv"
    times = pd.date_range("2019-03-02", periods=24 * 50, freq="h", tz="UTC")
    wind_mw = 40 + np.random.default_rng(0).normal(0, 2, len(times))
    pd.DataFrame({"time": times, "wind_mw": wind_mw}).to_csv(file, index=False)
    for module in ("simulation.preparation", "methods.forecast_skill.data"):
        monkeypatch.setattr(f"cosim.{module}.bundled_records", lambda: {"la-haute-borne": file})
    study = {"kind": "forecast", "series": ["wind"], "models": []}
    scenario = {"step_minutes": 60, "series": {"wind": {"file": "la-haute-borne"}}, "study": study}
    scores = cosim.study(scenario, workers=1).tables["scores"].iloc[0]
    assert (scores.unit, scores.rmse) == ("MW", pytest.approx(2 * 2**0.5, rel=0.1))


def test_the_dbn_leaves_no_offset_that_differs_from_fit_to_fit():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(600, 4))
    targets = np.tanh(inputs[:, 0]) + rng.normal(0.5, 0.3, 600)
    network = DeepBeliefNetwork(layers=[8], epochs=3)
    network._train(inputs, targets, 480, rng)
    assert network._output(inputs).mean() == pytest.approx(targets.mean())
