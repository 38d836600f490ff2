import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from helpers import battery, constant, quiet, run_one, views_of
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.coupling.fmi.units import Conversion, named_unit
from cosim.coupling.fmi.wiring import _check_places_in_names
from cosim.coupling.signals import checked_signal
from cosim.runs.experiment import prepare_run
from cosim.runs.scratch import scratch_folder
from cosim.runs.workers import Workers
from cosim.simulation.batch import simulate

fmpy = pytest.importorskip("fmpy")
pytest.importorskip("pythonfmu")
import fmu_models  # noqa: E402

TWO_BATTERIES = [battery(name="a", initial_soc=0.2), battery(name="b", initial_soc=0.9)]
PAIR = {"inputs": {"levels": "batteries.soc"}, "outputs": {"powers": "batteries_kw"}}
TANK = {
    "inputs": {"target": "set_point", "outside": "series[outside]", "u": "vm_pu"},
    "outputs": {"heat": "power_kw", "q": "-kvar"},
    "units": {"heat": "W", "q": "var", "outside": "K"},
    "series_units": {"outside": "degC"},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fmus")


@pytest.fixture(scope="module")
def faulty(folder):
    return fmu_models.python_fmu(folder, "faulty", fmu_models.FAULTY)


@pytest.fixture(scope="module")
def tank(folder):
    return fmu_models.python_fmu(folder, "tank", fmu_models.TANK)


@pytest.fixture(scope="module")
def pair(folder):
    if not shutil.which("cc"):
        pytest.skip("an FMU for FMI 3 needs a C compiler")
    return fmu_models.c_fmu(folder)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """No test may leave a process or an unpacked FMU."""
    own = tmp_path / "scratch"
    own.mkdir()
    monkeypatch.setenv("TMPDIR", str(own))
    monkeypatch.setattr(tempfile, "tempdir", str(own))
    yield own
    assert not list(own.glob("cosim-*"))
    assert not [child for child in psutil.Process().children() if is_host(child)]


def is_host(process):
    return is_running(process.pid) and any("host_program" in word for word in process.cmdline())


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def with_policy(path, tables=None, **options):
    return quiet(batteries=TWO_BATTERIES, step_minutes=60, policy={"fmu": {"use": path, **options}}) | (tables or {})


def with_device(path, options, **keys):
    agents = [{"name": "unit", "kind": path, "options": options} | keys]
    return quiet(agents=agents, step_minutes=60, series={"outside": constant(5)})


def test_a_rule_as_an_fmu_gives_the_metrics_of_the_rule_in_python(folder):
    class Rule(cosim.Policy):
        def decide(self, view):
            self.mean = 0.9 * getattr(self, "mean", view.price) + 0.1 * view.price
            vm_pu = view.vm_pu[view.site.bus_names.index("27")]
            wanted = 3000 * (self.mean - view.price) + 50 * (0.5 - view.batteries.soc[0]) + 900 * (vm_pu - 0.97)
            return cosim.SetPoints(batteries_kw=wanted + view.weekday if view.connected else 0.0)

    table = {
        "use": fmu_models.python_fmu(folder, "rule", fmu_models.RULE),
        "inputs": {"level": "batteries.soc[battery 1]", "u": "vm_pu[27]", "live": "connected", "day": "weekday"},
        "outputs": {"p": "batteries_kw"},
        "parameters": {"gain": 3000},
        "units": {"p": "kW"},
    }
    policies = {"python": Rule(), "fmu": "fmu"}
    changes = {"policy.fmu": table, "warmup_days": 0.5}
    rows = cosim.run("ieee69", policies, replications=2, days=1, workers=1, overrides=changes).table
    python, fmu = (rows[rows.policy == name].drop(columns="policy").reset_index(drop=True) for name in policies)
    assert python.battery_cycles.min() > 0.05
    pd.testing.assert_frame_equal(fmu, python, check_exact=True)


def test_a_device_matches_fmpy(tank):
    targets = 40 + 10.0 * (np.arange(24) % 5)
    views = []

    def command(view):
        views.append(view)
        return cosim.SetPoints(agents={"unit": targets[view.step]})

    scenario = with_device(tank, TANK | {"step_s": 900}) | {"output": {"traces": ["agents_kw"]}}
    drawn_kw = []
    cosim.run(scenario, [command], workers=1, metrics={"seen": lambda run: drawn_kw.append(run.agents_kw) or 0.0})

    held = [(3600 * (hour + edge), targets[hour], 278.15) for hour in range(24) for edge in (0, 1)]
    columns = [(name, float) for name in ("time", "target", "outside")]
    np.save(Path(tank).with_name("inputs.npy"), np.array(held, columns))
    # In a process of its own, as a library from pythonfmu can crash Python when it unloads.
    program = (
        "import fmpy, numpy, os\n"
        "found = fmpy.simulate_fmu('tank.fmu', stop_time=86400, output_interval=900, input=numpy.load('inputs.npy'))\n"
        "numpy.save('outputs.npy', numpy.asarray(found)); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", program], cwd=Path(tank).parent, check=True)
    expected = np.load(Path(tank).with_name("outputs.npy"))
    assert drawn_kw[-1] == pytest.approx(expected["heat"][1:].reshape(24, 4).mean(axis=1) / 1000, rel=1e-12)
    assert [view.agents["unit"]["water"] for view in views] == pytest.approx(expected["water"][:-1:4], rel=1e-12)


