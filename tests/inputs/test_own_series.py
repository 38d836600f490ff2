"""A user's series for a network's elements: meters, assigned series, diversity and scaling."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import constant
from own_networks import assert_agrees, by_pandapower, loads_only, run, said, village
from pytest import approx

import cosim

KW = np.random.default_rng(1).uniform(1, 30, (48, 3)).round(3)
TIMES = pd.date_range("2024-05-06", periods=48, freq="h", name="time")


def table(folder, columns, values=KW, index=TIMES, name="meters.csv", **settings):
    pd.DataFrame(values, index, columns).to_csv(folder / name)
    return {"file": str(folder / name)} | settings


def at_stated_power_factor(net, kw):
    return {("load", "p_mw"): kw / 1e3, ("load", "q_mvar"): kw / 1e3 * (net.load.q_mvar / net.load.p_mw).to_numpy()}


@pytest.mark.slow
def test_meters_are_matched_by_name_in_any_order(tmp_path):
    net = loads_only()
    meters = table(tmp_path, ["house [1] [kW]", "FARM [kW]", "Shop (kW)"])
    results = run(net, network={"meters": [meters]})
    assert_agrees(results.trace("p"), by_pandapower(net, 5, at_stated_power_factor(net, KW[:, [1, 2, 0]])))


@pytest.mark.slow
def test_pandapowers_own_tables_are_matched_by_index(tmp_path):
    """They have row numbers for times, and MW. Reactive power and generators come in tables of their own."""
    net = village()
    net.storage["in_service"] = False
    rows = {"index": range(48), "start": "2024-05-06T00:00", "step_minutes": 60}
    meters = [
        table(tmp_path, [3, 7, 8], KW[::-1] / 3e3, name="q.csv", unit="Mvar", **rows),
        table(tmp_path, [3, 7, 8], KW / 1e3, name="p.csv", unit="MW", **rows),
        table(tmp_path, [0, 1, 2], KW[:, ::-1] / 2e3, name="made.csv", unit="MW", table="sgen", **rows),
    ]
    powers = {("load", "p_mw"): KW / 1e3, ("load", "q_mvar"): KW[::-1] / 3e3, ("sgen", "p_mw"): KW[:, ::-1] / 2e3}
    powers["sgen", "q_mvar"] = powers["sgen", "p_mw"] * [0, 0, 0.2]
    assert_agrees(run(net, network={"meters": meters}).trace("p"), by_pandapower(net, 5, powers))


@pytest.mark.slow
def test_energy_of_each_interval_becomes_power(tmp_path):
    quarters = pd.date_range("2024-05-06", periods=48, freq="15min", name="time")
    meters = table(tmp_path, ["Farm", "Shop", "House [1]"], index=quarters, unit="kWh")
    trace = run(loads_only(), network={"meters": [meters]}, days=0.5).trace("p")
    assert trace.load_kw.sum() == approx(KW.sum())


@pytest.mark.slow
def test_unmatched_columns_and_elements_are_listed(tmp_path):
    meters = table(tmp_path, ["Farm", "Schop", "Bakery"], unit="kW")
    results = run(loads_only(), network={"meters": [meters]}, series={"load": constant(0.5)})
    assert "'Schop', 'Bakery'" in said(results)
    assert "load 7 'Shop', load 8 'House [1]'" in said(results)
    assert results.trace("p").load_kw.to_numpy() == approx(KW[:24, 0] + 25)


@pytest.mark.slow
def test_an_elements_scaling_is_asked_about(tmp_path):
    net = loads_only()
    net.load["scaling"] = 0.6
    meters = table(tmp_path, [3, 7, 8], unit="kW")
    with pytest.raises(cosim.InputError, match="apply_scaling"):
        run(net, network={"meters": [meters]})
    for applied, factor in ((True, 0.6), (False, 1)):
        trace = run(net, network={"meters": [meters | {"apply_scaling": applied}]}).trace("p")
        assert trace.load_kw.to_numpy() == approx(factor * KW[:24].sum(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "values", "settings", "message"),
    [
        (["Farm", "Shop", "x"], KW, {}, "cannot tell the unit of column 'Farm'"),
        (["a", "b", "c"], KW, {"unit": "kW"}, "no column matches"),
        (["Farm", "3", "c"], KW, {"unit": "kW"}, "load 3 'Farm' already follows"),
        (["Farm", "b", "c"], KW.cumsum(axis=0), {"unit": "kWh"}, "'Farm': .* running total"),
        (["Roof", "b", "c"], -KW, {"unit": "kW"}, "scale = -1"),
        (["7", "b", "c"], KW, {"unit": "kW"}, "name of load 8 '7', and the index of load 7"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, columns, values, settings, message):
    net = village()
    net.load.loc[8, "name"] = "7"
    with pytest.raises(cosim.InputError, match=message):
        run(net, network={"meters": [table(tmp_path, columns, values, **settings)]})


@pytest.mark.slow
@pytest.mark.parametrize("is_total", [True, False])
def test_a_running_total_at_the_head_is_noticed(tmp_path, is_total):
    head = table(tmp_path, ["Import [kWh]"], KW[:, 0].cumsum() / 10 if is_total else KW[:, 0])
    assert ("running total" in said(run(loads_only(), network={"head": head}))) == is_total


@pytest.mark.slow
def test_a_large_peak_is_written_out():
    net = loads_only()
    pp.create_sgen(net, net.ext_grid.bus.iloc[0], p_mw=17.66, type="PV")
    assert "17,660.0 kW" in said(run(net))


@pytest.mark.slow
def test_a_wrong_prefix_is_noticed(tmp_path):
    meters = table(tmp_path, [3, 7, 8], KW / 1e3, unit="kW")
    assert "Check the table's unit" in said(run(loads_only(), network={"meters": [meters]}))


@pytest.mark.slow
def test_series_are_assigned_by_type_name_and_table():
    series = {"load": constant(1), "days": constant(0.5), "homes": constant(0.25), "pv": constant(0.1)}
    assign = [
        {"table": "load", "series": "days"},
        {"name": "house [*", "series": "homes"},
        {"type": "bio*", "series": "pv"},
        {"table": "sgen", "type": "wind*", "series": "homes"},
    ]
    trace = run(village(), series=series, network={"assign": assign}).trace("p")
    assert (trace.load_kw[0], trace.pv_kw[0], trace.wind_kw[0]) == approx((35 + 5, -9 - 2, -12.5))
    with pytest.raises(cosim.InputError, match=r"assign\[0\].*load of type 'farm'"):
        run(village(), network={"assign": [{"type": "office", "series": "load"}]})


@pytest.mark.slow
def test_diverse_customers_reach_their_own_peaks_but_not_together():
    net = loads_only()
    pp.create_loads(net, [2] * 60, 0.001)
    keys = {"series": {"load": constant(1)}, "network": {"coincidence": 0.4}, "days": 200}
    together_kw = run(net, **keys).trace("p").load_kw
    assert together_kw.mean() == approx(0.4 * 150, rel=0.02)
    assert together_kw.max() < 0.85 * 150
    net.load = net.load.iloc[:1]
    alone_kw = run(net, **keys).trace("p").load_kw
    assert 0.99 * 40 < alone_kw.max() <= 40
    assert alone_kw.equals(run(net, **keys).trace("p").load_kw)
    assert not alone_kw.equals(run(net, seed=1, **keys).trace("p").load_kw)


@pytest.mark.slow
@pytest.mark.parametrize("coincidence", [1, 0.5])
def test_loads_are_scaled_to_a_yearly_energy(coincidence):
    network = {"yearly_energy_kwh": 200_000, "coincidence": coincidence, "load_scale": 1.5}
    results = run(loads_only(), network=network, days=365, replications=3)
    used_kwh = np.mean([results.trace("p", number).load_kw.sum() for number in range(3)])
    assert used_kwh == approx(300_000, rel=0.015)


@pytest.mark.slow
def test_metered_loads_are_not_scaled_to_the_yearly_energy(tmp_path):
    meters = table(tmp_path, ["Farm"], KW[:, :1], unit="kW")
    network = {"meters": [meters], "yearly_energy_kwh": 8760 * (KW[:, 0].mean() + 10)}
    results = run(loads_only(), network=network, series={"load": constant(1)})
    assert results.trace("p").load_kw.to_numpy() == approx(KW[:24, 0] + 10)
    assert "cover only 2 days" in said(results)


@pytest.mark.slow
@pytest.mark.parametrize("coincidence", [1, 0.6])
def test_the_feeder_imports_what_was_measured_at_its_head(tmp_path, coincidence):
    head = table(tmp_path, ["P [MW]"], KW[:, :1] / 200)
    network = {"head": head, "coincidence": coincidence}
    assert run(village(), network=network).trace("p").import_kw.to_numpy() == approx(5 * KW[:24, 0], abs=1e-3)
    added = run(village(), network=network, loads=[{"peak_kw": 10, "profile": "flat"}], series={"flat": constant(1)})
    assert (added.trace("p").import_kw.to_numpy() - 5 * KW[:24, 0]) == approx(10.5, abs=1)


@pytest.mark.slow
def test_a_head_below_the_feeders_own_losses_is_noticed(tmp_path):
    results = run(loads_only(), network={"head": table(tmp_path, ["P [kW]"], KW[:, :1] - 10)})
    assert "so they are zero" in said(results)
    assert results.trace("p").load_kw.min() == 0


@pytest.mark.slow
def test_bundled_feeders_scale_too():
    keys = {"days": 365, "step_minutes": 60, "replications": 1, "series": {"load": {"noise": 0}}}
    scenario = keys | {"network": {"feeder": "ieee69", "yearly_energy_kwh": 1e7}}
    assert cosim.run(scenario, ["uncontrolled"], workers=1).trace("uncontrolled").load_kw.sum() == approx(1e7)


@pytest.mark.slow
def test_a_long_table_is_read_by_its_column_of_meters(tmp_path):
    wide = pd.DataFrame(KW, TIMES, pd.Index(["Farm", "Shop", "House [1]"], name="meter"))
    wide.stack().rename("kW").to_csv(tmp_path / "long.csv")
    meters = {"file": str(tmp_path / "long.csv")}
    with pytest.raises(cosim.InputError, match='by = "meter"'):
        run(loads_only(), network={"meters": [meters]})
    net = loads_only()
    results = run(net, network={"meters": [meters | {"by": "meter"}]})
    assert_agrees(results.trace("p"), by_pandapower(net, 2, at_stated_power_factor(net, KW)))


@pytest.mark.slow
def test_a_study_case_left_in_the_loads_scaling_is_noticed():
    net = loads_only()
    net.load["scaling"] = 0.1
    assert "3 load(s) have a scaling of 0.1" in said(run(net))
