"""Feeder.solve against other batch power flows: 35,040 snapshots, one thread each, in processor time.

tensorpowerflow and lightsim2grid are optional. To keep them from changing the versions of other packages:

    pip install --no-deps --target peers tensorpowerflow lightsim2grid tqdm "setuptools<81"
    PYTHONPATH=peers python benchmarks/power_flow.py

Each peer gets its input ready in its own format, is asked for voltages alone, and runs in the fastest of its set-ups.
Feeder.solve also checks its input, and returns losses, import and loadings.
"""

from harness import best_of, print_machine, print_ratio  # isort: skip

import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import pandas as pd
from power_grid_model import CalculationMethod, LoadGenType, PowerGridModel, initialize_array

import cosim
from cosim.networks.kernel import TOLERANCE_PU

SNAPSHOTS = 35_040
TRIAL_SNAPSHOTS = 1024
"""Enough to find a peer's fastest set-up."""
LOOSER_TOLERANCES = (1e-5, 3e-6, 1e-6, 3e-7, 1e-7)
MOST_PASSES = 100
timed = partial(best_of, clock=time.process_time)


class Demand(NamedTuple):
    """[snapshots, loads]"""

    p_kw: np.ndarray
    q_kvar: np.ndarray


class Peer(NamedTuple):
    set_ups: Callable
    """Given a network and a Demand, yields names and functions from a tolerance to voltages, [snapshots, buses]."""
    target: int


class UnsupportedError(Exception):
    """The peer cannot model this network."""


def table(kind, first_id, count, **columns):
    rows = initialize_array("input", kind, count)
    rows["id"] = first_id + np.arange(count)
    for name, values in columns.items():
        rows[name] = values
    return rows


def grid_model(net, loaded):
    """The same network in power-grid-model, with one constant-power load on each bus in `loaded`."""
    line, trafo, closed = net.line, net.trafo, net.switch[net.switch.closed]
    both_ends = {"from_status": 1, "to_status": 1}
    return PowerGridModel(
        {
            "node": table("node", 0, len(net.bus), u_rated=net.bus.vn_kv * 1e3),
            "line": table(
                "line", 1000, len(line), from_node=line.from_bus, to_node=line.to_bus, **both_ends,
                r1=line.r_ohm_per_km, x1=line.x_ohm_per_km, c1=line.c_nf_per_km * 1e-9, tan1=0,
            ),
            "transformer": table(
                "transformer", 2000, len(trafo), from_node=trafo.hv_bus, to_node=trafo.lv_bus, **both_ends,
                u1=trafo.vn_hv_kv * 1e3, u2=trafo.vn_lv_kv * 1e3, sn=trafo.sn_mva * 1e6,
                uk=trafo.vk_percent / 100, pk=trafo.vkr_percent * trafo.sn_mva * 1e4, i0=0, p0=0,
                winding_from=1, winding_to=1, clock=0, tap_side=0, tap_pos=0, tap_min=0, tap_max=0, tap_size=0,
            ),
            "link": table("link", 3000, len(closed), from_node=closed.bus, to_node=closed.element, **both_ends),
            "shunt": table(
                "shunt", 4000, len(net.shunt), node=net.shunt.bus, status=1, g1=0,
                b1=-net.shunt.q_mvar / net.shunt.vn_kv**2,
            ),
            "source": table("source", 5000, 1, node=net.ext_grid.bus, status=1, u_ref=1.0, sk=1e30),
            "sym_load": table(
                "sym_load", 6000, len(loaded), node=loaded, status=1, type=LoadGenType.const_power,
                p_specified=0, q_specified=0,
            ),
        },
        system_frequency=net.f_hz,
    )  # fmt: skip


