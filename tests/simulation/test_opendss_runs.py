import json

import numpy as np
import pytest
from circuits import BASES, SPLIT_PHASE, TRUNK, nodes_apart_pu, opendss, written
from helpers import constant, fixed, quiet, run_one, views_of, visit

import cosim
from cosim.networks.unbalanced.shapes import Shape

pytestmark = pytest.mark.usefixtures("in_this_process")

SHAPED = """
new loadshape.day npts=6 interval=1 mult=[0.3 0.6 1.4 1 2.5 0.8]
new loadshape.both npts=3 interval=1 mult=[1 0.2 0.6] qmult=[0.1 1 -0.5]
new loadshape.kw npts=4 interval=1 mult=[100 0 350 220] useactual=yes
new loadshape.sun npts=8 interval=1 mult=[0 0.05 0.4 1 1.3 0.6 0.15 0]
new xycurve.efficiency npts=3 xarray=[0.1 0.4 1] yarray=[0.86 0.93 0.97]
new load.day bus1=end kv=12.47 kw=900 daily=day model=5
new load.both bus1=end.1.2 phases=1 conn=delta kv=12.47 kw=300 kvar=200 yearly=both
new load.kw bus1=mid.3 phases=1 kv=7.2 pf=0.9 yearly=kw
new load.unity bus1=mid.1 phases=1 kv=7.2 kw=5 kvar=5 yearly=kw
new load.held bus1=mid kv=12.47 kw=200 kvar=150 model=7 daily=day
new load.fixed bus1=mid kv=12.47 kw=50 status=fixed daily=day
new generator.mill bus1=mid conn=delta kv=12.47 kw=150 pf=0.9 yearly=both
new pvsystem.field bus1=end kv=12.47 pmpp=400 kva=420 irradiance=0.9 effcurve=efficiency %cutin=10 %cutout=10 yearly=sun
"""
TRACES = {"traces": ["vm_pu", "import_kw", "losses_kw"]}


def on(path, **tables):
    network = {"feeder": str(path)} | tables.pop("network", {})
    return quiet(network=network, step_minutes=tables.pop("step_minutes", 60), **tables)


def assert_follows_yearly_mode(path, step_minutes, every=1):
    feeder = cosim.load_feeder(path)
    results = cosim.run(on(path, step_minutes=step_minutes, output=TRACES), ["uncontrolled"], workers=1)
    trace = results.trace("uncontrolled")
    vm_pu = trace.filter(like="vm_pu ").to_numpy()
    engine = opendss(path)
    engine.Text.Command(f"set mode=yearly stepsize={step_minutes}m number={every} controlmode=off")
    for step in range(every - 1, len(trace), every):
        engine.Solution.Solve()
        assert nodes_apart_pu(feeder, vm_pu[step], engine) < 1e-6
        assert trace.losses_kw.iloc[step] == pytest.approx(engine.Circuit.Losses()[0] / 1e3, rel=1e-4)
    assert results.provenance["referee"]["solver"] == "OpenDSS"
    assert results.provenance["referee"]["max_difference_pu"] < 1e-6
    assert results.provenance["referee"]["disputed"] == []
    return trace, vm_pu


def test_a_day_on_the_circuits_own_shapes_matches_opendss(tmp_path):
    assert_follows_yearly_mode(written(tmp_path, TRUNK, SHAPED, BASES), 60)


@pytest.mark.slow
def test_plants_with_a_shape_keep_their_own_reactive_power(tmp_path):
    settings = [
        "kvar=30",
        "kvar=(-15 2 *) varfollowinverter=yes",
        "kvar=70 wattpriority=yes",
        "kvar=-60 %pminkvarmax=50 kvarmaxabs=40",
        "kvar=20 %pminnovars=30",
        "pf=-0.9",
        "pf=0.8 kvarmax=20",
        "pf=0.8 pfpriority=yes",
        "pf=-0.8 kvarmaxabs=30 pfpriority=yes",
        "like=p0",
        "like=p5",
        "pf=0.7",
    ]
    plants = [
        f"new pvsystem.p{number} {words} bus1=end kv=12.47 pmpp=100 kva=105 yearly=sun"
        for number, words in enumerate(settings)
    ]
    others = """
    batchedit pvsystem.p11 kvar=12
    batchedit load.unity pf=0.8
    new generator.held bus1=mid kv=12.47 kw=100 kvar=60 model=4 yearly=both
    """
    assert_follows_yearly_mode(written(tmp_path, TRUNK, SHAPED, *plants, others, BASES), 60)


