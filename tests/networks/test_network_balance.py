"""Losses and switch currents on random networks with every kind of element, against pandapower's result tables."""

import copy

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cosim
from cosim.networks.empty_network import empty_network

DRAWING = ("load", "asymmetric_load", "motor", "ward", "xward", "storage")
FEEDING = ("ext_grid", "gen", "sgen", "asymmetric_sgen")


def random_network(seed):
    """A 20 kV tree of lines, impedances and switches, with one loop, and elements of every kind on it."""
    rng = np.random.default_rng(seed)
    net = empty_network(sn_mva=float(rng.choice([1, 10])))
    high = pp.create_bus(net, 110, index=200)
    buses = pp.create_buses(net, 12, 20, index=rng.permutation(40)[:12]).tolist()
    tertiary = pp.create_bus(net, 10)
    low = pp.create_bus(net, 0.4)
    pp.create_ext_grid(net, high, vm_pu=1.01)
    pp.create_transformer3w(net, high, buses[0], tertiary, "63/25/38 MVA 110/20/10 kV")
    pp.create_transformer(net, buses[3], low, "0.63 MVA 20/0.4 kV")
    pp.create_switch(net, buses[0], 0, "t3", in_ka=0.5)
    pp.create_switch(net, low, 0, "t", in_ka=0.8)

    def add_line(start, end):
        return pp.create_line_from_parameters(net, start, end, rng.uniform(1, 3), 0.3, 0.3, 250, 0.3, g_us_per_km=2)

    kinds = ["line", *rng.permutation(["line"] * 3 + ["coupler"] * 5 + ["switch", "impedance"])]
    for number, kind in enumerate(kinds, 1):
        ends = rng.permutation([buses[number], buses[rng.integers(max(number - 2, 0), number)]]).tolist()
        if kind == "line":
            pp.create_switch(net, ends[0], add_line(*rng.permutation(ends)), "l", in_ka=0.2)
        elif kind == "impedance":
            pp.create_impedance(net, *ends, 0.002, 0.003, 1, rtf_pu=0.0021, gf_pu=0.001)
        else:
            pp.create_switch(net, *ends, "b", z_ohm=0.4 if kind == "switch" else 0, in_ka=0.1)
    pp.create_switch(net, buses[-1], add_line(buses[0], buses[-1]), "l", closed=bool(rng.integers(2)), in_ka=0.2)
    dead = pp.create_bus(net, 20, in_service=bool(rng.integers(2)))
    pp.create_switch(net, dead, add_line(buses[2], dead), "l", closed=False)

    def somewhere():
        return rng.choice([*buses, dead, tertiary])

    pp.create_load(net, low, 0.2, 0.05)
    for _ in range(2):
        pp.create_load(net, somewhere(), 0.5, 0.2, scaling=0.8)
        pp.create_asymmetric_load(net, somewhere(), 0.1, 0.2, 0.05, 0.03)
        pp.create_motor(net, somewhere(), 0.2, 0.85, efficiency_percent=92)
        pp.create_ward(net, somewhere(), 0.1, 0.05, 0.2, -0.1)
        pp.create_sgen(net, somewhere(), 0.4, 0.1, in_service=bool(rng.integers(4)))
        pp.create_asymmetric_sgen(net, somewhere(), 0.1, 0.05, 0.0, 0.02)
        pp.create_storage(net, somewhere(), rng.uniform(-0.3, 0.3), 1, q_mvar=0.05)
        pp.create_shunt(net, somewhere(), -0.1, 0.02, step=2, max_step=2, vn_kv=21)
    pp.create_xward(net, rng.choice(buses), 0.1, 0.02, 0.1, 0.03, 2, 40, 1.0)
    pp.create_gen(net, buses[4], 0.1, in_service=False, index=5)
    pp.create_gen(net, high, 0.7, vm_pu=1.01, index=9)
    for number, holder in enumerate(("gen", "slack", "ext_grid", "dcline")):
        if rng.integers(2):
            spur = pp.create_bus(net, 20)
            add_line(buses[5 + number], spur)
            if holder == "ext_grid":
                pp.create_ext_grid(net, spur)
            elif holder == "dcline":
                pp.create_dcline(net, spur, tertiary, rng.choice([-0.3, 0.3]), 2, 0.01, 1.0, 1.005)
            else:
                pp.create_gen(net, spur, 0.3, slack=holder == "slack")
    if rng.integers(2):
        pp.set_user_pf_options(net, trafo3w_losses="star")
    return net


def solved_with(net, p_kw, q_kvar):
    net = copy.deepcopy(net)
    pp.create_loads(net, net.bus.index, p_kw / 1e3, q_kvar / 1e3)
    pp.runpp(net, numba=False, tolerance_mva=1e-7, max_iteration=30)
    return net


def supply_less_demand_kw(net):
    supply_mw = sum(net[f"res_{table}"].p_mw.sum() for table in FEEDING)
    return 1e3 * (supply_mw - sum(net[f"res_{table}"].p_mw.sum() for table in DRAWING))


