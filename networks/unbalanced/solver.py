"""The batched power flow on phase nodes, and the regulators' own control."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cosim.networks.batch_solver import BatchSolver
from cosim.networks.flow import Floats, Flow
from cosim.networks.unbalanced.model import PhaseModel

Taps = tuple[int, ...]
_MOST_TAP = 16
_MOST_MOVES = 100
_KEPT_FACTORS = 400
_TYPICAL_LOAD = 0.6


class Factors:
    """One factorisation for each setting of the taps, all about one operating point, made when first needed."""

    def __init__(self, model: PhaseModel) -> None:
        self.model = model
        self._solvers = dict[Taps, BatchSolver]()
        self.published = tuple(regulator.published_tap for regulator in model.regulators)
        self._drawn = _TYPICAL_LOAD * model.load.sum(axis=0)
        rough = BatchSolver(*model.circuit(self.published, model.flat), self._drawn)
        self._voltage = rough.voltages(len(model.names), _TYPICAL_LOAD)

    def __getitem__(self, taps: Taps) -> BatchSolver:
        solver = self._solvers.pop(taps, None)
        if solver is None:
            solver = BatchSolver(*self.model.circuit(taps, self._voltage), self._drawn)
        self._solvers[taps] = solver
        if len(self._solvers) > _KEPT_FACTORS:
            del self._solvers[next(iter(self._solvers))]
        return solver

    def __deepcopy__(self, memo: Any) -> "Factors":
        return self  # what it keeps changes no result


@dataclass(frozen=True)
class PhaseSolver:
    """Solves the unbalanced feeder at one setting of its taps."""

    factors: Factors = field(repr=False)
    taps: Taps

    def solve(self, p_kw: Floats, q_kvar: Floats, load_scale: Floats) -> Flow:
        return self._solve(p_kw, q_kvar, load_scale)[0]

    def _solve(self, p_kw: Floats, q_kvar: Floats, load_scale: Floats) -> tuple[Flow, Floats]:
        model = self.factors.model
        flow = self.factors[self.taps].solve(p_kw, q_kvar, load_scale)
        loading, relays_pu, sequences = np.split(
            flow.loading_percent, [model.rated, model.rated + len(self.taps)], axis=1
        )
        negative, positive = np.split(sequences, 2, axis=1)
        return replace(
            flow,
            loading_percent=loading.copy(),
            unbalance_percent=100 * (negative / positive).max(axis=1),
            _taps=np.broadcast_to(np.array(self.taps, dtype=float), relays_pu.shape),
        ), relays_pu

    def settled(self, p_kw: Floats, q_kvar: Floats, load_scale: Floats) -> "PhaseSolver":
        """For one snapshot. The first regulator that is out of its band moves one tap, until none is."""
        solver = self
        regulators = self.factors.model.regulators
        visited = {self.taps}
        for _ in range(_MOST_MOVES):
            errors_pu = solver._solve(p_kw, q_kvar, load_scale)[1][0] - [
                regulator.target_pu for regulator in regulators
            ]
            moves = (
                (*solver.taps[:number], tap - int(np.sign(error)), *solver.taps[number + 1 :])
                for number, (regulator, tap, error) in enumerate(zip(regulators, solver.taps, errors_pu, strict=True))
                if abs(error) > regulator.half_band_pu
            )
            taps = next((taps for taps in moves if max(map(abs, taps)) <= _MOST_TAP and taps not in visited), None)
            if taps is None:
                break
            visited.add(taps)
            solver = replace(solver, taps=taps)
        return solver
