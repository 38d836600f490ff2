import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import battery, fixed, hourly, quiet

import cosim
from cosim.networks.empty_network import empty_network
from cosim.runs import memory
from cosim.runs.experiment import prepare_run

NOISY = {"days": 1, "step_minutes": 60, "replications": 5, "loads": [{"peak_kw": 50}], "policies": ["uncontrolled"]}
STORE = quiet(batteries=[battery(initial_soc=0, capacity_kwh=1000)], step_minutes=60, replications=2)
POLICIES = {"slow": fixed(batteries_kw=1), "fast": fixed(batteries_kw=3)}
SOURCE = (
    "def late_kwh(replication, hour=18):\n    return replication.import_kw[replication.hour_of_day >= hour].sum()\n"
)
FILE = """\
days = 1
step_minutes = 60
policies = ["uncontrolled"]
loads = [{ peak_kw = 50 }]
metrics.late_kwh = { use = "own.py:late_kwh", label = "late <import>", unit = "$", better = "lower" }
"""


def charged_kwh(replication, share=1):
    return share * replication.batteries_kw.sum() * replication.step_hours


@pytest.mark.slow
def test_every_replication_is_measured_for_any_batches_and_workers():
    again = {
        "losses_kwh": lambda r: r.losses_kw.sum() * r.step_hours,
        "v_min_pu": lambda r: r.vm_pu.min(),
        "energy_cost": lambda r: (r.import_kw * np.where(r.import_kw > 0, r.price, r.sell_price)).sum(),
        "cost": lambda r: r.metrics["cost"],
    }
    scenario = NOISY | {"network": {"feeder": "ieee69"}, "warmup_days": 1, "output": {"trace_replications": 1}}
    metrics = {f"own_{name}": function for name, function in again.items()}
    results = cosim.run(scenario, metrics=metrics, workers=1)
    assert results.table["own_cost"].nunique() == 5
    for name in again:
        np.testing.assert_allclose(results.table[f"own_{name}"], results.table[name], rtol=1e-12)
    split = cosim.run(scenario, metrics=metrics, workers=2, batch_size=2)
    pd.testing.assert_frame_equal(split.table, results.table, check_exact=True)

    plain = cosim.run(scenario, workers=1)
    pd.testing.assert_frame_equal(results.table.drop(columns=list(metrics)), plain.table, check_exact=True)
    pd.testing.assert_frame_equal(results.trace("uncontrolled"), plain.trace("uncontrolled"))
    with pytest.raises(cosim.InputError, match="kept no traces"):
        results.trace("uncontrolled", 1)


@pytest.mark.slow
def test_places_and_times_are_the_named_ones():
    net = empty_network()
    for name in "abc":
        pp.create_bus(net, 0.4, name=name)
    pp.create_ext_grid(net, 0)
    for bus in (1, 2):
        pp.create_line_from_parameters(net, bus - 1, bus, 0.2, 0.2, 0.1, 0, 0.2, name=f"cable {bus}")
        pp.create_load(net, bus, p_mw=0.02)
    metrics = {
        "loading": lambda r: r.loading_percent[3, r.branch_names.index("cable 2")],
        "voltage": lambda r: r.vm_pu[3, r.bus_names.index("b")],
        "dearest_hour": lambda r: r.time[r.price.argmax()].hour,
        "day": lambda r: r.weekday[0],
        "cars": lambda r: r.vehicles_kw.any(),
    }
    scenario = quiet(series={"price": hourly(np.arange(24) == 7)}, timezone="Asia/Tokyo", start="2024-01-03")
    row = cosim.run(scenario, ["uncontrolled"], network=net, metrics=metrics, workers=1).table.iloc[0]
    pp.runpp(net, numba=False)
    assert row[list(metrics)].tolist() == pytest.approx(
        [net.res_line.loading_percent[1], net.res_bus.vm_pu[1], 7, 2, 0]
    )


def test_it_is_compared_and_required():
    def run(better, **requirements):
        metrics = {"charged": {"use": charged_kwh, "better": better}}
        return cosim.run(STORE | {"requirements": requirements}, POLICIES, metrics=metrics, workers=1)

    results = run("higher", at_least={"charged": 50})
    assert results.compare().loc["fast", "charged"][["mean", "judgement"]].tolist() == [pytest.approx(48), "better"]
    assert results.recommended == "fast"
    assert run("lower", minimise="charged").recommended == "slow"
    with pytest.raises(cosim.InputError, match="more charged is better"):
        run("higher", minimise="charged")


@pytest.mark.slow
def test_its_options_can_be_swept():
    sweep = {"metrics.charged_kwh.options.share": [1, 2]}
    results = cosim.run(STORE, POLICIES, metrics=[charged_kwh], sweep=sweep, workers=1)
    assert cosim.summarise(results).tables["sweep"]["charged_kwh"].tolist() == pytest.approx([24, 72, 48, 144])


@pytest.mark.slow
def test_it_sets_the_precision():
    def count(function):
        overrides = {"precision.metric": "own", "precision.max_replications": 30}
        return len(cosim.run(NOISY, metrics={"own": function}, precision=1e-5, overrides=overrides, workers=1).table)

    assert count(lambda r: 1e9 + r.import_kw[5]) == 20
    assert count(lambda r: r.import_kw[5]) == 30