@pytest.mark.slow
def test_devices_keep_their_own_state_and_move_the_voltage(tank):
    class Same(cosim.Agent):
        def run(self):
            water = 30.0
            target = 60.0 if self.name.endswith("1") else 40.0
            while True:
                heat = max(500 * (target - water), 0.0)
                water += 3600 * (heat - 40 * (water - 5)) / 2e6
                self.power_kw = heat / 1000
                self.terminal.kvar = -0.2 * heat / 1000
                yield self.env.timeout(1)

    scenario = with_device(tank, TANK, bus=[27, 65]) | {"network": {"feeder": "ieee69"}}
    own = run_one(scenario, lambda view: cosim.SetPoints(agents={"unit 1": {"target": 60}}))
    expected = run_one(scenario | {"agents": [{"name": "unit", "kind": Same, "bus": [27, 65]}]})
    for metric in ("agents_bill", "losses_kwh", "v_min_pu"):
        assert own[metric] == pytest.approx(expected[metric], rel=1e-10)


def test_fmi_3_with_arrays_and_declared_units(pair):
    def rule(view):
        return cosim.SetPoints(batteries_kw=0.1 * 2 * (80 - 100 * view.batteries.soc))

    own = run_one(with_policy(pair, **PAIR, parameters={"loop": {"gain": 2}}), "fmu")
    expected = run_one(quiet(batteries=TWO_BATTERIES, step_minutes=60), rule)
    assert expected.battery_cycles > 0
    assert own.drop("policy").to_dict() == pytest.approx(expected.drop("policy").to_dict(), nan_ok=True)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("read_at", "first_hour"), [("end", 1), ("start", 0)])
def test_the_clock_keeps_up_however_often_the_policy_is_asked(pair, read_at, first_hour):
    options = {"parameters": {"levels": [0, 0]}, "outputs": {"clock": "batteries_kw"}, "step_s": 600}
    with cosim.Simulation(with_policy(pair, **options, read_at=read_at), policy="fmu") as simulation:
        for hour in range(6):
            for _ in range(hour % 3):
                assert simulation.decide().batteries_kw == pytest.approx(3.6 * (hour + first_hour))
            simulation.step()


@pytest.mark.slow
def test_a_crash_fails_only_its_replication(faulty):
    scenario = with_policy(faulty, {"replications": 3, "series": {"price": {"kind": "price"}}})
    peaks = [max(view.price for view in views_of(scenario, replay=number)) for number in range(3)]
    scenario["policy"]["fmu"]["parameters"] = {"fault": "crash", "above": sorted(peaks)[1], "from_s": 0}
    results = cosim.run(scenario, ["fmu"], workers=1)
    [failure] = results.provenance["failures"]
    assert failure["replication"] == np.argmax(peaks)
    assert "faulty.fmu crashed in its step from" in failure["message"]
    assert "Segmentation fault" in failure["message"]
    assert len(results.table) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("exit", r"crashed in its step from 7200 s \(exit code 3\)"),
        ("raise", "failed in its step from 7200 s: fmi2DoStep.*the valve is stuck"),
        ("nan", "gave nan for power_kw in its step from 7200 s"),
    ],
)
def test_a_device_that_fails_keeps_the_steps_done(faulty, fault, message):
    with cosim.Simulation(with_device(faulty, {"parameters": {"fault": fault}})) as simulation:
        simulation.step()
        simulation.step()
        with pytest.raises(cosim.AgentError, match=message):
            simulation.step()
        assert simulation.results().table.agents_bill[0] == pytest.approx(2 * 2 * 0.1)


@pytest.mark.slow
def test_native_code_that_hangs_is_stopped(pair):
    scenario = with_policy(pair, **PAIR, parameters={"spin_s": 3600}, timeout_s=2)
    with pytest.raises(cosim.PolicyError, match="no answer within 2 s in its step from 3600 s"):
        run_one(scenario, "fmu")


@pytest.mark.slow
def test_an_fmu_may_ask_to_end_only_with_the_run(pair):
    run_one(with_policy(pair, **PAIR, parameters={"end_s": 86400}), "fmu")
    with pytest.raises(cosim.PolicyError, match="asked to end the simulation at 7200 s"):
        run_one(with_policy(pair, **PAIR, parameters={"end_s": 7200}), "fmu")


