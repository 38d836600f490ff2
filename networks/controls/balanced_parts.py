"""The transformers and shunts of a pandapower network that controllers move, as parts of its circuit."""

from collections.abc import Mapping
from math import ceil, floor
from typing import NamedTuple

import numpy as np
import pandapower as pp

from cosim.networks import extraction
from cosim.networks.branches import rated_branches
from cosim.networks.circuit import Circuit
from cosim.networks.controls.equipment import Device, Sensor, Sensors, scaled
from cosim.networks.controls.switched_solver import Part, SwitchedSolver
from cosim.networks.elements import elements_of
from cosim.networks.switch_probes import Terminal


class Place(NamedTuple):
    """An element of a pandapower network."""

    table: str
    element: int


class _BranchEnd(NamedTuple):
    branch: int
    end: int
    current: Sensor


def column_of(table: str) -> str:
    """Where pandapower keeps an element's position."""
    return "step" if table == "shunt" else "tap_pos"


class KernelWiring:
    """Builds the fast solver, and says how it measures."""

    def __init__(
        self, net: pp.pandapowerNet, solved: pp.pandapowerNet, scale: float, devices: Mapping[Place, Device]
    ) -> None:
        self._net = net
        elements = elements_of(net)
        rated = rated_branches(net)
        self._circuit, self._admittance = extraction.extract_circuit(net, elements, rated, solved, scale)
        self._parts: list[Part] = []
        self._next_node = len(self._circuit.voltage)
        self._currents: dict[tuple[Place, str], Sensor] = {}
        self._terminals: list[Terminal] = []
        """What the parts draw from their buses beyond their stated admittance. Rated switches carry it too."""
        self._branch_ends: list[_BranchEnd] = []

        positions = {place: _whole_positions(device) for place, device in devices.items()}
        tapped = {place: values for place, values in positions.items() if place.table != "shunt"}
        legs = extraction.tapped_legs(solved, tapped)
        for number, place in enumerate(devices):
            if place.table == "shunt":
                self._add_shunt(solved, number, place, positions[place])
            for leg in legs.get(place, []):
                self._add_leg(number, place, positions[place][0], leg)
        circuit = extraction.with_rated_switches(self._circuit, solved, elements, rated, self._terminals)
        self._circuit = self._with_loadings_as_probes(circuit)

    def voltage(self, bus: int) -> Sensor:
        return [(self._node(bus), 1.0)]

    def current(self, place: Place, side: str) -> Sensor:
        return scaled(self._currents.get((place, f"{side}_bus"), []), -1)

    def solver(self, sensors: Sensors) -> SwitchedSolver:
        return SwitchedSolver(self._circuit, self._admittance, self._parts, sensors)

    def _node(self, bus: int) -> int:
        return int(self._circuit.node_of_bus[self._net.bus.index.get_loc(bus)])

    def _further_node(self, place: Place, bus_column: str | None, node: int) -> tuple[int, complex]:
        """Number the next terminal. It may lie inside its element, or behind an open switch."""
        weight = (self._next_node, 1 + 0j)
        self._next_node += 1
        if bus_column is not None:
            bus = self._net[place.table].at[place.element, bus_column]
            if self._node(bus) == node:
                self._terminals.append(Terminal(*place, bus, [weight]))
        return weight

    def _add_leg(self, device: int, place: Place, first: int, leg: extraction.Leg) -> None:
        nodes = self._circuit.branch_nodes[leg.branch]
        self._parts.append(Part.of_branch(device, first, nodes, leg.stated, leg.by_position))
        admittance = self._circuit.branch_admittance[leg.branch].reshape(2, 2)
        for end, bus_column in enumerate(leg.bus_columns):
            current = [*zip(nodes.tolist(), admittance[end], strict=True)]
            current.append(self._further_node(place, bus_column, nodes[end]))
            self._branch_ends.append(_BranchEnd(leg.branch, end, current))
            if bus_column is not None:
                self._currents[place, bus_column] = current

    def _add_shunt(self, solved: pp.pandapowerNet, device: int, place: Place, steps: list[int]) -> None:
        shunt = solved.shunt.loc[place.element]
        if shunt.get("step_dependency_table") in (True,):
            rows = solved.shunt_characteristic_table
            rows = rows[rows.id_characteristic == shunt.id_characteristic_table].set_index("step")
            mva = (rows.p_mw - 1j * rows.q_mvar).reindex(steps, fill_value=0).to_numpy(complex)
        else:
            mva = complex(shunt.p_mw, -shunt.q_mvar) * np.array(steps)
        table = mva * (solved.bus.vn_kv[shunt.bus] / shunt.vn_kv) ** 2 / solved.sn_mva
        node = self._node(shunt.bus)
        self._parts.append(Part.of_shunt(device, steps[0], node, np.interp(shunt.step, steps, table), table))
        self._further_node(place, "bus", node)

    def _with_loadings_as_probes(self, circuit: Circuit) -> Circuit:
        """The kernel's branches know the stated admittance alone, and a probe can add the rest of the current."""
        ends = [end for end in self._branch_ends if circuit.branch_column[end.branch] >= 0]
        probes = [scaled(current, circuit.branch_percent[branch, end]) for branch, end, current in ends]
        branches = np.array([branch for branch, _, _ in ends], dtype=np.int64)
        branch_column = circuit.branch_column.copy()
        branch_column[branches] = -1
        sizes = np.array([len(probe) for probe in probes], dtype=np.int64)
        nodes = np.array([node for probe in probes for node, _ in probe], dtype=np.int64)
        return circuit._replace(
            branch_column=branch_column,
            probe_start=np.append(circuit.probe_start, circuit.probe_start[-1] + sizes.cumsum()),
            probe_node=np.append(circuit.probe_node, nodes),
            probe_weight=np.append(circuit.probe_weight, [weight for probe in probes for _, weight in probe]),
            probe_column=np.append(circuit.probe_column, circuit.branch_column[branches]),
        )


def _whole_positions(device: Device) -> list[int]:
    return list(range(floor(min(device.lowest, device.stated)), ceil(max(device.highest, device.stated)) + 1))