def test_an_event_that_was_never_seen_is_not_called_impossible():
    summary = cosim.run(NOISY, metrics={"surge": lambda r: r.import_kw.max() > 500}, workers=1).summary()
    assert summary.loc["uncontrolled", "surge"]["chance_at_most"] > 0.3


@pytest.mark.slow
def test_the_file_opens_without_the_code_and_resumes_only_with_it(cli):
    Path("own.py").write_text(SOURCE)
    Path("own.toml").write_text(FILE)
    command = ("run", "own.toml", "--workers", 1, "--out", "run.h5", "--replications")
    assert "late <import>" in cli(*command, 2)[1]
    assert cli(*command, 3, "--resume", "--set", "metrics.late_kwh.unit=$$")[0] == 0
    whole = cosim.run("own.toml", replications=3, workers=1)
    pd.testing.assert_frame_equal(cosim.load_results("run.h5").table, whole.table)
    assert "late_kwh.options" in cli(*command, 4, "--resume", "--set", "metrics.late_kwh.options.hour=3")[2]
    Path("own.py").write_text(SOURCE.replace(">=", ">"))
    assert "late_kwh.code" in cli(*command, 4, "--resume")[2]

    Path("own.py").write_text("open('ran', 'w').close()\n" + SOURCE)
    Path("own.toml").write_text(FILE.partition("metrics")[0])
    assert "metrics.late_kwh was in the run, and is not given now" in cli(*command, 4, "--resume")[2]
    assert "late <import>" in cli("compare", "run.h5")[1]
    assert cli("report", "run.h5")[0] == 0
    assert "late &lt;import&gt;, $$" in Path("run.html").read_text("utf-8")
    assert not Path("ran").exists()


@pytest.mark.slow
def test_resuming_notices_a_table_that_a_function_reads(tmp_path):
    notebook = {"weights": np.ones(24)}
    exec("def weighted(r): return sum(weights[n] * r.import_kw[n] for n in range(24))", notebook)
    keys = {"metrics": [notebook["weighted"]], "out": tmp_path / "run.h5", "workers": 1, "resume": True}
    cosim.run(NOISY, **keys)
    results = cosim.run(NOISY, replications=6, **keys)
    with pytest.raises(cosim.InputError, match="Pass it again"):
        cosim.run(results.scenario)
    notebook["weights"][3] = 2
    with pytest.raises(cosim.InputError, match=r"metrics\.weighted\.code"):
        cosim.run(NOISY, replications=7, **keys)


@pytest.mark.slow
def test_an_entry_point_gives_one(tmp_path, monkeypatch):
    (tmp_path / "late_package.py").write_text(SOURCE)
    (tmp_path / "late-1.dist-info").mkdir()
    (tmp_path / "late-1.dist-info/METADATA").write_text("Name: late\nVersion: 1\n")
    (tmp_path / "late-1.dist-info/entry_points.txt").write_text("[cosim.metrics]\nlate = late_package:late_kwh\n")
    monkeypatch.syspath_prepend(tmp_path)
    results = cosim.run(STORE, POLICIES, metrics=["late"], workers=1)
    del sys.modules["late_package"]
    assert results.table["late"].tolist() == pytest.approx([6, 6, 18, 18])


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        ({"cost": charged_kwh}, "a built-in metric has this name"),
        ({"policy": charged_kwh}, "a column of the results"),
        ({"a/b": charged_kwh}, "cannot name a metric"),
        ([charged_kwh, charged_kwh], "two are called"),
        ({"own": {"use": charged_kwh, "label": "losses", "unit": "kWh"}}, "same label and unit"),
        ({"own": {"use": charged_kwh, "options": {"shar": 1}}}, "cannot be called"),
        ({"own": {"use": charged_kwh, "units": "kW"}}, "Did you mean 'unit'"),
        ({"own": 3}, "or a function, not 3"),
        ({"own": lambda r: 1 / 0}, "'own' failed in replication 0 of policy 'slow': it raised ZeroDivisionError"),
        ({"own": lambda r: r.imports_kw}, "Did you mean 'import_kw'"),
        ({"own": lambda r: r.price.fill(0)}, "read-only"),
        ({"own": lambda r: r.price}, r"an array of shape \(24,\)"),
        ({"own": lambda r: "3"}, "returned '3'"),
        ({"own": lambda r: None}, "returned None"),
        ({"own": lambda r: np.nan}, "Return a finite number"),
    ],
)
def test_a_bad_metric_gets_a_clear_error(metrics, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(STORE, POLICIES, metrics=metrics, workers=1)


def test_batches_shrink_to_hold_the_steps(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 5e8)
    scenario = {"days": 365, "network": {"feeder": "ieee69"}}
    plain = prepare_run(scenario, ["uncontrolled"], {})[0]
    measured = prepare_run(scenario, ["uncontrolled"], {"metrics.own.use": charged_kwh})[0]
    voltages_bytes = 8 * 365 * 96 * 69
    assert (
        memory.fit([measured], 1, 64).worlds * voltages_bytes < 4e8 < memory.fit([plain], 1, 64).worlds * voltages_bytes
    )
