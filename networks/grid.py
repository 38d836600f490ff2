"""What a simulation needs of a feeder. It is small to send to a worker and imports no pandapower."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cosim.networks.flow import Floats, Flow, Solver
from cosim.networks.voltage_dependence import DependentLoads


@dataclass(frozen=True)
class Grid:
    """Arrays run over buses in the order of `net.bus`. Loads and generation are those at load scale 1."""

    bus_names: tuple[str, ...]
    energised: NDArray[np.bool_]
    load_kw: Floats
    generation_kw: Floats
    """From generators other than the slack sources."""
    solver: Solver
    phases: dict[int, dict[str, int]] = field(default_factory=dict)
    """On a three-phase feeder, where the phases are of each bus that can take a device.

    A split-phase service also has the entry "ab", which is the bus itself.
    """
    phase_load_kw: Floats = field(default_factory=lambda: np.empty(0))
    dependent: DependentLoads | None = None
    """If set, all loads are part of `p_kw` and `q_kvar`, and `load_scale` holds the kVA of each of these."""
    branch_names: tuple[str, ...] = ()
    """Of the columns of `Flow.loading_percent`."""
    rating_kva: Floats = field(default_factory=lambda: np.empty(0))
    """Of those branches, at nominal voltage."""
    load_columns: NDArray[np.int64] | None = None
    """The bus of each load, if the solver can take the loads' complex kVA, [snapshots, loads], as `load_scale`."""
    scales_all_loads: bool = True
    """Whether a factor given as `load_scale` applies to every load."""
    is_from_script: bool = False
    """Whether its buses are named as in OpenDSS, and have no indices."""

    def regulated(self, p_kw: Floats, q_kvar: Floats | None, load_scale: Floats) -> "Grid":
        """Once the regulators have answered this snapshot."""
        solver: Any = self.solver
        settled = solver.settled(p_kw, p_kw[:0] if q_kvar is None else q_kvar, load_scale)
        return self if settled is solver else replace(self, solver=settled)

    @cached_property
    def _cut_off(self) -> NDArray[np.intp]:
        return np.flatnonzero(~self.energised)

    def solve(self, p_kw: ArrayLike, q_kvar: ArrayLike | None = None, load_scale: ArrayLike = 1.0) -> Flow:
        p = self._checked("p_kw", p_kw)
        q = np.empty((0, p.shape[1])) if q_kvar is None else self._checked("q_kvar", q_kvar)
        if q_kvar is not None and q.shape != p.shape:
            raise ValueError(f"q_kvar has {len(q)} snapshots and p_kw has {len(p)}. Give them the same shape.")
        if self.dependent is not None:
            kva = np.broadcast_to(np.asarray(load_scale, dtype=complex), (len(p), len(self.dependent.bus)))
            return self.dependent.solve(self.solver, p, q, kva)
        if self.load_columns is not None and np.iscomplexobj(load_scale):
            return self._solve_by_load(p, q, np.broadcast_to(load_scale, (len(p), len(self.load_columns))))
        given = np.asarray(load_scale, dtype=float)
        if given.shape not in ((), (len(p),)) or not np.isfinite(given).all():
            raise ValueError(f"load_scale must be one finite number, or {len(p)}: one for each snapshot.")
        scale = np.full(len(p), given)
        flow = self.solver.solve(p, q, scale)
        if self._cut_off.size:
            demand_kw = np.maximum(p[:, self._cut_off], 0).sum(axis=1)
            flow.unserved_kw[:] = demand_kw + scale * np.maximum(self.load_kw[self._cut_off], 0).sum()
        return flow

    def _solve_by_load(self, p_kw: Floats, q_kvar: Floats, kva: Any) -> Flow:
        flow = self.solver.solve(p_kw, q_kvar, kva)
        if self._cut_off.size:
            demand_kw = np.hstack([p_kw[:, self._cut_off], kva.real[:, ~self.energised[self.load_columns]]])
            flow.unserved_kw[:] = np.maximum(demand_kw, 0).sum(axis=1)
        return flow

    def for_referee(
        self, p_kw: Floats, q_kvar: Floats, load_scale: Any, vm_pu: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Solved snapshots as arguments for a solver that knows the network alone."""
        if self.dependent is None:
            return p_kw, q_kvar, load_scale
        demand = self.dependent.corrected(p_kw, q_kvar, load_scale, self.dependent.voltages_in(vm_pu))
        return *demand, np.zeros(len(p_kw))

    def _checked(self, name: str, values: ArrayLike) -> Floats:
        array = np.atleast_2d(np.ascontiguousarray(values, dtype=float))
        if not array.flags.writeable:  # to the compiler that is another type, for which it would compile again
            array = array.copy()
        if array.ndim != 2 or array.shape[1] != len(self.bus_names):
            raise ValueError(
                f"{name} has shape {array.shape}. Give [snapshots, {len(self.bus_names)}]: "
                "one column for each bus, in the order of net.bus."
            )
        if not np.isfinite(array).all():
            snapshot, bus = np.argwhere(~np.isfinite(array))[0]
            raise ValueError(
                f"{name} is {array[snapshot, bus]} in snapshot {snapshot} at bus {self.bus_names[bus]}. "
                "Give a finite number."
            )
        return array
