"""Where each bus of a circuit is judged, and where a device on it is connected.

That is from each phase to the neutral, or to the ground if the bus has no neutral of its own. In a delta system it is
from line to line. A split-phase service has its two legs, and the bus as a whole stands for the voltage across both.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cosim.foundation.arrays import Flags, Indices
from cosim.networks.opendss.compiled import Bus, Compiled
from cosim.networks.opendss.wording import Remarks
from cosim.networks.unbalanced.model import GROUND, Port, Primitive

_PHASE_NAMES = {1: "a", 2: "b", 3: "c"}
_NEUTRAL_SHARE = 0.1
"""Of the highest nominal voltage on the same lines. A node below it is no live phase."""
_LEAST_VOLTS = 1.0
_GROUNDING_SHARE = 1e-3
"""Of an element's admittance. OpenDSS ties every winding to the ground with far less."""
_BASE_MISMATCH = 0.1
_HIGH_LEG = 1.3
_THIRD_TURN = np.exp(2j * np.pi / 3)


class Judged(NamedTuple):
    """One bus. A phase without a supply has no port."""

    whole: tuple[Port, ...]
    phases: dict[str, Port | None]
    is_split: bool = False
    in_sequence: tuple[int, int, int] | None = None
    """Its nodes, if it has three phases."""


def components(pairs: list[tuple[int, int]], size: int) -> Indices:
    """A label for each of `size` things, which those that are joined share."""
    starts, ends = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return connected_components(sparse.coo_matrix((np.ones(len(starts)), (starts, ends)), (size, size)))[1]


