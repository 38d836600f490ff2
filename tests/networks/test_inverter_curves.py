import copy
import logging

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from controlled_networks import assert_refereed, simulated
from helpers import battery, constant, fixed, hourly, quiet, run_one, steady_wind
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import cosim
from cosim.agents.placement import Placement
from cosim.agents.pv import PVSpec
from cosim.agents.world import Device
from cosim.networks.empty_network import empty_network
from cosim.simulation.live_network import with_curves

BOTH = {"volt_var": True, "volt_watt": True}
R_OHM, X_OHM = 0.4, 0.3


def weak_line():
    net = empty_network()
    pp.create_buses(net, 2, 0.4, name=["grid", "farm"])
    pp.create_ext_grid(net, 0, vm_pu=1.03)
    pp.create_line_from_parameters(net, 0, 1, 1, R_OHM, X_OHM, 0, 0.4)
    return net


@pytest.fixture(scope="module")
def line():
    return cosim.load_feeder(weak_line())


def day(feeder, policy="uncontrolled", **tables):
    return pd.Series(simulated(feeder, quiet(step_minutes=60, **tables), policy).metrics)


@pytest.fixture(scope="module")
def ieee69():
    return cosim.load_feeder("ieee69")._grid


def farm_pu(fed_kw, fed_kvar):
    """The exact voltage at the end of the line."""
    r, x = (ohm / 0.4**2 / 1e3 for ohm in (R_OHM, X_OHM))
    half = 1.03**2 / 2 + r * fed_kw + x * fed_kvar
    return np.sqrt(half + np.sqrt(half**2 - (r**2 + x**2) * (fed_kw**2 + fed_kvar**2)))


def standard(vm_pu, available_kw, peak_kw, kva):
    """What IEEE 1547's defaults feed in, in daylight."""
    kvar = kva * np.interp(vm_pu, [0.92, 0.98, 1.02, 1.08], [0.44, 0, 0, -0.44])
    limit_kw = np.minimum(peak_kw * np.interp(vm_pu, [1.06, 1.1], [1, 0]), np.sqrt(kva**2 - kvar**2))
    return np.minimum(available_kw, limit_kw), kvar


def with_plants(grid, buses, **keys):
    spec = PVSpec(**keys)
    return with_curves(grid, Placement({"pv": [Device(spec, number, bus) for number, bus in enumerate(buses)]}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "low_power"),
    [
        ({"volt_var": True}, "REDUCED"),
        ({"volt_watt": True}, "REDUCED"),
        ({"volt_var": {"at_night": True}, "volt_watt": True}, "SAME"),
        ({"volt_var": True, "kva": 110}, "REDUCED"),
    ],
)
def test_the_curves_are_those_of_opender(ieee69, keys, low_power, caplog):
    opender = pytest.importorskip("opender")
    caplog.set_level(logging.ERROR)
    curves = with_plants(ieee69, [1], peak_kw=100, **keys).curves
    der = opender.DER_PV()
    nameplate = der.der_file
    nameplate.NP_VA_MAX = 1e3 * keys.get("kva", 100)
    nameplate.NP_Q_MAX_INJ = nameplate.NP_Q_MAX_ABS = 0.44 * nameplate.NP_VA_MAX
    nameplate.NP_Q_CAPABILITY_LOW_P = low_power
    nameplate.initialize_NP_Q_CAPABILTY_BY_P_CURVE()
    nameplate.QV_MODE_ENABLE = "volt_var" in keys
    nameplate.PV_MODE_ENABLE = "volt_watt" in keys
    opender.DER.t_s = 1e5  # far beyond all its lags
    for available_kw in (2, 8, 15, 50, 93, 100):
        for vm_pu in np.linspace(0.9, 1.099, 11):
            der.update_der_input(v_pu=vm_pu, f=60, p_dc_kw=available_kw)
            der.run()
            der.run()
            fed = available_kw - curves.response(np.array([[-available_kw + 0j]]), np.array([[vm_pu]])).item()
            assert fed == pytest.approx(complex(der.p_out_kw, der.q_out_kvar), abs=0.02), (available_kw, vm_pu)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("peak_kw", [10, 40, 150])
def test_a_plant_settles_where_its_curves_meet_the_line(line, peak_kw):
    """The largest moves its voltage by nine times the width of volt-watt."""
    vm_pu = brentq(lambda vm_pu: farm_pu(*standard(vm_pu, peak_kw, peak_kw, peak_kw)) - vm_pu, 1.0, 1.09, xtol=1e-12)
    fed_kw, _ = standard(vm_pu, peak_kw, peak_kw, peak_kw)
    seen_pu = []
    scenario = quiet(step_minutes=60, pv=[{"bus": "farm", "peak_kw": peak_kw} | BOTH])
    outcome = simulated(line, scenario, lambda view: seen_pu.append(view.vm_pu[1]) if view.step == 1 else None)
    row = pd.Series(outcome.metrics)
    assert row.v_max_pu == pytest.approx(vm_pu, abs=1e-6)
    assert row.curtailed_kwh == pytest.approx(24 * (peak_kw - fed_kw), abs=0.02)
    assert row.export_kwh + row.losses_kwh + row.curtailed_kwh == pytest.approx(24 * peak_kw, abs=0.01)
    assert row.loads_bill == pytest.approx(0, abs=1e-3)
    assert seen_pu[-1] == pytest.approx(vm_pu, abs=1e-6)
    assert_refereed(line, outcome)


