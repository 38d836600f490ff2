"""A run reads each file and makes each fit once, however many points its sweep has."""

from collections import Counter
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from helpers import quiet, run_one

import cosim
from cosim.foundation.once import reading_once
from cosim.runs.experiment import prepare

HOURS = pd.date_range("2024-01-01", periods=24 * 21, freq="h", name="time")
PLUG_INS = "arrival,departure,kWh\n2024-01-01 08:00,2024-01-01 12:00,9\n2024-01-02 18:00,2024-01-03 07:00,20\n"


@pytest.fixture
def count(monkeypatch, tmp_path):
    """Count the calls of these functions from now on, by their last name."""
    monkeypatch.chdir(tmp_path)
    calls = Counter()

    def watch(target):
        function = resolve_name(target)

        def counted(*arguments, **named):
            calls[target.rpartition(".")[2]] += 1
            return function(*arguments, **named)

        monkeypatch.setattr(target, counted)

    def start(*targets):
        for target in targets:
            watch(target)
        return calls

    return start


@pytest.fixture
def opened(monkeypatch, tmp_path):
    """How often each file has been opened for its text."""
    monkeypatch.chdir(tmp_path)
    names = Counter()
    path_open = Path.open

    def counted(path, *arguments, **named):
        names[path.name] += 1
        return path_open(path, *arguments, **named)

    monkeypatch.setattr(Path, "open", counted)
    return names


def points_of(scenario, **sweep):
    with reading_once():
        return prepare(scenario, ["uncontrolled"], {"sweep": sweep}).points


def write_series(name, **columns):
    pd.DataFrame(columns, HOURS).to_csv(name)


def two_buses():
    net = pp.create_empty_network()
    source = pp.create_bus(net, 0.4, name="source")
    end = pp.create_bus(net, 0.4, name="end")
    pp.create_ext_grid(net, source)
    pp.create_line(net, source, end, 0.1, "NAYY 4x150 SE")
    pp.create_load(net, end, 0.01, name="house")
    return net


@pytest.mark.slow
def test_a_sweep_reads_each_file_and_fits_each_turbine_once(count, opened):
    write_series("series.csv", **{"EUR/kWh": 0.2, "load": 1.0})
    write_series("meters.csv", **{"house [kW]": 3.0})
    write_series("wind.csv", kW=np.random.default_rng(1).uniform(0, 5, len(HOURS)))
    Path("cars.csv").write_text(PLUG_INS)
    pp.to_json(two_buses(), "net.json")
    Path("study.toml").write_text("""
        days = 1
        replications = 1
        step_minutes = 60
        network = { feeder = "net.json", meters = [{ file = "meters.csv" }] }
        series.price = { file = "series.csv", column = "EUR/kWh" }
        series.load = { file = "series.csv", column = "load" }
        vehicles = [{ count = 1, plug_ins = { file = "cars.csv" } }]
        turbines = [{ fit = { file = "wind.csv", states = 2 } }]
        [sweep]
        "network.source_vm_pu" = [1.0, 1.02]
        "vehicles.0.capacity_kwh" = [40, 60]
    """)
    opened.clear()
    calls = count(
        "cosim.scenario.wind_records.fit_mmrp",
        "cosim.networks.catalogue.read_pandapower_json",
        "cosim.inputs.table.read_rows",
        "cosim.inputs.charging.record.read_stays",
    )
    results = cosim.run("study.toml", ["uncontrolled"], workers=1)
    assert len(results.table) == 4
    assert calls == {"fit_mmrp": 1, "read_pandapower_json": 1, "read_rows": 4, "read_stays": 1}
    assert opened["study.toml"] == 1
    assert opened["wind.csv"] == 2  # for its checksum, and for its text


@pytest.mark.slow
def test_a_workbook_is_read_once_and_no_point_changes_anothers_network(count):
    pp.to_excel(two_buses(), "net.xlsx")
    calls = count("pandas.read_excel", "cosim.inputs.rows.sheets")
    points = points_of(quiet(network={"feeder": "net.xlsx"}), **{"network.source_vm_pu": [1.04, None, 0.98]})
    assert calls == {"read_excel": 1}
    assert [point.feeder.net.ext_grid.vm_pu[0] for point in points] == [1.04, 1.0, 0.98]


@pytest.mark.slow
def test_two_sheets_of_one_workbook_open_it_once(count):
    book = openpyxl.Workbook()
    for name, header in (("price", "EUR/kWh"), ("load", "kW")):
        sheet = book.create_sheet(name)
        for row in [("time", header), *((str(hour), 0.5) for hour in HOURS)]:
            sheet.append(row)
    book.save("both.xlsx")
    calls = count("openpyxl.load_workbook")
    points_of(quiet(series={name: {"file": "both.xlsx", "sheet": name} for name in ("price", "load")}), seed=[1, 2])
    assert calls == {"load_workbook": 1}


def test_a_script_is_read_and_compiled_once(count, in_this_process, tmp_path):
    master = tmp_path / "Master.dss"
    master.write_text(
        "New Circuit.c basekv=12.47 bus1=a\nNew Line.l bus1=a bus2=b length=1\n"
        "New Load.d bus1=b kv=12.47 kw=100\nSet VoltageBases=[12.47]\nCalcVoltageBases\n"
    )
    calls = count("cosim.networks.opendss.feeder.read_script", "cosim.networks.opendss.feeder.in_child")
    points = points_of(quiet(network={"feeder": str(master)}), **{"network.line_rating_a": [100, 200]})
    assert calls == {"read_script": 1, "in_child": 1}
    assert points[0].feeder is not points[1].feeder


def test_the_wind_that_stands_in_for_a_series_is_fitted_once(count):
    calls = count("cosim.simulation.driven.fit_spells")
    scenario = quiet(
        ces=[{"name": "store", "capacity_kwh": 100, "max_output_kw": 20}],
        pv=[{"peak_kw": 50, "ces": "store"}],
        step_minutes=60,
    )
    points_of(scenario, **{"pv.0.peak_kw": [50, 80], "ces.0.capacity_kwh": [100, 200, 300]})
    assert calls == {"fit_spells": 2}


@pytest.mark.slow
def test_a_hosting_search_reads_its_files_once(count):
    Path("cars.csv").write_text(PLUG_INS)
    pp.to_json(two_buses(), "net.json")
    calls = count("cosim.networks.catalogue.read_pandapower_json", "cosim.inputs.charging.record.read_stays")
    cars = {"count": 2, "plug_ins": {"file": "cars.csv"}}
    study = {"kind": "hosting", "replications": 2, "most": 8}
    cosim.study(quiet(network={"feeder": "net.json"}, vehicles=[cars], study=study, step_minutes=60), workers=1)
    assert calls == {"read_pandapower_json": 1, "read_stays": 1}


def test_points_cannot_write_to_what_they_share(count):
    write_series("prices.csv", **{"EUR/kWh": 0.2})
    first, second = points_of(quiet(series={"price": {"file": "prices.csv"}}), seed=[1, 2])
    assert first.plan.records["price"] is second.plan.records["price"]
    with pytest.raises(ValueError, match="read-only"):
        first.plan.records["price"].values[0] = 0


@pytest.mark.slow
def test_a_file_edited_between_two_runs_is_read_again_even_within_a_study(count):
    scenario = quiet(series={"load": {"file": "load.csv", "normalise": False}}, loads=[{"peak_kw": 1}])
    with reading_once():
        for load_kw in (2.0, 3.0):
            write_series("load.csv", kW=load_kw)
            assert cosim.read_series("load.csv").max() == load_kw
            assert run_one(scenario).import_kwh == pytest.approx(24 * load_kw)
