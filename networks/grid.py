"""What a simulation needs of a feeder. It is small to send to a worker and imports no pandapower."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cosim.foundation.arrays import Flags, Indices, Records
from cosim.networks.batch_solver import BatchSolver
from cosim.networks.flow import Floats, Flow, Solver
from cosim.networks.voltage_dependence import DependentLoads

if TYPE_CHECKING:
    from cosim.networks.controls.curves import Curves
    from cosim.networks.controls.regulation import Controls

Snapshots = tuple[Floats, Floats | None, Any]
"""The arguments of `Grid.solve`."""
_LONG_AFTER_H = 1e9
"""By then every capacitor has discharged."""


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
    controls: Controls | None = None
    """The tap changers and capacitors that answer the load."""
    state: Records | None = None
    """Theirs, [worlds, devices], if not as stated. Snapshots run over these worlds again and again."""
    curves: Curves | None = None
    """The inverters that have a kVA limit or a curve."""
    asked_kva: Any = None
    """What those are asked to draw, [worlds, inverters], which is part of the demand. With None they do not answer."""

    @property
    def worlds(self) -> int:
        """How many it tells apart."""
        return max((len(part) for part in (self.state, self.asked_kva) if part is not None), default=1)

    @property
    def _is_passive(self) -> bool:
        """Whether no control has a state and no inverter answers, so that all worlds have the same feeder."""
        return self.state is None and self.asked_kva is None

    def of_worlds(self, worlds: Indices) -> Grid:
        """The feeder of just these, in this order."""
        if self._is_passive:
            return self
        return replace(self, state=_rows_of(self.state, worlds), asked_kva=_rows_of(self.asked_kva, worlds))

    def with_source_at(self, vm_pu: float) -> Grid:
        """The same feeder with every source at this voltage."""
        controls = None if self.controls is None else self.controls.with_source_at(vm_pu)
        return replace(self, solver=self.solver.with_source_at(vm_pu), controls=controls)

    def settled(
        self, p_kw: Floats, q_kvar: Floats | None, load_scale: Any, acting: Flags, time_h: float, hour_of_day: Floats
    ) -> tuple[Records, Flow]:
        """The state in which the controls of the `acting` worlds come to rest, and the flow in it."""
        assert self.controls is not None
        p, q, scale = self._arguments(p_kw, q_kvar, load_scale)
        state = self.controls.stated(len(p)) if self.state is None else _rows_of(self.state, np.arange(len(p)))

        def solve(worlds: Indices, positions: Floats) -> Flow:
            demand = (p, q, scale) if len(worlds) == len(p) else (p[worlds], q[worlds] if len(q) else q, scale[worlds])
            return self._with_inverters(*demand, positions, _rows_of(self.asked_kva, worlds))

        return self.controls.settle(state, solve, acting, time_h, hour_of_day)

    def answering(self, demand: Snapshots, hour_of_day: ArrayLike) -> tuple[Grid, Flow, Floats]:
        """For a trial: the feeder with a world for each snapshot, their flow, and the kW that inverters withhold.

        That feeder's inverters are asked for no more than they then feed in.
        """
        count = len(demand[0])
        grid = self
        if self.controls is None:
            flow = self.solve(*demand)
        else:
            moment = (_LONG_AFTER_H, np.full(count, hour_of_day, dtype=float))
            state, flow = self.settled(*demand, np.ones(count, dtype=bool), *moment)
            grid = replace(self, state=state)
        if flow._response_kva is None:
            return grid, flow, np.empty((count, 0))
        withheld_kw = flow._response_kva.real * flow.converged[:, None]
        return replace(grid, asked_kva=self.asked_kva + withheld_kw), flow, withheld_kw

    def voltages_pu(self, p: Floats, q: Floats | None, scale: Any) -> Floats:
        """The `vm_pu` of `solve_unchecked`."""
        grid = self._for_voltages if self._is_passive else self
        return grid.solve_unchecked(p, q, scale).vm_pu

    @cached_property
    def _for_voltages(self) -> Grid:
        solver = self.solver
        return replace(self, solver=solver.for_voltages() if isinstance(solver, BatchSolver) else solver)

    @cached_property
    def _cut_off(self) -> NDArray[np.intp]:
        return np.flatnonzero(~self.energised)

    def solve(self, p_kw: ArrayLike, q_kvar: ArrayLike | None = None, load_scale: ArrayLike = 1.0) -> Flow:
        """With taps and capacitors as they stand, and inverters on their curves."""
        return self.solve_unchecked(*self._arguments(p_kw, q_kvar, load_scale))

    def solve_unchecked(self, p: Floats, q: Floats | None, scale: Any) -> Flow:
        """As `solve`, for finite, contiguous arrays that can be written, each with a row for every snapshot."""
        if q is None:
            q = p[:0]
        if self._is_passive:
            return self._with_loads(p, q, scale, None)
        worlds = np.arange(len(p))
        positions = None if self.state is None else _rows_of(self.state["position"], worlds)
        return self._with_inverters(p, q, scale, positions, _rows_of(self.asked_kva, worlds))

    def _arguments(
        self, p_kw: ArrayLike, q_kvar: ArrayLike | None, load_scale: ArrayLike
    ) -> tuple[Floats, Floats, Any]:
        """As a solver takes them."""
        p = self._checked("p_kw", p_kw)
        q = np.empty((0, p.shape[1])) if q_kvar is None else self._checked("q_kvar", q_kvar)
        if q_kvar is not None and q.shape != p.shape:
            raise ValueError(f"q_kvar has {len(q)} snapshots and p_kw has {len(p)}. Give them the same shape.")
        if self.dependent is not None:
            return p, q, np.broadcast_to(np.asarray(load_scale, dtype=complex), (len(p), len(self.dependent.bus)))
        if self.load_columns is not None and np.iscomplexobj(load_scale):
            shape = (len(p), len(self.load_columns))
            # A broadcast array cannot be written, so the solver would copy it.
            return p, q, np.asarray(load_scale) if np.shape(load_scale) == shape else np.broadcast_to(load_scale, shape)
        given = np.asarray(load_scale, dtype=float)
        if given.shape not in ((), (len(p),)) or not np.isfinite(given).all():
            raise ValueError(f"load_scale must be one finite number, or {len(p)}: one for each snapshot.")
        return p, q, np.full(len(p), given)

    def _with_inverters(self, p: Floats, q: Floats, scale: Any, positions: Floats | None, asked_kva: Any) -> Flow:
        if self.curves is None or asked_kva is None:
            return self._with_loads(p, q, scale, positions)

        def solve(rows: Indices, p_kw: Floats, q_kvar: Floats) -> Flow:
            return self._with_loads(p_kw, q_kvar, scale[rows], _rows_of(positions, rows))

        return self.curves.solve(solve, p, q, asked_kva)

    def _with_loads(self, p: Floats, q: Floats, scale: Any, positions: Floats | None) -> Flow:
        if self.dependent is not None:

            def solve(rows: Indices, p_kw: Floats, q_kvar: Floats) -> Flow:
                return self._network(p_kw, q_kvar, np.zeros(len(rows)), _rows_of(positions, rows))

            return self.dependent.solve(solve, p, q, scale)
        flow = self._network(p, q, scale, positions)
        if self._cut_off.size:
            flow.unserved_kw[:] = np.maximum(p[:, self._cut_off], 0).sum(axis=1) + self._cut_off_load_kw(scale)
        return flow

    def _cut_off_load_kw(self, scale: Any) -> Floats:
        if self.load_columns is not None and np.iscomplexobj(scale):
            return np.maximum(scale.real[:, ~self.energised[self.load_columns]], 0).sum(axis=1)
        return scale * np.maximum(self.load_kw[self._cut_off], 0).sum()

    def _network(self, p: Floats, q: Floats, scale: Any, positions: Floats | None) -> Flow:
        if self.controls is None or positions is None:
            return self.solver.solve(p, q, scale)
        return self.controls.solver.solve_at(p, q, scale, positions)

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


def _rows_of(by_world: Any, worlds: Indices) -> Any:
    return None if by_world is None else by_world.take(worlds % len(by_world), axis=0)
