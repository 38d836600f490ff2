"""Read a circuit out of pandapower's solved internal model. Only this and `sequences` touch its private tables."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
from pandapower.build_branch import _calc_trafo3w_parameter, _calc_trafo_parameter
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV, BUS_TYPE, GS, NONE, PD, PV, QD, REF, VA, VM
from pandapower.pypower.idx_gen import GEN_BUS, PG
from pandapower.pypower.makeYbus import branch_vectors, makeYbus
from scipy import sparse
from scipy.sparse.linalg import spsolve

from cosim.networks.charging import charging_mvar, count_charging_in_loading
from cosim.networks.circuit import Circuit, Complexes, Indices
from cosim.networks.elements import Element
from cosim.networks.faults import likely_cause
from cosim.networks.flow import Floats, NetworkError
from cosim.networks.switch_probes import Terminal, with_switch_probes
from cosim.networks.working_copy import load_by_bus_kva, set_demand, with_one_load_a_bus

_UNSUPPORTED_ELEMENTS = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")
_UNSUPPORTED_OPTIONS = ("enforce_q_lims", "distributed_slack", "tdpf")
_TERMINALS = {
    "line": [("from_bus", 0, 0), ("to_bus", 0, 1)],
    "impedance": [("from_bus", 0, 0), ("to_bus", 0, 1)],
    "trafo": [("hv_bus", 0, 0), ("lv_bus", 0, 1)],
    "trafo3w": [("hv_bus", 0, 0), ("mv_bus", 1, 1), ("lv_bus", 2, 1)],
    "xward": [("bus", 0, 0)],
    "switch": [("bus", 0, 0), ("element", 0, 1)],
}
"""For each column that names a bus: which of the element's internal branches meets it, and with which end."""
_COLLAPSED_PU = 0.05  # zero volts also solves the equations at a bus without load


def unsupported_features(net: pp.pandapowerNet) -> list[str]:
    """What the network uses that the kernel cannot represent."""
    elements = [name for name in _UNSUPPORTED_ELEMENTS if name in net and net[name].in_service.any()]
    return elements + [name for name in _UNSUPPORTED_OPTIONS if net.user_pf_options.get(name)]


def run_pandapower(net: pp.pandapowerNet, **start: Any) -> bool:
    """Solve in place with constant-power loads. Return whether it found an operating point."""
    try:  # without numba, which costs seconds to start
        pp.runpp(net, numba=False, voltage_depend_loads=False, max_iteration=30, **start)
    except pp.LoadflowNotConverged:
        return False
    count_charging_in_loading(net)
    return bool(net.res_bus.vm_pu.min() > _COLLAPSED_PU)


def idle_start(net: pp.pandapowerNet) -> dict[str, Floats]:
    """The voltages without any demand, as a start for `run_pandapower`, which must have been tried on `net`.

    From a flat start, Newton's method loses its way at a stiff regulator whose tap is off neutral.
    """
    ppc, live = _pd2ppc(net)
    bus = live["bus"]
    admittance = makeYbus(live["baseMVA"], bus, live["branch"])[0].tocsc()
    is_free = bus[:, BUS_TYPE] != REF
    voltage = bus[:, VM] * np.exp(1j * np.deg2rad(bus[:, VA]))
    voltage[is_free] = spsolve(admittance[is_free][:, is_free], -admittance[is_free][:, ~is_free] @ voltage[~is_free])
    voltage = np.append(voltage, np.ones(len(ppc["bus"]) - len(bus)))[net._pd2ppc_lookups["bus"][net.bus.index]]
    return {"init_vm_pu": np.abs(voltage), "init_va_degree": np.angle(voltage, deg=True)}


def solved_copy(net: pp.pandapowerNet, load_kva: Complexes) -> tuple[pp.pandapowerNet, float]:
    """A copy solved with constant-power loads, and the load scale at which it has a solution."""
    work = with_one_load_a_bus(net)
    for scale in (1.0, 0.5, 0.1, 0.0):
        set_demand(work, scale * load_kva.sum(axis=0))
        try:
            if run_pandapower(work):
                return work, scale
        except (UserWarning, ValueError, TypeError, LookupError, FloatingPointError) as error:
            unexplained = f"pandapower cannot solve the network: {error}. Run pandapower.diagnostic on it."
            raise NetworkError(likely_cause(net) or unexplained) from error
    raise NetworkError(likely_cause(net) or "The network has no solution at any load. Run pandapower.diagnostic on it.")


