"""From a model to the arrays of the unbalanced kernel."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cosim.foundation.arrays import Indices, Records
from cosim.networks.circuit import Complexes
from cosim.networks.unbalanced import layout
from cosim.networks.unbalanced.decomposition import Decomposition, Setting, decomposed
from cosim.networks.unbalanced.layout import NONE, Factors
from cosim.networks.unbalanced.model import GROUND, Bank, Column, Load, PhaseModel, Primitive, stamped
from cosim.networks.unbalanced.ordering import elimination_order

_TYPICAL_LOAD = 0.7
_MOST_HELD_FEEDBACK = 0.3
"""With a half in the matrix, the iteration would no longer converge where there is no load."""
_LEAST_FEEDBACK = 1e-9
_FEEDBACK_ROUNDS = 7
_LEAST_SUPPLY_PU = 0.3


class _Setting(NamedTuple):
    """What one unit of a setting adds to the admittance of an element."""

    element: int
    siemens: Complexes


def rows_of(model: PhaseModel) -> Indices:
    """The row of each node, and last that of the ground, so that GROUND indexes it."""
    primitives = [*model.elements, *(source.impedance for source in model.sources)]
    primitives += [
        Primitive("", np.array(port[:2]), np.ones((2, 2), complex)) for load in model.loads for port in load.ports
    ]
    pattern = stamped((one._replace(siemens=np.abs(one.siemens)) for one in primitives), model.nodes).real
    loaded = {node for load in model.loads for port in load.ports for node in port[:2]}
    order = elimination_order(pattern, loaded, _controlled_nodes(model))
    return np.append(np.argsort(order), model.nodes)


def factorise(model: PhaseModel, row_of: Indices, as_impedances: bool) -> Factors:
    """The matrix holds the loads as they act near their rated voltage, or `as_impedances`, which suits deep sags."""
    order = np.argsort(row_of[:-1])
    network = stamped(model.elements, model.nodes)[order][:, order]
    sources = stamped((source.impedance for source in model.sources), model.nodes)[order][:, order]
    numbers = {law: number for number, law in enumerate(dict.fromkeys(load.law for load in model.loads))}
    laws = np.array([tuple(law) for law in numbers], dtype=layout.LAW)
    draws = _draws(model, numbers, row_of)
    loads = draws[: np.sum(draws["law"] != NONE)]
    loads[:] = loads[np.argsort(loads["start"], kind="stable")]  # so that memory is walked in order
    if as_impedances:
        loads["held_siemens"] = (loads["steady_va"] + loads["scaled_va"]).conj() * loads["per_volt"] ** 2
    else:
        _hold_typical_loads(loads, laws, network + sources)
    network += _ports_matrix(loads, loads["held_siemens"], model.nodes)
    conjugate = _ports_matrix(loads, loads["held_conjugate"], model.nodes)

    fixed_rows = model.nodes - len(_controlled_nodes(model))
    settings = _settings(model)
    by_rows = [Setting(row_of[model.elements[one.element].nodes], one.siemens) for one in settings]
    decomposition = Decomposition(network + sources, conjugate, fixed_rows, by_rows)
    drawn = np.zeros(model.nodes + 1, dtype=complex)
    for node, amperes in model.steady_amperes.items():
        drawn[row_of[node]] += amperes
    injected = -drawn
    for source in model.sources:
        np.add.at(injected, row_of[source.impedance.nodes], source.impedance.siemens @ source.volts)
    idle_v = np.append(decomposition.solve(injected[:-1]), 0)
    draws["idle_v"] = idle_v[draws["start"]] - idle_v[draws["end"]]

    link_start, links = decomposition.links()
    sums = _Sums(model, row_of, settings)
    outlets = sums.outlets(sources, network @ idle_v[:-1] + conjugate @ idle_v[:-1].conj(), drawn[:-1])
    return Factors(
        idle_v=idle_v,
        link_start=link_start,
        links=links,
        inverse_pivot=decomposition.inverse_pivots(),
        fixed_rows=fixed_rows,
        slot_siemens=decomposition.slot_siemens(),
        updated_slots=decomposition.updated_slots(),
        changes=decomposition.changes(idle_v),
        laws=laws,
        draws=draws,
        column_start=len(loads) + np.cumsum([0, *(len(column.ports) for column in model.columns)]),
        outlets=outlets,
        terms=np.array(sums.terms, dtype=layout.TERM),
        current_start=np.array(sums.current_start),
        branch_start=np.array(sums.branch_start),
        three_phases=row_of[np.array(model.three_phases, dtype=np.int64).reshape(-1, 3)],
    )


def _controlled_nodes(model: PhaseModel) -> set[int]:
    elements = [model.elements[control.acts_on.element] for control in model.controls]
    return {node for element in elements for node in element.nodes.tolist()} - {GROUND}


def _ports_matrix(draws: Records, siemens: Complexes, rows: int) -> sparse.csr_matrix:
    """Of an admittance across each draw."""
    ends = _incidence(draws, rows)
    return (ends.T @ sparse.diags(siemens) @ ends).tocsr()


def _incidence(draws: Records, rows: int) -> sparse.csr_matrix:
    """[draws, rows]: from the rows' voltages to those across the draws."""
    each = sparse.identity(rows + 1, format="csr")[:, :-1]
    return each[draws["start"]] - each[draws["end"]]


