"""A forecaster never learns a week that it later predicts."""

import numpy as np
import pandas as pd
import pytest
from helpers import quiet

import cosim
from cosim.inputs.alignment import aligned
from cosim.inputs.calendar import Calendar
from cosim.inputs.record import Record

HORIZON = 24


def numbered_hours(folder, weeks):
    times = pd.date_range("2024-01-01", periods=168 * weeks, freq="h", tz="UTC")
    pd.DataFrame({"time": times, "price": np.arange(len(times))}).to_csv(folder / "hours.csv", index=False)
    return {"file": str(folder / "hours.csv"), "price_per": "kWh"}


def forecasts_and_truth(scenario, replications):
    """Both are [forecasts, hours ahead]."""
    runs = []

    def ask(view):
        if view.step == 0:
            runs.append(([], []))
        forecasts, prices = runs[-1]
        forecasts.append(view.forecast("price", HORIZON + 1)[1:])
        prices.append(view.price)

    cosim.run(scenario, [ask], workers=1, replications=replications)
    truth = [np.lib.stride_tricks.sliding_window_view(prices[1:], HORIZON) for _, prices in runs]
    return np.vstack([forecasts[:-HORIZON] for forecasts, _ in runs]), np.vstack(truth)


@pytest.mark.slow
@pytest.mark.parametrize(("weeks", "warmup_days"), [(2, 0), (5, 2), (5, 9)])
def test_no_forecaster_has_seen_an_hour_that_it_predicts(tmp_path, weeks, warmup_days):
    class Cheat(cosim.Forecaster):
        """Each hour's value is its number in the record. It answers with the weeks in which it has seen that hour."""

        def __init__(self):
            self.seen = np.zeros(168 * weeks, bool)

        def fit(self, past):
            self.seen[past.values.astype(int)] = True

        def predict(self, past, steps):
            assert (past.values % 168 == past.hour_of_week).all()
            assert (np.diff(past.hour_of_week) % 168 == 1).all()
            self.fit(past)
            hours = (past.hour_of_week[-1] + 1 + np.arange(steps)).astype(int) % 168
            return -1.0 - 2 ** np.arange(weeks) @ self.seen.reshape(weeks, 168)[:, hours]

    series = {"price": numbered_hours(tmp_path, weeks)}
    scenario = quiet(series=series, days=24, warmup_days=warmup_days, step_minutes=60, forecast={"use": Cheat})
    forecasts, truth = forecasts_and_truth(scenario, replications=6)
    answered = forecasts < 0
    weeks_seen = (-1 - forecasts[answered]).astype(int)
    true_weeks = (truth[answered] // 168).astype(int)
    assert not ((weeks_seen >> true_weeks) & 1).any()
    assert np.count_nonzero(weeks_seen) > 1000


@pytest.mark.slow
def test_repeating_last_week_never_hits_the_very_hour(tmp_path):
    forecast = {"use": "seasonal-naive", "options": {"season": "week"}}
    scenario = quiet(series={"price": numbered_hours(tmp_path, 3)}, days=28, step_minutes=60, forecast=forecast)
    forecasts, truth = forecasts_and_truth(scenario, replications=4)
    assert not (forecasts == truth).any()


def test_a_year_laid_over_others_is_still_one_year():
    times = pd.date_range("2016-01-01", "2017-01-01", freq="h", tz="UTC", inclusive="left")
    year = Record.from_series("year", pd.Series(np.arange(len(times), dtype=float), times))
    first, last = (pd.Timestamp(day).timestamp() / 60 for day in ("2021-01-01", "2024-01-01"))
    laid = aligned(year, first, last, "UTC")
    keys = {"start": None, "end": None, "draw_weeks": True, "step_minutes": 60, "warmup_steps": 0, "steps": 168}
    calendar = Calendar([laid], timezone="UTC", **keys)
    assert len(calendar.mondays) > 150
    assert calendar.measured_weeks in (52, 53)
    np.testing.assert_array_equal(
        year.means(calendar.origins(calendar.mondays)[0], 60), laid.means(calendar.mondays, 60)
    )