def extract_circuit(
    net: pp.pandapowerNet, elements: list[Element], rated: list[tuple[str, int]], solved: pp.pandapowerNet, scale: float
) -> tuple[Circuit, sparse.csr_matrix]:
    """The circuit of `net` and its admittance matrix, given what `solved_copy` returned."""
    ppc = solved._ppc
    lookups = solved._pd2ppc_lookups
    bus = ppc["bus"][ppc["bus"][:, BUS_TYPE] != NONE]
    in_service = ppc["internal"]["branch_is"]
    base_kw = float(ppc["baseMVA"]) * 1e3

    order, node_of_row = _numbering(solved)
    free = int(np.sum(bus[:, BUS_TYPE] != REF))
    admittance = makeYbus(ppc["baseMVA"], bus, ppc["branch"][in_service])[0].tocsr()[order][:, order]
    bus = bus[order]

    node_of_bus = node_of_row[lookups["bus"][net.bus.index]]
    node_of_bus[~net.bus.in_service.to_numpy(bool)] = -1
    load_kva = load_by_bus_kva(elements, len(net.bus))
    load = np.zeros((3, len(bus)), dtype=complex)
    np.add.at(load.T, node_of_bus[node_of_bus >= 0], load_kva.T[node_of_bus >= 0] / base_kw)
    fixed_demand = (bus[:, PD] + 1j * bus[:, QD]) / ppc["baseMVA"] - scale * load.sum(axis=0)
    generators = np.delete(ppc["gen"][ppc["internal"]["gen_is"]], ppc["internal"]["ref_gens"], axis=0)
    generator_nodes = node_of_row[generators[:, GEN_BUS].astype(int)]
    np.subtract.at(fixed_demand, generator_nodes, generators[:, PG] / ppc["baseMVA"])

    lossy = in_service.copy()
    lossy[slice(*lookups["branch"].get("xward", (0, 0)))] = False  # it stands for a grid outside this one
    branch = ppc["branch"][lossy]
    y_tt, y_ff, y_ft, y_tf = branch_vectors(branch, len(branch))
    charging = np.zeros((len(lossy), 2), dtype=complex)
    charging[slice(*lookups["branch"].get("trafo", (0, 0)))] = 1j * charging_mvar(net) / ppc["baseMVA"]
    y_ff = y_ff + charging[lossy, 0]
    y_tt = y_tt + charging[lossy, 1]
    percent, column = _ratings(solved, rated)
    circuit = Circuit(
        base_kw=base_kw,
        free=free,
        node_of_bus=node_of_bus,
        voltage=bus[:, VM] * np.exp(1j * np.deg2rad(bus[:, VA])),
        regulated_vm=bus[bus[:, BUS_TYPE] == PV, VM].copy(),
        fixed_demand=fixed_demand,
        load=load,
        slack_admittance=np.ascontiguousarray(admittance[free:].toarray()),
        branch_nodes=np.ascontiguousarray(node_of_row[branch[:, [F_BUS, T_BUS]].real.astype(int)]),
        branch_admittance=np.column_stack([y_ff, y_ft, y_tf, y_tt]),
        branch_percent=np.ascontiguousarray(percent[lossy]),
        branch_column=column[lossy],
        rated=len(rated),
        shunt_conductance=bus[:, GS] / ppc["baseMVA"] if bus[:, GS].any() else np.empty(0),
        fixed_loss=float(solved.res_dcline[["p_from_mw", "p_to_mw"]].sum().sum() / ppc["baseMVA"]),
    )
    return with_rated_switches(circuit, solved, elements, rated), admittance


def _numbering(solved: pp.pandapowerNet) -> tuple[Indices, Indices]:
    """The internal row of each node, and the node of each row."""
    all_types = solved._ppc["bus"][:, BUS_TYPE]
    types = all_types[all_types != NONE]
    order = np.argsort((types == REF) * 2 + (types != PV), kind="stable")
    node_of_row = np.full(len(all_types), -1, dtype=np.int64)
    node_of_row[order] = np.arange(len(types))
    return order, node_of_row


def with_rated_switches(
    circuit: Circuit,
    solved: pp.pandapowerNet,
    elements: list[Element],
    rated: list[tuple[str, int]],
    further: Sequence[Terminal] = (),
) -> Circuit:
    """The circuit with a probe for each. `further` are currents on top of those of the solved network."""
    columns = {index: position for position, (table, index) in enumerate(rated) if table == "switch"}
    if not columns:
        return circuit
    terminals = [*_terminals(solved, _numbering(solved)[1]), *further]
    return with_switch_probes(circuit, solved, elements, columns, terminals)


class Leg(NamedTuple):
    """One internal branch of a transformer. With three windings it has three, which meet at a star point."""

    branch: int
    """Its number in the circuit."""
    bus_columns: tuple[str | None, ...]
    """Which column of the transformer's table names the bus at each end."""
    stated: Complexes
    """Its admittance, [2, 2]."""
    by_position: Complexes


