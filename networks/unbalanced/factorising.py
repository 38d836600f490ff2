"""From a model to the arrays of the unbalanced kernel."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from cosim.foundation.arrays import Indices, Records
from cosim.networks.circuit import Complexes
from cosim.networks.flow import NetworkError
from cosim.networks.unbalanced import layout
from cosim.networks.unbalanced.layout import NONE, Factors
from cosim.networks.unbalanced.model import GROUND, Bank, Load, PhaseModel, Primitive, stamped
from cosim.networks.unbalanced.ordering import elimination_order

_TYPICAL_LOAD = 0.7
_LEAKS_SIEMENS = (0.0, 1e-12, 1e-9)
"""To the ground from every node, tried in turn. A part with no path to the ground has no voltages without one."""


class _Setting(NamedTuple):
    """What one unit of a setting adds to the admittance of an element."""

    element: int
    siemens: Complexes


def rows_of(model: PhaseModel) -> Indices:
    """The row of each node, and last that of the ground, so that GROUND indexes it."""
    primitives = [*model.elements, *(source.impedance for source in model.sources)]
    primitives += [_across(port.start, port.end, 1) for load in model.loads for port in load.ports]
    pattern = stamped((one._replace(siemens=np.abs(one.siemens)) for one in primitives), model.nodes).real
    loaded = {node for load in model.loads for port in load.ports for node in port[:2]}
    order = elimination_order(pattern, loaded, _controlled_nodes(model))
    return np.append(np.argsort(order), model.nodes)


def factorise(model: PhaseModel, row_of: Indices, holds_all_loads: bool) -> Factors:
    """Each load is in the matrix as far as it acts like an impedance, or else whole, which suits deep sags."""
    held = [_held_siemens(load, holds_all_loads) for load in model.loads]
    holding = [
        _across(port.start, port.end, siemens / port.base_v**2)
        for load, siemens in zip(model.loads, held, strict=True)
        for port in load.ports
        if siemens
    ]
    order = np.argsort(row_of[:-1])
    network = stamped(model.elements + holding, model.nodes)[order][:, order]
    sources = stamped((source.impedance for source in model.sources), model.nodes)[order][:, order]
    solved = _decomposed(network + sources)

    drawn = np.zeros(model.nodes + 1, dtype=complex)
    for node, amperes in model.steady_amperes.items():
        drawn[row_of[node]] += amperes
    injected = -drawn
    for source in model.sources:
        np.add.at(injected, row_of[source.impedance.nodes], source.impedance.siemens @ source.volts)
    idle_v = np.append(solved.solve(injected[:-1]), 0)

    fixed_rows = model.nodes - len(_controlled_nodes(model))
    settings = _settings(model)
    controlled = _ControlledRows(solved, fixed_rows, [row_of[model.elements[one.element].nodes] for one in settings])
    link_start, links = _links(solved, fixed_rows, controlled.later)
    sums = _Sums(model, row_of, settings)
    laws = {law: number for number, law in enumerate(dict.fromkeys(load.law for load in model.loads))}
    draws = _draws(model, held, laws)
    start_v = np.append(model.start_v, 0)
    draws["first_v"] = start_v[draws["start"]] - start_v[draws["end"]]
    draws["start"] = row_of[draws["start"]]
    draws["end"] = row_of[draws["end"]]
    draws["idle_v"] = idle_v[draws["start"]] - idle_v[draws["end"]]
    own_draws = sum(len(load.ports) for load in model.loads)
    draws[:own_draws] = draws[np.argsort(draws["start"][:own_draws], kind="stable")]  # so memory is walked in order
    outlets = sums.outlets(sources, network @ idle_v[:-1], drawn[:-1])
    return Factors(
        idle_v=idle_v,
        link_start=link_start,
        links=links,
        inverse_pivot=1 / solved.U.diagonal(),
        fixed_rows=fixed_rows,
        slot_siemens=controlled.slot_siemens(),
        updated_slots=controlled.updated_slots(),
        changes=controlled.changes(settings, idle_v),
        laws=np.array([tuple(law) for law in laws], dtype=layout.LAW),
        draws=draws,
        column_start=own_draws + np.cumsum([0, *(len(column.ports) for column in model.columns)]),
        outlets=outlets,
        terms=np.array(sums.terms, dtype=layout.TERM),
        current_start=np.array(sums.current_start),
        branch_start=np.array(sums.branch_start),
        three_phases=row_of[np.array(model.three_phases, dtype=np.int64).reshape(-1, 3)],
    )


def _across(start: int, end: int, siemens: complex) -> Primitive:
    return Primitive("", np.array([start, end]), np.array([[siemens, -siemens], [-siemens, siemens]]))


def _controlled_nodes(model: PhaseModel) -> set[int]:
    elements = [model.elements[control.acts_on.element] for control in model.controls]
    return {node for element in elements for node in element.nodes.tolist()} - {GROUND}


def _held_siemens(load: Load, is_whole: bool) -> complex:
    """Of one port, at a base voltage of 1 V. An admittance can follow half of the law's slope."""
    if not load.ports:
        return 0j
    share = 1 + 1j if is_whole else _TYPICAL_LOAD * load.law.slope / 2
    return 1e3 * complex(load.kva.real * share.real, -load.kva.imag * share.imag) / len(load.ports)


