"""The DC power flow: no losses, no reactive power, and every voltage at 1 p.u."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cosim.networks.circuit import Circuit
from cosim.networks.flow import Floats


@dataclass(frozen=True)
class ShiftFactors:
    """One entry for each branch with a rating."""

    factors: Floats
    """[branches, buses]: the flow, from the branch's first bus, that a kW of demand causes."""
    limit_kw: Floats
    names: tuple[str, ...]


def shift_factors(circuit: Circuit, bus_names: tuple[str, ...]) -> ShiftFactors:
    """How much of the power drawn at each bus flows through each rated branch."""
    ends = circuit.branch_nodes
    count = len(circuit.branch_nodes)
    rated = np.flatnonzero(circuit.branch_column >= 0)
    by_node = np.zeros((len(rated), len(circuit.voltage) + 1))  # the last column serves buses without a node
    if rated.size:
        incidence = sparse.csr_matrix(
            (np.tile([1.0, -1.0], count), ends.ravel(), np.arange(count + 1) * 2), (count, len(circuit.voltage))
        )[:, : circuit.free]
        # The geometric mean of both transfer admittances is free of any phase shift.
        transfer = np.sqrt(circuit.branch_admittance[:, 1] * circuit.branch_admittance[:, 2])
        flows = sparse.diags(1 / np.maximum(np.abs((1 / transfer).imag), 1e-9)) @ incidence
        by_node[:, : circuit.free] = -splu((incidence.T @ flows).tocsc()).solve(flows[rated].T.toarray()).T
    name_of_node = dict(zip(circuit.node_of_bus.tolist(), bus_names, strict=True))
    return ShiftFactors(
        by_node[:, circuit.node_of_bus],
        100 * circuit.base_kw / circuit.branch_percent[rated].max(axis=1, initial=0),
        tuple("-".join(name_of_node.get(node, "?") for node in pair) for pair in ends[rated].tolist()),
    )
