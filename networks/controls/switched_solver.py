"""A balanced circuit whose snapshots each have their own positions of taps and capacitors."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cosim.networks.batch_solver import CHORD_PASSES, BatchSolver
from cosim.networks.block import memory_size
from cosim.networks.circuit import Circuit, Complexes, Indices
from cosim.networks.controls.equipment import Sensor, Sensors
from cosim.networks.controls.injection import Sums, Switching, solve_switched, work_size
from cosim.networks.flow import Floats, Flow

_ROUNDING = 1e-13
_NO_SOLUTION = np.empty(0)


@dataclass(frozen=True)
class Part:
    """A branch or shunt whose admittance follows a device. Tables run over whole positions from `first` on.

    At each, its admittance is conj(D) (stated + rest) D, where the diagonal D divides each terminal by its `turns`.
    """

    device: int
    first: int
    nodes: Indices
    """Of its terminals."""
    stated: Complexes
    """[terminals, terminals]: what the circuit's admittance matrix holds of it."""
    turns: Complexes
    """[positions, terminals], relative to those at the stated position."""
    rest: Complexes
    """[positions, terminals, terminals]."""

    @classmethod
    def of_branch(cls, device: int, first: int, nodes: Indices, stated: Complexes, table: Complexes) -> Part:
        """From its admittance at each position. The turns explain all that they can, which leaves little to `rest`."""
        turns = np.sqrt(np.abs(stated.diagonal() / table.diagonal(axis1=1, axis2=2))).astype(complex)
        angle = np.angle(table[:, 0, 1] / table[:, 1, 0] * stated[1, 0] / stated[0, 1]) / 2
        tapped = np.ptp(turns.real, axis=0).argmax()
        turns[:, tapped] *= np.exp(-1j * angle if tapped else 1j * angle)
        rest = turns.conj()[:, :, None] * table * turns[:, None, :] - stated
        return cls(device, first, nodes, stated, turns, np.where(np.abs(rest) > _ROUNDING * np.abs(stated), rest, 0))

    @classmethod
    def of_shunt(cls, device: int, first: int, node: int, stated: complex, table: Complexes) -> Part:
        """From its admittance at each position."""
        turns = np.ones((len(table), 1), dtype=complex)
        return cls(device, first, np.array([node]), np.array([[stated]]), turns, (table - stated)[:, None, None])

    def admittance_at(self, position: float) -> Complexes:
        """Between whole positions, the tables are linear."""
        weights = np.maximum(1 - np.abs(self.first + np.arange(len(self.turns)) - position), 0)
        turns = weights @ self.turns
        return (self.stated + np.tensordot(weights, self.rest, axes=1)) / np.outer(turns.conj(), turns)


class SwitchedSolver:
    """Past the circuit's nodes it numbers one for each terminal of its parts, in order.

    The "voltage" of that node is the current that the terminal draws on top of what `Part.stated` gives.
    """

    def __init__(
        self, circuit: Circuit, admittance: sparse.csr_matrix, parts: Sequence[Part], sensors: Sensors
    ) -> None:
        """The probes of `circuit` may use those further nodes."""
        self._circuit = circuit
        self._admittance = admittance
        self._parts = parts
        # The plain kernel has no further nodes to probe. Nothing reads the loadings that it finds.
        self._for_voltages = circuit._replace(probe_node=np.zeros_like(circuit.probe_node))
        self._drawn = -circuit.voltage * np.conj(admittance @ circuit.voltage)
        self._plain = BatchSolver(self._for_voltages, admittance, self._drawn)
        self._switching = _switching(parts)
        stated = sparse.block_diag([sparse.coo_array(part.stated) for part in parts], format="csr", dtype=complex)
        self._stated = Sums(stated.indptr.astype(np.int64), stated.indices.astype(np.int64), stated.data)
        self._sensors = _sums(sensors)

    def with_source_at(self, vm_pu: float) -> SwitchedSolver:
        moved = copy.copy(self)
        moved._circuit = self._circuit.with_source_at(vm_pu)
        moved._plain = self._plain.with_source_at(vm_pu)
        moved._for_voltages = moved._plain.circuit
        return moved

    def solve_at(self, p_kw: Floats, q_kvar: Floats, load_scale: Floats, positions: Floats) -> Flow:
        flow = self._iterate(_NO_SOLUTION, p_kw, q_kvar, load_scale, positions)
        if flow.converged.all():
            return flow
        for snapshot in np.flatnonzero(~flow.converged).tolist():
            row = slice(snapshot, snapshot + 1)
            demand = (p_kw[row], q_kvar[row], load_scale[row])
            solution = self._factorised_at(positions[snapshot]).solution(*demand)
            if solution is not None:
                flow._overwrite(row, self._iterate(solution, *demand, positions[row]))
        flow._blank_diverged()
        return flow

    def _iterate(self, solution: Floats, p_kw: Floats, q_kvar: Floats, load_scale: Floats, positions: Floats) -> Flow:
        circuit = self._circuit
        flow = Flow._allocate(p_kw.shape, circuit.rated)
        readings = np.empty((len(p_kw), len(self._sensors.start) - 1), dtype=complex)
        base = self._plain.base
        constants = tuple(circuit), tuple(base), tuple(self._switching), tuple(self._stated), tuple(self._sensors)
        memory = np.empty(memory_size(circuit, p_kw.shape[1], len(self._switching.node)))
        more_memory = np.empty(work_size(self._switching, readings.shape[1]))
        snapshots = (p_kw, q_kvar, load_scale, positions)
        solve_switched(
            *constants, solution, CHORD_PASSES, memory, more_memory, *snapshots, flow._figures, readings.view(float)
        )
        return replace(flow, _taps=positions.copy(), _readings=readings)

    def _factorised_at(self, positions: Floats) -> BatchSolver:
        """For Newton's method, which needs the true Jacobian."""
        admittance = self._admittance.tolil()
        for part in self._parts:
            change = part.admittance_at(positions[part.device]) - part.stated
            for (row, column), value in np.ndenumerate(change):
                admittance[part.nodes[row], part.nodes[column]] += value
        return BatchSolver(self._for_voltages, admittance.tocsr(), self._drawn)


def _sums(rows: Sequence[Sensor]) -> Sums:
    return Sums(
        start=np.cumsum([0, *map(len, rows)]),
        column=np.array([node for row in rows for node, _ in row], dtype=np.int64),
        weight=np.array([weight for row in rows for _, weight in row], dtype=complex),
    )


def _switching(parts: Sequence[Part]) -> Switching:
    columns = [(part, turns) for part in parts for turns in part.turns.T]
    rest_terminals = []
    first_terminal = 0
    for part in parts:
        for row, column in np.argwhere(part.rest.any(axis=0)):
            rest_terminals.append((first_terminal + row, first_terminal + column))
            columns.append((part, part.rest[:, row, column]))
        first_terminal += len(part.nodes)
    # One position more than any has, so that even the last has a neighbour above.
    length = max(len(part.turns) for part in parts) + 1
    padded = [np.pad(values, (0, length - len(values)), mode="edge") for _, values in columns]
    return Switching(
        node=np.concatenate([part.nodes for part in parts]).astype(np.int64),
        is_fed=np.concatenate([np.arange(len(part.nodes)) > 0 for part in parts]),
        rest_terminals=np.array(rest_terminals, dtype=np.int64).reshape(-1, 2),
        table=np.array([half for values in padded for half in (values.real, values.imag)]),
        table_device=np.repeat([part.device for part, _ in columns], 2),
        table_first=np.repeat([float(part.first) for part, _ in columns], 2),
    )
