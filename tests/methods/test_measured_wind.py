"""Fitting a weather to a record, and sizing a battery by replaying one."""

import numpy as np
import pandas as pd
import pytest
from helpers import quiet, views_of
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import cosim
from cosim.agents.la_haute_borne import la_haute_borne
from cosim.errors import AccuracyWarning
from cosim.scenario import wind_records
from cosim.scenario.bundled import bundled_records


@pytest.fixture(scope="module")
def record():
    return pd.read_csv(bundled_records()["la-haute-borne"], index_col=0, parse_dates=True)


@pytest.fixture(scope="module")
def first_year_kw(record):
    return record.loc["2014"].clip(lower=0).sum(axis=1, skipna=False)


def by_the_hour(values_kw):
    return pd.Series(values_kw, pd.date_range("2024", periods=len(values_kw), freq="h"), dtype=float)


def stepped(power_kw, step_hours, drain_kw, capacity_kwh, passes=1):
    """The spilled share and the shortfall share of the last pass, from an empty start."""
    values_kw = power_kw.dropna().tolist()
    stored_kwh = 0.0
    for _ in range(passes):
        spilled_kwh = short_kwh = 0.0
        for kw in values_kw:
            stored_kwh += (kw - drain_kw) * step_hours
            spilled_kwh += max(stored_kwh - capacity_kwh, 0)
            short_kwh += max(-stored_kwh, 0)
            stored_kwh = min(max(stored_kwh, 0), capacity_kwh)
    return spilled_kwh / step_hours / sum(values_kw), short_kwh / step_hours / len(values_kw) / drain_kw


def test_a_year_of_la_haute_borne_needs_454_mwh(first_year_kw):
    drain_kw = first_year_kw.mean() / 0.8
    size_kwh = cosim.smallest_battery_kwh(first_year_kw, drain_kw=drain_kw, max_spill=0.05)
    assert size_kwh == approx(454e3, rel=0.002)
    assert stepped(first_year_kw, 1 / 6, drain_kw, size_kwh)[0] == approx(0.05)


@pytest.mark.slow
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([0.7, 1.0, 1.3]), st.floats(0.1, 0.9), st.booleans())
def test_a_repeated_record_just_meets_its_target(seed, load, strictness, by_shortfall):
    power_kw = by_the_hour(np.random.default_rng(seed).exponential(100, 40))
    drain_kw = power_kw.mean() / load
    worst, best = (stepped(power_kw, 1, drain_kw, kwh, 60)[by_shortfall] for kwh in (0, 2000))
    share = worst + strictness * (best - worst)
    target = {"max_shortfall" if by_shortfall else "max_spill": share}
    size_kwh = cosim.smallest_battery_kwh(power_kw, drain_kw, **target, reserve_kwh=30, repeated=True)
    assert stepped(power_kw, 1, drain_kw, size_kwh - 30, 60)[by_shortfall] == approx(share, abs=1e-6)


def test_gaps_are_skipped_and_many_are_warned_of():
    power_kw = by_the_hour([300, np.nan, 300, -5, 0, 0, 0, 0]).drop(pd.Timestamp("2024-01-01 05:00"))
    with pytest.warns(AccuracyWarning, match="25%"):
        assert cosim.smallest_battery_kwh(power_kw, 100, max_spill=0.1) == approx(400 - 60)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("unit", ["s", "ms"])
def test_stamps_that_jitter_change_neither_size_nor_fit(unit):
    rng = np.random.default_rng(4)
    even_kw = by_the_hour(rng.exponential(100, 1500))
    late = pd.to_timedelta(rng.exponential(60, 1500), unit="s").round(unit)
    logged_kw = even_kw.set_axis(even_kw.index + late)
    size_kwh = cosim.smallest_battery_kwh(logged_kw, 120, max_spill=0.05, repeated=True)
    assert stepped(even_kw, 1, 120, size_kwh, 2)[0] == approx(0.05, rel=1e-3)
    assert cosim.fit_mmrp(logged_kw).holding_hours == approx(cosim.fit_mmrp(even_kw).holding_hours, rel=1e-3)


@pytest.mark.parametrize(
    "use",
    [
        lambda power_kw: cosim.smallest_battery_kwh(power_kw, 120, max_spill=0.05),
        cosim.fit_mmrp,
        lambda power_kw: cosim.fit_weather(power_kw.to_frame()),
    ],
)
def test_negative_power_beyond_standby_is_not_dropped_in_silence(use):
    power_kw = by_the_hour(np.random.default_rng(4).exponential(100, 500))
    with pytest.raises(cosim.InputError, match="generation as positive"):
        use(5 - power_kw)
    power_kw.iloc[7] = -999
    with pytest.warns(AccuracyWarning, match="-999 kW"):
        use(power_kw)


