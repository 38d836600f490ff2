import warnings

import numpy as np
import pandapower as pp
import pytest
from helpers import base_flow, constant, quiet

import cosim
from cosim.networks.empty_network import empty_network

CABLE = {"r_ohm_per_km": 0.3, "x_ohm_per_km": 0.08, "c_nf_per_km": 250, "max_i_ka": 0.2}
ZERO_SEQUENCE = {"r0_ohm_per_km": 1.1, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 120}
SOURCE = {"rx_max": 0.3, "x0x_max": 2.0, "r0x0_max": 0.5}


def village(vector_group="Dyn"):
    """A weak source, a tapped transformer, an open ring, a closed coupler and a bus without a supply."""
    net = empty_network(sn_mva=3)
    grid = pp.create_bus(net, 20, name="grid", index=7)
    head, middle, end, joined, dark = (
        pp.create_bus(net, 0.4, name=name) for name in ["head", "mid", "end", "joined", "dark"]
    )
    pp.create_ext_grid(net, grid, vm_pu=1.02, s_sc_max_mva=8, **SOURCE)
    pp.create_transformer_from_parameters(
        net,
        grid,
        head,
        sn_mva=0.25,
        vn_hv_kv=20,
        vn_lv_kv=0.41,
        vk_percent=4,
        vkr_percent=1.2,
        pfe_kw=0.5,
        i0_percent=0.3,
        shift_degree=0 if vector_group == "YNyn" else 150,
        vector_group=vector_group,
        vk0_percent=3.5,
        vkr0_percent=1,
        si0_hv_partial=0.9,
        mag0_percent=1e4,
        mag0_rx=0,
        tap_changer_type="Ratio",
        tap_side="hv",
        tap_neutral=0,
        tap_pos=1,
        tap_step_percent=2.5,
        tap_min=-2,
        tap_max=2,
    )
    for start, stop in ((head, middle), (middle, end), (head, end)):
        line = pp.create_line_from_parameters(net, start, stop, 0.15, **CABLE, **ZERO_SEQUENCE)
    pp.create_switch(net, end, line, "l", closed=False)
    pp.create_switch(net, end, joined, "b")
    pp.create_shunt(net, middle, q_mvar=-0.01)
    pp.create_load(net, grid, 0.03)
    pp.create_load(net, middle, 0.02, 0.005, scaling=0.8)
    pp.create_load(net, dark, 0.004)
    pp.create_asymmetric_load(net, joined, p_a_mw=0.012, p_b_mw=0.002, q_a_mvar=0.003)
    pp.create_asymmetric_load(net, middle, p_b_mw=0.009, type="delta")
    pp.create_asymmetric_sgen(net, end, p_c_mw=0.005)
    pp.create_asymmetric_sgen(net, head, p_a_mw=0.004, type="delta")
    return net


def assert_as_runpp_3ph(feeder, flow, net):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pp.runpp_3ph(net, numba=False)
    for phase in "abc":
        columns = [feeder.bus_names.index(f"{bus}.{phase}") for bus in feeder.bus_names[: len(net.bus)]]
        np.testing.assert_allclose(flow.vm_pu[0, columns], net.res_bus_3ph[f"vm_{phase}_pu"], atol=1e-5, rtol=0)
    loadings = [*net.res_line_3ph.loading_percent, *net.res_trafo_3ph.loading_percent]
    np.testing.assert_allclose(flow.loading_percent[0], loadings, atol=0.01)
    losses_mw = sum(net[table].filter(regex="^pl_._mw").sum().sum() for table in ("res_line_3ph", "res_trafo_3ph"))
    assert flow.losses_kw[0] == pytest.approx(1e3 * losses_mw, rel=1e-3)
    assert flow.unbalance_percent[0] == pytest.approx(net.res_bus_3ph.unbalance_percent.max(), abs=1e-3)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("vector_group", ["Dyn", "YNyn", "Yzn"])
def test_a_single_phase_charger_matches_runpp_3ph(vector_group):
    net = village(vector_group)
    feeder = cosim.load_feeder(net, unbalanced=True)
    flow = feeder.solve([7.0 * (name == "end.b") for name in feeder.bus_names])
    pp.create_asymmetric_load(net, net.bus.index[net.bus.name == "end"][0], p_b_mw=0.007)
    assert_as_runpp_3ph(feeder, flow, net)
    assert flow.unserved_kw[0] == pytest.approx(4)


@pytest.mark.slow
def test_the_european_lv_feeder_matches_runpp_3ph():
    from pandapower.networks import ieee_european_lv_asymmetric

    net = ieee_european_lv_asymmetric("on_peak_566")
    feeder = cosim.load_feeder(net, unbalanced=True)
    assert_as_runpp_3ph(feeder, base_flow(feeder), net)


@pytest.mark.slow
def test_a_run_is_refereed_and_its_own_pv_is_dark_at_night():
    net = village("YNyn")
    pp.create_sgen(net, 9, 0.01, type="PV")
    scenario = quiet(step_minutes=60, series={"load": constant(1), "pv": constant(0)})
    scenario["loads"] = [{"bus": "end", "phase": "a", "peak_kw": 5}]
    results = cosim.run(scenario, ["uncontrolled"], network=cosim.load_feeder(net, unbalanced=True), workers=1)
    assert results.provenance["referee"]["solver"] == "runpp_3ph"
    assert results.provenance["referee"]["disputed"] == []
    row = results.table.iloc[0]
    assert (row.import_kwh - row.losses_kwh) / 24 == pytest.approx(30 + 16 + 14 + 9 - 5 - 4 + 5)
    notices = " ".join(results.provenance["notices"])
    assert "sgen 0 is taken as in wye" in notices
    assert "spread evenly" not in notices


@pytest.mark.slow
def test_what_it_lacks_or_cannot_model_is_named():
    net = village()
    net.line.loc[1, "x0_ohm_per_km"] = np.nan
    with pytest.raises(ValueError, match=r"needs x0_ohm_per_km of line 1\. Add"):
        cosim.load_feeder(net, unbalanced=True)
    net.line.loc[1, "in_service"] = False
    assert base_flow(cosim.load_feeder(net, unbalanced=True)).unserved_kw[0] == pytest.approx(18)
    pp.create_gen(net, 9, 0.01)
    with pytest.raises(ValueError, match="no model of gen 0"):
        cosim.load_feeder(net, unbalanced=True)


def test_the_referee_agrees_on_a_weak_source_that_carries_zero_sequence():
    net = empty_network()
    head, end = pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, head, s_sc_max_mva=0.5, **SOURCE)
    pp.create_line_from_parameters(net, head, end, 0.1, **CABLE, **ZERO_SEQUENCE)
    pp.create_asymmetric_load(net, end, p_a_mw=0.01)
    feeder = cosim.load_feeder(net, unbalanced=True)
    theirs = feeder._referee().solve(*np.zeros((2, 1, len(feeder.bus_names))), np.ones(1))
    assert theirs.losses_kw == pytest.approx(base_flow(feeder).losses_kw, rel=1e-3)