@pytest.mark.slow
def test_a_plant_that_would_collapse_the_line_is_held_back(line):
    row = day(line, pv=[{"bus": "farm", "peak_kw": 2000, "volt_watt": True}])
    fed_kw = brentq(lambda kw: 2000 * (1.1 - farm_pu(kw, 0)) / 0.04 - kw, 0, 100)
    assert not line.solve([[0, -2000]]).converged[0]
    assert (row.diverged_steps, row.curtailed_kwh) == (0, pytest.approx(24 * (2000 - fed_kw), abs=0.1))


@pytest.mark.slow
@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.integers(1, 60), st.floats(500, 30_000))
def test_many_plants_all_lie_on_their_curves_whatever_the_batch(ieee69, seed, count, total_kw):
    rng = np.random.default_rng(seed)
    buses = rng.integers(1, 69, count)
    peak_kw = min(total_kw / count, 3000)
    grid = with_plants(ieee69, buses, peak_kw=peak_kw, **BOTH)
    asked = -peak_kw * rng.uniform(0.2, 1, (12, count)) + 0j
    p_kw, q_kvar = grid.curves.added(np.zeros((12, 69)), None, asked)
    scale = rng.uniform(0, 1.5, 12)

    def solved(rows):
        return grid._with_inverters(p_kw[rows], q_kvar[rows], scale[rows], None, asked[rows])

    flow = solved(slice(None))
    assert flow.converged.all()
    fed_kw, fed_kvar = standard(flow.vm_pu[:, buses], -asked.real, peak_kw, peak_kw)
    assert -(asked + flow._response_kva) == pytest.approx(fed_kw + 1j * fed_kvar, abs=2e-6 * peak_kw)
    assert np.array_equal(solved(slice(7, 8)).vm_pu, flow.vm_pu[7:8])


def test_kva_clips_the_sun_and_gives_way_to_the_policys_reactive_power(line):
    def drawing(kvar):
        def policy(view):
            assert view.pv.available_kw == [50]
            return cosim.SetPoints(inverters_kvar=kvar)

        return day(line, policy, pv=[{"bus": "grid", "peak_kw": 100, "kva": 50, "max_kvar": 30}])

    clipped, sharing = drawing(0), drawing(30)
    assert (clipped.export_kwh, clipped.curtailed_kwh) == pytest.approx((24 * 50, 24 * 50))
    assert (sharing.export_kwh, sharing.curtailed_kwh) == pytest.approx((24 * 40, 24 * 60))
    assert sharing.pv_bill == pytest.approx(0.8 * clipped.pv_bill)


def test_a_turbine_follows_volt_watt_below_the_policys_limit(line):
    turbines = [steady_wind(60, bus="farm", volt_watt=True)]
    fed_kw = brentq(lambda kw: 60 * (1.1 - farm_pu(kw, 0)) / 0.04 - kw, 0, 60)
    curtailed_kwh = [day(line, fixed(wind_limit_kw=kw), turbines=turbines).curtailed_kwh for kw in (50, 5)]
    assert curtailed_kwh == pytest.approx([24 * (60 - fed_kw), 24 * 55], abs=0.01)


def test_a_store_keeps_its_active_power_and_has_the_rest_for_its_curve(line):
    store = battery(bus="farm", power_kw=24, kva=25, capacity_kwh=5000, volt_var=True)
    assert day(line, fixed(batteries_kw=-24), batteries=[store]).v_max_pu == pytest.approx(farm_pu(24, -7), abs=1e-6)


def test_pv_gives_no_reactive_power_at_night_unless_told_to(line):
    def lowest_pu(curve):
        return day(line, pv=[{"bus": "farm", "peak_kw": 50, "volt_var": curve}], series={"pv": constant(0)}).v_min_pu

    assert lowest_pu(True) == pytest.approx(1.03)
    assert lowest_pu({"at_night": True}) < 1.027


@pytest.mark.slow
def test_the_networks_own_plants_get_curves_from_one_table(line):
    net = copy.deepcopy(line.net)
    pp.create_sgen(net, 1, 0.04, sn_mva=0.044, type="PV")
    sun = {"pv": hourly([0] * 6 + [0.5] * 6 + [1] * 12)}
    own = day(cosim.load_feeder(net), network={"inverters": BOTH}, series=sun)
    added = day(line, pv=[{"bus": "farm", "peak_kw": 40, "kva": 44} | BOTH], series=sun)
    assert own.curtailed_kwh == pytest.approx(added.curtailed_kwh, rel=1e-4)
    with pytest.raises(cosim.InputError, match="no PV plant or turbine of its own"):
        day(line, network={"inverters": BOTH})


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"pv": [{"peak_kw": 1, "volt_var": {"fed_share": [-0.4, 0, 0, 0.4]}}]}, "must not rise"),
        ({"pv": [{"peak_kw": 1, "volt_var": {"vm_pu": [0.9, 1.1]}}]}, "as many in fed_share"),
        ({"pv": [{"peak_kw": 1, "volt_watt": {"start_pu": 1.2}}]}, "must be below end_pu"),
        ({"batteries": [battery(kva=5)]}, "at least its active power"),
        ({"batteries": [battery(volt_watt=True)]}, "volt_watt"),
    ],
)
def test_a_curve_that_makes_no_sense_is_refused(tables, message):
    with pytest.raises(cosim.InputError, match=message):
        run_one(quiet(**tables))