def grid_model_set_ups(net, demand):
    model = grid_model(net, net.load.bus.to_numpy())
    update = {"sym_load": {"p_specified": 1e3 * demand.p_kw, "q_specified": 1e3 * demand.q_kvar}}

    def solve(method, tolerance):
        return model.calculate_power_flow(
            update_data=update,
            calculation_method=method,
            error_tolerance=tolerance,
            threading=-1,
            output_component_types={"node": ["u_pu"]},
        )["node"]["u_pu"]

    for method in (CalculationMethod.iterative_current, CalculationMethod.newton_raphson):
        yield method.name, partial(solve, method)


def tensor_set_ups(net, demand):
    """Its inner routine is called directly, from the base case's voltages, on blocks that fit the processor's cache."""
    from tensorpowerflow import GridTensor
    from tensorpowerflow.numbarize import power_flow_tensor_constant_power

    if len(net.trafo) or len(net.shunt) or len(net.switch):
        raise UnsupportedError("its input has no transformers, capacitors or switches")
    buses = len(net.bus)
    numbers = np.arange(1, buses + 1)
    nodes = pd.DataFrame({"NODES": numbers, "Tb": (numbers == 1) * 1, "PD": 0, "QD": 0, "Pct": 1, "Ict": 0, "Zct": 0})
    line = net.line
    ends = {"FROM": line.from_bus + 1, "TO": line.to_bus + 1}
    lines = pd.DataFrame(ends | {"R": line.r_ohm_per_km, "X": line.x_ohm_per_km, "B": 0, "STATUS": 1, "TAP": 1})
    grid = GridTensor(
        "", "", from_file=False, nodes_frame=nodes, lines_frame=lines, v_base=net.bus.vn_kv[0], numba=False
    )
    kva = np.zeros((len(demand.p_kw), buses - 1), dtype=complex)
    kva[:, net.load.bus - 1] = demand.p_kw + 1j * demand.q_kvar
    power = kva / grid.s_base
    iterate = partial(power_flow_tensor_constant_power, grid._K_, grid._L_, nb=buses, iterations=MOST_PASSES)
    start, _ = iterate(power.mean(axis=0, keepdims=True), np.ones((1, buses - 1), dtype=complex), ts=1, tolerance=1e-9)

    def in_blocks(size, tolerance):
        voltages = np.ones((len(power), buses), dtype=complex)
        for first in range(0, len(power), size):
            block = power[first : first + size]
            voltages[first : first + size, 1:], _ = iterate(block, start, ts=len(block), tolerance=tolerance)
        return voltages

    for size in (32, 64, 128, 256, 1024):
        yield f"blocks of {size}", partial(in_blocks, size)


def lightsim_set_ups(net, demand):
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.injectionSweep import InjectionSweepCPP
    from lightsim2grid.network import init_from_pandapower
    from lightsim2grid.timeSerie import TimeSeriesCPP

    if len(net.switch):
        raise UnsupportedError("its converter takes no switches")
    grid = init_from_pandapower(net)
    start = grid.ac_pf(np.ones(len(grid.get_bus_vn_kv()), dtype=complex), MOST_PASSES, 1e-8)
    snapshots = len(demand.p_kw)
    injections = np.zeros((snapshots, 1)), np.zeros((snapshots, 0)), demand.p_kw / 1e3, demand.q_kvar / 1e3

    def solve(computer, tolerance):
        computer.compute_Vs(*injections, start, MOST_PASSES, tolerance * net.sn_mva)  # it stops on a mismatch in MVA
        return computer.get_voltages()[:, : len(net.bus)]

    for kind in (TimeSeriesCPP, InjectionSweepCPP):
        for algorithm in (AlgorithmType.NRSing_KLU, AlgorithmType.FDPF_XB_KLU, AlgorithmType.FDPF_BX_KLU):
            computer = kind(grid)
            computer.change_algorithm(algorithm)
            computer.nb_thread = 1
            yield f"{kind.__name__}, {algorithm.name}", partial(solve, computer)