def _hold_typical_loads(draws: Records, laws: Records, matrix: sparse.csr_matrix) -> None:
    """Enter how the loads' currents change with their voltages, at a typical share of their power."""
    own = laws[draws["law"]]
    # A load with a band is an impedance outside it. A constant current lies between that and a constant power.
    half_slope = np.where(np.isfinite(own["max_pu"]), 1 + 1j, own["current"] + 2 * own["impedance"]) / 2
    va = draws["steady_va"] + draws["scaled_va"]
    following_va = va.real * half_slope.real + 1j * va.imag * half_slope.imag
    direct = following_va.conj() * draws["per_volt"] ** 2
    is_supplied = np.abs(draws["first_v"]) * draws["per_volt"] > _LEAST_SUPPLY_PU
    conjugate = is_supplied * ((following_va - va) / np.where(is_supplied, draws["first_v"], 1) ** 2).conj()
    share = min(_TYPICAL_LOAD, _MOST_HELD_FEEDBACK / max(_feedback(draws, conjugate, matrix), _LEAST_FEEDBACK))
    draws["held_siemens"] = share * direct
    draws["held_conjugate"] = share * conjugate


def _feedback(draws: Records, conjugate: Complexes, matrix: sparse.csr_matrix) -> float:
    """How much of a change of the loads' voltages comes back through their currents. At 1 the network collapses."""
    ends = _incidence(draws, matrix.shape[0])
    solved = decomposed(matrix)
    change_v = draws["first_v"]
    sizes = []
    for _ in range(_FEEDBACK_ROUNDS):
        change_v = ends @ solved.solve(ends.T @ (conjugate * change_v.conj()))
        sizes.append(np.linalg.norm(change_v * draws["per_volt"]))
    return float(np.sqrt(sizes[-1] / sizes[-3])) if sizes[-3] else 0.0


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


def _draws(model: PhaseModel, laws: dict, row_of: Indices) -> Records:
    """As yet without their idle voltages, and with nothing held."""
    owners: list[Load | Column] = [*model.loads, *model.columns]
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

    columns["owner"] = np.arange(len(columns))
    columns["law"] = NONE
    columns["steady_va"] = [model.steady_kva.get(column, 0j) for column in range(len(columns))] * columns["va_per_kva"]

    draws = np.repeat(by_owner, counts)
    starts, ends = ports[:, :2].T.astype(np.int64)
    start_v = np.append(model.start_v, 0)
    draws["start"] = row_of[starts]
    draws["end"] = row_of[ends]
    draws["first_v"] = start_v[starts] - start_v[ends]
    draws["per_volt"] = 1 / ports[:, 2]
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
        outlets = [(row, -drawn[row], 0, 0, False) for row in np.flatnonzero(drawn).tolist()]
        for row, (first, last) in enumerate(pairwise(sources.indptr.tolist())):
            if last > first:
                start = len(self.terms)
                self.terms += [(sources.indices[entry], sources.data[entry], NONE) for entry in range(first, last)]
                outlets.append((row, into_network[row] + drawn[row], start, len(self.terms), True))
        return np.array(outlets, dtype=layout.OUTLET)
