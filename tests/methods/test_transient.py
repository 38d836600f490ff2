from math import exp, inf, sqrt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy.special import i0, i1, ndtr

import cosim
from cosim import MMRP, soc_distribution
from cosim.agents.changling import CHANGLING
from cosim.agents.la_haute_borne import la_haute_borne

ON_OFF = MMRP([0, 100], [[0, 1], [1, 0]], [0.5, 0.25])
CYCLE = MMRP([0, 40, 130], [[0, 1, 0], [0, 0, 1], [1, 0, 0]], [0.3, 0.2, 0.1])
FIGURES = ("p_empty", "p_full", "spilled_share", "shortfall_share")
STORES = {
    "unbounded": {},
    "finite": {"capacity_kwh": 60},
    "hard": {"capacity_kwh": 60, "reserve_kwh": 20},
    "soft": {"capacity_kwh": 60, "reserve_kwh": 20, "reservation": "soft"},
    "soft at the top": {"capacity_kwh": 60, "reserve_kwh": 60, "reservation": "soft"},
    "soft unbounded": {"reserve_kwh": 20, "reservation": "soft"},
}
LEVELS = np.append([0, 20], np.linspace(0.013, 150, 400))


def assert_alike(one, other, error):
    assert_allclose(one.cdf(LEVELS), other.cdf(LEVELS), atol=error)
    assert_allclose([getattr(one, key) for key in FIGURES], [getattr(other, key) for key in FIGURES], atol=error)
    assert one.mean_kwh == approx(other.mean_kwh, abs=50 * error)


@pytest.mark.slow
def test_far_from_its_limits_the_level_is_the_telegraph_process():
    """Goldstein's and Kac's density, in Bessel functions, with an atom at each end for the paths without a jump."""
    turbine = MMRP([0, 200], [[0, 1], [1, 0]], 0.5)
    soc = soc_distribution([turbine], 100, after_hours=1, initial_kwh=500)
    edges = np.linspace(-1, 1, 4001)
    root = np.sqrt(1 - ((edges[1:] + edges[:-1]) / 2) ** 2)
    below = exp(-2) / 2 + np.cumsum(exp(-2) * (i0(2 * root) + i1(2 * root) / root) * np.diff(edges))
    assert_allclose(soc.cdf(500 + 100 * edges[1:-1]), below[:-1], atol=1e-3)
    assert soc.cdf([399.99, 400, 600]) == approx([0, exp(-2) / 2, 1], abs=1e-3)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize(("after_hours", "initial_kwh", "states"), [(0.4, 12, [1, 0, 0]), (1.5, 55, None)])
def test_the_transform_agrees_with_the_simulation(store, after_hours, initial_kwh, states):
    """At this drain, one joint state stands still."""
    question = STORES[store] | {"after_hours": after_hours, "initial_kwh": initial_kwh, "initial_states": states}
    farm = [ON_OFF, CYCLE, ON_OFF]
    simulated = soc_distribution(farm, 140, method="simulation", hours=2e5 * after_hours, **question)
    assert_alike(soc_distribution(farm, 140, **question), simulated, 0.005)


@pytest.mark.slow
def test_published_turbines_agree_with_the_simulation_and_lie_in_its_band():
    farm = list(CHANGLING.values())[:2]
    question = {"capacity_kwh": 150, "after_hours": 2, "initial_kwh": 100, "initial_states": [3, 0]}
    exact = soc_distribution(farm, 640, **question)
    simulated = soc_distribution(farm, 640, method="simulation", hours=4e5, **question)
    assert_alike(exact, simulated, 0.005)
    low, high = simulated.cdf_band(50)
    assert low < exact.cdf(50) < high < low + 0.005


@pytest.mark.parametrize("method", ["exact", "diffusion"])
@pytest.mark.parametrize("store", ["unbounded", "finite", "hard", "soft", "soft unbounded"])
@pytest.mark.parametrize("after_hours", [200, 1e12])
def test_it_tends_to_the_long_run(method, store, after_hours):
    arguments = {"turbines": [ON_OFF, CYCLE], "drain_kw": 115, "method": method} | STORES[store]
    late = soc_distribution(**arguments, after_hours=after_hours, initial_kwh=7, initial_states=[1, 2])
    assert_alike(late, soc_distribution(**arguments), 2e-3 if after_hours == 200 else 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("after_hours", "state", "is_counted"), [(12, 0, False), (1, 1, True)])
def test_turbines_of_one_weather_move_together(after_hours, state, is_counted):
    farm = [turbine.in_month(1) for turbine in la_haute_borne().values()]
    summed = MMRP(sum(turbine.rates_kw for turbine in farm), farm[0].transitions, farm[0].holding_hours)
    question = {"drain_kw": 1500, "capacity_kwh": 20_000, "after_hours": after_hours, "initial_kwh": 9000}
    exact = soc_distribution(farm, initial_states=[state] * 4, **question)
    simulated = soc_distribution(
        [summed], method="simulation", initial_states=[state], hours=2e5 * after_hours, **question
    )
    levels = np.arange(0.5, 20_000)
    assert 0 < np.abs(exact.cdf(levels) - simulated.cdf(levels)).max() < 0.005
    assert (np.ptp(exact.cdf_band(8000)) > 0) == is_counted
    with pytest.raises(cosim.InputError, match="share one state"):
        soc_distribution(farm, initial_states=[0, 1, 0, 0], **question)


