"""The currents of rated switches, as sums that the kernel can take of a solution's voltages and demands."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp

from cosim.networks.circuit import Circuit, Complexes
from cosim.networks.elements import Element
from cosim.networks.switches import SWITCHED_TABLES, coupler_sides

Weights = list[tuple[int, complex]]
"""Nodes, and the current in per unit that 1 p.u. of voltage at each causes."""


class Terminal(NamedTuple):
    """Where a branch meets a bus."""

    table: str
    element: int
    bus: int
    """An index of `net.bus`."""
    current: Weights
    """From the bus into the branch."""


@dataclass(frozen=True)
class _Probe:
    column: int
    percent: float
    """The loading that 1 p.u. of current causes."""
    current: Weights
    side: list[int]
    """For a coupler, the positions of the buses whose demand it carries too."""


def with_switch_probes(
    circuit: Circuit,
    solved: pp.pandapowerNet,
    elements: list[Element],
    columns: dict[int, int],
    terminals: list[Terminal],
) -> Circuit:
    """`columns` gives the column of each rated switch, by its index."""
    probes = sorted(_probes(circuit, solved, columns, terminals), key=lambda probe: not probe.side)
    couplers = [probe for probe in probes if probe.side]
    demand_kva = _demand_by_bus_kva(elements, len(solved.bus))
    coupler_kva = [demand_kva[probe.side].sum(axis=0) for probe in couplers]
    fields: dict[str, Any] = {
        "probe_start": np.cumsum([0] + [len(probe.current) for probe in probes]),
        "probe_node": np.array([node for probe in probes for node, _ in probe.current], dtype=np.int64),
        "probe_weight": np.array([y * probe.percent for probe in probes for _, y in probe.current], dtype=complex),
        "probe_column": np.array([probe.column for probe in probes], dtype=np.int64),
        "coupler_start": np.cumsum([0] + [len(probe.side) for probe in couplers]),
        "coupler_bus": np.array([bus for probe in couplers for bus in probe.side], dtype=np.int64),
        "coupler_kva": np.array(coupler_kva, dtype=complex).reshape(-1, 4),
        "coupler_percent_per_kva": np.array([probe.percent / circuit.base_kw for probe in couplers], dtype=float),
    }
    return circuit._replace(**fields)


def _probes(
    circuit: Circuit, solved: pp.pandapowerNet, columns: dict[int, int], terminals: list[Terminal]
) -> list[_Probe]:
    position = {bus: number for number, bus in enumerate(solved.bus.index)}
    leaving = _shunt_currents(circuit, solved)
    into_branch: dict[tuple[str, int, int], Weights] = defaultdict(list)
    for terminal in terminals:
        leaving[terminal.bus] += terminal.current
        into_branch[terminal.table, terminal.element, terminal.bus] += terminal.current
    sides = coupler_sides(solved)
    switches = solved.switch.to_dict("index")
    probes = []
    for index, column in columns.items():
        switch = switches[index]
        bus = switch["bus"]
        if circuit.node_of_bus[position[bus]] < 0:
            continue
        if index in sides:
            current = [weight for member in sides[index] for weight in leaving[member]]
        elif switch["et"] in SWITCHED_TABLES:
            current = into_branch.get((SWITCHED_TABLES[switch["et"]], switch["element"], bus), [])
        else:
            continue  # with an impedance, it is a branch and is rated as one
        base_ka = circuit.base_kw / 1e3 / (np.sqrt(3) * solved.bus.vn_kv.at[bus])
        side = [position[member] for member in sides.get(index, [])]
        probes.append(_Probe(column, 100 * base_ka / switch["in_ka"], current, side))
    return probes


def _shunt_currents(circuit: Circuit, solved: pp.pandapowerNet) -> dict[int, Weights]:
    """By the index of their bus. Their results hold what their steps and rated voltages make of them."""
    currents = defaultdict(list)
    for index, bus in solved.shunt.bus.items():
        node = circuit.node_of_bus[solved.bus.index.get_loc(bus)]
        if node >= 0:
            drawn = solved.res_shunt.loc[index]
            admittance = 1e3 * complex(drawn.p_mw, -drawn.q_mvar) / circuit.base_kw / drawn.vm_pu**2
            currents[bus].append((int(node), admittance))
    return currents


def _demand_by_bus_kva(elements: list[Element], buses: int) -> Complexes:
    """[buses, 4], in the order of `Circuit.coupler_kva`."""
    demand_kva = np.zeros((buses, 4), dtype=complex)
    for element in elements:
        if element.role == "load":
            demand_kva[element.bus, 1:] += element.parts_kva
        else:
            demand_kva[element.bus, 0] += element.kva
    return demand_kva
