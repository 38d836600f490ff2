"""A scenario as a HELICS federate, beside real processes on loopback. Each test has a broker on a port of its own."""

import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import helics
import numpy as np
import pandapower as pp
import psutil
import pytest
from pytest import approx

import cosim
from cosim.coupling.federate import Federate
from cosim.scenario.federation import HelicsSpec

PROGRAMS = Path(helics.__file__).parent / "install" / "bin"
SCENARIO = """
days = 0.125
[network]
feeder = "ieee69"
[series.load]
kind = "constant"
value = 1
[[batteries]]
name = "b"
bus = 27
capacity_kwh = 1000
power_kw = 300
[output]
traces = ["agents_kw"]
[helics]
port = {port}
federates = {federates}
"""
PEER = """
import os, sys, time
import helics as h

port, fault = sys.argv[1:]
info = h.helicsCreateFederateInfo()
h.helicsFederateInfoSetCoreInitString(info, f"--broker=tcp://127.0.0.1 --brokerport={port} --timeout=120s")
h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_PERIOD, 600 if fault == "period" else 900)
federate = h.helicsCreateValueFederate("peer", info)
power = h.helicsFederateRegisterGlobalPublication(federate, "peer/p", h.HELICS_DATA_TYPE_DOUBLE, "MW")
h.helicsFederateEnterExecutingMode(federate)
for step in range(12):
    if step:
        h.helicsFederateRequestTime(federate, 900 * step)
    if step == 4 and fault == "dies":
        time.sleep(1)  # so that its last request is not lost with it
        os._exit(1)
    h.helicsPublicationPublishDouble(power, float("nan") if step == 4 and fault == "nan" else 0.1)
    time.sleep(0.05)
h.helicsFederateDisconnect(federate)
"""
ONCE = """
import json, sys
import helics as h

info = h.helicsCreateFederateInfo()
h.helicsFederateInfoSetCoreInitString(info, f"--broker=tcp://127.0.0.1 --brokerport={sys.argv[1]} --timeout=120s")
federate = h.helicsCreateValueFederate("peer", info)
publish = {
    "double": h.helicsPublicationPublishDouble,
    "double_vector": h.helicsPublicationPublishVector,
    "string": h.helicsPublicationPublishString,
}
given = json.loads(sys.argv[2])
handles = [h.helicsFederateRegisterGlobalTypePublication(federate, name, kind, unit) for name, kind, unit, _ in given]
h.helicsFederateEnterExecutingMode(federate)
for handle, (_, kind, _, value) in zip(handles, given):
    publish[kind](handle, value)
h.helicsFederateRequestTime(federate, 900)
h.helicsFederateDisconnect(federate)
"""


@pytest.fixture
def port(monkeypatch, tmp_path):
    """One that was free a moment ago, well below those that the system hands out."""
    monkeypatch.chdir(tmp_path)
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    first = 10_000 + 1500 * (worker % 8)  # HELICS takes some ports above its own, so workers keep apart
    for candidate in first + 50 * np.random.default_rng().permutation(30):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", int(candidate)))
            except OSError:
                continue
            return int(candidate)
    raise AssertionError("no port is free")


@pytest.fixture
def start():
    started = []

    def call(*command):
        started.append(
            subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        )
        return started[-1]

    yield call
    for process in started:
        process.kill()
        process.communicate()


def federate(start, port, federates, tables, *flags):
    """Start the command, and wait until its broker listens. Return it, and the addresses that it listens on."""
    Path("own.toml").write_text(SCENARIO.format(port=port, federates=federates) + tables)
    process = start(sys.executable, "-m", "cosim", "federate", "own.toml", "--out", "own.h5", *flags)
    while process.poll() is None:
        listening = [one.laddr for one in psutil.Process(process.pid).net_connections() if one.status == "LISTEN"]
        if any(address.port == port for address in listening):
            assert {address.ip for address in listening} == {"127.0.0.1"}
            return process
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.2)
    raise AssertionError(process.communicate()[1])


@pytest.mark.slow
def test_player_in_and_recorder_out_equal_the_run_in_process(start, port):
    set_points_kw = {2: 250.0, 5: -120.5, 9: 0.0}  # none at first, which must not be read as -1e49
    prices = {0: 0.3, 7: 0.05}
    lines = [f"{900 * step} set_point double {kw}" for step, kw in set_points_kw.items()]
    lines += [f"{900 * step} price double {price}" for step, price in prices.items()]
    Path("played.txt").write_text("\n".join(lines) + "\n")
    Path("heard.txt").write_text("sub v27\nsub soc\n")
    tables = """
    inputs = {set_point = "batteries_kw[b]", price = "series[price]"}
    publications = {v27 = "vm_pu[27]", soc = "batteries.soc[b]"}
    """
    own = federate(start, port, 3, tables)
    broker = ("--broker=tcp://127.0.0.1", f"--brokerport={port}")
    start(PROGRAMS / "helics_player", "played.txt", *broker, "--stop=10800s")
    recorder = start(PROGRAMS / "helics_recorder", "heard.txt", "--output=heard.json", "--stop=10800s", *broker)
    assert own.wait(120) == 0, own.communicate()[1]
    assert recorder.wait(20) == 0

    expected = {"v27": [], "soc": []}
    with cosim.Simulation("own.toml") as simulation:
        answer = None
        for step in range(12):
            answer = cosim.SetPoints(batteries_kw=set_points_kw[step]) if step in set_points_kw else answer
            simulation.replace_series({"price": prices[step]} if step in prices else {})
            expected["v27"].append(simulation.step(answer).vm_pu[26])
            expected["soc"].append(simulation.view.batteries.soc[0])
    table = cosim.load_results("own.h5").table
    np.testing.assert_equal(table[list(simulation.metrics)].iloc[0].to_dict(), simulation.metrics)
    points = json.loads(Path("heard.json").read_text())["points"]
    for key, values in expected.items():
        heard = [point for point in points if point["key"] == key]
        assert [point["time"] for point in heard] == approx([900 * step for step in range(12)], abs=1e-6)
        assert [float(point["value"]) for point in heard] == approx(values, abs=1e-6)


