"""An unbalanced network as plain data, in volts, amperes and siemens. Every importer makes one.

A node is one conductor at one bus. Each element is its primitive admittance between some nodes, so no kind of line or
transformer needs code of its own.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cosim.foundation.arrays import Flags, Floats, Indices
from cosim.networks.circuit import Complexes
from cosim.networks.unbalanced.laws import Law

GROUND = -1
"""In place of a node. With a zero appended to the nodes' voltages, it indexes that zero."""


class Port(NamedTuple):
    """Two nodes between which power is drawn, or a voltage is judged."""

    start: int
    end: int
    base_v: float


class Primitive(NamedTuple):
    """The currents into an element at its `nodes` are `siemens` times their voltages. A node may come twice."""

    name: str
    nodes: Indices
    siemens: Complexes


class Source(NamedTuple):
    """A voltage behind an impedance."""

    impedance: Primitive
    volts: Complexes
    """For each of the primitive's nodes."""


class Load(NamedTuple):
    """It spreads its power evenly over its ports."""

    ports: tuple[Port, ...]
    kva: complex
    """At the ports' base voltage."""
    law: Law
    column: int
    """Where it is counted. It is unserved if that has no supply."""
    scales: bool = True
    """Whether a common factor on the loads applies to it."""
    holds_kvar: bool = False
    """Whether its reactive power stays as stated, whatever its active power does."""


class Column(NamedTuple):
    """An entry of `Feeder.bus_names`. Its demand is spread evenly over its ports, and its voltage is their mean."""

    name: str
    ports: tuple[Port, ...]
    """Empty if no source reaches it."""


class Rating(NamedTuple):
    """A branch's loading is the highest of some of its conductors' currents, each over what it may carry."""

    element: int
    rows: Indices
    """Of the element's primitive admittance."""
    amperes: Floats


class TapChanger(NamedTuple):
    """A winding whose tap a regulator moves. Its ratio is 1 + `step_pu` times the position."""

    element: int
    """In `PhaseModel.elements`, where it stands at `position`."""
    powers: Floats
    terms: Complexes
    """[powers, nodes, nodes]: the primitive admittance is the sum of each term times the ratio to its power."""
    step_pu: float
    lowest: int
    highest: int
    position: float
    """Where the model has it. A script may state a tap between two steps."""

    def siemens_at(self, position: float) -> Complexes:
        """The element's primitive admittance."""
        return np.tensordot((1 + self.step_pu * position) ** self.powers, self.terms, axes=1)


class Bank(NamedTuple):
    """A capacitor that a control switches."""

    element: int
    """In `PhaseModel.elements`, where it stands with the steps that are `closed`."""
    steps: Complexes
    """[steps, nodes, nodes]: what each step adds to the primitive admittance while it is closed."""
    closed: tuple[bool, ...]

    @property
    def position(self) -> float:
        """How many steps are closed."""
        return float(sum(self.closed))

    def closed_at(self, positions: Floats) -> Flags:
        """[..., steps]. Those that the model has closed are the first to close and the last to open."""
        turn = np.argsort(np.argsort(np.logical_not(self.closed), kind="stable"))
        return turn < np.asarray(positions)[..., None]


class Terminal(NamedTuple):
    """One end of an element. The current into its conductor k is row `first` + k of the element's admittance."""

    element: int
    first: int
    ports: tuple[tuple[int, int], ...]
    """For each phase, the two nodes between which a control there senses the voltage."""


class Control(NamedTuple):
    """One of OpenDSS's RegControl or CapControl."""

    name: str
    acts_on: TapChanger | Bank
    terminal: Terminal
    """Where it senses current and power, and the voltage unless `remote` is given."""
    remote: tuple[tuple[int, int], ...]
    """The ports of the bus whose voltage it senses instead, or nothing."""
    settings: dict[str, float | bool | str]
    """Every property, by OpenDSS's name in lower case and in its units.

    Also `base_v`, the rated voltage of a regulator's sensed winding, or a bank's `total_kvar`.
    """


@dataclass(frozen=True)
class PhaseModel:
    """Only nodes that a source reaches are numbered."""

    start_v: Complexes
    """The voltage of each node, near a solution. Every iteration starts from it."""
    elements: list[Primitive]
    sources: list[Source]
    loads: list[Load]
    columns: list[Column]
    ratings: list[Rating] = field(default_factory=list)
    three_phases: list[tuple[int, int, int]] = field(default_factory=list)
    """The nodes of each bus whose unbalance counts, in positive sequence."""
    steady_kva: dict[int, complex] = field(default_factory=dict)
    """By column, the constant power of the network's own generators and storage."""
    steady_amperes: dict[int, complex] = field(default_factory=dict)
    """By node, the current that current sources draw."""
    controls: list[Control] = field(default_factory=list)

    @property
    def nodes(self) -> int:
        return len(self.start_v)

    def source_vm_pu(self, source: Source) -> float:
        """The voltage behind its impedance, on the base of its bus."""
        node_v = np.full(self.nodes + 1, np.nan, dtype=complex)
        node_v[source.impedance.nodes] = source.volts
        return float(np.nanmax(self.column_vm_pu(node_v[:-1])))

    def column_vm_pu(self, node_v: Complexes) -> Floats:
        """What a power flow reports for these voltages."""
        volts = [*node_v.tolist(), 0j]
        sums = [sum(abs(volts[start] - volts[end]) / base for start, end, base in one.ports) for one in self.columns]
        return np.array(sums) / [len(column.ports) or np.nan for column in self.columns]


def stamped(primitives: Iterable[Primitive], nodes: int) -> sparse.csr_matrix:
    """The admittance matrix of some elements."""
    by_size: dict[int, list[Primitive]] = {}
    for primitive in primitives:
        by_size.setdefault(len(primitive.nodes), []).append(primitive)
    total = sparse.csr_matrix((nodes, nodes), dtype=complex)
    for alike in by_size.values():
        ends = np.array([primitive.nodes for primitive in alike])
        siemens = np.array([primitive.siemens for primitive in alike], dtype=complex)
        rows, columns = np.broadcast_arrays(ends[:, :, None], ends[:, None, :])
        kept = (rows != GROUND) & (columns != GROUND) & (siemens != 0)
        total += sparse.csr_matrix((siemens[kept], (rows[kept], columns[kept])), shape=total.shape)
    return total
