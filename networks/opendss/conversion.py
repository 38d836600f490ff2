"""From what OpenDSS compiled to the nodal model."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from cosim.foundation.arrays import Flags
from cosim.networks.flow import NetworkError
from cosim.networks.opendss.compiled import Bus, Compiled, Part, Plant
from cosim.networks.opendss.judging import Judge, Judged
from cosim.networks.opendss.wording import Remarks
from cosim.networks.unbalanced.model import (
    GROUND,
    Bank,
    Column,
    Control,
    Load,
    PhaseModel,
    Port,
    Primitive,
    Rating,
    stamped,
)

_OPEN_SIEMENS = 1e-11
"""OpenDSS leaves less than this between the ends of an open conductor."""


class Conversion(NamedTuple):
    """The model's elements and loads are in the order of the circuit's parts and customers."""

    model: PhaseModel
    buses: list[Bus]
    """Those that lead the columns."""
    phases: dict[int, dict[str, int]]
    """As in `Grid`."""
    rating_kva: list[float]
    plant_columns: list[int]
    node_names: list[str]
    """What OpenDSS calls each node of the model."""
    notices: list[str]


def convert(circuit: Compiled, line_rating_a: float | None) -> Conversion:
    """`line_rating_a` serves the lines for which the script gives no rating."""
    if not circuit.sources:
        raise NetworkError("The circuit has no enabled Vsource. Enable one.")
    remarks = Remarks()
    is_live = _reached(circuit)
    numbers = _Numbers(is_live)
    judge = Judge(circuit, is_live, remarks)
    judged = [(bus, found) for bus in circuit.buses if (found := judge.bus(bus))]
    if not any(found.whole for _, found in judged):
        raise NetworkError("The circuit has no voltage anywhere. Give its source a basekv and a pu above zero.")
    columns = _Columns(judged)

    plant_columns = [columns.for_plant(plant, judge, is_live) for plant in circuit.plants]
    steady_kva = dict.fromkeys(plant_columns, 0j)
    for column, plant in zip(plant_columns, circuit.plants, strict=True):
        steady_kva[column] += plant.kva
    rated = _rated_parts(circuit.parts, columns, line_rating_a, remarks)
    names = {node: f"{bus.name}.{number}" for bus in circuit.buses for number, node in bus.nodes.items()}
    model = PhaseModel(
        start_v=circuit.solved_v[is_live],
        elements=[numbers.primitive(part.primitive) for part in circuit.parts],
        sources=[source._replace(impedance=numbers.primitive(source.impedance)) for source in circuit.sources],
        loads=[
            numbers.load(one.load._replace(column=columns.for_load(one.name, one.bus))) for one in circuit.customers
        ],
        columns=[column._replace(ports=numbers.ports(column.ports)) for column in columns.columns],
        ratings=[
            Rating(number, np.arange(part.phases), np.full(part.phases, part.normal_amperes)) for number, part in rated
        ],
        three_phases=[numbers.nodes(found.in_sequence) for _, found in judged if found.in_sequence],
        steady_kva=steady_kva,
        steady_amperes={numbers.of[node]: amperes for node, amperes in circuit.steady_amperes.items() if is_live[node]},
        controls=[numbers.control(control) for control in circuit.controls if is_live[control.terminal.ports[0][0]]],
    )
    return Conversion(
        model=model,
        buses=[bus for bus, _ in judged],
        phases=columns.phases,
        rating_kva=[_rating_kva(part, circuit) for _, part in rated],
        plant_columns=plant_columns,
        node_names=[names[node] for node in np.flatnonzero(is_live).tolist()],
        notices=remarks.notices(),
    )


def _reached(circuit: Compiled) -> Flags:
    """Which nodes some source reaches, even if only through a load or a capacitor that is open just now."""
    links = [part.primitive for part in circuit.parts] + [source.impedance for source in circuit.sources]
    for control in circuit.controls:
        if isinstance(control.acts_on, Bank):
            links.append(links[control.acts_on.element]._replace(siemens=control.acts_on.steps.sum(axis=0)))
    for customer in circuit.customers:
        links += [Primitive("", np.array(port[:2]), np.ones((2, 2), complex)) for port in customer.load.ports]
    patterns = (link._replace(siemens=(np.abs(link.siemens) > _OPEN_SIEMENS).astype(complex)) for link in links)
    labels = connected_components(stamped(patterns, len(circuit.solved_v)).real, directed=False)[1]
    fed = np.concatenate([source.impedance.nodes for source in circuit.sources])
    return np.isin(labels, labels[fed[fed != GROUND]])


class _Numbers:
    """Renumbers the nodes without those that no source reaches. These have no voltage, so they become the ground."""

    def __init__(self, is_live: Flags) -> None:
        self._array = np.append(np.where(is_live, np.cumsum(is_live) - 1, GROUND), GROUND)
        self.of: list[int] = self._array.tolist()

    def nodes(self, nodes: tuple) -> tuple:
        return tuple(self.of[node] for node in nodes)

    def primitive(self, primitive: Primitive) -> Primitive:
        return primitive._replace(nodes=self._array[primitive.nodes])

    def ports(self, ports: tuple[Port, ...]) -> tuple[Port, ...]:
        return tuple(Port(self.of[start], self.of[end], base_v) for start, end, base_v in ports)

    def load(self, load: Load) -> Load:
        """A port without a supply stays while another has one, as it takes its share of the power with it."""
        ports = self.ports(load.ports)
        return load._replace(ports=ports if any(port.start != port.end for port in ports) else ())

    def control(self, control: Control) -> Control:
        terminal = control.terminal._replace(ports=tuple(map(self.nodes, control.terminal.ports)))
        return control._replace(terminal=terminal, remote=tuple(map(self.nodes, control.remote)))


class _Columns:
    """The buses, then their phases, then any other connection that a plant has."""

    def __init__(self, judged: list[tuple[Bus, Judged]]) -> None:
        self.columns = [Column(bus.name, found.whole) for bus, found in judged]
        self.of_bus = {bus.name: column for column, (bus, _) in enumerate(judged)}
        self.phases: dict[int, dict[str, int]] = {}
        self._labels: dict[int, str] = {GROUND: "g"}
        for column, (bus, found) in enumerate(judged):
            self.phases[column] = {"ab": column} if found.is_split else {}
            for phase, port in found.phases.items():
                self.phases[column][phase] = len(self.columns)
                self.columns.append(Column(f"{bus.name}.{phase}", (port,) if port else ()))
            self._labels |= {node: {1: "a", 2: "b", 3: "c"}.get(number, "n") for number, node in bus.nodes.items()}
        self._others: dict[frozenset[frozenset[int]], int] = {}

    def for_load(self, name: str, bus: str) -> int:
        if bus not in self.of_bus:
            raise NetworkError(f"{name} is on bus {bus}, which has only neutrals. Connect it to a phase.")
        return self.of_bus[bus]

    def for_plant(self, plant: Plant, judge: Judge, is_live: Flags) -> int:
        """One with exactly the plant's ports."""
        bus = self.for_load(plant.name, plant.bus)
        if not self.columns[bus].ports or not all(
            is_live[node] for ends in plant.ends for node in ends if node != GROUND
        ):
            return bus
        wanted = frozenset(map(frozenset, plant.ends))
        for column in (bus, *self.phases[bus].values()):
            if frozenset(frozenset(port[:2]) for port in self.columns[column].ports) == wanted:
                return column
        if wanted not in self._others:
            self._others[wanted] = len(self.columns)
            name = "+".join(self._labels[start] + self._labels[end] for start, end in plant.ends)
            # It is judged on the same scale as its bus.
            own = self.columns[bus].ports[0]
            scale = own.base_v / judge.nominal_v(own.start, own.end)
            ports = tuple(Port(start, end, scale * judge.nominal_v(start, end)) for start, end in plant.ends)
            self.columns.append(Column(f"{plant.bus}.{name}", ports))
        return self._others[wanted]


def _rated_parts(
    parts: list[Part], columns: _Columns, line_rating_a: float | None, remarks: Remarks
) -> list[tuple[int, Part]]:
    rated = []
    for number, part in enumerate(parts):
        if not part.is_closed or not all(bus in columns.of_bus for bus in part.buses[:2]):
            continue
        if part.kind == "line" and line_rating_a and (part.has_default_rating or part.normal_amperes <= 0):
            part = part._replace(normal_amperes=line_rating_a)
        elif part.has_default_rating:
            sentence = "These lines have OpenDSS's default rating of 400 A. Set normamps or network.line_rating_a: {}."
            remarks.add(sentence, part.name)
        if part.normal_amperes > 0:
            rated.append((number, part))
    return rated


def _rating_kva(part: Part, circuit: Compiled) -> float:
    if part.is_transformer:
        return part.normal_kva
    nodes = part.primitive.nodes[: part.phases]
    return part.normal_amperes * float(np.abs(circuit.nominal_v[nodes[nodes != GROUND]]).sum()) / 1e3
