"""An error about a network names the element, and what a power flow leaves out gets a notice."""

import copy
import gzip
import json
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import base_flow
from numpy.testing import assert_allclose
from pandapower.control import ContinuousTapControl

import cosim
from cosim.cli.inspection import print_inspection
from cosim.networks.empty_network import empty_network
from cosim.scenario.network import NetworkSpec
from cosim.simulation.feeder_building import build_feeder


def village():
    return copy.deepcopy(built_village())


@cache
def built_village():
    net = empty_network()
    pp.create_buses(net, 5, [110, 20, 20, 0.4, 10])
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, 0, 1, 4, "63/25/38 MVA 110/20/10 kV")
    pp.create_line_from_parameters(net, 1, 2, 2, 0.4, 0.3, 10, 0.2, name="Mill Lane", index=7)
    pp.create_transformer(net, 2, 3, "0.4 MVA 20/0.4 kV")
    pp.create_switch(net, 1, 7, "l")
    pp.create_load(net, 3, 0.1, name="school")
    pp.create_sgen(net, 3, 0.02)
    pp.create_motor(net, 2, 0.1, 0.9)
    pp.create_gen(net, 0, 0.1)
    return net


def changed(table, **cells):
    net = village()
    for column, value in cells.items():
        net[table][column] = value
    return net


@pytest.mark.parametrize(
    ("table", "cells", "words"),
    [
        ("line", {"length_km": 0.0}, "line 7 'Mill Lane': length_km is 0"),
        ("line", {"r_ohm_per_km": np.nan}, "line 7 'Mill Lane': r_ohm_per_km is empty"),
        ("line", {"r_ohm_per_km": 0.0, "x_ohm_per_km": 0.0}, "line 7 'Mill Lane' has no impedance"),
        ("line", {"to_bus": 9}, "line 7 'Mill Lane': to_bus is 9"),
        ("trafo", {"vk_percent": 1.0}, "trafo 0: vk_percent is 1.0.*vkr_percent"),
        ("trafo3w", {"sn_lv_mva": 0.0}, "trafo3w 0: sn_lv_mva"),
        ("load", {"q_mvar": np.nan}, "load 0 'school': q_mvar is empty"),
        ("load", {"p_mw": "0,1"}, "load 0 'school': p_mw is '0,1'"),
        ("sgen", {"in_service": None}, "sgen 0: in_service is empty"),
        ("motor", {"efficiency_percent": np.nan}, "motor 0: efficiency_percent"),
        ("motor", {"cos_phi": 1.2}, "motor 0: cos_phi"),
        ("bus", {"vn_kv": np.nan}, "bus 0: vn_kv is empty.*4 more"),
        ("switch", {"element": 3}, "switch 0: element is 3.*no such line"),
        ("switch", {"bus": 3}, "switch 0: bus 3 is no end of line 7"),
        ("ext_grid", {"in_service": False}, "no source in service.*ext_grid 0"),
        ("gen", {"vm_pu": 1.04}, "ext_grid 0 and gen 0 hold one bus"),
    ],
)
def test_an_error_names_the_element(table, cells, words):
    with pytest.raises(cosim.NetworkError, match=words):
        cosim.load_feeder(changed(table, **cells))


@pytest.mark.slow
def test_an_empty_cell_out_of_service_does_no_harm():
    assert base_flow(cosim.load_feeder(changed("sgen", p_mw=np.nan, in_service=False))).converged.all()


@pytest.mark.slow
def test_a_line_without_reactance_is_solved():
    flow = base_flow(cosim.load_feeder(changed("line", x_ohm_per_km=0.0)))
    assert_allclose(flow.vm_pu, base_flow(cosim.load_feeder(changed("line", x_ohm_per_km=1e-7))).vm_pu, atol=1e-7)


