"""The feeder's phase nodes, admittances and loads, in per unit of one phase.

Columns of a power flow are the buses, then their phases, such as `65.a`. A bus spreads its demand evenly over its
phases, and reports their mean voltage.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cosim.networks.circuit import Circuit, Complexes
from cosim.networks.ieee123 import PHASORS, node_names, phase_matrices

BASE_KW = 1000.0
REGULATOR_PU = 1e-5j
"""All but ideal. Its drop gives the current."""
_MODELS = ("PQ", "I", "Z")
Probe = dict[int, complex]
"""Weights on node voltages. The power flow reports the size of their sum."""


@dataclass(frozen=True)
class Regulator:
    """One tap changer. It moves all its phases together, and senses the first."""

    name: str
    ends: list[tuple[int, int]]
    published_tap: int
    target_pu: float
    half_band_pu: float
    compensation_pu: complex


class PhaseModel:
    """Builds the circuit of an unbalanced feeder from its tables."""

    def __init__(self, tables: dict[str, Any], source_vm_pu: float, rating_a: float | None) -> None:
        self.tables = tables
        self.buses = node_names(tables)
        self._base_v = tables["kv"] * 1e3 / np.sqrt(3)
        self._base_a = BASE_KW * 1e3 / self._base_v
        self._number_nodes()
        self._entries: list[tuple[int, int, complex]] = []
        lines = [self._add_line(*line) for line in tables["lines"]]
        self._add_shunts_and_transformer()
        self.regulators = [regulator for row in tables["regulators"] for regulator in self._regulators(*row)]
        self.rating_a = rating_a
        self.rated = len(lines) if rating_a else 0
        self.rating_kva = np.array(
            [len(phases) * self._base_v * (rating_a or 0) / 1e3 for phases in lines[: self.rated]]
        )
        self._probes = [
            (column, {node: 100 * self._base_a / (rating_a or 1) * y for node, y in current.items()})
            for column, currents in enumerate(lines[: self.rated])
            for current in currents
        ]
        whole = [bus for bus in self.buses if self.phases[bus] == "abc"]
        for number, (bus, turn) in enumerate((bus, turn) for turn in (1, -1) for bus in whole):
            weights = dict(zip(self._nodes(bus, "abc"), PHASORS**turn, strict=True))  # negative, then positive sequence
            self._probes.append((self.rated + len(self.regulators) + number, weights))
        self.probe_columns = self._probes[-1][0] + 1
        self.flat = np.empty(self.size, dtype=complex)
        for (_, phase), node in self.node.items():
            self.flat[node] = source_vm_pu * PHASORS["abc".index(phase)]
        self._add_loads()

    def _number_nodes(self) -> None:
        """Buses joined by a closed switch share their nodes. The source's come last."""
        tables = self.tables
        phases = dict.fromkeys(self.buses, "")
        links = [(*line[:2], tables["configurations"][str(line[3])]["phases"]) for line in tables["lines"]]
        links += [row[:3] for row in tables["regulators"]] + [
            (tables["transformer"]["from"], tables["transformer"]["to"], "abc")
        ]
        for start, end, used in links:
            phases[start], phases[end] = phases[start] + used, phases[end] + used
        self.phases = {bus: "".join(sorted(set(used))) for bus, used in phases.items()}
        joined = {end: start for start, end, closed in tables["switches"] if closed}
        own = sorted((bus for bus in self.buses if bus not in joined), key=lambda bus: bus == tables["source"])
        numbers = {key: number for number, key in enumerate((bus, phase) for bus in own for phase in self.phases[bus])}
        self.node = {
            (bus, phase): numbers[joined.get(bus, bus), phase] for bus in self.buses for phase in self.phases[bus]
        }
        self.size = len(numbers)
        self.names = (*self.buses, *(f"{bus}.{phase}" for bus, phase in self.node))

    def _nodes(self, bus: str, phases: str) -> list[int]:
        return [self.node[bus, phase] for phase in phases]

    def _add(self, nodes: list[int], block: Complexes) -> None:
        self._entries += [(row, column, block[i, j]) for i, row in enumerate(nodes) for j, column in enumerate(nodes)]

    def _add_line(self, start: str, end: str, feet: float, number: int) -> list[Probe]:
        """Return the current into each of its phases."""
        configuration = self.tables["configurations"][str(number)]
        base_ohm = self._base_v / self._base_a
        impedance, susceptance_us = phase_matrices(configuration, feet)
        series = np.linalg.inv(impedance) * base_ohm
        shunt = 0.5e-6j * susceptance_us * base_ohm
        nodes = self._nodes(start, configuration["phases"]) + self._nodes(end, configuration["phases"])
        self._add(nodes, block := np.block([[series + shunt, -series], [-series, series + shunt]]))
        return [dict(zip(nodes, row, strict=True)) for row in block[: len(series)]]

    def _add_shunts_and_transformer(self) -> None:
        for bus, phases, kvar in self.tables["capacitors"]:
            self._add(self._nodes(bus, phases), 1j * kvar / len(phases) / BASE_KW * np.eye(len(phases)))
        step_down = self.tables["transformer"]
        common = np.full((3, 3), 1 / 3)
        series = step_down["kva"] / 3 / BASE_KW / complex(step_down["r_percent"], step_down["x_percent"]) * 100
        secondary = self._nodes(step_down["to"], "abc")
        self._add(
            self._nodes(step_down["from"], "abc") + secondary, series * np.kron([[1, -1], [-1, 1]], np.eye(3) - common)
        )
        self._add(secondary, series * common)  # a delta has no neutral, so its voltages are taken about their centre

    def _regulators(self, start: str, end: str, phases: str, taps: list[int]) -> list[Regulator]:
        control = self.tables["regulator_control"][start]
        found = []
        relay_v = self._base_v / control["pt_ratio"]
        for number, group in enumerate([phases] if control.get("ganged") else phases):
            ohm = complex(control["r_v"][number], control["x_v"][number]) / control["ct_a"]
            ends = list(zip(self._nodes(start, group), self._nodes(end, group), strict=True))
            band = control["level_v"] / relay_v, control["band_v"] / 2 / relay_v
            found.append(Regulator(f"{start}.{group}", ends, taps[number], *band, ohm * self._base_a / relay_v))
        return found

    def _add_loads(self) -> None:
        self.load, self.load_kw = np.zeros((3, self.size), dtype=complex), np.zeros(len(self.names))
        self.phase_load_kw = np.zeros(len(self.names))
        delta = []
        for bus, phases, connection, model, kw, kvar in self.tables["loads"]:
            parts = complex(kw, kvar) / BASE_KW * (np.array(_MODELS) == model)
            self.load_kw[self.names.index(bus)] += kw
            self.phase_load_kw[[self.names.index(f"{bus}.{phase}") for phase in phases]] += kw / len(phases)
            if connection == "delta":
                delta.append((self._nodes(bus, phases), parts / np.sqrt(3) ** np.arange(3)))
            else:
                self.load[:, self._nodes(bus, phases)] += parts[:, None] / len(phases)
        self._delta = np.array([nodes for nodes, _ in delta]), np.array([parts for _, parts in delta])

    def circuit(self, taps: tuple[int, ...], voltage: Complexes) -> tuple[Circuit, sparse.csr_matrix]:
        """Its outputs past the loadings are each relay's voltage, then the negative and the positive sequences."""
        entries = list(self._entries)
        probes = list(self._probes)
        series = 1 / REGULATOR_PU
        for number, (regulator, tap) in enumerate(zip(self.regulators, taps, strict=True)):
            ratio = 1 + self.tables["tap_step_pu"] * tap
            for a, b in regulator.ends:
                entries += [(a, a, ratio**2 * series), (a, b, -ratio * series), (b, a, -ratio * series), (b, b, series)]
            (a, b) = regulator.ends[0]
            drop = regulator.compensation_pu * series
            probes.append((self.rated + number, {a: -drop * ratio, b: 1 + drop}))
        rows, columns, values = zip(*entries, strict=True)
        admittance = sparse.csr_matrix((values, (rows, columns)))
        free = self.size - 3
        spread = [
            (column, self.node[bus, phase], 1 / len(self.phases[bus]))
            for column, bus in enumerate(self.buses)
            for phase in self.phases[bus]
        ]
        circuit = Circuit(
            base_kw=BASE_KW,
            free=free,
            node_of_bus=np.array([-1] * len(self.buses) + list(self.node.values())),
            voltage=voltage,
            regulated_vm=np.empty(0),
            fixed_demand=np.zeros(self.size, dtype=complex),
            load=self.load,
            slack_admittance=admittance[free:].toarray(),
            branch_nodes=np.empty((0, 2), dtype=np.int64),
            branch_admittance=np.empty((0, 4), dtype=complex),
            branch_percent=np.empty((0, 2)),
            branch_column=np.empty(0, dtype=np.int64),
            rated=self.probe_columns,
            delta_nodes=self._delta[0],
            delta_load=self._delta[1],
            spread=np.array([row[:2] for row in spread]),
            spread_share=np.array([row[2] for row in spread]),
            probe_start=np.cumsum([0] + [len(weights) for _, weights in probes]),
            probe_node=np.array([node for _, weights in probes for node in weights]),
            probe_weight=np.array([weight for _, weights in probes for weight in weights.values()], dtype=complex),
            probe_column=np.array([column for column, _ in probes]),
        )
        return circuit, admittance