@pytest.mark.slow
def test_a_binary_that_cannot_be_loaded(tmp_path):
    with pytest.raises(cosim.PolicyError, match=r"empty\.fmu failed as it started: Failed to load"):
        run_one(with_policy(fmu_models.packed(tmp_path / "empty.fmu"), **PAIR), "fmu")


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it needs process groups")
def test_a_killed_run_leaves_nothing_while_its_fmu_hangs(faulty, tmp_path, scratch):
    note = tmp_path / "pids"
    program = f"""
from pathlib import Path
from cosim.coupling.fmi.description import read_fmu
from cosim.coupling.fmi.host import Host

fmu = read_fmu(Path({faulty!r}))
texts = dict(fault="hang", note={str(note)!r})
parameters = [(("String", fmu.variables[name].reference, 1), [text]) for name, text in texts.items()]
host = Host(fmu)
host.ask("start", dict(parameters=parameters, inputs=[], outputs=[], stop_s=86400), 500, "")
host.ask("step", dict(number=0, inputs=[], outputs=[], read_at="end", first=0, count=9, step_s=3600), 500, "")
"""
    run = subprocess.Popen([sys.executable, "-c", program])
    try:
        wait_until(lambda: note.exists() or run.poll() is not None)
        assert list(scratch.glob("cosim-*"))
    finally:
        run.send_signal(signal.SIGKILL)
        run.wait()
    wait_until(lambda: not any(is_running(int(pid)) for pid in note.read_text().split()))


@pytest.mark.slow
def test_the_folders_of_killed_workers_are_removed(scratch):
    with Workers(lambda shared, task: (scratch_folder(), time.sleep(600)), None, count=2) as workers:
        workers.start(None)
        wait_until(lambda: list(scratch.glob("cosim-*")))


@pytest.mark.slow
def test_the_file_travels_with_the_plan(faulty, tmp_path):
    """As to a Dask worker that shares no disk."""
    copy = shutil.copy(faulty, tmp_path)
    plan, _ = prepare_run(with_device(copy, {}) | {"batteries": [battery()]}, [copy], {})
    parcel = pickle.dumps((plan.agent_templates, plan.contenders))
    Path(copy).unlink()
    templates, [contender] = pickle.loads(parcel)
    plan.agent_templates.update(templates)
    metrics = simulate(plan, contender, 0).metrics
    assert metrics["agents_bill"] == pytest.approx(2 * 24 * 0.1)
    assert metrics["batteries_bill"] == pytest.approx(2 * 24 * 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("role", ["flag", "policy", "device"])
def test_resuming_notices_a_changed_file(faulty, cli, role):
    Path("inner").mkdir()
    shutil.copy(faulty, "inner/own.fmu")
    tables = {
        "flag": "",
        "policy": 'policies = ["mine"]\npolicy.mine.use = "own.fmu"',
        "device": 'policies = ["uncontrolled"]\nagents = [{ kind = "own.fmu" }]',
    }
    Path("inner/site.toml").write_text(
        f"days = 0.1\nbatteries = [{{ capacity_kwh = 9, power_kw = 3 }}]\n{tables[role]}"
    )
    flags = ["--policy", "inner/own.fmu"] if role == "flag" else []
    command = ["run", "inner/site.toml", *flags, "--workers", 1, "--out", "run.h5", "--replications"]
    code, _, error = cli(*command, 1)
    assert code == 0, error
    with Path("inner/own.fmu").open("ab") as file:
        file.write(b" ")
    code, _, error = cli(*command, 2, "--resume")
    assert code != 0
    assert "own.fmu with SHA-256" in " ".join(error.split())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs": {"level": "batteries.soc"}}, "inputs.level: .*no variable 'level'. Did you mean 'levels'"),
        ({"inputs": {"levels": "batteries.sok"}}, "Did you mean 'batteries.soc'"),
        ({"inputs": {}}, "nothing feeds levels"),
        ({"inputs": {"levels": "batteries.soc[a]"}}, "its length is 2, and that of the signal 1"),
        ({"inputs": {"levels": "batteries.energy_kwh"}}, "it measures a ratio, and the signal energy"),
        ({"inputs": {"levels": "series[load]"}}, "unit of the series is not known"),
        ({"inputs": {"clock": "net_load_kw"}}, "its causality is output"),
        ({"outputs": {}}, "sets nothing. .*powers, clock"),
        ({"outputs": {"powers": "batteries_kw", "clock": "batteries_kw[b]"}}, "powers sets batteries_kw already"),
        ({"outputs": {"end_s": "batteries_kw"}}, "declares no unit for it, and the signal is in kW"),
        ({"units": {"powers": "kW"}}, "declares its unit as hectowatt"),
        ({"series_units": {"lood": "kW"}}, "Did you mean 'load'"),
        ({"parameters": {"loop.gain": -1}}, "allows from 0 to inf"),
        ({"parameters": {"loop.gain": "high"}}, "Give a number"),
        ({"parameters": {"clock": 1}}, "does not let it be set"),
        ({"parameters": {"levels": [1, 2]}}, "also among the inputs"),
        ({"step_s": 420}, "420 s does not divide the scenario's step of 3600 s"),
        ({"step_s": 90}, "fixed step of 60 s, and would be stepped by 90 s"),
        ({"timeout": 5}, "policy.fmu.timeout: unknown key. Did you mean 'timeout_s'"),
    ],
)
def test_settings_that_do_not_fit_are_refused_before_anything_runs(tmp_path, changes, message):
    with pytest.raises(cosim.InputError, match=message):
        prepare_run(with_policy(fmu_models.packed(tmp_path / "pair.fmu"), **PAIR | changes), ["fmu"], {})


