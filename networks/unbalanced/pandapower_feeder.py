"""A pandapower network with zero-sequence data, phase by phase."""

from collections.abc import Iterator
from dataclasses import replace
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp

from cosim.networks import extraction
from cosim.networks.branches import listed, rated_branches, rating_kva
from cosim.networks.elements import Element, elements_of, number_in
from cosim.networks.faults import refuse_faults
from cosim.networks.feeder import bus_names_of
from cosim.networks.omissions import notices_of
from cosim.networks.pandapower_controllers import controllers_of
from cosim.networks.unbalanced.feeder import PhaseFeeder
from cosim.networks.unbalanced.laws import CONSTANT_POWER
from cosim.networks.unbalanced.model import GROUND, Column, Load, PhaseModel, Port, Rating
from cosim.networks.unbalanced.pandapower_referee import ThreePhaseReferee
from cosim.networks.unbalanced.sequences import SequenceNetwork, sequence_network
from cosim.networks.unbalanced.solver import PhaseSolver
from cosim.networks.working_copy import copy_of, load_by_bus_kva

_WYE = ("a", "b", "c")
_DELTA = ("ab", "bc", "ca")


class _Connected(NamedTuple):
    """An element, or one phase of an asymmetric one."""

    element: Element
    phases: tuple[str, ...]


class UnbalancedFeeder(PhaseFeeder):
    """It gives what `runpp_3ph` does. As there, the neutral is one with the ground."""

    def __init__(self, net: pp.pandapowerNet) -> None:
        refuse_faults(net)
        network = sequence_network(net)
        whole = elements_of(net)
        connected = [part for element in whole for part in _parts(net, element)]
        columns = _Columns(net, network)
        loads = []
        elements = []
        steady_kva: dict[int, complex] = {}
        for element, phases in connected:
            if element.role == "load":
                loads.append(Load(columns.ports(element.bus, phases), element.kva, CONSTANT_POWER, element.bus))
                elements.append(element)
            else:
                column = columns.of(element.bus, phases)
                steady_kva[column] = steady_kva.get(column, 0) + element.kva
                elements.append(replace(element, bus=column))
        rated = [branch for branch in rated_branches(net) if branch in network.element_of]
        model = PhaseModel(
            start_v=network.idle_v,
            elements=network.elements,
            sources=network.sources,
            loads=loads,
            columns=columns.columns,
            ratings=[_rating(net, *branch, network.element_of[branch]) for branch in rated],
            three_phases=[(node, node + 1, node + 2) for node in network.first_node.tolist() if node >= 0],
            steady_kva=steady_kva,
        )
        ratings_kva = np.array([rating_kva(net, *branch) for branch in rated])
        super().__init__(copy_of(net), PhaseSolver.of(model), rated, ratings_kva, columns.phases)
        self._set_elements(elements)
        self._first_node = network.first_node
        solved = extraction.solved_copy(net, load_by_bus_kva(whole, len(net.bus)))[0]
        balanced_notices = notices_of(net, solved, runs_controllers=True, solves_phases=True)
        self._notices = [*net.get("reader_notices", []), *balanced_notices, *_notices(net, whole)]

    def _referee(self) -> Any:
        return ThreePhaseReferee(self.net, self._model, self._first_node, self.rated_branches)


def _parts(net: pp.pandapowerNet, element: Element) -> Iterator[_Connected]:
    element = replace(element, current_share=0j, impedance_share=0j)
    phases = _DELTA if element.type == "delta" else _WYE
    if not element.table.startswith("asymmetric"):
        yield _Connected(element, phases)
        return
    row = net[element.table].loc[element.index].to_dict()
    factor = 1e3 * element.scaling * (1 if element.role == "load" else -1)
    kva = [factor * complex(number_in(row, f"p_{one}_mw", 0), number_in(row, f"q_{one}_mvar", 0)) for one in _WYE]
    if len(set(kva)) == 1:
        yield _Connected(element, phases)
        return
    for phase, own_kva in zip(phases, kva, strict=True):
        if own_kva:
            yield _Connected(replace(element, kva=own_kva), (phase,))


class _Columns:
    """The buses, then their phases, then the connections of any plants in delta."""

    def __init__(self, net: pp.pandapowerNet, network: SequenceNetwork) -> None:
        self._names = bus_names_of(net)
        self._first_node = network.first_node.tolist()
        self._base_v = (1e3 * net.bus.vn_kv / sqrt(3)).tolist()
        self._numbers: dict[tuple[int, tuple[str, ...]], int] = {}
        self.columns: list[Column] = []
        buses = range(len(net.bus))
        for bus in buses:
            self.of(bus, _WYE)
        self.phases = {bus: {phase: self.of(bus, (phase,)) for phase in _WYE} for bus in buses}

    def ports(self, bus: int, phases: tuple[str, ...]) -> tuple[Port, ...]:
        first = self._first_node[bus]
        if first < 0:
            return ()
        ends = [[first + _WYE.index(letter) for letter in phase] for phase in phases]
        base_v = self._base_v[bus]
        return tuple(
            Port(one[0], one[1], sqrt(3) * base_v) if one[1:] else Port(one[0], GROUND, base_v) for one in ends
        )

    def of(self, bus: int, phases: tuple[str, ...]) -> int:
        """It is added when it is first asked for."""
        if (bus, phases) not in self._numbers:
            self._numbers[bus, phases] = len(self.columns)
            name = self._names[bus] if phases == _WYE else f"{self._names[bus]}.{'+'.join(phases)}"
            self.columns.append(Column(name, self.ports(bus, phases)))
        return self._numbers[bus, phases]


def _rating(net: pp.pandapowerNet, table: str, index: int, element: int) -> Rating:
    """Each phase at both ends."""
    cell = net[table].at
    if table == "line":
        ends_a = np.full(2, 1e3 * cell[index, "max_i_ka"])
    else:
        ends_a = 1e3 * cell[index, "sn_mva"] / sqrt(3) / np.array([cell[index, "vn_hv_kv"], cell[index, "vn_lv_kv"]])
    return Rating(element, np.arange(6), ends_a.repeat(3) * cell[index, "df"] * cell[index, "parallel"])


def _notices(net: pp.pandapowerNet, elements: list[Element]) -> Iterator[str]:
    def among(chosen: Iterator[Element]) -> list[tuple[str, int]]:
        return list(dict.fromkeys((element.table, element.index) for element in chosen))

    findings = [
        (
            among(element for element in elements if element.depends_on_voltage),
            "The power of {} does not follow the voltage, as in runpp_3ph. It does if network.unbalanced = false.",
        ),
        (
            among(element for element in elements if element.type not in ("wye", "delta")),
            "The power of {} is taken as in wye. runpp_3ph itself leaves out all that is not of type wye or delta.",
        ),
        (
            [("controller", index) for index, actions in controllers_of(net).items() if actions],
            "What {} would move stays as stated. Controllers can act only if network.unbalanced = false.",
        ),
        (
            [branch for branch in rated_branches(net) if branch[0] == "switch"],
            "The rating of {} is not watched. It is if network.unbalanced = false.",
        ),
    ]
    return (sentence.format(listed(net, found)) for found, sentence in findings if found)
