"""Shared weather, seasons, the bundled fitted turbines, and series that feed turbines and stores."""

import numpy as np
import pandas as pd
import pytest
from helpers import NO_WEAR, constant, hourly, quiet, run_one, steady_wind, views_of
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import cosim
from cosim.agents.chance import Chance
from cosim.agents.la_haute_borne import la_haute_borne
from cosim.agents.seasons import MONTH_HOURS
from cosim.agents.wind_paths import WindPath
from cosim.scenario.bundled import bundled_records

CHAIN = {"transitions": [[0, 1, 0], [0.6, 0, 0.4], [0, 1, 0]], "holding_hours": [0.5, 0.3, 0.4]}
WINDY_WINTER = [1.5, 1.5, 1.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 1.5, 1.5, 1.5]
STORE = {"capacity_kwh": 100, "max_output_kw": 50, "efficiency": 1, "wear": NO_WEAR}


def gusty(**keys):
    return CHAIN | {"rates_kw": [0, 40, 100]} | keys


def years_of_months(years):
    starts_h = np.append(0, np.cumsum(np.tile(MONTH_HOURS, years)))
    return [(start_h, number % 12 + 1) for number, start_h in enumerate(starts_h[:-1])], starts_h


def test_one_weather_moves_turbines_on_buses_and_at_stores_together():
    turbines = [
        gusty(name="a", weather="hill", seasons=WINDY_WINTER),
        gusty(name="b", weather="hill", seasons=WINDY_WINTER, rates_kw=[1, 2, 3], weather_kw=[0, 40, 100]),
        gusty(name="c", weather="hill", seasons=WINDY_WINTER, scale=0.5, count=4, ces="ces"),
        gusty(name="d", weather="coast"),
    ]
    views = views_of(quiet(turbines=turbines, ces=[STORE], days=4, start="2024-03-30"), clairvoyant=True)
    a, b, d = np.array([view.wind.available_kw for view in views]).T
    assert set(zip(a, b, strict=True)) == {(0, 1), (40, 2), (100, 3)}
    assert [view.ces.wind_kw[0] for view in views] == approx(2 * a)
    assert abs(np.corrcoef(a, d)[0, 1]) < 0.3
    assert views[0].future.ces_wind_kw[:-1].sum() / 4 == approx(views[-1].ces.wind_kwh[0])


def test_the_solvers_take_one_weather_as_one_turbine_of_the_summed_power():
    shared = [cosim.MMRP(rates, **CHAIN, weather="hill") for rates in ([0, 40, 100], [5, 10, 70])]
    other = cosim.MMRP([0, 30], [[0, 1], [1, 0]], 1)
    summed = cosim.MMRP([5, 50, 170], **CHAIN)
    for method in ("exact", "diffusion", "simulation"):
        own, true = (
            cosim.soc_distribution(turbines, 90, 60, method, hours=2000)
            for turbines in ([shared[0], other, shared[1]], [summed, other])
        )
        assert own.cdf([0, 20, 50]) == approx(true.cdf([0, 20, 50]))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("start", "factor"), [("2024-01-01", 1.5), ("2024-05-01", 0.5)])
def test_seasons_follow_the_calendar_and_keep_the_rates(start, factor):
    scenario = quiet(turbines=[gusty(seasons=WINDY_WINTER, count=10)], start=start, days=60, step_minutes=60)
    mean_kw = cosim.MMRP(**gusty()).mean_kw
    assert run_one(scenario).renewable_kwh / (10 * 60 * 24) == approx(factor * mean_kw, rel=0.025)
    assert set(np.ravel([view.wind.available_kw for view in views_of(scenario | {"days": 1})])) == {0, 40, 100}


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.5, 1.2), min_size=12, max_size=12), st.lists(st.floats(0, 9), max_size=6))
def test_months_have_their_means_and_a_path_does_not_depend_on_its_windows(seasons, cuts_h):
    turbine = cosim.MMRP(**gusty(seasons=seasons))
    means_kw = np.array([turbine.in_month(month).mean_kw for month in range(1, 13)])
    assert means_kw / means_kw[0] == approx(np.array(seasons) / seasons[0], rel=1e-5)
    assert np.average(means_kw, weights=MONTH_HOURS) == approx(turbine.mean_kw, rel=1e-5)

    def jumps_h(ends_h):
        path = WindPath([(turbine, Chance(1, 0).stream("test"))], [(0, 3), (2, 9), (5, 1)])
        return np.concatenate([path.draw(end_h)[0][:-1] for end_h in ends_h]).tolist()

    assert jumps_h([*sorted([*cuts_h, 5]), 10]) == jumps_h([10])


@pytest.mark.slow
def test_the_exact_solution_with_seasons_matches_a_store_stepped_through_true_months():
    chain = gusty(holding_hours=[10, 6, 8])
    turbine = cosim.MMRP(**chain, seasons=WINDY_WINTER)
    months, starts_h = years_of_months(30)
    stored_kwh = spilled_kwh = 0.0
    wind_kw = WindPath([(turbine, Chance(1, 0).stream("test"))], months).means_kw(np.arange(starts_h[-1]))
    for kw in wind_kw.tolist():
        spilled_kwh += max(stored_kwh + kw - 45 - 3000, 0)
        stored_kwh = min(max(stored_kwh + kw - 45, 0), 3000)
    spilled = cosim.soc_distribution([turbine], 45, 3000).spilled_share
    assert spilled == approx(spilled_kwh / wind_kw.sum(), rel=0.08)
    assert spilled > 5 * cosim.soc_distribution([cosim.MMRP(**chain)], 45, 3000).spilled_share


