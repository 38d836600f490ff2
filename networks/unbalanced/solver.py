"""The batched power flow of an unbalanced network, with each snapshot's controls at positions of its own."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cosim.foundation.arrays import Flags, Floats, Indices
from cosim.networks.circuit import Complexes
from cosim.networks.flow import Flow, NetworkError
from cosim.networks.unbalanced import kernel
from cosim.networks.unbalanced.factorising import SettingTable, factorise, rows_of
from cosim.networks.unbalanced.layout import Factors, memory_size
from cosim.networks.unbalanced.model import GROUND, PhaseModel

_NO_NODES: Indices = np.empty(0, dtype=np.int64)


class _Effort(NamedTuple):
    passes: int
    damping: float
    """The share of each pass's change that is taken."""


_USUAL = _Effort(passes=100, damping=1.0)
_PATIENT = _Effort(passes=600, damping=0.5)


class _Snapshots(NamedTuple):
    p_kw: Floats
    q_kvar: Floats
    loads: Floats
    settings: Floats


class _Solved(NamedTuple):
    volts: Floats
    vm_pu: Floats
    loading_percent: Floats
    totals: Floats

    @property
    def converged(self) -> Flags:
        return (self.totals[:, kernel.ERROR] <= kernel.TOLERANCE_PU) & np.isfinite(self.totals[:, kernel.LOSSES])


class _Factorised:
    """A model with its factors, which all settings of its controls share."""

    def __init__(self, model: PhaseModel) -> None:
        self.model = model
        self.row_of = rows_of(model)
        self.settings = SettingTable(model)
        self.usual = self.patient if _has_floating_loads(model) else factorise(model, self.row_of, False)

    @cached_property
    def patient(self) -> Factors:
        return factorise(self.model, self.row_of, True)

    def __deepcopy__(self, memo: Any) -> _Factorised:
        return self  # nothing in it changes


def _has_floating_loads(model: PhaseModel) -> bool:
    """Whether some node, such as a star point, is held by nothing but loads."""
    primitives = [*model.elements, *(source.impedance for source in model.sources)]
    held = {GROUND, *np.concatenate([primitive.nodes for primitive in primitives]).tolist()}
    return any(not held.issuperset(port[:2]) for load in model.loads for port in load.ports)


@dataclass(frozen=True)
class PhaseSolver:
    """`load_scale` is a factor for each snapshot, or the complex kVA of each load, [snapshots, loads]."""

    _factorised: _Factorised = field(repr=False)
    positions: tuple[float, ...]
    """For each of the model's controls: its tap, or how many of its steps are closed."""

    @classmethod
    def of(cls, model: PhaseModel) -> PhaseSolver:
        """With the controls where the model has them."""
        if not model.sources:
            raise NetworkError("The network has no source in service. Add one.")
        return cls(_Factorised(model), tuple(control.acts_on.position for control in model.controls))

    @property
    def model(self) -> PhaseModel:
        return self._factorised.model

    def at(self, positions: ArrayLike) -> PhaseSolver:
        """The same network with its controls elsewhere."""
        return replace(self, positions=tuple(np.asarray(positions, dtype=float).tolist()))

    def with_source_at(self, vm_pu: float) -> PhaseSolver:
        """This factorises the network again."""
        model = self.model
        sources = [one._replace(volts=one.volts * (vm_pu / model.source_vm_pu(one))) for one in model.sources]
        return replace(self, _factorised=_Factorised(replace(model, sources=sources)))

    def solve(self, p_kw: Floats, q_kvar: Floats, load_scale: Any) -> Flow:
        return self.solve_at(p_kw, q_kvar, load_scale, None)[0]

    def solve_at(
        self, p_kw: Floats, q_kvar: Floats, load_scale: Any, positions: Floats | None, nodes: Indices = _NO_NODES
    ) -> tuple[Flow, Complexes]:
        """With `positions` for each snapshot. Also returns the voltages of some nodes, [snapshots, nodes]."""
        solved = self._solve(p_kw, q_kvar, load_scale, positions, nodes, is_whole=True)
        converged = solved.converged
        taps = np.array(self.positions if positions is None else positions, dtype=float)
        flow = Flow(
            vm_pu=solved.vm_pu,
            losses_kw=solved.totals[:, kernel.LOSSES].copy(),
            import_kw=solved.totals[:, kernel.IMPORT].copy(),
            _import_kvar=solved.totals[:, kernel.REACTIVE].copy(),
            loading_percent=solved.loading_percent,
            unserved_kw=np.zeros(len(p_kw)),
            converged=converged,
            _taps=taps if taps.ndim == 2 else np.broadcast_to(taps, (len(p_kw), len(taps))),
            unbalance_percent=np.where(converged, solved.totals[:, kernel.UNBALANCE], np.nan),
        )
        flow._blank_diverged()
        return flow, solved.volts.view(complex)

    def sense(
        self, p_kw: Floats, q_kvar: Floats, load_scale: Any, positions: Floats | None, nodes: Indices
    ) -> Complexes:
        """Only the voltages of `solve_at`, which is quicker. They are NaN where there is no solution."""
        return self._solve(p_kw, q_kvar, load_scale, positions, nodes, is_whole=False).volts.view(complex)

    @cached_property
    def _settings(self) -> Floats:
        return self._factorised.settings.at(np.array([self.positions]))

    def _solve(
        self, p_kw: Floats, q_kvar: Floats, load_scale: Any, positions: Floats | None, nodes: Indices, is_whole: bool
    ) -> _Solved:
        if positions is None:
            settings = np.repeat(self._settings, len(p_kw), axis=0)
        else:
            settings = self._factorised.settings.at(np.asarray(positions, dtype=float))
        if np.iscomplexobj(load_scale):
            loads = np.require(load_scale, complex, ["C", "W"]).view(float)
        else:
            loads = np.require(load_scale, float, ["C", "W"]).reshape(-1, 1)
        given = _Snapshots(p_kw, q_kvar, loads, settings)
        rows = self._factorised.row_of[nodes]
        solved = _run(self._factorised.usual, _USUAL, given, rows, is_whole)
        hard = np.flatnonzero(~solved.converged)
        if hard.size:
            few = _Snapshots(*(table[hard] if len(table) else table for table in given))
            for table, again in zip(solved, _run(self._factorised.patient, _PATIENT, few, rows, is_whole), strict=True):
                if len(table):
                    table[hard] = again
            solved.volts[~solved.converged] = np.nan
        return solved


def _run(factors: Factors, effort: _Effort, given: _Snapshots, shown_rows: Indices, is_whole: bool) -> _Solved:
    snapshots, columns = given.p_kw.shape
    reported = snapshots if is_whole else 0
    solved = _Solved(
        volts=np.empty((snapshots, 2 * len(shown_rows))),
        vm_pu=np.empty((reported, columns)),
        loading_percent=np.empty((reported, len(factors.branch_start) - 1)),
        totals=np.empty((snapshots, 5)),
    )
    memory = np.empty(memory_size(factors, given.settings.shape[1]))
    lists = np.empty(factors.fixed_rows + len(factors.draws), dtype=np.int64)
    marks = np.empty(max(columns, len(factors.idle_v)), dtype=np.int64)
    kernel.solve_all(tuple(factors), *effort, memory, lists, marks, *given, shown_rows, *solved)
    return solved