@pytest.mark.parametrize(
    ("power_kw", "keys", "words"),
    [
        (pd.Series([1.0, 2.0, 3.0]), {}, "indexed by time"),
        (by_the_hour([0, 200]).to_frame(), {}, "one Series"),
        (by_the_hour([0, np.inf]), {}, "infinite"),
        (by_the_hour([0, 200]).astype(str) + " kW", {}, "only numbers"),
        (by_the_hour([0, 200]).iloc[[0, 1, 1]], {}, "comes twice"),
        (pd.Series(1.0, pd.to_datetime([0, 60, 120, 180, 190, 200], unit="m")), {}, "spacing varies"),
        (by_the_hour([0, 200]), {"method": "diffusion"}, "fit it first"),
        (by_the_hour([0, 400]), {}, r"above 0\.5"),
        (by_the_hour([0, 200]), {"max_shortfall": 0.1}, "starts empty"),
    ],
)
def test_a_bad_record_or_target_is_refused(power_kw, keys, words):
    with pytest.raises(cosim.InputError, match=words):
        cosim.smallest_battery_kwh(power_kw, 100, max_spill=0.1, **keys)


@pytest.mark.slow
def test_the_fitted_weather_spills_within_15_percent_of_its_year(first_year_kw):
    farm = cosim.fit_mmrp(first_year_kw, "auto")
    drain_kw = first_year_kw.mean() / 0.8
    assert farm.mean_kw == approx(first_year_kw.mean())
    for capacity_kwh in (4_000, 15_000, 40_000):
        spilled = cosim.soc_distribution([farm], drain_kw, capacity_kwh).spilled_share
        assert spilled == approx(stepped(first_year_kw, 1 / 6, drain_kw, capacity_kwh)[0], rel=0.15)


def test_wind_without_spells_gets_no_states_for_them():
    farm = cosim.fit_mmrp(by_the_hour(np.random.default_rng(0).choice([0, 100, 500], 3000)), "auto")
    assert farm.rates_kw == approx([0, 100, 500])
    assert farm.seasons is None


@pytest.mark.slow
def test_the_bundled_turbines_are_the_fit_of_the_record(record):
    for fitted, bundled in zip(cosim.fit_weather(record).values(), la_haute_borne().values(), strict=True):
        assert bundled.rates_kw == approx(fitted.rates_kw, abs=0.051)
        assert bundled.in_month(1).generator == approx(fitted.in_month(1).generator, abs=1e-3)


@pytest.mark.slow
def test_a_fit_is_made_once_for_its_turbines_and_again_when_the_file_changes(record, tmp_path, monkeypatch):
    fits = []
    monkeypatch.setattr(wind_records, "fit_weather", lambda *given: fits.append(1) or cosim.fit_weather(*given))
    file = tmp_path / "farm.csv"
    hourly_kw = record.iloc[:3000, :2].resample("h").mean()
    fit = {"file": file, "columns": list(hourly_kw), "states": "auto"}
    scenario = quiet(turbines=[{"name": name, "fit": fit | {"turbine": name}} for name in hourly_kw], days=5)

    def drawn_kw(factor):
        (factor * hourly_kw).to_csv(file)
        return np.array([view.wind.available_kw for view in views_of(scenario)])

    first_kw = drawn_kw(1)
    cosim.run(scenario | {"sweep": {"seed": [1, 2]}}, ["uncontrolled"], workers=1)
    assert len(fits) == 1
    assert np.corrcoef(first_kw.T)[0, 1] > 0.9
    assert drawn_kw(2) == approx(2 * first_kw)


def test_a_plain_fit_runs_in_any_scenario_at_the_record_s_mean(record, tmp_path):
    power_kw = record.R80711_kw[:5000]
    power_kw.to_csv(tmp_path / "one.csv")
    turbine = {"fit": {"file": tmp_path / "one.csv", "holding": "per-state"}, "count": 20}
    table = cosim.run(quiet(turbines=[turbine], days=100, step_minutes=60), ["uncontrolled"], workers=1).table
    assert table.renewable_kwh[0] / 48_000 == approx(power_kw.clip(lower=0).mean(), rel=0.05)
