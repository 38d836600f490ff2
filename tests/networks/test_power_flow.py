import copy
import json

import numpy as np
import pandapower as pp
import pandapower.networks as examples
import pandas as pd
import pytest
from helpers import base_flow
from numpy.testing import assert_allclose, assert_array_equal
from published_feeders import OPENDSS_LOSSES_KW, ieee123_voltages_pu

import cosim
from cosim.networks.batch_solver import BatchSolver
from cosim.networks.empty_network import empty_network


def untidy():
    """Gaps in the indices, two sources, and elements out of service."""
    net = examples.case33bw()
    pp.toolbox.reindex_buses(net, {bus: 100 - 3 * bus for bus in net.bus.index})
    pp.create_ext_grid(net, net.bus.index[17], vm_pu=0.99)
    net.load.loc[3, "in_service"] = False
    net.line.loc[20, "in_service"] = False
    net.bus.loc[net.bus.index[32], "in_service"] = False
    pp.create_sgen(net, net.bus.index[5], p_mw=0.3, q_mvar=0.1, scaling=0.5)
    pp.create_storage(net, net.bus.index[6], p_mw=0.1, max_e_mwh=1)
    return net


NETWORKS = {
    **{name: lambda name=name: name for name in ("ieee69", "ieee123", "ieee123-56", "ieee30", "single-bus")},
    "simple": examples.example_simple,
    "multivoltage": examples.example_multivoltage,
    "cigre-mv": lambda: examples.create_cigre_network_mv(with_der="all"),
    "cigre-lv": examples.create_cigre_network_lv,
    "cigre-hv": examples.create_cigre_network_hv,
    "oberrhein": examples.mv_oberrhein,
    "open-ring": examples.simple_mv_open_ring_net,
    "case118": examples.case118,
    "untidy": untidy,
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", NETWORKS)
def test_agrees_with_runpp(name):
    feeder = cosim.load_feeder(NETWORKS[name]())
    assert isinstance(feeder._grid.solver, BatchSolver)
    rng, buses = np.random.default_rng(0), feeder.net.bus
    p_kw, q_kvar = rng.uniform(-1, 1, (2, 2, len(buses))) * 3 * buses.vn_kv.to_numpy()
    scales = [0.6, 1.05]
    flow = feeder.solve(p_kw, q_kvar, scales)
    assert_array_equal(feeder._grid.voltages_pu(p_kw, q_kvar, np.array(scales)), flow.vm_pu)
    for row, scale in enumerate(scales):
        net = copy.deepcopy(feeder.net)
        net.load["scaling"] *= scale
        net.xward[["ps_mw", "qs_mvar", "pz_mw", "qz_mvar"]] *= scale
        pp.create_loads(net, buses.index, p_kw[row] / 1e3, q_kvar[row] / 1e3)
        pp.runpp(net, numba=False)
        assert_allclose(flow.vm_pu[row], net.res_bus.vm_pu.loc[buses.index], atol=1e-6, rtol=0)
        losses_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w", "impedance"))
        assert flow.losses_kw[row] == pytest.approx(1e3 * losses_mw, rel=1e-5, abs=1e-6)
        if name != "single-bus":  # pandapower reports no power for a lone bus
            assert flow.import_kw[row] == pytest.approx(1e3 * net.res_ext_grid.p_mw.sum(), rel=1e-5)
        loading = [net[f"res_{table}"].loading_percent[index] for table, index in feeder.rated_branches]
        assert_allclose(flow.loading_percent[row], np.nan_to_num(loading), atol=1e-3)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("name", "losses_kw", "lowest_pu", "bus"),
    [("ieee69", 224.992, 0.909188, "65"), ("ieee123-56", 113.308, 0.933506, "32"), ("ieee30", 2443.8, 0.96062, "8")],
)
def test_base_cases(name, losses_kw, lowest_pu, bus):
    feeder = cosim.load_feeder(name)
    flow = base_flow(feeder)
    assert flow.losses_kw[0] == pytest.approx(losses_kw, rel=1e-5)
    assert flow.vm_pu.min() == pytest.approx(lowest_pu, abs=5e-6)
    assert feeder.bus_names[flow.vm_pu.argmin()] == bus


