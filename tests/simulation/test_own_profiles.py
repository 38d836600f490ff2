"""Networks that carry SimBench profiles, and the calendar that those share with other series."""

import gzip
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from own_networks import assert_agrees, by_pandapower, run, said, village, with_profiles
from pytest import approx

import cosim
from cosim.inputs.alignment import aligned, midnight
from cosim.inputs.profiles import Profiles
from cosim.inputs.record import Record

BERLIN = "Europe/Berlin"


def stated_times_profiles(net):
    load, made = net.profiles["load"], net.profiles["renewables"].assign(BM1=net.profiles["powerplants"].BM1)
    return {
        ("load", "p_mw"): load[net.load.profile + "_pload"].to_numpy() * net.load.p_mw.to_numpy(),
        ("load", "q_mvar"): load[net.load.profile + "_qload"].to_numpy() * net.load.q_mvar.to_numpy(),
        ("sgen", "p_mw"): made[net.sgen.profile].to_numpy() * net.sgen.p_mw.to_numpy(),
        ("sgen", "q_mvar"): made[net.sgen.profile].to_numpy() * net.sgen.q_mvar.to_numpy(),
        ("storage", "p_mw"): net.profiles["storage"][["S1"]].to_numpy() * net.storage.p_mw.to_numpy(),
    }


def price_file(folder, first, days):
    """Each price spells its own local date and hour."""
    times = pd.date_range(first, periods=24 * days, freq="h", tz=BERLIN)
    prices = times.dayofyear + times.weekday / 10 + times.hour / 1000
    pd.DataFrame({"time": times, "price [EUR/kWh]": prices}).to_csv(folder / "prices.csv", index=False)
    return {"price": {"file": str(folder / "prices.csv")}}


@pytest.fixture(scope="module")
def dated():
    """A year in which the PV's power spells the date and the turbine's the weekday and hour."""
    net = with_profiles(village(), "2016-01-01", days=366)
    times = pd.date_range("2016-01-01", periods=366 * 24, freq="h", tz=BERLIN)
    net.profiles["renewables"]["PV1"] = times.dayofyear / 900
    net.profiles["renewables"]["WP1"] = (times.weekday + times.hour / 100) / 50
    return net


@pytest.mark.slow_after_first
@pytest.mark.parametrize("first", ["2016-01-04", "2016-03-27", "2016-10-30"])
def test_every_element_follows_its_profile_as_in_pandapower(first):
    net = with_profiles(village(), first, days=2)
    net.load.loc[7, "scaling"] = 0.5
    results = run(net)
    assert_agrees(results.trace("p"), by_pandapower(net, 8, stated_times_profiles(net)))
    assert results.trace("p").time.iloc[0] == pd.Timestamp(first, tz=BERLIN)
    assert "network.profiles = false" in said(results)


