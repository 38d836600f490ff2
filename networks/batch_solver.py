"""Factorise a circuit once, and hand its snapshots to the kernel."""

import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cosim.networks import kernel
from cosim.networks.block import first_lane, memory_size
from cosim.networks.circuit import Circuit, Complexes, Indices, Linearisation
from cosim.networks.flow import Floats, Flow

CHORD_PASSES = 50
_NEWTON_PASSES = 20


class _Outcome(NamedTuple):
    flow: Flow
    error_pu: float
    """This and `memory` tell of a snapshot that was solved alone."""
    memory: Floats


class BatchSolver:
    """Chord iteration for every snapshot, then Newton's method for the few that lie too far out."""

    def __init__(self, circuit: Circuit, admittance: sparse.csr_matrix, drawn: Complexes | None = None) -> None:
        """`drawn` is the nodes' power to linearise about, if `circuit.voltage` is not an exact solution."""
        self.circuit = circuit
        free, regulated = circuit.free, circuit.regulated_vm.size
        inner = admittance[:free, :free]
        self._jacobian_entries = (
            sparse.kron(inner.real, np.eye(2)) + sparse.kron(inner.imag, [[0.0, -1.0], [1.0, 0.0]])
        ).tocoo()
        self._from_sources = -admittance[:free, free:]
        self._source = _as_reals(self._from_sources @ circuit.voltage[free:])
        drawn = (-circuit.voltage * np.conj(admittance @ circuit.voltage) if drawn is None else drawn)[:free]
        regulating = (drawn - circuit.fixed_demand[:free] - circuit.load.sum(axis=0)[:free]).imag[:regulated]
        self.base = _in_levels(self._linearise(np.append(_as_reals(circuit.voltage[:free]), regulating), drawn))

    def solve(self, p_kw: Floats, q_kvar: Floats, load_scale: Floats) -> Flow:
        flow = self._iterate(self.base, CHORD_PASSES, p_kw, q_kvar, load_scale).flow
        if np.count_nonzero(flow.converged) == len(p_kw):  # `all` goes through more Python
            return flow
        for snapshot in np.flatnonzero(~flow.converged).tolist():
            row = slice(snapshot, snapshot + 1)
            found = self._newton(p_kw[row], q_kvar[row], load_scale[row])
            if found is not None:
                flow._overwrite(row, found.flow)
        flow._blank_diverged()
        return flow

    def with_source_at(self, vm_pu: float) -> BatchSolver:
        """The factors stay, as the Jacobian holds no source."""
        moved = copy.copy(self)
        moved.circuit = circuit = self.circuit.with_source_at(vm_pu)
        moved._source = _as_reals(self._from_sources @ circuit.voltage[circuit.free :])
        moved.base = self.base._replace(source=moved._source)
        return moved

    def for_voltages(self) -> BatchSolver:
        """One that finds the same voltages sooner, as it works out no branch's loading or losses."""
        bare = copy.copy(self)
        bare.circuit = self.circuit.without_branches()
        return bare

    def solution(self, p_kw: Floats, q_kvar: Floats, load_scale: Floats) -> Floats | None:
        """The unknowns of one snapshot by Newton's method, if it finds any."""
        found = self._newton(p_kw, q_kvar, load_scale)
        return None if found is None else first_lane(self.circuit, found.memory)[0]

    def _iterate(self, at: Linearisation, passes: int, p_kw: Floats, q_kvar: Floats, load_scale: Floats) -> _Outcome:
        flow = Flow._allocate(p_kw.shape, self.circuit.rated)
        memory = np.empty(memory_size(self.circuit, p_kw.shape[1]))
        error_pu = kernel.solve_all(
            tuple(self.circuit), tuple(at), passes, memory, p_kw, q_kvar, load_scale, flow._figures
        )
        return _Outcome(flow, error_pu, memory)

    def _newton(self, p_kw: Floats, q_kvar: Floats, scale: Floats) -> _Outcome | None:
        """Solve one snapshot, with a new Jacobian for each pass."""
        circuit = self.circuit
        free = circuit.free
        point, demand = first_lane(circuit, self._iterate(self.base, 0, p_kw, q_kvar, scale).memory)
        for _ in range(_NEWTON_PASSES):
            vm = np.abs(point[: 2 * free].view(complex))
            dependent = scale * vm * circuit.load[1:, :free] * [np.ones(free), vm]
            drawn = demand[:free] + dependent.sum(axis=0)
            drawn[: circuit.regulated_vm.size] += 1j * point[2 * free :]
            try:
                at = self._linearise(point, drawn, (dependent[0] + 2 * dependent[1]) / vm)
            except RuntimeError:  # a singular Jacobian
                return None
            outcome = self._iterate(at, 1, p_kw, q_kvar, scale)
            point = first_lane(circuit, outcome.memory)[0]
            if not (np.isfinite(point).all() and outcome.error_pu < 2 * np.sqrt(free)):
                return None
            if outcome.error_pu <= kernel.TOLERANCE_PU:
                return outcome
        return None

    def _linearise(self, point: Floats, drawn: Complexes, drawn_per_vm: Complexes | float = 0) -> Linearisation:
        """Factorise the Jacobian where the nodes, at the unknowns `point`, draw the power `drawn`."""
        free, size = self.circuit.free, point.size
        voltage = point[: 2 * free].view(complex)
        through_angle = -np.conj(drawn / voltage**2)
        through_size = np.conj(drawn_per_vm / voltage) / np.abs(voltage)
        by_re = through_angle + through_size * voltage.real
        by_im = -1j * through_angle + through_size * voltage.imag
        slope = np.column_stack([by_re.real, by_im.real, by_re.imag, by_im.imag])

        re, im = np.arange(0, 2 * free, 2), np.arange(1, 2 * free, 2)
        var = np.arange(2 * free, size)
        held, held_re, held_im = voltage[: var.size], re[: var.size], im[: var.size]
        network = self._jacobian_entries
        blocks = [
            (network.row, network.col, network.data),
            (re, re, slope[:, 0]),
            (re, im, slope[:, 1]),
            (im, re, slope[:, 2]),
            (im, im, slope[:, 3]),
            (held_re, var, held.imag / np.abs(held) ** 2),
            (held_im, var, -held.real / np.abs(held) ** 2),
            (var, held_re, 2 * held.real),
            (var, held_im, 2 * held.imag),
        ]
        rows, columns, values = (np.concatenate(part) for part in zip(*blocks, strict=True))
        jacobian = sparse.csc_matrix((values, (rows, columns)), shape=(size, size))
        factors = splu(jacobian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1)
        return Linearisation(
            point,
            slope,
            self._source,
            factors.perm_r.astype(np.int64),
            factors.perm_c.astype(np.int64),
            *_by_rows(sparse.tril(factors.L, -1)),
            *_by_rows(sparse.triu(factors.U, 1)),
            1 / factors.U.diagonal(),
        )


