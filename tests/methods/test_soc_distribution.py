from math import exp, inf

import numpy as np
import pandas as pd
import pytest
from helpers import quiet, views_of
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx

import cosim
from cosim import MMRP, soc_distribution
from cosim.agents.chance import Chance
from cosim.agents.changling import CHANGLING
from cosim.agents.wind_moments import WindMoments
from cosim.agents.wind_paths import WindPath
from cosim.methods.fluid_queue.occupancy import Occupancy
from cosim.methods.fluid_queue.problem import Store

FARM = list(CHANGLING.values())
MEAN_KW = sum(turbine.mean_kw for turbine in FARM)
ON_OFF = MMRP([0, 100], [[0, 1], [1, 0]], [0.5, 0.25])
STORES = {
    "unbounded": {},
    "finite": {"capacity_kwh": 60},
    "hard": {"capacity_kwh": 60, "reserve_kwh": 20},
    "soft": {"capacity_kwh": 60, "reserve_kwh": 20, "reservation": "soft"},
    "soft at the top": {"capacity_kwh": 60, "reserve_kwh": 60, "reservation": "soft"},
    "soft unbounded": {"reserve_kwh": 20, "reservation": "soft"},
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("output", "efficiency", "chances", "diffusion_error"),
    [
        (12, 0.8, [0.91982, 0.98036, 0.99916, 0.99998], 0.023),
        (11, 0.9, [0.61774, 0.79727, 0.94595, 0.98769], 0.054),
        (10, 0.9, [0.41958, 0.58378, 0.80352, 0.91579], 0.198),
    ],
)
def test_changling_reference_values(output, efficiency, chances, diffusion_error):
    drain_kw = 60 * (output / efficiency + 10.1017)
    exact, diffusion = (soc_distribution(FARM, drain_kw, method=method) for method in ("exact", "diffusion"))
    assert_allclose(exact.cdf([0, 10, 50, 100]), chances, atol=1e-5)
    levels = np.linspace(0, 300, 601)
    assert np.abs(exact.cdf(levels) - diffusion.cdf(levels)).max() == approx(diffusion_error, abs=1e-3)


@pytest.mark.slow
def test_the_long_run_variance_predicts_the_spill():
    assert WindMoments.of(FARM).variance_rate / 60 == approx(187.98, abs=0.01)
    assert soc_distribution(FARM, 60 * 20.5, 200).spilled_share == approx(0.0036, abs=5e-5)
    assert soc_distribution(FARM, 60 * 20.5, 200, "diffusion").spilled_share == approx(0.0076, abs=1e-4)


@pytest.mark.parametrize("drain_kw", [33.34, 40, 90])
def test_two_state_closed_form(drain_kw):
    busy, decay = 100 / 3 / drain_kw, 4 / (100 - drain_kw) - 2 / drain_kw
    levels = np.array([0, 1, 10, 100, 1e4])
    soc = soc_distribution([ON_OFF], drain_kw)
    assert_allclose(soc.cdf(levels), 1 - busy * np.exp(-decay * levels), atol=1e-9, rtol=0)
    assert soc.mean_kwh == approx(busy / decay, rel=1e-9)
    assert soc.quantile(0.999) == approx(np.log(busy / 0.001) / decay, rel=1e-9)


@pytest.mark.parametrize("drain_kw", [20, 40])
def test_two_state_closed_form_with_a_finite_battery(drain_kw):
    decay, ratio = 4 / (100 - drain_kw) - 2 / drain_kw, (100 - drain_kw) / drain_kw
    weight = 2 / 3 / (2 / 3 - ratio / 3 * exp(-decay * 50))
    levels = np.array([0, 10, 49.9])
    expected = weight * (1 - (1 + ratio) / 3 * np.exp(-decay * levels))
    assert_allclose(soc_distribution([ON_OFF], drain_kw, 50).cdf(levels), expected, atol=1e-9, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "diffusion"])
@pytest.mark.parametrize("reservation", ["hard", "soft"])
def test_stable_at_full_load_and_for_huge_batteries(method, reservation):
    def solve(load, capacity_kwh):
        return soc_distribution(FARM, MEAN_KW / load, capacity_kwh, method, reservation=reservation, reserve_kwh=50)

    for load in (1 - 1e-9, 1 + 1e-9):
        assert solve(load, 500).cdf([100, 400]) == approx(solve(1, 500).cdf([100, 400]), abs=1e-6)
    assert solve(1, 1e6).mean_kwh == approx(5e5, rel=1e-3)
    assert solve(0.9, 1e9).cdf([60, 200]) == approx(solve(0.9, 5000).cdf([60, 200]), abs=1e-9)
    assert solve(1.25, 1e9).spilled_share == approx(0.2)