@pytest.mark.slow
def test_the_manuals_transmission_federate_sets_the_source_and_takes_the_load(start, port):
    page = (Path(__file__).parents[2] / "docs" / "guides" / "helics.md").read_text("utf-8")
    for name, text in re.findall(r"^```\w+\n# file: (\S+)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        Path(name).write_text(text.replace("23404", str(port)))
    tables = Path("coupled.toml").read_text().partition("federates = 2\n")[2]
    own = federate(start, port, 2, tables)
    grid = start(sys.executable, "transmission.py")
    assert own.wait(120) == 0, own.communicate()[1]
    assert grid.wait(20) == 0
    vm_pu, p_kw, q_kvar = map(float, re.findall(r"-?\d+\.\d+", grid.communicate()[0].splitlines()[10]))
    net = cosim.load_feeder("ieee69").net
    net.ext_grid.vm_pu = vm_pu
    pp.runpp(net, numba=False)
    assert vm_pu < 1.02
    assert (p_kw, q_kvar) == approx((1e3 * net.res_ext_grid.p_mw[0], 1e3 * net.res_ext_grid.q_mvar[0]), abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "name", "message"),
    [
        ("dies", "peer/p", "waited 8 s for time 3600 s to be granted"),
        ("nan", "peer/p", "'peer/p' at time 3600 s: it is nan"),
        ("none", "peer/q", "no federate publishes 'peer/q'. Did you mean 'peer/p'"),
        ("period", "peer/p", "period of 600 s, and the scenario's step is 900 s"),
    ],
)
def test_a_fault_ends_the_federation_and_keeps_the_steps_before_it(start, port, fault, name, message):
    own = federate(start, port, 2, f'timeout_s = 8\ninputs = {{"{name}" = "p_kw[27]"}}')
    peer = start(sys.executable, "-c", PEER, port, fault)
    assert own.wait(120) == 2
    assert message in own.communicate()[1]
    peer.wait(20)
    if fault in ("dies", "nan"):
        assert cosim.load_results("own.h5").trace("outside").agents_kw.tolist() == approx([100] * 4)


def test_the_command_alone_in_its_federation_gives_the_plain_run(port, cli):
    Path("own.toml").write_text(SCENARIO.format(port=port, federates=1))
    code, _, err = cli("federate", "own.toml", "--policy", "price-threshold", "--out", "own.h5")
    assert code == 0, err
    plain = cosim.run("own.toml", ["price-threshold"], replications=1, workers=1)
    assert cosim.load_results("own.h5").table.cost[0] == approx(plain.table.cost[0])


def played_in_process(start, port, publications, inputs):
    """Four steps and their notices, with a peer that publishes each (name, type, unit, value) once and leaves."""
    Path("own.toml").write_text(SCENARIO.format(port=port, federates=2))
    with cosim.Simulation("own.toml", days=1 / 24) as simulation:
        member = Federate(simulation, HelicsSpec(port=port, federates=2, inputs=inputs))
        start(sys.executable, "-c", ONCE, port, json.dumps(publications))
        member.run()
    return simulation, member.notices()


@pytest.mark.slow
def test_vectors_text_and_prices_are_converted_and_a_source_that_left_is_named(start, port):
    publications = [
        ("loads", "double_vector", "MW", [0.001] * 69),
        ("battery", "string", "W", "8000"),
        ("price", "double", "EUR/MWh", 50),
    ]
    inputs = {"loads": "p_kw", "battery": "batteries_kw[b]", "price": "series[price]"}
    simulation, notices = played_in_process(start, port, publications, inputs)
    assert simulation.metrics["agents_bill"] == approx(69 * 0.05)
    assert simulation.metrics["batteries_bill"] == approx(8 * 0.05)
    assert "The HELICS input 'price' got its last value at time 0 s, and that held to the end." in notices


@pytest.mark.slow
def test_a_unit_that_does_not_fit_is_refused(start, port):
    with pytest.raises(cosim.InputError, match="'kWh' cannot be converted to 'kW'"):
        played_in_process(start, port, [("load", "double", "kWh", 4)], {"load": "p_kw[27]"})