def _decomposed(matrix: sparse.csr_matrix) -> SuperLU:
    """In the order given, which an admittance matrix allows."""
    rows = np.arange(matrix.shape[0])
    for leak in _LEAKS_SIEMENS:
        leaking = (matrix + leak * sparse.identity(len(rows))).tocsc()
        try:
            solved = splu(leaking, "NATURAL", diag_pivot_thresh=0, relax=1, options={"SymmetricMode": True})
        except RuntimeError:
            continue
        if (solved.perm_r == rows).all() and (solved.perm_c == rows).all():
            return solved
    raise NetworkError("Part of the network has no definite voltage. Connect each winding and neutral to something.")


def _settings(model: PhaseModel) -> list[_Setting]:
    """In the order of `SettingTable`."""
    actuators = [control.acts_on for control in model.controls]
    return [
        _Setting(actuator.element, siemens)
        for actuator in actuators
        for siemens in (actuator.steps if isinstance(actuator, Bank) else actuator.terms)
    ]


class SettingTable:
    """Turns positions into settings in a few array operations, as controls ask for that several times a step."""

    def __init__(self, model: PhaseModel) -> None:
        rows: list[tuple[int, float, float, float]] = []
        for number, control in enumerate(model.controls):
            actuator = control.acts_on
            if isinstance(actuator, Bank):
                open_positions = (~actuator.closed_at(np.arange(1.0, len(actuator.steps) + 1))).sum(axis=0)
                rows += [(number, 0.0, 0.0, last_open) for last_open in open_positions]
            else:
                rows += [(number, actuator.step_pu, power, -np.inf) for power in actuator.powers]
        control_numbers, self._step_pu, self._power, self._last_open = np.reshape(rows, (-1, 4)).T.copy()
        self._control = control_numbers.astype(np.int64)
        self._stated = self._whole(np.array([[control.acts_on.position for control in model.controls]]))

    def _whole(self, positions: np.ndarray) -> np.ndarray:
        own = positions.take(self._control, axis=1)
        return (1 + self._step_pu * own) ** self._power * (own > self._last_open)

    def at(self, positions: np.ndarray) -> np.ndarray:
        """From [snapshots, controls], how much of each term or step is added to the admittances that the model has."""
        return self._whole(positions) - self._stated


class _ControlledRows:
    """What is left of the matrix once the fixed rows are eliminated, laid out in slots."""

    def __init__(self, solved: SuperLU, first: int, rows_by_setting: list[Indices]) -> None:
        self._first = first
        self._ground = solved.shape[0]
        self._rows_by_setting = rows_by_setting
        self._siemens = (solved.L[first:, first:] @ solved.U[first:, first:]).toarray()
        joined = (self._siemens != 0) | (self._siemens.T != 0)
        for rows in rows_by_setting:
            own = rows[rows != self._ground] - first
            joined[np.ix_(own, own)] = True
        self.later: list[list[int]] = []
        """For each row, those that it is linked to."""
        self._slots: dict[tuple[int, int], int] = {}
        for row in range(len(joined)):
            later = row + 1 + np.flatnonzero(joined[row, row + 1 :])
            joined[np.ix_(later, later)] = True
            self.later.append((first + later).tolist())
            for other in self.later[-1]:
                self._slots[other, first + row] = len(self._slots)
                self._slots[first + row, other] = len(self._slots)
        for row in range(first, self._ground):
            self._slots[row, row] = len(self._slots)

    def slot_siemens(self) -> Complexes:
        return np.array(
            [self._siemens[row - self._first, column - self._first] for row, column in self._slots], complex
        )

    def updated_slots(self) -> Indices:
        slots = [self._slots[row, column] for later in self.later for row in later for column in later]
        return np.array(slots, dtype=np.int64)

    def changes(self, settings: list[_Setting], idle_v: Complexes) -> Records:
        changes = []
        for number, (setting, rows) in enumerate(zip(settings, self._rows_by_setting, strict=True)):
            for (down, across), siemens in np.ndenumerate(setting.siemens):
                row = int(rows[down])
                column = int(rows[across])
                if siemens and self._ground not in (row, column):
                    changes.append((number, self._slots[row, column], row, siemens, siemens * idle_v[column]))
        return np.array(changes, dtype=layout.CHANGE)


