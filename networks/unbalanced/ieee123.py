"""The IEEE 123-node feeder as a model, from its published tables."""

from typing import Any

import numpy as np

from cosim.networks.circuit import Complexes
from cosim.networks.ieee123 import PHASORS, node_names, phase_matrices
from cosim.networks.unbalanced.laws import CONSTANT_CURRENT, CONSTANT_IMPEDANCE, CONSTANT_POWER
from cosim.networks.unbalanced.model import (
    GROUND,
    Column,
    Control,
    Load,
    PhaseModel,
    Port,
    Primitive,
    Rating,
    Source,
    TapChanger,
    Terminal,
)

_BASE_VA = 1e6
"""Of one phase. It is the base of the next two."""
_REGULATOR_PU = 1e-5j
"""All but ideal. Its drop gives the current."""
_SOURCE_PU = 1e-12j
_MOST_TAP = 16
_LAWS = {"PQ": CONSTANT_POWER, "I": CONSTANT_CURRENT, "Z": CONSTANT_IMPEDANCE}


class Ieee123:
    """All its voltages are referred to the primary side. The lines are the first elements."""

    def __init__(self, tables: dict[str, Any]) -> None:
        self.tables = tables
        self.buses = node_names(tables)
        self.base_v = tables["kv"] * 1e3 / np.sqrt(3)
        self._base_siemens = _BASE_VA / self.base_v**2
        self.phases = self._phases_by_bus()
        joined = {end: start for start, end, closed in tables["switches"] if closed}
        own = [(bus, phase) for bus in self.buses if bus not in joined for phase in self.phases[bus]]
        numbers = {key: number for number, key in enumerate(own)}
        self.node = {
            (bus, phase): numbers[joined.get(bus, bus), phase] for bus in self.buses for phase in self.phases[bus]
        }
        """Buses joined by a closed switch share their nodes."""
        self._flat_v = np.array([self.base_v * PHASORS["abc".index(phase)] for _, phase in own])

    def model(self, source_vm_pu: float, rating_a: float | None) -> PhaseModel:
        """`rating_a` is that of every line."""
        tables = self.tables
        lines = [self._line(*line) for line in tables["lines"]]
        elements = [*lines, *(self._capacitor(*row) for row in tables["capacitors"]), self._step_down()]
        controls: list[Control] = []
        for row in tables["regulators"]:
            self._add_regulators(elements, controls, *row)
        ratings = []
        if rating_a:
            for number, line in enumerate(lines):
                phases = len(line.nodes) // 2
                ratings.append(Rating(number, np.arange(phases), np.full(phases, rating_a)))
        stiff = Primitive("source", self._nodes(tables["source"], "abc"), np.eye(3) * self._base_siemens / _SOURCE_PU)
        columns = [Column(bus, self._ports(bus, self.phases[bus])) for bus in self.buses]
        columns += [Column(f"{bus}.{phase}", self._ports(bus, phase)) for bus, phase in self.node]
        whole = [bus for bus in self.buses if self.phases[bus] == "abc"]
        return PhaseModel(
            start_v=source_vm_pu * self._flat_v,
            elements=elements,
            sources=[Source(stiff, source_vm_pu * self.base_v * PHASORS)],
            loads=[self._load(*row) for row in tables["loads"]],
            columns=columns,
            ratings=ratings,
            three_phases=[(self.node[bus, "a"], self.node[bus, "b"], self.node[bus, "c"]) for bus in whole],
            controls=controls,
        )

    def _phases_by_bus(self) -> dict[str, str]:
        tables = self.tables
        links = [(*line[:2], tables["configurations"][str(line[3])]["phases"]) for line in tables["lines"]]
        links += [row[:3] for row in tables["regulators"]]
        links.append((tables["transformer"]["from"], tables["transformer"]["to"], "abc"))
        phases = dict.fromkeys(self.buses, "")
        for start, end, used in links:
            phases[start] += used
            phases[end] += used
        return {bus: "".join(sorted(set(used))) for bus, used in phases.items()}

    def _nodes(self, bus: str, phases: str) -> np.ndarray:
        return np.array([self.node[bus, phase] for phase in phases])

    def _ends(self, start: str, end: str, phases: str) -> np.ndarray:
        return np.append(self._nodes(start, phases), self._nodes(end, phases))

    def _ports(self, bus: str, phases: str) -> tuple[Port, ...]:
        return tuple(Port(self.node[bus, phase], GROUND, self.base_v) for phase in phases)

    def _line(self, start: str, end: str, feet: float, number: int) -> Primitive:
        configuration = self.tables["configurations"][str(number)]
        ohm, microsiemens = phase_matrices(configuration, feet)
        series = np.linalg.inv(ohm)
        shunt = 0.5e-6j * microsiemens
        siemens = np.block([[series + shunt, -series], [-series, series + shunt]])
        return Primitive(f"line.{start}_{end}", self._ends(start, end, configuration["phases"]), siemens)

    def _capacitor(self, bus: str, phases: str, kvar: float) -> Primitive:
        siemens = 1e3j * kvar / len(phases) / self.base_v**2 * np.eye(len(phases))
        return Primitive(f"capacitor.{bus}", self._nodes(bus, phases), siemens)

    def _step_down(self) -> Primitive:
        row = self.tables["transformer"]
        series = 1e3 * row["kva"] / 3 / self.base_v**2 / complex(row["r_percent"], row["x_percent"]) * 100
        common = np.full((3, 3), 1 / 3)
        siemens = series * np.kron([[1, -1], [-1, 1]], np.eye(3) - common)
        siemens[3:, 3:] += series * common  # a delta has no neutral, so its voltages are taken about their centre
        return Primitive("transformer.step_down", self._ends(row["from"], row["to"], "abc"), siemens)

    def _add_regulators(
        self, elements: list[Primitive], controls: list[Control], start: str, end: str, phases: str, taps: list[int]
    ) -> None:
        """A ganged one moves all its phases together, and senses the first."""
        relay = self.tables["regulator_control"][start]
        for number, group in enumerate([phases] if relay.get("ganged") else phases):
            series = np.eye(len(group)) * self._base_siemens / _REGULATOR_PU
            patterns = ([[1, 0], [0, 0]], [[0, -1], [-1, 0]], [[0, 0], [0, 1]])
            terms: Complexes = np.array([np.kron(pattern, series) for pattern in patterns])
            changer = TapChanger(
                element=len(elements),
                powers=np.array([2.0, 1.0, 0.0]),
                terms=terms,
                step_pu=self.tables["tap_step_pu"],
                lowest=-_MOST_TAP,
                highest=_MOST_TAP,
                position=float(taps[number]),
            )
            settings: dict[str, float | bool | str] = {
                "vreg": relay["level_v"],
                "band": relay["band_v"],
                "ptratio": relay["pt_ratio"],
                "ctprim": relay["ct_a"],
                "r": relay["r_v"][number],
                "x": relay["x_v"][number],
                "base_v": self.base_v,
                "ptphase": 1.0,
                "maxtapchange": 1.0,
                "delay": len(controls) + 1.0,  # so that the first one out of its band moves
            }
            sensed = tuple(port[:2] for port in self._ports(end, group))
            name = f"{start}.{group}"
            controls.append(Control(name, changer, Terminal(len(elements), len(group), sensed), (), settings))
            nodes = self._ends(start, end, group)
            elements.append(Primitive(f"transformer.{name}", nodes, changer.siemens_at(changer.position)))

    def _load(self, bus: str, phases: str, connection: str, model: str, kw: float, kvar: float) -> Load:
        ports = self._ports(bus, phases)
        if connection == "delta":
            ports = (Port(ports[0].start, ports[1].start, self.base_v * np.sqrt(3)),)
        return Load(ports, complex(kw, kvar), _LAWS[model], self.buses.index(bus))