def test_a_series_that_is_divided_by_its_peak_has_no_unit(tank, tmp_path):
    times = pd.date_range("2024-01-01", periods=72, freq="h", name="time")
    pd.Series(5.0, times, name="air").to_csv(tmp_path / "air.csv")
    scenario = with_device(tank, TANK) | {"draw_weeks": False}
    scenario["series"]["outside"] = {"file": str(tmp_path / "air.csv")}
    with pytest.raises(cosim.InputError, match=r"agents\[0\]: options: series_units.outside: .*normalise = false"):
        prepare_run(scenario, ["uncontrolled"], {})


def test_files_that_cannot_run_are_refused(tmp_path):
    (tmp_path / "text.fmu").write_text("no archive")
    exchange = fmu_models.DESCRIPTION_3.replace("CoSimulation", "ModelExchange")
    for path, message in {
        str(tmp_path / "absent.fmu"): "Check the path",
        str(tmp_path / "text.fmu"): "is no whole FMU",
        fmu_models.packed(tmp_path / "cut.fmu", fmu_models.DESCRIPTION_3[:300]): "modelDescription.xml cannot be read",
        fmu_models.packed(tmp_path / "exchange.fmu", exchange): "Export it for co-simulation",
        fmu_models.packed(tmp_path / "bare.fmu", binary=None): "no binary for",
    }.items():
        with pytest.raises(cosim.InputError, match=message):
            prepare_run(with_policy(path, **PAIR), ["fmu"], {})


def test_inspect_lists_the_variables_of_an_fmu_that_cannot_run(cli):
    fmu_models.packed("pair.fmu", binary=None)
    found = json.loads(cli("inspect", "pair.fmu", "--json")[1])
    assert [(one["name"], one["unit"], one["size"]) for one in found["outputs"]] == [
        ("powers", "hectowatt", 2),
        ("clock", "W", None),
    ]
    assert "no binary" in found["questions"][0]
    assert "levels (2 of Float64, in %, starts at 0 0)" in cli("inspect", "pair.fmu")[1]


@pytest.mark.parametrize(
    ("ours", "theirs", "value", "expected"),
    [
        ("kW", "MW", 1500, 1.5),
        ("kWh", "J", 2, 7.2e6),
        ("h", "min", 1.5, 90),
        ("degC", "degF", 100, 212),
        ("degF", "K", 32, 273.15),
        ("%", "1", 80, 0.8),
        ("EUR/kWh", "€/MWh", 0.12, 120),
        ("EUR/kWh", "ct/kWh", 0.12, 12),
    ],
)
@given(other=st.floats(-1e6, 1e6))
def test_units_are_converted(ours, theirs, value, expected, other):
    conversion = Conversion.between(named_unit(ours, "EUR"), named_unit(theirs, "EUR"))
    assert conversion.to_fmu(value) == pytest.approx(expected)
    assert conversion.negated().from_fmu(conversion.to_fmu(other)) == pytest.approx(-other, abs=1e-6)


@pytest.mark.parametrize(("ours", "theirs"), [("kW", "kvar"), ("kW", "kWh"), ("EUR/kWh", "USD/kWh")])
def test_units_of_other_things_are_not(ours, theirs):
    with pytest.raises(cosim.InputError):
        Conversion.between(named_unit(ours, "EUR"), named_unit(theirs, "EUR"))


def test_an_output_named_for_a_device_that_is_not_there_is_refused():
    def lookup(text):
        return checked_signal(text, {"batteries_kw": ("a", "b")}, "written")

    _check_places_in_names(["batteries_kw[a]", "level[1]", "heat"], lookup)
    for name in ("batteries_kw[B]", "batteries_kw[1]"):
        with pytest.raises(cosim.InputError, match="names no device"):
            _check_places_in_names(["batteries_kw[a]", name], lookup)