@pytest.mark.slow
def test_the_bundled_turbines_vary_like_the_record():
    record = pd.read_csv(bundled_records()["la-haute-borne"], index_col=0, parse_dates=True).clip(lower=0)
    measured = record.resample("h").mean().dropna().to_numpy()
    months, starts_h = years_of_months(20)
    paths = [WindPath([(turbine, Chance(1, 0).stream("test"))], months) for turbine in la_haute_borne().values()]
    drawn = np.column_stack([path.means_kw(np.arange(starts_h[-1])) for path in paths])

    def figures(hourly_kw):
        farm_kw = hourly_kw.sum(axis=1)
        weeks_kw = farm_kw[: len(farm_kw) // 168 * 168].reshape(-1, 168).mean(axis=1)
        correlation = np.corrcoef(hourly_kw.T)[np.triu_indices(4, 1)].mean()
        return [weeks_kw.std() / weeks_kw.mean(), np.mean(farm_kw < 82), np.mean(farm_kw < 410), correlation]

    assert figures(drawn) == approx(figures(measured), rel=0.15)
    assert drawn.mean(axis=0) == approx(measured.mean(axis=0), rel=0.05)


@pytest.mark.slow
def test_turbines_may_be_alike_in_only_some_months():
    def figures(nudge_kw, **start):
        early = cosim.MMRP([0, 100], [[0, 1], [1, 0]], 2, seasons=[1.2, 1, 0.8] + [1] * 9)
        late = cosim.MMRP([0, 100 + nudge_kw], [[0, 1], [1, 0]], 2, seasons=[0.8, 1, 1.2] + [1] * 9)
        soc = cosim.soc_distribution([early, late], 120, 300, **start)
        return soc.mean_kwh, soc.p_empty

    # Turbines whose rates differ are never lumped.
    for start in ({}, {"after_hours": 30, "initial_kwh": 50, "initial_states": [0, 1]}):
        assert figures(0, **start) == approx(figures(0.01, **start), rel=0.01)


def test_a_measured_series_drives_a_turbine_in_step_with_measured_prices(tmp_path):
    times = pd.date_range("2024-01-01", periods=4 * 168, freq="h", tz="UTC")
    wind_kw = np.random.default_rng(1).uniform(-5, 500, len(times))
    file = tmp_path / "site.csv"
    pd.DataFrame({"wind_kw": wind_kw, "eur_per_mwh": 600 - wind_kw}, times.rename("time")).to_csv(file)
    series = {"wind": {"file": file, "column": "wind_kw"}, "price": {"file": file, "column": "eur_per_mwh"}}
    turbine = {"profile": "wind", "peak_kw": wind_kw.max(), "scale": 2}
    views = views_of(quiet(series=series, turbines=[turbine], step_minutes=60))
    assert [view.wind.available_kw[0] for view in views] == approx([max(1200 - 2000 * v.price, 0) for v in views])
    assert views[0].wind.rated_kw == approx([2 * wind_kw.max()])


@pytest.mark.slow
def test_a_turbine_on_a_series_in_kw_is_rated_for_its_peak(tmp_path, monkeypatch):
    file = tmp_path / "first-days.csv"
    record = pd.read_csv(bundled_records()["la-haute-borne"], nrows=300)
    record.to_csv(file, index=False)
    monkeypatch.setattr("cosim.simulation.preparation.bundled_records", lambda: {"la-haute-borne": file})
    wind = {"file": "la-haute-borne", "column": "R80711_kw", "normalise": False}
    scenario = quiet(series={"wind": wind}, turbines=[{"profile": "wind", "peak_kw": 1}], draw_weeks=False)
    assert views_of(scenario)[0].wind.rated_kw == approx([record.R80711_kw.max()])
    # This policy limits each turbine to its rating.
    assert run_one(scenario, "volt-watt").export_kwh == approx(record.R80711_kw[:144].clip(lower=0).sum() / 6)


@pytest.mark.slow
@pytest.mark.parametrize("table", ["pv", "turbines"])
@pytest.mark.parametrize("kind", ["file", "hourly"])
def test_a_generator_on_a_series_in_kw_acts_like_one_on_shares(tmp_path, table, kind):
    shares = np.maximum(np.sin(np.pi * (np.arange(24) - 6) / 12), 0)
    file = tmp_path / "roof.csv"
    times = pd.date_range("2024-01-01", periods=168, freq="h", tz="UTC", name="time")
    pd.DataFrame({"roof_kw": 2000 * np.tile(shares, 7)}, times).to_csv(file)
    in_kw = {"file": file, "normalise": False} if kind == "file" else hourly(2000 * shares)

    def curtailed_kwh(series, peak_kw, policy, **keys):
        tables = {table: [{"profile": "roof", "peak_kw": peak_kw, "bus": 26} | keys], "network": {"feeder": "ieee69"}}
        return run_one(quiet(series={"roof": series, "load": constant(0.3)}, **tables), policy).curtailed_kwh

    for policy, keys in (("volt-watt", {}), ("uncontrolled", {"volt_watt": True, "volt_var": True})):
        expected_kwh = curtailed_kwh(hourly(shares), 2000, policy, **keys)
        assert 0 < expected_kwh < 1000 * shares.sum()
        assert curtailed_kwh(in_kw, 1, policy, **keys) == approx(expected_kwh)


def sunny_store(**keys):
    """60 kW of PV from 08:00 to 16:00, and 4 and 2 kW of wind at all times: 26 kW on average."""
    return quiet(
        series={"pv": hourly([0] * 8 + [1] * 8 + [0] * 8), "wind": constant(0.5)} | keys.pop("series", {}),
        pv=[{"peak_kw": 60, "ces": "ces"}],
        turbines=[{"profile": "wind", "peak_kw": 8, "ces": "ces"}, steady_wind(2, name="steady", ces="ces")],
        ces=[STORE],
        **keys,
    )


def test_pv_and_a_series_fill_a_store():
    row = run_one(sunny_store())
    # It starts with 50 kWh, gains 40 kW for 8 hours from empty, and is empty again by 21:00.
    assert (row.renewable_kwh, row.spilled_kwh, row.export_kwh) == approx((624, 220, 624 - 220 + 50))
    views = views_of(sunny_store(step_minutes=60), ["full", "empty"], clairvoyant=True)
    assert [view.time_h for view in views if view.time_h % 1 > 1e-6] == approx([2.5, 10.5])
    assert (views[0].ces.default_output_kw[0], len(views[0].pv)) == (approx(26), 0)
    assert views[0].future.ces_wind_kw[:, 0] == approx([6] * 8 + [66] * 8 + [6] * 8)


@pytest.mark.slow
def test_a_planner_foresees_the_sun_at_a_store():
    # The morning's price is the lowest, but room must be made then: the sun brings more than the converter can pass.
    scenario = sunny_store(series={"price": hourly([0.05] * 8 + [0.1] * 16)}, step_minutes=60)
    scenario["ces"] = [STORE | {"capacity_kwh": 200, "initial_soc": 1}]
    assert run_one(scenario).spilled_kwh > 100
    for policy in ("mpc", "oracle"):
        assert run_one(scenario, policy).spilled_kwh == approx(0, abs=1e-3)


@pytest.mark.slow
def test_a_batch_gives_each_world_the_weather_and_the_sun_that_it_has_alone():
    scenario = {
        "days": 9,
        "draw_weeks": True,
        "step_minutes": 60,
        "turbines": [{"model": "la-haute-borne-1", "ces": "ces"}, {"name": "b", "model": "la-haute-borne-2"}],
        "pv": [{"peak_kw": 300, "ces": "ces"}],
        "ces": [{"capacity_kwh": 2000, "max_output_kw": 900}],
    }
    batch = cosim.run(scenario, ["uncontrolled"], replications=5, workers=1).table
    alone = cosim.run(scenario, ["uncontrolled"], replications=1, workers=1).table
    assert batch.renewable_kwh.nunique() == 5
    pd.testing.assert_series_equal(batch.iloc[0], alone.iloc[0], check_exact=True)


def test_turbines_without_a_weather_keep_their_released_streams():
    turbines = [{"name": "a", "model": "changling-gw2", "count": 2, "ces": "ces"}, {"model": "changling-gw3"}]
    assert run_one(quiet(turbines=turbines, ces=[STORE], seed=3)).renewable_kwh == approx(21659.50195853177, rel=1e-12)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"turbines": [gusty(weather="x"), gusty(name="b", weather="x", holding_hours=1)]}, "'x' differ in holding"),
        ({"turbines": [gusty(seasons=[1, 2])]}, "12 positive numbers"),
        ({"turbines": [gusty(seasons=[50] + [1] * 11)]}, "month 1 needs"),
        ({"turbines": [steady_wind(5, seasons=WINDY_WINTER)]}, "moves between states"),
        ({"turbines": [gusty(weather_kw=[1, 2, 3])]}, "Add seasons"),
        ({"turbines": [{"profile": "pv"}]}, "both profile and peak_kw"),
        ({"turbines": [{"profile": "pv", "peak_kw": 1, "model": "changling-gw2"}]}, "no model"),
        ({"turbines": [{"profile": "gale", "peak_kw": 1}]}, r"turbines\[0\].profile: there is no 'gale'"),
        ({"pv": [{"peak_kw": 1, "ces": "shed"}]}, r"pv\[0\].ces: there is no 'shed'"),
        ({"pv": [{"peak_kw": 1, "ces": "ces", "bus": 1}], "ces": [STORE]}, "either a bus or a ces"),
    ],
)
def test_bad_weather_is_refused(tables, words):
    with pytest.raises(cosim.InputError, match=words):
        run_one(quiet(**tables))