@pytest.mark.slow
def test_a_volt_var_curve_replaces_a_plants_own_reactive_power(tmp_path):
    def run(words):
        plant = f"new pvsystem.farm bus1=end kv=12.47 pmpp=900 kva=2000 yearly=sun {words}"
        path = written(tmp_path, TRUNK, SHAPED, plant, BASES)
        scenario = on(path, network={"inverters": {"volt_var": True}}, output=TRACES)
        return cosim.run(scenario, ["uncontrolled"], workers=1)

    plain = run("pf=1")
    reactive = run("pf=-0.9")
    voltages = [results.trace("uncontrolled").filter(like="vm_pu ").to_numpy() for results in (plain, reactive)]
    assert voltages[1] == pytest.approx(voltages[0], abs=1e-6)
    assert "curve replaces the reactive power" in " ".join(reactive.provenance["notices"])


@pytest.mark.slow
def test_a_day_of_the_european_lv_feeder_matches_opendss(data):
    trace, vm_pu = assert_follows_yearly_mode(data / "feeders/opendss/IEEETestCases/LVTestCase/Master.dss", 1, every=97)
    assert trace.losses_kw.iloc[565] == pytest.approx(2.0870, abs=1e-4)
    assert vm_pu[565].min() == pytest.approx(0.99268, abs=1e-5)


def test_a_shape_keeps_its_energy_at_any_step_and_a_long_one_starts_with_the_year():
    midnight = np.datetime64("2023-01-01", "m").astype(np.int64)
    seconds = Shape(np.arange(7200.0), 1 / 60)
    assert seconds.means(midnight + np.array([0, 60, 90]), 60) == pytest.approx([1799.5, 5399.5, 3599.5])
    year = Shape(np.arange(8760.0), 60)
    assert year.means(midnight + np.array([0, 75, 365 * 1440 + 120]), 15) == pytest.approx([0, 1, 2])


def test_uneven_points_are_joined_by_straight_lines(tmp_path):
    shape = (
        "new loadshape.s npts=3 interval=0 hour=[0 6 24] mult=[0 1 0.5]\nnew load.l bus1=end kv=12.47 kw=100 daily=s"
    )
    row = run_one(on(written(tmp_path, TRUNK, shape, BASES)))
    assert row.import_kwh - row.losses_kwh == pytest.approx(100 * (6 * 0.5 + 18 * 0.75), rel=1e-3)


@pytest.mark.slow
def test_shapes_can_be_ignored_replaced_and_scaled(tmp_path):
    loads = """
    new loadshape.half npts=2 interval=12 mult=[0.25 0.75]
    new load.shop bus1=end kv=12.47 kw=100 daily=half
    new load.works bus1=mid kv=12.47 kw=10 status=fixed
    """
    path = written(tmp_path, TRUNK, loads, BASES)

    def mean_kw(**network):
        row = run_one(on(path, network=network, series={"load": constant(0.2), "other": constant(3)}))
        return (row.import_kwh - row.losses_kwh) / 24

    assert mean_kw() == pytest.approx(50 + 10)
    assert mean_kw(load_scale=2) == pytest.approx(100 + 20)
    assert mean_kw(profiles=False) == pytest.approx(20 + 10)
    assert mean_kw(assign=[{"name": "Shop", "series": "other"}]) == pytest.approx(300 + 10)


def test_pv_and_storage_become_devices(tmp_path):
    plants = """
    new pvsystem.roof bus1=house.1.2 phases=1 kv=0.24 pmpp=6 kva=6
    new storage.shed bus1=end kv=12.47 kwrated=50 kva=50 kwhrated=200 %stored=60 %reserve=10 %effdischarge=80
    """
    path = written(tmp_path, TRUNK, SPLIT_PHASE, plants, BASES)
    dark = run_one(on(path, series={"pv": constant(0)}), fixed(batteries_kw=-50))
    assert dark.import_kwh - dark.export_kwh - dark.losses_kwh == pytest.approx(24 * 6 - 0.8 * 100, abs=1e-3)
    sunny = run_one(on(path, series={"pv": constant(0.5)}))
    assert sunny.import_kwh - sunny.losses_kwh == pytest.approx(24 * 3, abs=1e-3)