@pytest.mark.slow
def test_a_sound_network_gets_no_notice():
    for source in (village(), "ieee30", "ieee69", "ieee123"):
        assert cosim.load_feeder(source)._notices == []


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("table", "cells", "words"),
    [
        ("trafo", {"tap_pos": 1, "tap_side": None}, "tap_pos of trafo 0 is ignored"),
        ("line", {"max_loading_percent": 60}, "max_loading_percent of line 7 'Mill Lane'"),
        ("gen", {"bus": 2, "vm_pu": 1.01, "max_q_mvar": 0.01}, "enforce_q_lims"),
        ("trafo", {"vn_lv_kv": 0.69}, "trafo 0: vn_lv_kv is 0.69"),
    ],
)
def test_what_is_left_out_gets_a_notice(table, cells, words):
    [notice] = cosim.load_feeder(changed(table, **cells))._notices
    assert words in notice


@pytest.mark.slow_after_first
@pytest.mark.parametrize("table", ["trafo", "trafo3w"])
def test_a_tap_without_a_type_gets_a_notice_and_a_setting(table):
    net = changed(table, tap_pos=-2, tap_changer_type=None)
    [notice] = build_feeder(NetworkSpec(), net)._notices
    assert f"{table} 0" in notice
    assert "network.tap_changer_type" in notice
    feeder = build_feeder(NetworkSpec(tap_changer_type="Ratio"), net)
    typed = changed(table, tap_pos=-2, tap_changer_type="Ratio")
    pp.runpp(typed, numba=False)
    assert feeder._notices == []
    assert_allclose(base_flow(feeder).vm_pu[0], typed.res_bus.vm_pu, atol=1e-7)


@pytest.mark.slow
def test_the_source_voltage_reaches_a_slack_generator():
    net = changed("gen", slack=True)
    net.ext_grid = net.ext_grid.iloc[:0]
    assert base_flow(build_feeder(NetworkSpec(source_vm_pu=1.03), net)).vm_pu[0, 0] == pytest.approx(1.03)


def test_controllers_get_a_notice_from_python_and_from_a_file(tmp_path):
    net = village()
    for _ in range(5):
        ContinuousTapControl(net, 0, 1.0)
    pp.to_json(net, str(tmp_path / "net.json"))
    for source in (net, tmp_path / "net.json"):
        [notice] = build_feeder(NetworkSpec(feeder=str(tmp_path / "net.json")), net if source is net else None)._notices
        assert "controller 2 and 2 more" in notice


@pytest.mark.slow
def test_profiles_survive_a_packed_file_and_stay_out_of_results(tmp_path, capsys):
    net = village()
    loads = pd.DataFrame({"time": ["01.01.2016 00:00", "01.01.2016 00:15"], "H0_pload": [1.0, 0.25], "H0_qload": 0.0})
    net["profiles"] = {
        "load": loads,
        "renewables": loads[["time"]].assign(PV1=[np.nan, 0.5]),
        "storage": pd.DataFrame(),
    }
    path = tmp_path / "net.json.gz"
    path.write_bytes(gzip.compress(pp.to_json(net).encode()))
    feeder = cosim.load_feeder(path)
    for name in ("load", "renewables"):
        pd.testing.assert_frame_equal(feeder.net.profiles[name], net.profiles[name])
    assert "H0_pload" not in feeder._json()
    assert cosim.load_feeder(net).net.profiles is net.profiles
    print_inspection(path, None, {}, as_json=True)
    found = json.loads(capsys.readouterr().out)
    assert [found[key] for key in ("loads", "generators", "storage", "profiles")] == [2, 2, 0, 2]


def test_an_object_spelled_with_escapes_is_refused(tmp_path):
    document = json.loads(pp.to_json(village()))
    planted = '{"\\u005fmodule": "planted", "_class": "Thing", "_object": "{}"}'
    document["_object"]["load"]["_object"] = document["_object"]["load"]["_object"].replace('"school"', planted)
    (tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(cosim.NetworkError, match="planted:Thing"):
        cosim.load_feeder(tmp_path / "net.json")
