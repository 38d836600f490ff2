"""Loads that depend on the voltage and follow series of their own.

The kernel scales all such loads by one factor. Where each has its own, they enter as constant power, and are corrected
for the voltage in an outer loop.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cosim.networks.circuit import Complexes, Indices
from cosim.networks.elements import Element
from cosim.networks.flow import Floats, Flow, RowSolver

_MOST_PASSES = 60
_SETTLED_PU = 1e-7
_RETREAT = 0.9
"""A snapshot without a solution at constant power may have one at a lower voltage, where its loads are smaller."""


@dataclass(frozen=True)
class DependentLoads:
    """Shares are as in `Element`. Below, `kva` is what each load would draw at 1 p.u., [snapshots, loads]."""

    bus: Indices
    current_share: Complexes
    impedance_share: Complexes

    @classmethod
    def of(cls, loads: Sequence[Element]) -> DependentLoads:
        return cls(
            bus=np.array([load.bus for load in loads], dtype=np.int64),
            current_share=np.array([load.current_share for load in loads], dtype=complex),
            impedance_share=np.array([load.impedance_share for load in loads], dtype=complex),
        )

    def corrected(self, p_kw: Floats, q_kvar: Floats, kva: Complexes, load_vm_pu: Floats) -> tuple[Floats, Floats]:
        """Demand by bus that holds these loads at 1 p.u., changed to hold them at their own voltages."""
        change = self.current_share * (load_vm_pu - 1) + self.impedance_share * (load_vm_pu**2 - 1)
        p_kw = p_kw.copy()
        q_kvar = q_kvar.copy() if len(q_kvar) else np.zeros_like(p_kw)
        np.add.at(p_kw.T, self.bus, (kva.real * change.real).T)
        np.add.at(q_kvar.T, self.bus, (kva.imag * change.imag).T)
        return p_kw, q_kvar

    def voltages_in(self, vm_pu: Floats) -> Floats:
        """At each load, from those at the buses. One without supply needs no correction."""
        return np.nan_to_num(vm_pu[:, self.bus], nan=1.0)

    def solve(self, solve: RowSolver, p_kw: Floats, q_kvar: Floats, kva: Complexes) -> Flow:
        """A snapshot leaves the loop once it has settled, so none depends on another."""
        q_kvar = q_kvar if len(q_kvar) else np.zeros_like(p_kw)
        moving = np.arange(len(p_kw))
        flow = solve(moving, p_kw, q_kvar)
        assumed_pu = np.ones(kva.shape)
        for _ in range(_MOST_PASSES):
            solved = flow.converged[moving, None]
            found_pu = np.where(solved, self.voltages_in(flow.vm_pu[moving]), _RETREAT * assumed_pu[moving])
            unsettled = (np.abs(found_pu - assumed_pu[moving]) > _SETTLED_PU).any(axis=1)
            assumed_pu[moving] = found_pu
            moving = moving[unsettled]
            if not moving.size:
                return flow
            demand = self.corrected(p_kw[moving], q_kvar[moving], kva[moving], assumed_pu[moving])
            flow._overwrite(moving, solve(moving, *demand))
        flow.converged[moving] = False
        flow._blank_diverged()
        return flow