def _links(solved: SuperLU, fixed_rows: int, controlled: list[list[int]]) -> tuple[Indices, Records]:
    """The links of controlled rows only say where they lead."""
    lower = sparse.tril(solved.L, -1).T.tocsr()[:fixed_rows]
    upper = sparse.triu(solved.U, 1).tocsr()[:fixed_rows]
    either = (abs(lower) + abs(upper)).tocsr()
    either.sort_indices()
    leading = either.tocoo()
    links = np.zeros(either.nnz + sum(map(len, controlled)), dtype=layout.LINK)
    links["row"] = [*either.indices, *(row for later in controlled for row in later)]
    if either.nnz:
        links["lower"][: either.nnz] = np.asarray(lower[leading.row, leading.col]).ravel()
        links["upper"][: either.nnz] = np.asarray(upper[leading.row, leading.col]).ravel()
    ends = either.nnz + np.cumsum([len(later) for later in controlled], dtype=np.int64)
    return np.append(either.indptr, ends).astype(np.int64), links


def _draws(model: PhaseModel, held: list[complex], laws: dict) -> Records:
    """With nodes in place of rows, and without voltages."""
    owners = [*model.loads, *model.columns]
    counts = np.array([len(owner.ports) for owner in owners])
    ports = np.array([port for owner in owners for port in owner.ports]).reshape(-1, 3)
    by_owner = np.zeros(len(owners), dtype=layout.DRAW)
    by_owner["va_per_kva"] = 1e3 / np.maximum(counts, 1)
    loads, columns = np.split(by_owner, [len(model.loads)])

    kva = np.array([load.kva for load in model.loads], dtype=complex)
    loads["owner"] = np.arange(len(loads))
    loads["law"] = [laws[load.law] for load in model.loads]
    loads["holds_kvar"] = [load.holds_kvar for load in model.loads]
    scaled_kva = np.where(loads["holds_kvar"], kva.real, kva) * [load.scales for load in model.loads]
    loads["scaled_va"] = scaled_kva * loads["va_per_kva"]
    loads["steady_va"] = (kva - scaled_kva) * loads["va_per_kva"]
    loads["held_siemens"] = held

    columns["owner"] = np.arange(len(columns))
    columns["law"] = NONE
    columns["steady_va"] = [model.steady_kva.get(column, 0j) for column in range(len(columns))] * columns["va_per_kva"]

    draws = np.repeat(by_owner, counts)
    draws["start"], draws["end"], base_v = ports.T
    draws["per_volt"] = 1 / base_v
    draws["held_siemens"] /= base_v**2
    return draws


class _Sums:
    """The weighted sums of voltages that give the currents of rated conductors and of sources."""

    def __init__(self, model: PhaseModel, row_of: Indices, settings: list[_Setting]) -> None:
        self.terms: list[tuple[int, complex, int]] = []
        self.current_start = [0]
        self.branch_start = [0]
        changing: dict[int, list[tuple[int, Complexes]]] = {}
        for number, setting in enumerate(settings):
            changing.setdefault(setting.element, []).append((number, setting.siemens))
        for rating in model.ratings:
            element = model.elements[rating.element]
            rows = row_of[element.nodes].tolist()
            for conductor, amperes in zip(rating.rows, rating.amperes, strict=True):
                for number, siemens in [(NONE, element.siemens), *changing.get(rating.element, [])]:
                    weights = zip(rows, (100 / amperes * siemens[conductor]).tolist(), strict=True)
                    self.terms += [(row, weight, number) for row, weight in weights if weight and row != model.nodes]
                self.current_start.append(len(self.terms))
            self.branch_start.append(len(self.current_start) - 1)

    def outlets(self, sources: sparse.csr_matrix, into_network: Complexes, drawn: Complexes) -> Records:
        """`into_network` is each row's idle current into the elements, and `drawn` that into current sources."""
        outlets = [(row, -drawn[row], 0, 0, False) for row in np.flatnonzero(drawn)]
        for row, (first, last) in enumerate(pairwise(sources.indptr.tolist())):
            if last > first:
                start = len(self.terms)
                self.terms += [(sources.indices[entry], sources.data[entry], NONE) for entry in range(first, last)]
                outlets.append((row, into_network[row] + drawn[row], start, len(self.terms), True))
        return np.array(outlets, dtype=layout.OUTLET)
