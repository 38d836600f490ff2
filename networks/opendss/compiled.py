"""What OpenDSS makes of a script, as plain data. Nodes are numbered as OpenDSS does, from 0."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from cosim.foundation.arrays import Indices
from cosim.networks.circuit import Complexes
from cosim.networks.unbalanced.model import Control, Load, Primitive, Source
from cosim.networks.unbalanced.shapes import Shape, Shaped


class Bus(NamedTuple):
    """A bus, with the node behind each of its numbers."""

    name: str
    nodes: dict[int, int]
    base_v: float
    """From phase to ground. Zero if the script gives none."""
    place: tuple[float, float] | None


class Part(NamedTuple):
    """A line, transformer, capacitor or anything else that is an admittance."""

    primitive: Primitive
    buses: tuple[str, ...]
    """Of its terminals."""
    phases: int
    is_closed: bool
    normal_amperes: float = 0.0
    has_default_rating: bool = False
    normal_kva: float = 0.0
    """Of a transformer."""

    @property
    def kind(self) -> str:
        return self.primitive.name.partition(".")[0]

    @property
    def name(self) -> str:
        return self.primitive.name.partition(".")[2]

    @property
    def is_transformer(self) -> bool:
        return self.kind in ("transformer", "autotrans")

    def terminal_nodes(self, terminal: int) -> Indices:
        return self.primitive.nodes.reshape(len(self.buses), -1)[terminal]


class Customer(NamedTuple):
    """A load. Its column is not yet known."""

    name: str
    bus: str
    load: Load
    is_wye: bool
    shaped: Shaped | None


class Plant(NamedTuple):
    """A generator, PV system or store, at the power that it has in OpenDSS's solution."""

    kind: Literal["generator", "pvsystem", "storage"]
    name: str
    bus: str
    ends: tuple[tuple[int, int], ...]
    kva: complex
    """Drawn."""
    columns: dict[str, float]
    """What else pandapower's table would say of it."""
    shaped: Shaped | None


@dataclass(frozen=True)
class Compiled:
    """A circuit with its controls where OpenDSS's own solution settles them."""

    name: str
    buses: list[Bus]
    solved_v: Complexes
    is_solved: bool
    nominal_v: Complexes
    """Without load, with the sources at 1 p.u. and all taps neutral."""
    parts: list[Part]
    sources: list[Source]
    source_buses: list[str]
    customers: list[Customer]
    plants: list[Plant]
    steady_amperes: dict[int, complex]
    controls: list[Control]
    """They number the elements as `parts` does."""
    shapes: dict[str, Shape]
    notices: list[str]