PEERS = {
    "tensorpowerflow": Peer(tensor_set_ups, target=8),
    "power_grid_model": Peer(grid_model_set_ups, target=5),
    "lightsim2grid": Peer(lightsim_set_ups, target=5),
}


def error_pu(voltages, exact_pu):
    return np.abs(np.abs(voltages) - exact_pu[: len(voltages)]).max()


def fastest_set_up(peer, net, demand, exact_pu):
    """The name and function of the fastest one that finds the right answer."""
    trial = Demand(demand.p_kw[:TRIAL_SNAPSHOTS], demand.q_kvar[:TRIAL_SNAPSHOTS])
    times_s = {}
    for name, solve in peer.set_ups(net, trial):
        seconds, voltages = timed(3, partial(solve, TOLERANCE_PU))
        if error_pu(voltages, exact_pu) < 1e-5:
            times_s[name] = seconds
    if not times_s:
        raise SystemExit("The two sides did not solve the same problem.")
    name = min(times_s, key=times_s.get)
    return name, dict(peer.set_ups(net, demand))[name]


def time_peer(label, solve, tolerance, exact_pu):
    seconds, voltages = timed(3, partial(solve, tolerance))
    error = error_pu(voltages, exact_pu)
    print(f"  {label}, tolerance {tolerance:.0e}: {seconds / SNAPSHOTS * 1e6:.1f} µs, error {error:.0e} p.u.")
    if not error < 1e-5:
        raise SystemExit("The two sides did not solve the same problem.")
    return seconds


def compare(name):
    feeder = cosim.load_feeder(name)
    net = feeder.net
    rng = np.random.default_rng(0)
    loaded = net.load.bus.to_numpy()
    scale = rng.uniform(0.4, 1.1, SNAPSHOTS)
    p_kw, q_kvar = np.zeros((2, SNAPSHOTS, len(net.bus)))
    p_kw[:, loaded], q_kvar[:, loaded] = rng.uniform(-15, 15, (2, SNAPSHOTS, len(loaded)))
    demand = Demand(
        np.ascontiguousarray(p_kw[:, loaded] + 1e3 * np.outer(scale, net.load.p_mw)),
        np.ascontiguousarray(q_kvar[:, loaded] + 1e3 * np.outer(scale, net.load.q_mvar)),
    )
    exact_pu = dict(grid_model_set_ups(net, demand))["newton_raphson"](1e-8)  # it leaves far less than its last step

    ours_s, flow = timed(7, partial(feeder.solve, p_kw, q_kvar, scale))
    our_error_pu = error_pu(flow.vm_pu, exact_pu)
    print(f"{name}: Feeder.solve {ours_s / SNAPSHOTS * 1e6:.2f} µs a snapshot, error {our_error_pu:.0e} p.u.")
    for count in (1, 64):
        seconds, _ = best_of(300, partial(feeder.solve, p_kw[:count], q_kvar[:count], scale[:count]))
        print(f"  a call with {count}: {seconds * 1e6:.0f} µs")

    for package, peer in PEERS.items():
        if find_spec(package) is None:
            print(f"  {package}: skipped, as it is not installed")
            continue
        try:
            set_up, solve = fastest_set_up(peer, net, demand, exact_pu)
        except UnsupportedError as reason:
            print(f"  {package}: skipped, as {reason}")
            continue
        label = f"{package} ({set_up})"
        print_ratio(f"{name} against {package}", time_peer(label, solve, TOLERANCE_PU, exact_pu) / ours_s, peer.target)
        if package == "tensorpowerflow":  # a tolerance means something else to each, so the closest peer gets both
            enough = (one for one in LOOSER_TOLERANCES if error_pu(solve(one), exact_pu) <= our_error_pu)
            seconds = time_peer(label, solve, next(enough, TOLERANCE_PU), exact_pu)
            print_ratio(f"{name} against {package} at equal error", seconds / ours_s, peer.target)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the peers' converters remark on every default that they fill in
    print_machine()
    compare("ieee69")
    compare("ieee123")