def test_loads_that_depend_on_the_voltage_keep_doing_so_on_their_own_profiles():
    net = with_profiles(village(2.0), days=2)
    net.load.loc[7, ["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 50, 30, 100
    net.sgen["bus"] = net.storage["bus"] = 1  # pandapower would blend them with a load on their bus
    results = run(net)
    assert_agrees(results.trace("p"), by_pandapower(net, 6, stated_times_profiles(net)))
    assert results.provenance["referee"]["max_difference_pu"] < 1e-6


@pytest.mark.slow
def test_a_longer_step_keeps_the_energy():
    net = with_profiles(village(), days=2, minutes=15)
    fine, coarse = (run(net, step_minutes=minutes).trace("p") for minutes in (5, 60))
    assert coarse.load_kw.to_numpy() == approx(fine.load_kw.to_numpy().reshape(24, 12).mean(axis=1))


@pytest.mark.slow
def test_one_setting_brings_back_the_stated_power():
    net = with_profiles(village(), days=2)
    steady = {"load": {"kind": "constant", "value": 1}}
    results = run(net, network={"own_elements": "fixed"}, series=steady)
    assert_agrees(results.trace("p"), by_pandapower(net, 2, {}))
    assert "sgen 0 'Roof'" in said(results)


@pytest.mark.slow
def test_a_drawn_week_is_the_same_week_for_profiles_and_prices(dated, tmp_path):
    results = run(dated, series=price_file(tmp_path, "2015-06-01", 700), draw_weeks=True, replications=4, days=7)
    weeks = set()
    for replication in range(4):
        trace = results.trace("p", replication)
        assert -10 * trace.pv_kw.to_numpy() == approx(np.floor(trace.price))
        assert trace.time.dt.year.eq(2016).all()
        weeks.add(trace.time.iloc[0])
    assert len(weeks) > 1
    assert "weekday" not in said(results)


@pytest.mark.slow
def test_profiles_are_laid_over_the_year_of_the_prices(dated, tmp_path):
    results = run(dated, series=price_file(tmp_path, "2023-01-01", 365), days=365)
    trace = results.trace("p")
    time = trace.time.dt
    assert time.year.eq(2023).all()
    ordinary = time.hour != 2  # that hour is missing on one day of the profiles
    assert -trace.wind_kw[ordinary].to_numpy() == approx((time.weekday + time.hour / 100)[ordinary])
    days_apart = np.abs(-10 * trace.pv_kw - time.dayofyear)
    assert np.minimum(days_apart, 366 - days_apart).max() < 5.01
    assert "same weekday and season" in said(results)


@pytest.mark.slow
def test_with_a_start_in_the_profiles_the_prices_move_instead(dated, tmp_path):
    results = run(dated, series=price_file(tmp_path, "2023-01-01", 365), start="2016-07-04", days=7)
    trace = results.trace("p")
    assert -10 * trace.pv_kw.to_numpy() == approx(trace.time.dt.dayofyear)
    assert (trace.price % 1).to_numpy() == approx(trace.time.dt.weekday / 10 + trace.time.dt.hour / 1000)
    assert np.abs(np.floor(trace.price) - trace.time.dt.dayofyear).max() <= 4
    assert "prices.csv: the data run from 2023-01-01" in said(results)


@pytest.mark.slow
def test_profiles_of_another_season_are_refused(tmp_path):
    with pytest.raises(cosim.InputError, match="no season in common"):
        run(with_profiles(village()), series=price_file(tmp_path, "2023-07-01", 20))


@pytest.mark.slow
def test_added_pv_sees_the_sun_of_the_network():
    net = with_profiles(village(), days=2)
    trace = run(net, pv=[{"peak_kw": 10}]).trace("p")
    assert -trace.pv_kw.to_numpy() == approx(100 * net.profiles["renewables"].PV1[:24])


@pytest.mark.slow
def test_mpc_keeps_the_voltage_of_a_network_on_its_profiles():
    net = with_profiles(village(), days=10)
    keys = {"start": "2016-01-12", "network": {"v_max_pu": 1.02, "v_min_pu": 0.9}, "forecast": {"use": "persistence"}}
    assert run(net, **keys).table.voltage_violation_hours[0] > 3
    assert run(net, "mpc", **keys).table.voltage_violation_hours[0] == 0


@pytest.mark.slow
def test_a_missing_profile_names_the_element():
    net = with_profiles(village())
    net.load.loc[7, "profile"] = "G2"
    with pytest.raises(cosim.InputError, match=r"load 7 'Shop' follows the profile 'G2'.*'G1'"):
        run(net)


@pytest.mark.slow
def test_resuming_notices_changed_profiles(tmp_path):
    net, keys = with_profiles(village()), {"days": 1, "workers": 1, "out": tmp_path / "run.h5"}
    cosim.run({}, ["uncontrolled"], network=net, replications=1, **keys)
    net.profiles["load"].loc[5, "L0_pload"] = 0.5
    with pytest.raises(cosim.InputError, match="profiles"):
        cosim.run({}, ["uncontrolled"], network=net, replications=2, resume=True, **keys)


@given(st.integers(0, 10**6), st.sampled_from([7, 15, 60, 100]))
def test_a_table_averages_as_its_single_columns_do(seed, minutes):
    rng = np.random.default_rng(seed)
    edges = np.cumsum(rng.choice([10, 15, 60], 41)).astype(float)
    values = rng.normal(size=(40, 2))
    values[rng.integers(40)] = np.nan
    table = Profiles.of(("a", "b"), values, Record("", edges, values[:, 0]), "UTC")
    starts = np.arange(-100, edges[-1] + 100, minutes).astype(np.int64)
    for column in range(2):
        alone = Record("", edges, values[:, column]).means(starts, minutes)
        np.testing.assert_allclose(table.means(starts, minutes)[:, column], alone, atol=1e-9)


@pytest.mark.slow
@given(st.integers(1995, 2040), st.sampled_from([BERLIN, "America/New_York", "Australia/Sydney", "Asia/Kolkata"]))
def test_alignment_keeps_weekday_and_wall_clock_in_any_year_and_zone(year, zone):
    source = pd.date_range("2019-01-01", "2020-01-01", freq="h", tz=zone, inclusive="left")
    record = Record.from_series("", pd.Series(source.weekday * 24.0 + source.hour, source))
    moved = aligned(record, midnight(f"{year}-01-01", zone), midnight(f"{year + 1}-01-01", zone), zone)
    noons = pd.date_range(f"{year}-01-01 12:00", periods=365, freq="D", tz=zone)
    assert moved.means(noons.as_unit("s").asi8 // 60, 60) == approx(noons.weekday * 24 + 12)


@pytest.mark.slow
def test_new_writes_the_whole_record_of_a_network_with_profiles(cli):
    net = with_profiles(village(), days=7)
    pp.to_json(net, "village.json")
    code, out, _ = cli("new", "village", "--feeder", "village.json")
    loads_kw = 1e3 * stated_times_profiles(net)["load", "p_mw"].sum(axis=1)
    assert code == 0
    assert f"{8760 * loads_kw.mean():,.0f} kWh a year and peak at {loads_kw.max():.1f} kW" in out
    row = cosim.run("village.toml", workers=1).table.iloc[0]
    assert row.losses_kwh == approx(run(net, days=7).table.losses_kwh[0])


@pytest.mark.slow
def test_the_year_of_a_simbench_grid_is_pandapowers(data, cli):
    """The figures are those of pandapower 3.5.6 for all 35,136 steps."""
    packed = data / "feeders/simbench/1-LV-rural1--1-sw.json.gz"
    Path("grid.json").write_bytes(gzip.decompress(packed.read_bytes()))
    assert cli("new", "town", "--feeder", "grid.json")[0] == 0
    row = cosim.run("town.toml", workers=1).table.iloc[0]
    assert (row.losses_kwh, row.export_kwh - row.import_kwh) == approx((9741.3, 186_328), rel=1e-5)
    assert (row.overload_hours, row.max_loading_percent, row.v_max_pu) == approx((563.75, 192.8, 1.07306), rel=2e-4)
