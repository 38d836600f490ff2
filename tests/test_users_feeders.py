import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from helpers import base_flow
from scipy.io import savemat

import cosim
from cosim.networks.matpower import _from_m

BUSES = "Bus;P (kW);Q_kvar;kV;source\nshop;100,5;20;10;\nstation;0;0;10;x\n"
LINES = "from,to,R (ohm),X (ohm),rating_a\nstation,shop,2,1,10\n"


def test_case69_is_converted_by_its_closing_statements(data, tmp_path, cli):
    path = data / "exports/matpower_case69.m"
    found = json.loads(cli("inspect", path, "--json")[1])
    assert (found["buses"], found["lines"], found["load_kw"], found["v_min_bus"]) == (69, 68, 3802.1, "65")
    savemat(tmp_path / "case.mat", {"mpc": _from_m(path)})
    for losses_kw in (found["losses_kw"], base_flow(cosim.load_feeder(tmp_path / "case.mat")).losses_kw[0]):
        assert losses_kw == pytest.approx(224.992, abs=1e-3)


@pytest.mark.parametrize(
    "statement",
    [
        "system('touch ran');",
        "mpc = scale_load(2, mpc);",
        "for i = 1:3",
        "x = __import__('os');",
        "mpc.bus(3, :) = [];",
        "x = 9^9^9^9;",
    ],
)
def test_a_matpower_statement_that_is_not_understood_is_refused(statement, data, tmp_path):
    text = (data / "exports/matpower_case69.m").read_text()
    (tmp_path / "case.m").write_text(f"{text}{statement}\n")
    with pytest.raises(cosim.NetworkError, match=f"line {text.count(chr(10)) + 1}: the statement"):
        cosim.load_feeder(tmp_path / "case.m")


@pytest.mark.parametrize("kv", [0.4, 11, 33])
@pytest.mark.parametrize(("ratio", "shift", "charging"), [(0, 0, 0.2), (0.95, 0, 0), (0.95, 5, 0.2), (1.05, -5, 0)])
def test_matpower_transformers_follow_its_branch_model(kv, ratio, shift, charging, tmp_path):
    (tmp_path / "c.m").write_text(
        f"mpc.baseMVA = 10;\nmpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1.1 0.9; 2 1 2 0.6 0 0 1 1 0 {kv} 1 1.1 0.9];\n"
        f"mpc.gen = [1 0 0 9 -9 1 10 1 9 0];\nmpc.branch = [1 2 0.1 0.1 {charging} 0 0 0 {ratio} {shift} 1\n"
        "1 2 0.3 0.2 0 0 0 0 0 0 1\n1 2 0.1 0.1 0 0 0 0 0.9 0 0];\n"
        "mpc.bus(:, 3:4) = mpc.bus(:, 3:4) / 2;\nreturn;\nmpc.baseMVA = 1;\n"
    )
    tapped, plain, voltage = 1 / (0.1 + 0.1j), 1 / (0.3 + 0.2j), 1
    for _ in range(50):
        driven = tapped / ((ratio or 1) * np.exp(1j * np.radians(shift))) + plain
        voltage = (driven - np.conj((0.1 + 0.03j) / voltage)) / (tapped + plain + 0.5j * charging)
    assert base_flow(cosim.load_feeder(tmp_path / "c.m")).vm_pu[0, 1] == pytest.approx(abs(voltage), abs=1e-6)


def test_a_file_of_pandapower_2(data):
    feeder = cosim.load_feeder(data / "exports/pandapower_example_2.0.1.json")
    assert (len(feeder.net.bus), feeder.net.load.p_mw.sum()) == (57, pytest.approx(216.61))
    assert np.nanmin(base_flow(feeder).vm_pu) == pytest.approx(0.842480, abs=1e-6)


def test_pandapowers_excel_and_its_loadings(tmp_path):
    net = pandapower.networks.create_cigre_network_mv()
    pp.to_excel(net, tmp_path / "net.xlsx")
    pp.runpp(net, numba=False)
    flow = base_flow(cosim.load_feeder(tmp_path / "net.xlsx"))
    np.testing.assert_allclose(flow.vm_pu[0], net.res_bus.vm_pu, atol=1e-6)
    np.testing.assert_allclose(
        flow.loading_percent[0], [*net.res_line.loading_percent, *net.res_trafo.loading_percent], atol=1e-3
    )


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_a_network_file_cannot_import_a_module(suffix, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "planted.py").write_text("")
    net, path = pandapower.networks.case4gs(), tmp_path / f"net.{suffix}"
    net.load["object"] = json.dumps({"_module": "planted", "_class": "Thing", "_object": "{}"})
    pp.to_json(net, path) if suffix == "json" else pd.DataFrame(net.load).to_excel(path, sheet_name="bus")
    with pytest.raises(cosim.NetworkError, match="could run code"):
        cosim.load_feeder(path)
    assert "planted" not in sys.modules


def test_a_pair_of_tables(data, tmp_path):
    assert base_flow(cosim.load_feeder(data / "feeders/ieee69/buses.csv")).losses_kw[0] == pytest.approx(
        224.992, abs=1e-3
    )
    (tmp_path / "my_buses.csv").write_text(BUSES)
    (tmp_path / "my_lines.csv").write_text(LINES)
    flow = base_flow(cosim.load_feeder(tmp_path / "my_lines.csv"))
    amperes = abs(100.5 + 20j) / 3**0.5 / 10 / flow.vm_pu[0, 0]
    assert (flow.losses_kw[0], flow.loading_percent[0, 0]) == pytest.approx((3 * 2 * amperes**2 / 1e3, 10 * amperes))
    (tmp_path / "my_lines.csv").write_text(LINES.replace("shop", "shp"))
    with pytest.raises(cosim.NetworkError, match=r"line 2: to_bus 'shp' is no bus\. Did you mean 'shop'"):
        cosim.load_feeder(tmp_path / "my_buses.csv")


@pytest.mark.parametrize("name", ["matpower_case69.m", "pandapower_example_2.0.1.json", "case2869pegase"])
def test_new_writes_a_scenario_for_a_feeder_that_runs_at_once(name, data, cli):
    if name.startswith("case"):
        pp.to_json(getattr(pandapower.networks, name)(), name := f"{name}.json")
    else:
        shutil.copy(data / "exports" / name, name)
    assert cli("new", "sub/mine", "--feeder", name)[0] == 0
    assert f'feeder = "../{name}"' in Path("sub/mine.toml").read_text()
    code, out, _ = cli(
        "run", "sub/mine.toml", "--replications=1", "--days=0.25", "--set=warmup_days=0", "--workers=1", "--json"
    )
    assert (code, json.loads(out)["referee"]["max_difference_pu"] < 1e-6) == (0, True)


@pytest.mark.parametrize(("row", "error"), [(",-,-", "has no name"), ("name,-,-", "no line reaches the source")])
def test_a_stray_first_row_does_not_become_the_source(row, error, tmp_path):
    (tmp_path / "buses.csv").write_text(f"bus,p_kw,kv\n{row}\na,0,11\nb,90,11\n")
    (tmp_path / "lines.csv").write_text("from_bus,to_bus,r_ohm,x_ohm\na,b,1,1\n")
    with pytest.raises(cosim.NetworkError, match=f"line 2: .*{error}"):
        cosim.load_feeder(tmp_path / "buses.csv")