@pytest.mark.slow
def test_near_full_load_the_mean_has_its_heavy_traffic_limit():
    assert soc_distribution(FARM, MEAN_KW + 1e-3).mean_kwh == approx(
        WindMoments.of(FARM).variance_rate / 2e-3, rel=1e-4
    )


def test_lumping_changes_nothing():
    turbine = CHANGLING["changling-gw3"]
    lumped = soc_distribution([turbine] * 3, 1000, 200)
    apart = soc_distribution([turbine.scaled(1 + 1e-13 * number) for number in range(3)], 1000, 200)
    assert lumped.cdf([0, 20, 150]) == approx(apart.cdf([0, 20, 150]), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("turbine", "count"), [(CHANGLING["changling-gw3"], 10), (ON_OFF, 200)])
def test_many_identical_turbines(turbine, count):
    drain_kw = count * turbine.mean_kw * 1.1
    exact = soc_distribution([turbine] * count, drain_kw)
    simulated = soc_distribution([turbine] * count, drain_kw, method="simulation", hours=4000)
    assert exact.cdf([0, 20, 100]) == approx(simulated.cdf([0, 20, 100]), abs=0.02)


@st.composite
def random_turbines(draw):
    """Whole-number rates, so that some states have no wind and some no net rate. Most are not reversible."""
    rng, turbines = np.random.default_rng(draw(st.integers(0, 10**6))), []
    for states in draw(st.lists(st.integers(2, 4), min_size=1, max_size=2)):
        moves = rng.random((states, states)) ** 3 * (1 - np.eye(states)) + 0.1 * np.roll(np.eye(states), 1, axis=1)
        rates_kw = 20 * rng.choice(5, states, replace=False)
        turbines.append(MMRP(rates_kw, moves / moves.sum(axis=1)[:, None], rng.uniform(0.1, 0.5, states)))
    return turbines


@pytest.mark.slow_after_first
@pytest.mark.parametrize("store", STORES.values(), ids=STORES)
@given(turbines=random_turbines(), drain_kw=st.sampled_from([20, 40, 47, 60, 80, 100]))
def test_simulation_agrees_with_the_exact_method(store, turbines, drain_kw):
    assume("capacity_kwh" in store or sum(turbine.mean_kw for turbine in turbines) < 0.85 * drain_kw)
    exact = soc_distribution(turbines, drain_kw, **store)
    simulated = soc_distribution(turbines, drain_kw, method="simulation", hours=1e5, **store)
    levels = [0, 5, 19, 21, 40, 59, 200]
    assert exact.cdf(levels) == approx(simulated.cdf(levels), abs=0.012)
    assert exact.mean_kwh == approx(simulated.mean_kwh, rel=0.08, abs=0.05)
    for figure in ("p_empty", "p_full", "spilled_share", "shortfall_share"):
        assert getattr(exact, figure) == approx(getattr(simulated, figure), abs=0.012)


@pytest.mark.slow
def test_bands_cover_the_exact_value_though_the_path_is_correlated():
    truth = soc_distribution([ON_OFF], 45).cdf(30)
    bands = [soc_distribution([ON_OFF], 45, method="simulation", hours=8000, seed=s).cdf_band(30) for s in range(200)]
    assert np.mean([low <= truth <= high for low, high in bands]) == approx(0.95, abs=0.04)
    with pytest.warns(cosim.AccuracyWarning, match="too short"):
        soc_distribution([ON_OFF], 34, method="simulation", hours=8000)


@pytest.mark.parametrize("reservation", ["hard", "soft"])
def test_the_queue_and_the_agent_agree_on_the_same_wind_path(reservation):
    store = {"capacity_kwh": 80, "reserve_kwh": 30, "reservation": reservation}
    scenario = quiet(
        ces=[store | {"max_output_kw": 900, "output_kw": 240, "efficiency": 0.8}],
        turbines=[{"model": "changling-gw2", "ces": "ces"}],
        days=5,
    )
    seen = views_of(scenario)[-1]
    path = WindPath([(FARM[0], Chance(0, 0).stream("turbines", "", 0))])
    queue = Occupancy(Store.checked(300, 80, reservation, 30), 50, energy_kwh=40)
    queue.follow(path.initial_kw, *path.draw(seen.time_h), seen.time_h)
    sums = queue.close_batch()[1]
    assert sums["spilled_kwh"][0] > 0 < sums["short_kwh"][0]
    assert (queue.energy_kwh, sums["spilled_kwh"][0]) == approx((seen.ces.energy_kwh[0], seen.ces.spilled_kwh[0]))


