"""The three sequence networks that `runpp_3ph` builds of a pandapower network, as admittances between phases."""

import warnings
from typing import NamedTuple

import numpy as np
import pandapower as pp
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_TYPE, GS, NONE, REF, VA, VM
from pandapower.pypower.makeYbus import branch_vectors

from cosim.foundation.arrays import Indices
from cosim.networks.branches import listed
from cosim.networks.circuit import Complexes
from cosim.networks.flow import NetworkError
from cosim.networks.ieee123 import PHASORS
from cosim.networks.unbalanced.model import Primitive, Source
from cosim.networks.working_copy import with_one_load_a_bus

_NEEDED = {
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vector_group", "vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
}
_UNSUPPORTED = ("gen", "trafo3w", "xward", "dcline", "svc", "tcsc", "ssc", "vsc", "line_dc")
_STIFFNESS = 1e7
"""A source is ideal in positive sequence. This many times its other admittances stands for that."""
_TO_PHASES = np.column_stack([np.ones(3), PHASORS, PHASORS.conj()])
_PROJECTIONS = np.einsum("ps,sq->spq", _TO_PHASES, np.linalg.inv(_TO_PHASES))
"""[sequences, phases, phases]: the zero, the positive and the negative."""
_OR_BALANCED = "or set network.unbalanced = false"


class SequenceNetwork(NamedTuple):
    """The nodes of internal bus k are 3k, 3k + 1 and 3k + 2."""

    first_node: Indices
    """For each of `net.bus`. Negative if no source reaches it."""
    idle_v: Complexes
    elements: list[Primitive]
    sources: list[Source]
    element_of: dict[tuple[str, int], int]
    """By the table and index of each line and transformer that has a supply."""


def without_demand(net: pp.pandapowerNet) -> pp.pandapowerNet:
    """A copy that has only the network itself."""
    work = with_one_load_a_bus(net)
    for table in ("load", "sgen", "asymmetric_sgen", "storage", *_UNSUPPORTED):
        if table in work:
            work[table] = work[table].iloc[:0].copy()
    # What is out of service needs no data, but pandapower's sums would take in its empty cells.
    for table, code in (("line", "l"), ("trafo", "t")):
        work[table] = work[table][work[table].in_service].copy()
        work["switch"] = work.switch[(work.switch.et != code) | work.switch.element.isin(work[table].index)].copy()
    return work


def run_three_phases(work: pp.pandapowerNet) -> bool:
    """Solve in place. Return whether it found an operating point."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of its own casts, and of buses without a supply
            pp.runpp_3ph(work, numba=False, max_iteration=200)
    except pp.LoadflowNotConverged:
        return False
    return bool(work.res_bus_3ph.vm_a_pu.notna().any())


def sequence_network(net: pp.pandapowerNet) -> SequenceNetwork:
    """Refuses what `runpp_3ph` cannot solve, or would solve wrongly."""
    _refuse_gaps(net)
    work = without_demand(net)
    try:
        is_solved = run_three_phases(work)
    except (UserWarning, ValueError, NotImplementedError, LookupError) as error:
        reason = " ".join(str(error).split())
        raise NetworkError(f"pandapower.runpp_3ph cannot solve it: {reason}. Mend that, {_OR_BALANCED}.") from error
    if not is_solved:
        raise NetworkError(
            f"pandapower.runpp_3ph finds no solution. Give each part a grounded winding, {_OR_BALANCED}."
        )

    cases = [work[f"_ppc{sequence}"] for sequence in range(3)]
    bus = cases[1]["bus"][cases[1]["bus"][:, BUS_TYPE] != NONE]
    base_v = 1e3 * bus[:, BASE_KV] / np.sqrt(3)
    phase_va = 1e6 * cases[1]["baseMVA"]  # in this mode, the base is that of one phase
    idle_v = np.outer(base_v * bus[:, VM] * np.exp(1j * np.deg2rad(bus[:, VA])), PHASORS)

    live = np.flatnonzero(cases[1]["internal"]["branch_is"])
    ends = cases[1]["branch"][live][:, [F_BUS, T_BUS]].real.astype(int)
    per_unit = np.array([_two_ports(case["branch"][live]) for case in cases])
    siemens = per_unit * phase_va / (base_v[ends][:, :, None] * base_v[ends][:, None, :])
    coupled = np.einsum("sbij,spq->bipjq", siemens, _PROJECTIONS).reshape(-1, 6, 6)
    elements = [Primitive("", _nodes(pair), matrix) for pair, matrix in zip(ends, coupled, strict=True)]

    shunts = 1e6 * np.array([case["bus"][: len(bus), GS] + 1j * case["bus"][: len(bus), BS] for case in cases]).T
    sources = []
    for row, by_sequence in enumerate(shunts / base_v[:, None] ** 2):
        if bus[row, BUS_TYPE] == REF:
            inner = np.array([by_sequence[0], -1j * _STIFFNESS * abs(by_sequence[2]), by_sequence[2]])
            sources.append(Source(Primitive("", _nodes([row]), np.tensordot(inner, _PROJECTIONS, 1)), idle_v[row]))
            by_sequence[[0, 2]] = 0
        if by_sequence.any():
            elements.append(Primitive("", _nodes([row]), np.tensordot(by_sequence, _PROJECTIONS, 1)))

    lookups = work._pd2ppc_lookups
    rows = lookups["bus"][net.bus.index]
    number_of = {row: number for number, row in enumerate(live.tolist())}
    element_of = {
        (table, int(index)): number_of[row]
        for table in ("line", "trafo")
        for row, index in enumerate(work[table].index, lookups["branch"].get(table, (0,))[0])
        if row in number_of
    }
    first_node = np.where((rows < len(bus)) & net.bus.in_service.to_numpy(bool), 3 * rows, -1)
    return SequenceNetwork(first_node, idle_v.ravel(), elements, sources, element_of)


def _nodes(rows: Indices | list[int]) -> Indices:
    return (3 * np.array(rows)[:, None] + np.arange(3)).ravel()


def _two_ports(branch: np.ndarray) -> Complexes:
    """[branches, 2, 2]."""
    y_tt, y_ff, y_ft, y_tf = branch_vectors(branch, len(branch))
    return np.array([[y_ff, y_ft], [y_tf, y_tt]]).transpose(2, 0, 1)


def _refuse_gaps(net: pp.pandapowerNet) -> None:
    tables = [table for table in _UNSUPPORTED if table in net]
    unsupported = [(table, index) for table in tables for index in net[table].index[net[table].in_service]]
    if unsupported:
        raise NetworkError(
            f"An unbalanced power flow has no model of {listed(net, unsupported)}. Take that out of service, "
            f"{_OR_BALANCED}."
        )
    for table, columns in _NEEDED.items():
        missing = net[table][net[table].in_service].reindex(columns=list(columns)).isna()
        if missing.to_numpy().any():
            lacking = listed(net, [(table, index) for index in missing.index[missing.any(axis=1)]])
            raise NetworkError(
                f"An unbalanced power flow needs {', '.join(missing.columns[missing.any()])} of {lacking}. "
                f"Add that zero-sequence data, {_OR_BALANCED}."
            )