def test_balanced_123_stays_near_the_published_unbalanced_solution():
    feeder = cosim.load_feeder("ieee123")
    flow = base_flow(feeder)
    published = ieee123_voltages_pu()
    error_pu = (pd.Series(flow.vm_pu[0], feeder.bus_names) - published.mean(axis=1)).dropna().abs()
    assert len(error_pu) > 123
    assert error_pu[published.count(axis=1) == 3].max() < 0.0025
    assert error_pu.max() < 0.02
    assert feeder.net.load.p_mw.sum() == pytest.approx(3.49)
    assert flow.losses_kw[0] == pytest.approx(OPENDSS_LOSSES_KW, rel=0.03)


@pytest.mark.slow
def test_a_diverged_snapshot_is_flagged_and_disturbs_no_other():
    p_kw = np.zeros((3, 33))
    p_kw[:, 17] = 100, 50_000, 100
    flow = cosim.load_feeder(examples.case33bw()).solve(p_kw)
    assert flow.converged.tolist() == [True, False, True]
    assert np.isnan(flow.vm_pu[1]).all()
    assert_array_equal(flow.vm_pu[0], flow.vm_pu[2])


@pytest.mark.slow
def test_solves_close_to_collapse():
    feeder = cosim.load_feeder("ieee69")
    flow = feeder.solve(np.zeros((1, 69)), load_scale=3.2)
    feeder.net.load["scaling"] = 3.2
    pp.runpp(feeder.net, numba=False, max_iteration=30)
    assert flow.vm_pu.min() < 0.55
    assert_allclose(flow.vm_pu[0], feeder.net.res_bus.vm_pu, atol=1e-6)


def test_a_battery_beside_a_constant_impedance_load_stays_constant_power():
    net = empty_network()
    source, end = pp.create_buses(net, 2, vn_kv=10)
    pp.create_ext_grid(net, source)
    pp.create_line_from_parameters(net, source, end, 1, 5, 3, 0, 1)
    pp.create_load(net, end, p_mw=1, const_z_p_percent=100, const_z_q_percent=100)
    flow = cosim.load_feeder(net).solve([[0, 400]])
    vm = flow.vm_pu[0, 1]
    assert vm < 0.95
    assert flow.import_kw[0] - flow.losses_kw[0] == pytest.approx(1000 * vm**2 + 400, abs=1e-4)


def test_what_the_kernel_cannot_represent_falls_back_with_a_notice(caplog):
    net = examples.case33bw()
    pp.create_svc(net, 17, x_l_ohm=20, x_cvar_ohm=-100, set_vm_pu=0.97, thyristor_firing_angle_degree=140)
    flow = base_flow(cosim.load_feeder(net))
    assert "svc" in caplog.text
    assert flow.vm_pu[0, 17] == pytest.approx(0.97)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("p_kw", "words"), [(np.zeros((2, 5)), "69"), (np.full((1, 69), np.nan), "snapshot 0")])
def test_bad_injections_are_refused(p_kw, words):
    with pytest.raises(ValueError, match=words):
        cosim.load_feeder("ieee69").solve(p_kw)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["multivoltage", "oberrhein"])
def test_reads_pandapower_json(name, tmp_path):
    net = NETWORKS[name]()
    pp.to_json(net, str(tmp_path / "net.json"))
    assert_allclose(base_flow(cosim.load_feeder(tmp_path / "net.json")).vm_pu, base_flow(cosim.load_feeder(net)).vm_pu)


def test_a_network_file_imports_nothing(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()\nclass Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(pp.to_json(examples.example_simple()))
    document["_object"]["extra"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(cosim.NetworkError, match="planted:Thing"):
        cosim.load_feeder(tmp_path / "net.json")
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ieee69", "ieee30"])
def test_a_snapshot_has_the_same_bits_in_any_lane_of_any_call(name):
    feeder = cosim.load_feeder(name)
    rng = np.random.default_rng(5)
    p_kw, q_kvar = rng.uniform(-20, 20, (2, 37, len(feeder.bus_names)))
    scale = rng.uniform(0.1, 4.0, 37)
    together = feeder.solve(p_kw, q_kvar, scale)
    assert 0 < together.converged.sum() < 37
    for row in range(37):
        alone = feeder.solve(p_kw[row], q_kvar[row], scale[row])
        for figure in ("vm_pu", "losses_kw", "import_kw", "loading_percent"):
            np.testing.assert_array_equal(getattr(alone, figure)[0], getattr(together, figure)[row])