@given(load=st.floats(0.8, 1.2), capacity=st.floats(150, 900), reserve=st.floats(2, 100), soft=st.booleans())
def test_the_finite_diffusion_equals_the_published_formulas(load, capacity, reserve, soft):
    assume(abs(load - 1) > 1e-3)
    arrivals, services = MEAN_KW, MEAN_KW / load
    drift = arrivals - services
    r = 2 * drift / WindMoments.of(FARM).variance_rate
    growth = (
        (1 - exp(-r * reserve)) / reserve * exp(r * (capacity - 1)) if soft else r * exp(r * (capacity - reserve - 1))
    )
    paused = 1 / (arrivals**2 * growth / ((1 - exp(-r)) * drift * services) - services / drift)
    spilled = 1 / (-(1 - exp(-r)) * services**2 / (drift * arrivals * growth) + arrivals / drift)
    soc = soc_distribution(
        FARM, services, capacity, "diffusion", reservation="soft" if soft else "hard", reserve_kwh=reserve
    )
    assert (soc.p_empty, soc.spilled_share) == approx((paused, spilled), rel=1e-6)
    assert arrivals * (1 - soc.spilled_share) == approx(services * (1 - soc.p_empty))
    edges = np.linspace(0, capacity, 20001)
    assert soc.mean_kwh == approx(np.mean(1 - soc.cdf((edges[1:] + edges[:-1]) / 2)) * capacity, abs=0.05)


def test_the_diffusion_is_clipped_with_a_warning_near_full_load():
    with pytest.warns(cosim.AccuracyWarning, match="clipped"):
        assert soc_distribution(FARM, MEAN_KW * 1.02, method="diffusion").cdf(0) == 0


@pytest.mark.parametrize("method", ["exact", "diffusion", "simulation"])
def test_an_unstable_queue_is_refused_with_both_numbers(method):
    with pytest.raises(ValueError, match=r"33\.3333 kW.*30 kW"):
        soc_distribution([ON_OFF], 30, inf, method)


def test_too_many_states_are_refused_with_the_other_methods():
    with pytest.raises(cosim.InputError, match=r"1,099,511,627,776 joint states.*simulation.*diffusion"):
        soc_distribution([FARM[0].scaled(1 + number / 100) for number in range(20)], 1e5)


@pytest.mark.parametrize("method", ["exact", "diffusion", "simulation"])
def test_steady_wind(method):
    steady, short = MMRP([50], [[1]], 1), {"hours": 1000}
    assert soc_distribution([steady], 60, method=method, **short).mean_kwh == approx(0, abs=1e-6)
    assert soc_distribution([steady], 40, 100, method, **short).spilled_share == approx(0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("figure", "target"), [("spilled_share", "max_spill"), ("shortfall_share", "max_shortfall")])
def test_the_smallest_battery_just_meets_its_target(figure, target):
    size_kwh = cosim.smallest_battery_kwh(FARM, MEAN_KW, **{target: 0.01}, reserve_kwh=100)
    assert getattr(soc_distribution(FARM, MEAN_KW, size_kwh, reserve_kwh=100), figure) == approx(0.01)
    with pytest.raises(cosim.InputError, match=r"above 0\.5"):
        cosim.smallest_battery_kwh(FARM, MEAN_KW * (2 if target == "max_shortfall" else 0.5), **{target: 0.01})


def sampled(turbine, minutes):
    jump_h, level_kw = WindPath([(turbine, np.random.default_rng(0))]).draw(minutes / 60)
    power_kw = level_kw[np.maximum(np.searchsorted(jump_h, np.arange(minutes) / 60) - 1, 0)]
    return pd.Series(power_kw, pd.date_range("2024", periods=minutes, freq="min"))


@pytest.mark.parametrize(("holding", "hours"), [("equal", 1), ("per-state", [2, 0.5, 1, 0.7])])
def test_fitting_recovers_a_known_process(holding, hours):
    truth = MMRP(FARM[0].rates_kw, FARM[0].transitions, hours)
    record = sampled(truth, 400_000)
    fitted = cosim.fit_mmrp(record + np.random.default_rng(1).normal(0, 1e-3, len(record)).round(2), 4, holding)
    assert_allclose(fitted.rates_kw, truth.rates_kw, rtol=1e-3)
    assert_allclose(fitted.transitions, truth.transitions, atol=0.04)
    assert_allclose(fitted.holding_hours, truth.holding_hours, rtol=0.08)


def test_gaps_break_transitions_and_standby_counts_as_zero():
    day = [-5, -5, 50, 50, 99, 99, 50, 50, -5, 50, 99]
    record = pd.concat(pd.Series(day, pd.date_range(f"2024-01-0{d}", periods=11, freq="h")) for d in range(1, 9))
    for given_record in (record, record.asfreq("h")):
        fitted = cosim.fit_mmrp(given_record, 3, "per-state")
        assert fitted.rates_kw.tolist() == [0, 50, 99]
        assert fitted.transitions[2].tolist() == [0, 1, 0]
    with pytest.raises(cosim.InputError, match="too seldom"):
        cosim.fit_mmrp(record * 0)