class Judge:
    """A zone is a set of buses that lines join, with no transformer between them."""

    def __init__(self, circuit: Compiled, is_live: Flags, remarks: Remarks) -> None:
        self._remarks = remarks
        self._is_live = is_live
        self._nominal_v = np.append(circuit.nominal_v, 0)
        position = {bus.name: number for number, bus in enumerate(circuit.buses)}
        joining = [part for part in circuit.parts if part.is_closed and not part.is_transformer]
        zones = components([(position[part.buses[0]], position[part.buses[-1]]) for part in joining], len(position))
        self._zone_of = np.full(len(self._nominal_v), -1)
        number_of: dict[int, int] = {}
        for bus, zone in zip(circuit.buses, zones, strict=True):
            self._zone_of[list(bus.nodes.values())] = zone
            number_of |= {node: number for number, node in bus.nodes.items()}
        highest_v = np.zeros(len(position))
        np.maximum.at(highest_v, self._zone_of[:-1], np.abs(circuit.nominal_v))
        self._is_low = np.abs(self._nominal_v) < np.maximum(_NEUTRAL_SHARE * highest_v[self._zone_of], _LEAST_VOLTS)

        grounding = [source.impedance for source in circuit.sources] + [
            part.primitive
            for part in circuit.parts
            if part.is_transformer or (part.kind != "capacitor" and GROUND in part.primitive.nodes)
        ]
        self._grounded = {zone for primitive in grounding for zone in self._grounded_by(primitive)}
        # A source alone on its side of a transformer has no use for a ground, so scripts give it any.
        self._grounded |= {
            zones[position[bus]] for bus in circuit.source_buses if np.sum(zones == zones[position[bus]]) == 1
        }
        returns = {customer.load.ports[0].end for customer in circuit.customers if customer.is_wye} - {GROUND}
        wired = {node for part in circuit.parts if part.kind == "line" for node in part.primitive.nodes.tolist()}
        wound = {node for part in circuit.parts if part.is_transformer for node in part.primitive.nodes.tolist()}
        self._references = wired | (wound & returns)
        """The neutrals that customers use. The star point of a bank, a load or a primary winding is none."""
        self._return_numbers = {(self._zone_of[node], number_of[node]) for node in returns if self._is_low[node]}

    def _grounded_by(self, primitive: Primitive) -> list[int]:
        """The zones from which it would draw current if all their voltages rose together."""
        zones = self._zone_of[primitive.nodes]
        found = []
        for zone in set(zones.tolist()) - {-1}:
            own = primitive.siemens[np.ix_(zones == zone, zones == zone)]
            if np.abs(own.sum(axis=1)).max() > _GROUNDING_SHARE * np.abs(own).max():
                found.append(zone)
        return found

    def bus(self, bus: Bus) -> Judged | None:
        """None if it has nothing but neutrals."""
        neutrals = [node for number, node in bus.nodes.items() if self._is_neutral(number, node)]
        named = {
            _PHASE_NAMES.get(number, str(number)): node for number, node in bus.nodes.items() if node not in neutrals
        }
        if not named:
            return None
        live = {phase: node for phase, node in named.items() if self._is_live[node] and not self._is_low[node]}
        dead: dict[str, Port | None] = dict.fromkeys(named)
        if not live:
            return Judged((), dead)
        neutrals = [node for node in neutrals if node in self._references and self._is_live[node]]
        nodes = list(live.values())
        volts = self._nominal_v[nodes]
        is_floating = not neutrals and self._zone_of[nodes[0]] not in self._grounded
        has_high_leg = len(nodes) == 3 and np.abs(volts).max() > _HIGH_LEG * np.abs(volts).min()
        is_split = False
        if len(nodes) > 1 and (is_floating or has_high_leg):
            sentence = "These buses are in a delta system, so a, b and c stand for the voltages a-b, b-c and c-a: {}."
            self._remarks.add(sentence, bus.name)
            ends = zip(nodes, [*nodes[1:], nodes[0]], strict=True)
            ports = [self._port(bus, start, end, (sqrt(3), 2)) for start, end in ends]
            whole = tuple(ports if len(nodes) > 2 else ports[:1])
        else:
            if neutrals:
                sentence = "These buses have a neutral of their own, so their phases are judged against it: {}."
                self._remarks.add(sentence, bus.name)
            ports = [self._port(bus, node, neutrals[0] if neutrals else GROUND, (1,)) for node in nodes]
            is_split = len(nodes) == 2 and abs(volts.sum()) < _NEUTRAL_SHARE * abs(volts[0])
            whole = (Port(nodes[0], nodes[1], ports[0].base_v + ports[1].base_v),) if is_split else tuple(ports)
        return Judged(whole, dead | dict(zip(live, ports, strict=True)), is_split, self._in_sequence(nodes))

    def _is_neutral(self, number: int, node: int) -> bool:
        if not self._is_live[node]:
            return number not in _PHASE_NAMES
        is_return = number not in _PHASE_NAMES or (self._zone_of[node], number) in self._return_numbers
        return bool(self._is_low[node]) and is_return

    def _port(self, bus: Bus, start: int, end: int, factors: tuple[float, ...]) -> Port:
        """Its base is the bus's times one of the factors, unless the transformers' voltages contradict that."""
        nominal_v = self.nominal_v(start, end)
        base_v = min((factor * bus.base_v for factor in factors), key=lambda volts: abs(volts - nominal_v))
        if abs(base_v - nominal_v) <= _BASE_MISMATCH * nominal_v:
            return Port(start, end, base_v)
        self._remarks.add(
            "Set VoltageBases gives these buses no base within 10 % of their nominal voltage, so they are judged by "
            "that of the source and the transformers: {}.",
            bus.name,
        )
        return Port(start, end, nominal_v)

    def nominal_v(self, start: int, end: int) -> float:
        """Between two nodes, without the noise of a solution."""
        return max(float(f"{abs(self._nominal_v[start] - self._nominal_v[end]):.6g}"), _LEAST_VOLTS)

    def _in_sequence(self, nodes: list[int]) -> tuple[int, int, int] | None:
        if len(nodes) != 3:
            return None
        a, b, c = nodes
        forward, backward = (abs(self._nominal_v[nodes] @ _THIRD_TURN ** (turn * np.arange(3))) for turn in (1, -1))
        if min(forward, backward) > max(forward, backward) / 2:  # they are not three different phases
            return None
        return (a, b, c) if forward > backward else (a, c, b)