@pytest.mark.slow
def test_vehicles_go_on_the_secondary(tmp_path):
    path = written(tmp_path, TRUNK, SPLIT_PHASE, BASES)
    car = {"capacity_kwh": 60, "charger_kw": 3, "visits": [visit(1, 9, 0.2, 0.8)]}
    choices = [{}, {"phase": "spread"}, {"phase": "b"}, {"bus": "HOUSE.1"}]
    view = views_of(on(path, vehicles=[car | keys | {"name": str(keys)} for keys in choices]))[0]
    names = cosim.load_feeder(path).bus_names
    assert [names[bus] for bus in view.vehicles.bus] == ["house", "house", "house.b", "house.a"]


def test_a_number_is_no_second_name_of_a_bus(tmp_path):
    with pytest.raises(cosim.InputError, match="has no bus '1'"):
        run_one(on(written(tmp_path, TRUNK, BASES), loads=[{"bus": 1, "peak_kw": 1}]))


def test_the_scenario_sets_the_source_and_the_missing_ratings(tmp_path):
    path = written(tmp_path, TRUNK, "new line.bare bus1=end bus2=far\nnew load.far bus1=far kv=12.47 kw=900", BASES)
    scenario = on(path, network={"source_vm_pu": 1.04, "line_rating_a": 20})
    results = cosim.run(scenario, ["uncontrolled"], workers=1)
    engine = opendss(path, "edit vsource.source pu=1.04", "edit line.bare normamps=20")
    loadings = results.branch_risk().reset_index().set_index("branch").max_loading_percent
    assert loadings[["first", "second", "bare"]].tolist() == pytest.approx(engine.PDElements.AllPctNorm(), rel=1e-5)
    assert results.provenance["referee"]["disputed"] == []


@pytest.mark.slow
def test_resuming_notices_a_change_in_a_redirected_file(tmp_path):
    written(tmp_path, SPLIT_PHASE, name="Houses.dss")
    path = written(tmp_path, TRUNK, SHAPED, "redirect houses.dss", BASES)
    keys = {"workers": 1, "out": tmp_path / "run.h5", "network": cosim.load_feeder(path)}
    cosim.run(quiet(step_minutes=60), ["uncontrolled"], **keys)
    assert len(cosim.run(quiet(step_minutes=60), ["uncontrolled"], resume=True, replications=2, **keys).table) == 2
    written(tmp_path, SPLIT_PHASE.replace("kw=4", "kw=5"), name="Houses.dss")
    with pytest.raises(cosim.InputError, match=r"Houses\.dss"):
        cosim.run(quiet(step_minutes=60), ["uncontrolled"], resume=True, replications=3, **keys)


@pytest.mark.slow
def test_from_a_script_to_a_report(cli, tmp_path):
    (tmp_path / "places.csv").write_text("source,0,0\nmid,2000,100\nend,5000,900\n")
    written(tmp_path, TRUNK, SPLIT_PHASE, SHAPED, BASES, "buscoords places.csv", "show voltages", name="Master.txt")
    found = json.loads(cli("inspect", "Master.txt", "--json")[1])
    assert (found["buses"], found["nodes"], found["loads"], found["generators"]) == (5, 13, 8, 2)
    assert cli("new", "town", "--feeder", "Master.txt")[0] == 0
    flags = ["--days=1", "--replications=2", "--workers=1", "--set=step_minutes=60", "--out=town.h5"]
    code, printed, _ = cli("run", "town.toml", *flags)
    assert code == 0 and "OpenDSS solved" in printed and "Do not trust" not in printed
    results = cosim.load_results("town.h5")
    assert "house.a" in results.bus_risk().reset_index().bus.tolist()
    assert "feeder-risk" in cosim.summarise(results).figures
    assert json.loads(cosim.load_feeder("Master.txt").net.bus.geo[1])["coordinates"] == [2000, 100]