def switch_current_ka(net, switch):
    if switch.et == "b":
        return net.res_switch.i_ka[switch.name]
    table = {"l": "line", "t": "trafo", "t3": "trafo3w"}[switch.et]
    element = net[table].loc[switch.element]
    side = next(side for side in ("from", "to", "hv", "mv", "lv") if element.get(f"{side}_bus") == switch.bus)
    return net[f"res_{table}"][f"i_{side}_ka"][switch.element]


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_losses_and_switch_currents_agree_with_pandapower(seed):
    net = random_network(seed)
    feeder = cosim.load_feeder(net)
    p_kw, q_kvar = np.random.default_rng(seed).uniform(-50, 100, (2, 70, len(net.bus)))
    fast = feeder.solve(p_kw, q_kvar)
    referee = feeder._referee().solve(p_kw[-1:], q_kvar[-1:], np.ones(1))
    expected = solved_with(net, p_kw[-1], q_kvar[-1])
    # With a tiny impedance a coupler is a branch, whose current pandapower gives.
    net.switch.loc[(net.switch.et == "b") & (net.switch.z_ohm == 0), "z_ohm"] = 1e-5
    parted = solved_with(net, p_kw[-1], q_kvar[-1])
    closed = net.switch[net.switch.closed]
    assert feeder.rated_branches[-len(closed) :] == [("switch", index) for index in closed.index]
    percent = [100 * switch_current_ka(parted, switch) / switch.in_ka for _, switch in closed.iterrows()]
    import_mw = expected.res_ext_grid.p_mw.sum() + expected.res_gen.p_mw[net.gen.slack].sum()
    for flow in (fast, referee):
        assert flow.losses_kw[-1] == pytest.approx(supply_less_demand_kw(expected), abs=0.01)
        assert flow.import_kw[-1] == pytest.approx(1e3 * import_mw, abs=0.05)
        assert_allclose(flow.loading_percent[-1, -len(closed) :], percent, atol=0.02)
    assert_allclose(fast.loading_percent[-1], referee.loading_percent[0], atol=2e-3)


def busbars(count):
    """A line feeds the first of `count` buses that nothing joins yet."""
    net = empty_network()
    pp.create_buses(net, count + 1, 10)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 4, 0.5, 0.4, 0, 1)
    return net


@pytest.mark.slow_after_first
@pytest.mark.parametrize("z_ohm", [0, np.nan, 0.3])
def test_a_coupler_carries_a_voltage_dependent_load_as_it_is_scaled(z_ohm):
    net = busbars(2)
    pp.create_switch(net, 1, 2, "b", z_ohm=z_ohm, in_ka=0.05)
    pp.create_load(net, 1, 0.7)
    pp.create_load(net, 2, 2, const_z_p_percent=50, const_i_p_percent=20)
    flow = cosim.load_feeder(net).solve([[0, 300, 100]], load_scale=0.5)
    vm = flow.vm_pu[0, 2]
    drawn_mw = 0.1 + 0.3 + 0.2 * vm + 0.5 * vm**2
    assert flow.loading_percent[0, 1] == pytest.approx(100 * drawn_mw / (np.sqrt(3) * 10 * vm) / 0.05, rel=1e-5)


@pytest.mark.slow
def test_couplers_in_a_loop_or_between_sources_get_a_notice():
    net = busbars(4)
    for start, end in [(1, 2), (2, 1), (2, 3), (3, 4)]:
        pp.create_switch(net, start, end, "b", in_ka=0.1)
    pp.create_gen(net, 1, 0.1)
    pp.create_gen(net, 3, 0.1)
    feeder = cosim.load_feeder(net)
    assert feeder.rated_branches == [("line", 0), ("switch", 3)]
    assert "switch 0, switch 1 and switch 2" in feeder._notices[0]
    assert "z_ohm" in feeder._notices[0]


@pytest.mark.slow
def test_the_fallback_counts_a_shunts_loss():
    net = busbars(1)
    pp.create_load(net, 1, 1, 0.3)
    pp.create_shunt(net, 1, 0, p_mw=0.05)
    pp.create_svc(net, 1, x_l_ohm=20, x_cvar_ohm=-100, set_vm_pu=0.97, thyristor_firing_angle_degree=140)
    flow = cosim.load_feeder(net).solve([[0, 0]])
    pp.runpp(net, numba=False)
    assert flow.losses_kw[0] == pytest.approx(1e3 * net.res_line.pl_mw[0] + 50 * 0.97**2, abs=1e-3)


@pytest.mark.slow
def test_the_referee_balances_a_lone_bus():
    flow = cosim.load_feeder("single-bus")._referee().solve(np.array([[40.0]]), np.empty((0, 1)), np.ones(1))
    assert (flow.import_kw[0], flow.losses_kw[0]) == pytest.approx((40, 0))