def tapped_legs(solved: pp.pandapowerNet, positions: Mapping[Any, list[int]]) -> dict[Any, list[Leg]]:
    """For each transformer, by table and index: its energised legs, as pandapower has them at these taps."""
    ppc = solved._ppc
    live = ppc["internal"]["branch_is"]
    work = copy.copy(solved)
    models = []
    for turn in range(max(map(len, positions.values()), default=0)):
        models.append(ppc["branch"].copy())
        for table, calculate in (("trafo", _calc_trafo_parameter), ("trafo3w", _calc_trafo3w_parameter)):
            moved = {index: own[min(turn, len(own) - 1)] for (kind, index), own in positions.items() if kind == table}
            if moved:
                work[table] = solved[table].astype({"tap_pos": float})
                work[table].loc[list(moved), "tap_pos"] = list(moved.values())
                calculate(work, ppc | {"branch": models[-1]})
    legs: dict[Any, list[Leg]] = {}
    for place, own in positions.items():
        table, index = place
        columns = {(leg, end): column for column, leg, end in _TERMINALS[table]}
        legs[place] = []
        for leg in range(3 if table == "trafo3w" else 1):
            row = _branch_rows(solved, table)[index] + leg * len(solved[table])
            if live[row]:
                rows = np.array([ppc["branch"][row], *(model[row] for model in models[: len(own)])])
                y_tt, y_ff, y_ft, y_tf = branch_vectors(rows, len(rows))
                stated, *by_position = np.array([[y_ff, y_ft], [y_tf, y_tt]]).transpose(2, 0, 1)
                ends = (columns.get((leg, 0)), columns.get((leg, 1)))
                legs[place].append(Leg(int(live[:row].sum()), ends, stated, np.array(by_position)))
    return legs


def _branch_rows(solved: pp.pandapowerNet, table: str) -> dict[int, int]:
    """The first internal branch of each of a table's elements that has one, by its index."""
    if table not in solved._pd2ppc_lookups["branch"]:
        return {}
    indices = solved.switch.index[solved._impedance_bb_switches] if table == "switch" else solved[table].index
    return {index: row for row, index in enumerate(indices, solved._pd2ppc_lookups["branch"][table][0])}


def _terminals(solved: pp.pandapowerNet, node_of_row: Indices) -> list[Terminal]:
    """Each end of an energised branch that no open switch parts from its bus."""
    ppc = solved._ppc
    live = np.flatnonzero(ppc["internal"]["branch_is"])
    branch = ppc["branch"][live]
    y_tt, y_ff, y_ft, y_tf = branch_vectors(branch, len(branch))
    admittances = dict(zip(live, np.array([[y_ff, y_ft], [y_tf, y_tt]]).transpose(2, 0, 1), strict=True))
    nodes = node_of_row[ppc["branch"][:, [F_BUS, T_BUS]].real.astype(int)].tolist()
    terminals = []
    for table, ends in _TERMINALS.items():
        for index, first_row in _branch_rows(solved, table).items():
            for column, leg, end in ends:
                row = first_row + leg * len(solved[table])
                bus = solved[table].at[index, column]
                if row in admittances and nodes[row][end] == node_of_row[solved._pd2ppc_lookups["bus"][bus]]:
                    current = list(zip(nodes[row], admittances[row][end], strict=True))
                    terminals.append(Terminal(table, index, bus, current))
    return terminals


def _ratings(solved: pp.pandapowerNet, rated: list[tuple[str, int]]) -> tuple[Floats, Indices]:
    """For each internal branch: the loading in percent of 1 p.u. of current at each end, and its column."""
    ppc = solved._ppc
    ends = ppc["branch"][:, [F_BUS, T_BUS]].real.astype(int)
    base_ka = ppc["baseMVA"] / (np.sqrt(3) * ppc["bus"][ends, BASE_KV])
    rated_ka = np.full(ends.shape, np.inf)
    column = np.full(len(ends), -1, dtype=np.int64)
    tables = {table for table, _ in rated}
    elements = {table: solved[table].to_dict("index") for table in tables}
    rows = {table: _branch_rows(solved, table) for table in tables}
    for position, (table, index) in enumerate(rated):
        element = elements[table][index]
        row = rows[table].get(index)
        if row is None:  # a switch without impedance
            continue
        if table == "trafo3w":
            for winding, side in enumerate(("hv", "mv", "lv")):
                leg = row + winding * len(solved.trafo3w)
                rated_ka[leg, min(winding, 1)] = element[f"sn_{side}_mva"] / np.sqrt(3) / element[f"vn_{side}_kv"]
                column[leg] = position
            continue
        if table == "switch":
            rated_ka[row] = element["in_ka"]
        elif table == "line":
            rated_ka[row] = element["max_i_ka"]
        else:
            rated_ka[row] = element["sn_mva"] / np.sqrt(3) / np.array([element["vn_hv_kv"], element["vn_lv_kv"]])
        if table != "switch":
            rated_ka[row] *= element["df"] * element["parallel"]
        column[row] = position
    return 100 * base_ka / rated_ka, column
