"""Small pandapower networks with taps and shunts, and pandapower's own answer to a day of load."""

import copy
import functools

import numpy as np
import pandapower as pp
from helpers import hourly, quiet

from cosim.networks.empty_network import empty_network
from cosim.policies.registry import resolve
from cosim.results.journal import Key
from cosim.scenario.loading import load_scenario
from cosim.scenario.network import NetworkSpec
from cosim.simulation.batch import simulate
from cosim.simulation.feeder_building import build_feeder
from cosim.simulation.preparation import make_plan
from cosim.simulation.referee import Referee

DAY = (
    np.array([30, 5, 45, 105, 150, 110, 50, 0] + [10, 30, 35, 60, 60, 80, 90, 120] + [140, 150, 130, 100] + [50] * 4)
    / 100
)


def town(**tap):
    """A substation with a tap, two spans of line, a distribution transformer, and a generator at the far end."""
    net = copy.deepcopy(_town())
    for column, value in tap.items():
        net.trafo.at[0, column] = value
    return net


@functools.cache
def _town():
    net = empty_network(sn_mva=10)
    for name, kv in (("grid", 110), ("station", 20), ("middle", 20), ("end", 20), ("street", 0.4)):
        pp.create_bus(net, kv, name=name)
    pp.create_ext_grid(net, 0, vm_pu=1.01)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 1, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.25}
    taps |= {"tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 0, 1, 12, 110, 20.5, 0.5, 14, 14, 0.1, 150, name="main", **taps)
    for start in (1, 2):
        pp.create_line_from_parameters(net, start, start + 1, 7, 0.3, 0.36, 10, 0.4)
    pp.create_transformer(net, 3, 4, "0.63 MVA 20/0.4 kV", name="kiosk", tap_changer_type="Ratio")
    for bus, mw in ((1, 3.0), (2, 2.0), (3, 1.2), (4, 0.4)):
        pp.create_load(net, bus, mw, 0.4 * mw)
    pp.create_sgen(net, 3, 1.5)
    return net


def simulated(feeder, scenario, policy="uncontrolled"):
    """One replication on a feeder that is built already, which is most of the cost of a small run."""
    checked = load_scenario(scenario, {})[0]
    plan = make_plan(checked, feeder, resolve([policy], checked.policy, "policies"))
    return simulate(plan, plan.contenders[0], 0)


def assert_refereed(feeder, outcome):
    referee = Referee()
    referee.consider(feeder, Key(0, "only", 0), outcome.extremes)
    finding, notices = referee.judge(None)
    assert finding["snapshots"] > 0
    assert notices == []


def day_on(net, network=None, **tables):
    """The feeder, and the outcome of one day of hours on it."""
    network = {"regulators": "controlled"} | (network or {})
    feeder = build_feeder(NetworkSpec(**network), net)
    output = {"traces": ["position", "vm_pu"]}
    scenario = quiet(network=network, step_minutes=60, output=output, series={"load": hourly(DAY)}) | tables
    return feeder, simulated(feeder, scenario)


def positions_in(outcome):
    return np.column_stack([values for name, values in outcome.traces.items() if name.startswith("position ")])


def pandapowers_morning(net, places):
    """The positions and the voltages in each hour, under the network's own controllers."""
    positions = []
    voltages = []
    for share in DAY[:6]:
        net.load["scaling"] = share
        pp.runpp(net, run_control=True, numba=False)
        positions.append([net[table].at[index, "step" if table == "shunt" else "tap_pos"] for table, index in places])
        voltages.append(net.res_bus.vm_pu.to_numpy())
    return np.array(positions, dtype=float), np.array(voltages)
