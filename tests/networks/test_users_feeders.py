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
from published_feeders import ieee69_as_matpower, ieee69_table

import cosim

BUSES = "Bus;P (kW);Q_kvar;kV;source\nshop;100,5;20;10;\nstation;0;0;10;x\n"
LINES = "from,to,R (ohm),X (ohm),rating_a\nstation,shop,2,1,10\n"


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_the_69_bus_feeder_as_a_pair_of_tables(tmp_path):
    table = ieee69_table()
    loads = table[["bus", "load_kw", "load_kvar"]].assign(kv=12.66).to_csv(index=False, header=False)
    (tmp_path / "buses.csv").write_text(f"bus,p_kw,q_kvar,kv\n1,0,0,12.66\n{loads}")
    lines = table.rename(columns={"fed_from": "from_bus", "bus": "to_bus"})
    lines[["from_bus", "to_bus", "r_ohm", "x_ohm"]].to_csv(tmp_path / "lines.csv", index=False)
    assert base_flow(cosim.load_feeder(tmp_path / "buses.csv")).losses_kw[0] == pytest.approx(224.992, abs=1e-3)


def test_a_pair_of_tables(tmp_path):
    (tmp_path / "my_buses.csv").write_text(BUSES)
    (tmp_path / "my_lines.csv").write_text(LINES)
    flow = base_flow(cosim.load_feeder(tmp_path / "my_lines.csv"))
    amperes = abs(100.5 + 20j) / 3**0.5 / 10 / flow.vm_pu[0, 0]
    assert (flow.losses_kw[0], flow.loading_percent[0, 0]) == pytest.approx((3 * 2 * amperes**2 / 1e3, 10 * amperes))
    (tmp_path / "my_lines.csv").write_text(LINES.replace("shop", "shp"))
    with pytest.raises(cosim.NetworkError, match=r"line 2: to_bus 'shp' is no bus\. Did you mean 'shop'"):
        cosim.load_feeder(tmp_path / "my_buses.csv")


def test_new_writes_a_scenario_for_a_matpower_case(cli):
    Path("case69.m").write_text(ieee69_as_matpower())
    assert_new_scenario_runs_at_once("case69.m", cli)


@pytest.mark.slow
def test_new_writes_a_scenario_for_a_large_meshed_network(cli):
    pp.to_json(pandapower.networks.case2869pegase(), "pegase.json")
    assert_new_scenario_runs_at_once("pegase.json", cli)


@pytest.mark.slow
def test_new_writes_a_scenario_for_a_file_of_pandapower_2(data, cli):
    shutil.copy(data / "exports/pandapower_example_2.0.1.json", "old.json")
    assert_new_scenario_runs_at_once("old.json", cli)


def assert_new_scenario_runs_at_once(name, cli):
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