@pytest.mark.slow
def test_with_seasons_a_state_tells_of_the_month_and_the_long_run_is_the_years():
    seasonal = MMRP([0, 100], [[0, 1], [1, 0]], [0.5, 0.25], seasons=np.arange(1, 13))
    arguments = ([seasonal, CYCLE], 80, 60)
    late = soc_distribution(*arguments, after_hours=1e6, initial_kwh=0, initial_states=[1, 0])
    assert_alike(late, soc_distribution(*arguments), 3e-4)
    early = {"after_hours": 3, "initial_kwh": 30, "initial_states": [1]}
    by_month = [soc_distribution([seasonal.in_month(month)], 40, 60, **early).mean_kwh for month in range(1, 13)]
    expected_kwh = np.average(by_month, weights=np.arange(1, 13))
    assert soc_distribution([seasonal], 40, 60, **early).mean_kwh == approx(expected_kwh, abs=0.15)


def test_modes_that_coincide_are_refused_and_not_guessed():
    equal_months = MMRP([0, 100], [[0, 1], [1, 0]], [0.5, 0.25], seasons=[2] * 6 + [1] * 6)
    with pytest.raises(cosim.InputError, match="loses its accuracy"):
        soc_distribution([equal_months, CYCLE], 80, 60, after_hours=1e8, initial_kwh=0)


def test_an_overloaded_diffusion_is_a_reflected_brownian_motion():
    turbine = MMRP([0, 200], [[0, 1], [1, 0]], 0.5)
    soc = soc_distribution([turbine], 90, method="diffusion", after_hours=3, initial_kwh=40)
    variance = 100**2 * (3 / 2 - (1 - exp(-12)) / 8)
    free = ndtr((LEVELS - 40 - 30) / sqrt(variance))
    mirrored = np.exp(2 * 30 * LEVELS / variance) * ndtr((-LEVELS - 40 - 30) / sqrt(variance))
    assert_allclose(soc.cdf(LEVELS), free - mirrored, atol=1e-4)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("method", ["exact", "diffusion", "simulation"])
@pytest.mark.parametrize(("after_hours", "level_kwh"), [(0, 5), (0.25, 15), (10, 20)])
def test_a_steady_wind_first_fills_the_hard_reserve(method, after_hours, level_kwh):
    steady = MMRP([40], [[1]], 1)
    soc = soc_distribution([steady], 50, 60, method, reserve_kwh=20, after_hours=after_hours, initial_kwh=5, hours=20)
    assert soc.quantile([0.01, 0.99]) == approx(level_kwh)
    assert soc.mean_kwh == approx(level_kwh)
    assert soc.shortfall_share == approx(1 if level_kwh < 20 else 0.2)


@pytest.mark.slow
@settings(max_examples=6)
@given(st.floats(20, 200), st.floats(1, 30), st.floats(0, 30), st.sampled_from(["exact", "diffusion"]))
def test_a_fuller_start_stays_fuller(drain_kw, after_hours, initial_kwh, method):
    emptier, fuller = (
        soc_distribution([ON_OFF, CYCLE], drain_kw, 60, method, after_hours=after_hours, initial_kwh=kwh).cdf(
            LEVELS[2:]
        )
        for kwh in (initial_kwh, initial_kwh + 30)
    )
    assert (np.diff(emptier) >= 0).all()
    assert (fuller <= emptier + 2e-3).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"after_hours": 1}, "needs initial_kwh"),
        ({"initial_kwh": 1}, "Give after_hours too"),
        ({"after_hours": -1, "initial_kwh": 1}, "after_hours must"),
        ({"after_hours": inf, "initial_kwh": 1}, "Leave it out"),
        ({"after_hours": 1, "initial_kwh": 61}, "initial_kwh must"),
        ({"after_hours": 1, "initial_kwh": 1, "initial_states": [0, 0]}, "one state for each turbine"),
        ({"after_hours": 1, "initial_kwh": 1, "initial_states": [2]}, r"one of \[0, 1\]"),
        ({"after_hours": 1, "initial_kwh": 1, "method": "exakt"}, "exact"),
        ({"after_hours": 1e9, "initial_kwh": 1, "method": "simulation"}, "too many to simulate"),
    ],
)
def test_a_bad_question_names_its_cure(arguments, message):
    with pytest.raises(cosim.InputError, match=message):
        soc_distribution([ON_OFF], 50, 60, **arguments)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("capacity_kwh", [100, 2000])
def test_validate_says_when_the_long_run_becomes_true(capacity_kwh):
    scenario = {
        "turbines": [{"model": "changling-gw2"}],
        "validation": {"cases": [{"load": 0.99, "capacity_kwh": capacity_kwh}], "simulation_hours": 3000},
    }
    findings = cosim.validate(scenario, workers=1)
    turbine = CHANGLING["changling-gw2"]
    arguments = ([turbine], turbine.mean_kw / 0.99, capacity_kwh)
    hours = findings.tables["settling"].hours_from_full[0]
    then = soc_distribution(*arguments, after_hours=hours, initial_kwh=capacity_kwh)
    levels = np.linspace(0, capacity_kwh, 200)
    assert np.abs(then.cdf(levels) - soc_distribution(*arguments).cdf(levels)).max() == approx(0.05, abs=0.012)
    assert "settling" in findings.figures
