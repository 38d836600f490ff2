import numpy as np
import pytest
from helpers import quiet, views_of
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import cosim
from cosim.forecasting.autoregression import SeasonalAutoregression
from cosim.forecasting.base import Past

LEARNT = 56 * 24
HOUR_OF_WEEK = np.arange(84 * 24) % 168.0
USUAL = (3 + np.sin(HOUR_OF_WEEK * np.pi / 12)) * np.where(HOUR_OF_WEEK >= 120, 0.7, 1)


def forecasts(values, origins):
    model = SeasonalAutoregression()
    model.fit(Past(values[:LEARNT], HOUR_OF_WEEK[:LEARNT], 1))
    return np.array([model.predict(Past(values[:end], HOUR_OF_WEEK[:end], 1), 24) for end in origins])


def test_it_comes_near_the_best_possible_forecast_of_autoregressive_noise():
    memory = 0.85
    origins = np.arange(LEARNT, len(USUAL) - 24, 5)
    ahead = origins[:, None] + np.arange(24)
    noise = lfilter([0.1], [1, -memory], np.random.default_rng(0).standard_normal(len(USUAL)))
    values = USUAL + noise
    best = USUAL[ahead] + noise[origins - 1, None] * memory ** np.arange(1, 25)
    errors = np.square(forecasts(values, origins) - values[ahead]).mean(axis=0) ** 0.5
    least_errors = np.square(best - values[ahead]).mean(axis=0) ** 0.5
    assert (errors < 1.1 * least_errors).all()


@pytest.mark.parametrize("week", [np.random.default_rng(0).random(168), np.full(168, 0.3), np.zeros(168)])
def test_a_week_that_repeats_is_forecast_exactly(week):
    origin = LEARNT + 110
    values = np.tile(week, 12)
    np.testing.assert_allclose(forecasts(values, [origin])[0], values[origin : origin + 24], atol=1e-6)


@pytest.mark.slow
@given(st.integers(0, 10**6))
@settings(max_examples=5, deadline=None)
def test_sunshine_is_never_negative_and_absent_at_night(seed):
    daylight = np.maximum(np.sin((HOUR_OF_WEEK - 6) * np.pi / 12), 0).round(6)
    values = daylight * np.random.default_rng(seed).random(len(daylight))
    origin = LEARNT + seed % 168
    forecast = forecasts(values, [origin])[0]
    assert forecast.min() >= 0
    assert not forecast[daylight[origin : origin + 24] == 0].any()


def test_options_without_a_name_are_still_those_of_the_elm():
    def first_forecast(table):
        made = []
        scenario = quiet(series={"price": {"kind": "price"}}, forecast=table, step_minutes=60)
        views_of(scenario, answer=lambda view: made.append(view.forecast("price", 3)))
        return made[0].tolist()

    options = {"options": {"hidden_nodes": 20}}
    assert first_forecast(options) == first_forecast(options | {"use": "elm"}) != first_forecast({})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("own", "named", "used"), [(None, None, "elm"), ("seasonal-ar", None, "seasonal-ar"), ("seasonal-ar", "elm", "elm")]
)
def test_the_scenario_chooses_the_forecaster_and_then_the_policy(own, named, used):
    def first_forecast(default_forecaster, use):
        seen = []

        def spy(view):
            if view.step == 0:
                seen.append(view.forecast("load", 6))

        spy.default_forecaster = default_forecaster
        scenario = {"days": 0.25, "replications": 1, "forecast": {"use": use} if use else {}}
        cosim.run(scenario, [spy], workers=1)
        return seen[0]

    assert np.array_equal(first_forecast(own, named), first_forecast(None, used))
    assert not np.array_equal(first_forecast(own, named), first_forecast(None, "persistence"))
