"""A scenario inside mosaik."""

import signal
import time
from collections import defaultdict
from pathlib import Path

import mosaik
import numpy as np
import pandas as pd
import psutil
import pytest
from helpers import battery, quiet
from pytest import approx

import cosim

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning", "ignore::ResourceWarning")
PEERS = Path(__file__).with_name("mosaik_peers.py")
SIMULATORS = {
    "Ours": {"python": "cosim:MosaikSimulator"},
    "Theirs": {"python": "mosaik_components.pandapower:Simulator"},
    "Csv": {"python": "mosaik_csv:CSV"},
    "Log": {"python": "mosaik_peers:Log"},
    "Source": {"python": "mosaik_peers:Source"},
    "Remote": {"cmd": f"%(python)s {PEERS.name} %(addr)s", "cwd": str(PEERS.parent)},
}


@pytest.fixture
def new_world(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(PEERS.parent)
    return lambda: mosaik.World(
        SIMULATORS, {"start_timeout": 60, "stop_timeout": 1}, skip_greetings=True, configure_logging=False
    )


def parts_of(entity):
    return {child.eid: child for child in entity.children}


def logger_in(world):
    logged = defaultdict(list)
    return world.start("Log", note=lambda eid, attribute, value: logged[eid, attribute].append(value)).Log(), logged


def test_voltages_are_those_of_mosaik_pandapower(new_world, monkeypatch):
    monkeypatch.setattr("pandapower.NUMBA_INSTALLED", False)  # compiling would take longer than these steps
    buses = (17, 26, 60)
    loads_kw = np.random.default_rng(2).uniform(-400, 400, (8, len(buses)))
    columns = {f"kw{bus}": kw for bus, kw in zip(buses, loads_kw.T, strict=True)}
    columns |= {f"mw{bus}": kw / 1e3 for bus, kw in zip(buses, loads_kw.T, strict=True)}
    pd.DataFrame(columns, pd.date_range("2024-01-01", periods=8, freq="15min", name="time")).to_csv("loads.csv")
    with new_world() as world:
        loads = world.start("Csv", sim_start="2024-01-01 00:00:00", datafile="loads.csv").Data()
        ours = parts_of(world.start("Ours", scenario=quiet(network={"feeder": "ieee69"})).Feeder())
        theirs = parts_of(world.start("Theirs").Grid(net=cosim.load_feeder("ieee69").net))
        log, logged = logger_in(world)
        for bus in buses:
            world.connect(loads, ours[f"Bus-{bus + 1}"], (f"kw{bus}", "p_kw"))
            world.connect(loads, theirs[f"Bus-{bus}"], (f"mw{bus}", "P_load[MW]"))
        for bus in range(69):
            world.connect(ours[f"Bus-{bus + 1}"], log, "vm_pu")
            world.connect(theirs[f"Bus-{bus}"], log, "Vm[pu]")
        world.run(until=7 * 900, print_progress=False)
    own_pu = np.array([logged[f"Bus-{bus + 1}", "vm_pu"] for bus in range(69)])
    assert own_pu.shape == (69, 7)
    assert np.ptp(own_pu[26]) > 0.01
    assert own_pu == approx(np.array([logged[f"Bus-{bus}", "Vm[pu]"] for bus in range(69)]), abs=1e-6)


@pytest.mark.parametrize(("policy", "other_kwh"), [(None, 50), ("timetable", 60)])
def test_inputs_command_their_own_devices_alone(new_world, policy, other_kwh):
    house = {"name": "h", "count": 2, "rated_kw": 4, "heat_loss_kw_per_k": 0.2, "heat_capacity_kwh_per_k": 10}
    scenario = quiet(batteries=[battery(name="b", count=2, power_kw=10)], heat_pumps=[house])
    scenario["series"]["outside_c"] = {"kind": "constant", "value": 5}
    with new_world() as world:
        feeder = world.start("Ours", scenario=scenario, policy=policy).Feeder()
        parts = parts_of(feeder)
        source = world.start("Source").Source()
        log, logged = logger_in(world)
        world.connect(source, parts["batteries-b 1"], ("value", "batteries_kw"))
        world.connect(source, parts["heat_pumps-h 1"], ("value", "heat_pumps_kw"))
        world.connect(source, feeder, ("value", "set_price"))
        world.connect(feeder, log, "price")
        for number in "12":
            world.connect(parts[f"batteries-b {number}"], log, "energy_kwh")
            world.connect(parts[f"heat_pumps-h {number}"], log, "indoor_c", "set_c")
        world.run(until=3600, print_progress=False)
    assert logged["batteries-b 1", "energy_kwh"] == approx([52.5, 55, 57.5, 60])
    assert logged["batteries-b 2", "energy_kwh"][-1] == approx(other_kwh)
    assert logged["heat_pumps-h 1", "indoor_c"][-1] > logged["heat_pumps-h 1", "set_c"][-1]
    assert logged["heat_pumps-h 2", "indoor_c"] == approx(logged["heat_pumps-h 2", "set_c"])
    assert logged["Feeder", "price"] == [10] * 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        ("nan", cosim.InputError, "Bus-1: p_kw from .*source at time 3600: it is nan"),
        ("dies", Exception, "connection to simulator .Remote-0. was broken"),
        ("hangs", KeyboardInterrupt, None),
    ],
)
def test_a_faulty_peer_ends_the_run_and_the_steps_before_are_kept(new_world, capfd, fault, error, message):
    with pytest.raises(error, match=message), new_world() as world:
        source = world.start("Remote", fault=fault, pid_file=str(Path("source.pid").resolve())).Source()
        feeder = world.start("Ours", scenario=quiet(), out="kept.h5", timeout_s=5).Feeder()
        world.connect(source, parts_of(feeder)["Bus-1"], ("value", "p_kw"))
        world.run(until=86400, print_progress=False)
    assert cosim.load_results("kept.h5").table.import_kwh[0] == approx(10)
    assert ("asked for no step within 5 s after hour 1" in capfd.readouterr().err) == (fault == "hangs")
    pid = int(Path("source.pid").read_text())
    if psutil.pid_exists(pid):
        psutil.Process(pid).wait(timeout=10)


@pytest.mark.slow
def test_the_timeout_also_ends_a_background_job_which_ignores_ctrl_c(new_world):
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with pytest.raises(KeyboardInterrupt), new_world() as world:
            source = world.start("Source", fault="hangs").Source()
            feeder = world.start("Ours", scenario=quiet(days=0.25), timeout_s=1).Feeder()
            world.connect(source, parts_of(feeder)["Bus-1"], ("value", "p_kw"))
            world.run(until=2 * 3600, print_progress=False)
        assert signal.getsignal(signal.SIGINT) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.slow
def test_its_own_slow_step_is_no_timeout(new_world):
    def slow(view):
        time.sleep(1.5)

    with new_world() as world:
        world.start("Ours", scenario=quiet(days=1 / 96), policy=slow, out="slow.h5", timeout_s=1).Feeder()
        world.run(until=900, print_progress=False)
    assert len(cosim.load_results("slow.h5").table) == 1


def test_steps_that_do_not_fit_are_refused(new_world):
    with pytest.raises(Exception, match="step is 900 s, and mosaik's is 60 times 1 s"), new_world() as world:
        world.start("Ours", scenario=quiet(), step_size=60)
    with pytest.raises(cosim.InputError, match="ends at time 1800"), new_world() as world:
        world.start("Ours", scenario=quiet(days=2 / 96)).Feeder()
        world.run(until=3600, print_progress=False)
