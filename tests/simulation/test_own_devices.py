"""A network's own generators and storage, as devices."""

import numpy as np
import pandapower as pp
import pytest
from helpers import constant, fixed, views_of
from own_networks import assert_agrees, by_pandapower, loads_only, run, said, village
from pytest import approx

import cosim

STEADY = {"load": constant(1), "pv": constant(0.5), "wind": constant(0.2)}


@pytest.mark.slow
def test_pv_follows_the_sun_and_wind_has_calms():
    results = run(village(), days=120)
    trace = results.trace("p")
    assert (trace.pv_kw[trace.time.dt.hour.isin([0, 1, 2, 23])] == 0).all()
    assert -90 <= trace.pv_kw.min() < -40
    assert (trace.wind_kw.min(), trace.wind_kw.max()) == approx((-50, 0))
    assert "sgen 2 'Biogas'" in said(results)
    assert "network.own_elements" in said(results)


@pytest.mark.slow
def test_generated_wind_has_the_capacity_factor_of_rayleigh_wind():
    speeds = np.linspace(0, 25, 5001)
    density = np.pi / 2 * speeds / 7**2 * np.exp(-np.pi / 4 * (speeds / 7) ** 2)
    expected = np.trapezoid(density * ((speeds**3 - 27) / (12**3 - 27)).clip(0, 1), speeds)
    trace = run(village(), days=1500, series={"wind": {"summer": 1}}, traces=["wind_kw"]).trace("p")
    assert -trace.wind_kw.mean() / 50 == approx(expected, rel=0.08)


@pytest.mark.slow
def test_policies_curtail_them_and_command_the_store():
    net = village()
    policy = fixed(pv_limit_kw=30, wind_limit_kw=4, batteries_kw=5)
    powers = {("sgen", "p_mw"): [[0.030, 0.004, 0.020]], ("storage", "p_mw"): [[0.005]]}
    assert_agrees(run(net, policy, series=STEADY).trace("p"), by_pandapower(net, 1, powers))


@pytest.mark.slow
def test_the_view_shows_them_after_the_scenarios_own():
    scenario = {"days": 1, "replications": 1, "series": STEADY, "pv": [{"name": "new", "peak_kw": 2}]}
    view = views_of(scenario, clairvoyant=True, network=village())[0]
    assert (view.pv.names, view.wind.names, view.batteries.names) == (("new", "Roof"), ("Mill",), ("Store",))
    assert view.net_load_kw == approx(90 - 20 - 45 - 1 - 10)
    assert view.future.wind_kw[:, 0] == approx(10)


def test_a_store_keeps_its_energy_limits():
    net = loads_only()
    pp.create_storage(net, 2, -0.05, max_e_mwh=0.1, min_e_mwh=0.02, soc_percent=90, efficiency_percent=90)
    assert run(net).trace("p").batteries_kw.abs().sum() == 0
    drained_kw = run(net, fixed(batteries_kw=-1000)).trace("p").batteries_kw
    assert (drained_kw[0], drained_kw.sum()) == approx((-50, -70 * 0.9))


@pytest.mark.slow
def test_a_store_without_a_size_stays_as_stated_with_a_notice():
    net = loads_only()
    pp.create_storage(net, 2, -0.01, max_e_mwh=np.nan)
    results = run(net, series=STEADY)
    assert_agrees(results.trace("p"), by_pandapower(net, 1, {}))
    assert "no max_e_mwh" in said(results)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "expected"),
    [("PV_MV", "pv"), ("Solar", "pv"), ("WP", "wind"), ("wind offshore", "wind"), ("wye", None), ("CHP diesel", None)],
)
def test_types_are_recognised(kind, expected):
    net = loads_only()
    pp.create_sgen(net, 2, 0.01, type=kind)
    trace = run(net).trace("p")
    assert [name for name in ("pv", "wind") if f"{name}_kw" in trace] == ([expected] if expected else [])


def test_generator_scale_reaches_every_generator():
    net = village()
    powers = {("sgen", "p_mw"): [[0.09, 0.02, 0.04]], ("storage", "p_mw"): [[0]]}
    assert_agrees(run(net, series=STEADY, network={"generator_scale": 2}).trace("p"), by_pandapower(net, 1, powers))


@pytest.mark.slow
@pytest.mark.parametrize("assign", [[], [{"table": "load", "series": "same"}]], ids=["together", "each by itself"])
def test_every_kind_of_load_is_scaled_seen_and_cut_off(assign):
    net = loads_only()
    pp.create_asymmetric_load(net, 2, 0.01, 0.02, 0.0, q_a_mvar=0.003)
    pp.create_motor(net, 3, pn_mech_mw=0.018, cos_phi=0.8, efficiency_percent=90)
    pp.create_ward(net, 4, 0.006, 0.001, 0.004, 0.002)
    pp.create_asymmetric_sgen(net, 1, 0.002, 0.003, 0.0)
    halves = {"load": constant(0.5), "same": constant(0.5)}
    seen_kw = []
    keys = {"series": halves, "outages": {"scheduled": [[2, 1]]}, "network": {"assign": assign}}
    results = run(net, lambda view: seen_kw.append(view.net_load_kw), **keys)

    for table in ("load", "asymmetric_load", "motor"):
        net[table]["scaling"] = 0.5
    net.ward[["ps_mw", "qs_mvar", "pz_mw", "qz_mvar"]] *= 0.5
    assert_agrees(results.trace("p"), by_pandapower(net, 1, {}))
    assert seen_kw[0] == approx(75 - 5)
    assert (results.table.energy_not_served_kwh[0], results.table.saidi_hours[0]) == approx((75, 1))


@pytest.mark.slow
def test_new_prints_what_its_load_shape_implies(cli):
    pp.to_json(village(), "village.json")
    code, out, _ = cli("new", "village", "--feeder", "village.json")
    assert code == 0
    changes = {"series.load.noise": 0, "draw_weeks": False, "warmup_days": 0}
    results = cosim.run("village.toml", ["uncontrolled"], replications=1, days=365, overrides=changes, workers=1)
    load_kw = results.trace("uncontrolled").load_kw
    assert f"{load_kw.sum() / 4:,.0f} kWh a year and peak at {load_kw.max():.1f} kW" in out