def _in_levels(at: Linearisation) -> Linearisation:
    """The same factors, with rows that do not wait for each other side by side. A processor then overlaps them."""
    size = len(at.start)
    lower = sparse.csr_matrix((at.lower_value, at.lower_column, at.lower_start), shape=(size, size))
    upper = sparse.csr_matrix((at.upper_value, at.upper_column, at.upper_start), shape=(size, size))
    waits_for = (abs(lower) + abs(upper.T)).tolil().rows
    level = [0] * size
    for row, earlier in enumerate(waits_for):
        level[row] = max((level[other] + 1 for other in earlier), default=0)
    order = np.argsort(level, kind="stable")
    position = np.argsort(order)
    lower = lower[order]
    upper = upper[order]
    return at._replace(
        row_position=position[at.row_position],
        column_position=position[at.column_position],
        lower_start=lower.indptr.astype(np.int64),
        lower_column=position[lower.indices],
        lower_value=lower.data,
        upper_start=upper.indptr.astype(np.int64),
        upper_column=position[upper.indices],
        upper_value=upper.data,
        inverse_pivot=at.inverse_pivot[order],
    )


def _as_reals(values: Complexes) -> Floats:
    return np.ascontiguousarray(values, dtype=complex).view(np.float64)


def _by_rows(matrix: sparse.coo_matrix) -> tuple[Indices, Indices, Floats]:
    rows = matrix.tocsr()
    rows.eliminate_zeros()
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data
