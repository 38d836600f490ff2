"""A network reduced to plain arrays, so that solving it needs no pandapower."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.networks.flow import Floats

Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]


class Circuit(NamedTuple):
    """Energised nodes in per unit. Free nodes come first, the regulated ones leading; slack nodes last.

    Buses joined by closed switches share a node.
    """

    base_kw: float
    free: int
    """How many nodes have an unknown voltage."""
    node_of_bus: Indices
    """-1 for a bus that no source reaches."""
    voltage: Complexes
    """A solved operating point. It holds the slack voltages and starts every iteration."""
    regulated_vm: Floats
    """The voltage held at each of the leading nodes."""
    fixed_demand: Complexes
    """Demand less generation that no load scale changes."""
    load: Complexes
    """[3, nodes]: the constant-power, constant-current and constant-impedance load at 1 p.u."""
    slack_admittance: Complexes
    """[slack nodes, nodes]: their rows of the admittance matrix."""
    branch_nodes: Indices
    """[branches, 2]: from and to."""
    branch_admittance: Complexes
    """[branches, 4]: ff, ft, tf, tt."""
    branch_percent: Floats
    """[branches, 2]: the loading that 1 p.u. of current causes at each end."""
    branch_column: Indices
    """The rated element that a branch belongs to, or -1."""
    rated: int
    shunt_conductance: Floats = np.empty(0)
    """Of each node, or empty if none has any. What it draws is a loss."""
    fixed_loss: float = 0.0
    """The part of `fixed_demand` that DC lines lose."""
    probe_start: Indices = np.zeros(1, dtype=np.int64)
    """Each probe is a weighted sum of voltages. Its size is reported in its column, as a loading is."""
    probe_node: Indices = np.empty(0, dtype=np.int64)
    probe_weight: Complexes = np.empty(0, dtype=complex)
    probe_column: Indices = np.empty(0, dtype=np.int64)
    coupler_start: Indices = np.zeros(1, dtype=np.int64)
    """The leading probes are switches within a node. Each adds the current that the buses on one side of it draw."""
    coupler_bus: Indices = np.empty(0, dtype=np.int64)
    coupler_kva: Complexes = np.empty((0, 4), dtype=complex)
    """[couplers, 4]: the fixed demand of those buses, then the three parts of their load."""
    coupler_percent_per_kva: Floats = np.empty(0)

    def with_source_at(self, vm_pu: float) -> Circuit:
        """Each source keeps its angle."""
        voltage = self.voltage.copy()
        voltage[self.free :] *= vm_pu / np.abs(voltage[self.free :])
        return self._replace(voltage=voltage)

    def without_branches(self) -> Circuit:
        """The voltages follow from a `Linearisation`, so they stay as they are."""
        return self._replace(branch_column=self.branch_column[:0], probe_column=self.probe_column[:0], rated=0)


class Linearisation(NamedTuple):
    """The network equations' Jacobian at one operating point, as sparse LU factors by rows."""

    start: Floats
    """The unknowns at that point: real and imaginary voltage of each free node, then regulating vars."""
    slope: Floats
    """[free, 4]: how a node's drawn current (real, imaginary) moves with its voltage (real, imaginary)."""
    source: Floats
    """The current that the slack voltages drive into the free nodes."""
    row_position: Indices
    column_position: Indices
    lower_start: Indices
    lower_column: Indices
    lower_value: Floats
    upper_start: Indices
    upper_column: Indices
    upper_value: Floats
    inverse_pivot: Floats
