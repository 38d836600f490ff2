import numpy as np
import pytest
from helpers import fixed, quiet, run_one, steady_wind, views_of
from pytest import approx

import cosim
from cosim.agents.changling import CHANGLING


def test_changling_has_the_published_moments():
    turbines = CHANGLING.values()
    assert sum(t.mean_kw for t in turbines) / 60 == approx(19.632, abs=1e-3)
    assert sum(t.stationary @ (t.rates_kw - t.mean_kw) ** 2 for t in turbines) / 3600 == approx(10.495, abs=1e-3)


def test_time_in_each_state_follows_the_holding_times():
    turbine = {"rates_kw": [0, 100], "transitions": [[0, 1], [1, 0]], "holding_hours": [0.03, 0.01]}
    assert run_one(quiet(turbines=[turbine], days=60)).export_kwh / (60 * 24) == approx(25, rel=0.02)


@pytest.mark.slow
def test_energy_is_the_exact_integral_of_the_jumps():
    scenario = quiet(turbines=[{"model": "changling-gw2", "count": 2}])
    views = views_of(scenario, ["wind"], clairvoyant=True)
    hours = np.diff([*(view.time_h for view in views), 24])
    integral_kwh = hours @ [view.wind.available_kw.sum() for view in views]
    assert len(views) > 400
    assert run_one(scenario).export_kwh == approx(integral_kwh)
    assert views[0].future.wind_kw.sum() / 4 == approx(integral_kwh)


def test_curtailment():
    row = run_one(quiet(turbines=[steady_wind(100)], pv=[{"peak_kw": 50}]), fixed(wind_limit_kw=70, pv_limit_kw=80))
    assert (row.export_kwh, row.curtailed_kwh, row.renewable_use) == approx((120 * 24, 30 * 24, 0.8))


@pytest.mark.parametrize(
    ("transitions", "holding_hours", "words"),
    [([[0, 0.9], [1, 0]], 1, "row 1"), ([[1, 0], [0, 1]], 1, "never meet"), ([[0, 1], [1, 0]], [1, 0], "positive")],
)
def test_a_bad_process_is_refused(transitions, holding_hours, words):
    with pytest.raises(ValueError, match=words):
        cosim.MMRP([0, 1], transitions, holding_hours)
