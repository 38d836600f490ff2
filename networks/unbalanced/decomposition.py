"""The block LU factors of a network whose currents also follow the conjugates of its voltages.

The current of a constant power changes with the conjugate of its voltage. So each entry of the Jacobian is a map
z -> a z + b conj(z). The kernel holds one as its images of 1 and of j, which cost no more to apply than one product.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from cosim.foundation.arrays import Indices, Records
from cosim.networks.circuit import Complexes
from cosim.networks.flow import NetworkError
from cosim.networks.unbalanced import layout

_LEAKS_SIEMENS = (0.0, 1e-12, 1e-9)
"""To the ground from every node, tried in turn. A part with no path to the ground has no voltages without one."""


class Setting(NamedTuple):
    """What one unit of a control's setting adds to the admittance between some rows."""

    rows: Indices
    siemens: Complexes


def decomposed(matrix: sparse.spmatrix) -> SuperLU:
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


class Decomposition:
    """The rows from `fixed_rows` on are left as they are once the others are eliminated, and laid out in slots."""

    def __init__(
        self, direct: sparse.csr_matrix, conjugate: sparse.csr_matrix, fixed_rows: int, settings: list[Setting]
    ) -> None:
        """SciPy factorises a matrix of twice the size, in which each voltage is followed by its conjugate."""
        self._rows = direct.shape[0]
        self._fixed_rows = fixed_rows
        self._settings = settings
        corners = (direct, conjugate, conjugate.conj(), direct.conj())
        units = np.eye(4).reshape(4, 2, 2)
        self._solved = decomposed(
            sum(sparse.kron(part, unit, "csr") for part, unit in zip(corners, units, strict=True))
        )
        lower = self._solved.L.tocsr()
        upper = self._solved.U.tocsr()
        within_blocks = sparse.diags(lower.diagonal(-1) * (np.arange(2 * self._rows - 1) % 2 == 0), -1)
        self._lower = (lower - lower @ within_blocks).tocsr()
        self._upper = (upper + within_blocks @ upper).tocsr()
        first = 2 * fixed_rows
        self._rest = (lower[first:, first:] @ upper[first:, first:]).tocsr()
        self._later = self._links_of_rest()
        self._slots: dict[tuple[int, int], int] = {}
        for row, later in enumerate(self._later, start=fixed_rows):
            for other in later:
                self._slots[other, row] = len(self._slots)
                self._slots[row, other] = len(self._slots)
        for row in range(fixed_rows, self._rows):
            self._slots[row, row] = len(self._slots)

    def _links_of_rest(self) -> list[list[int]]:
        """For each controlled row, the later ones that its elimination involves."""
        joined = _pattern(self._rest).toarray() > 0
        joined = joined | joined.T
        for setting in self._settings:
            own = setting.rows[setting.rows != self._rows] - self._fixed_rows
            joined[np.ix_(own, own)] = True
        found = []
        for row in range(len(joined)):
            later = row + 1 + np.flatnonzero(joined[row, row + 1 :])
            joined[np.ix_(later, later)] = True
            found.append((self._fixed_rows + later).tolist())
        return found

    def solve(self, amperes: Complexes) -> Complexes:
        """The voltages that these injected currents cause."""
        return self._solved.solve(np.column_stack([amperes, amperes.conj()]).ravel())[::2]

    def links(self) -> tuple[Indices, Records]:
        """Where each row's start, and the links. Those of controlled rows only say where they lead."""
        either = sparse.triu(_pattern(self._lower).T + _pattern(self._upper), 1).tocsr()[: self._fixed_rows]
        either.sort_indices()
        fixed = either.tocoo()
        links = np.zeros(fixed.nnz + sum(map(len, self._later)), dtype=layout.LINK)
        links["row"] = [*fixed.col, *(row for later in self._later for row in later)]
        links["lower_of_re"][: fixed.nnz], links["lower_of_im"][: fixed.nnz] = _maps(
            self._lower, fixed.col, fixed.row
        ).T
        links["upper_of_re"][: fixed.nnz], links["upper_of_im"][: fixed.nnz] = _maps(
            self._upper, fixed.row, fixed.col
        ).T
        ends = fixed.nnz + np.cumsum([len(later) for later in self._later], dtype=np.int64)
        return np.append(either.indptr, ends).astype(np.int64), links

    def inverse_pivots(self) -> Complexes:
        """[rows, 2]."""
        rows = np.arange(self._rows)
        of_re, of_im = _maps(self._upper, rows, rows).T
        determinant = of_re.real * of_im.imag - of_im.real * of_re.imag
        images = [of_im.imag - 1j * of_re.imag, 1j * of_re.real - of_im.real]
        return np.column_stack(images) / determinant[:, None]

    def slot_siemens(self) -> Complexes:
        """[slots, 2]."""
        rows, columns = np.array(list(self._slots), dtype=np.int64).reshape(-1, 2).T - self._fixed_rows
        return _maps(self._rest, rows, columns)

    def updated_slots(self) -> Indices:
        """See `Factors`."""
        slots = [self._slots[row, column] for later in self._later for row in later for column in later]
        return np.array(slots, dtype=np.int64)

    def changes(self, idle_v: Complexes) -> Records:
        """Of all settings."""
        changes = []
        for number, setting in enumerate(self._settings):
            for (down, across), siemens in np.ndenumerate(setting.siemens):
                row = int(setting.rows[down])
                column = int(setting.rows[across])
                if siemens and self._rows not in (row, column):
                    changes.append((number, self._slots[row, column], row, siemens, siemens * idle_v[column]))
        return np.array(changes, dtype=layout.CHANGE)


def _pattern(doubled: sparse.csr_matrix) -> sparse.csr_matrix:
    """Positive where a block is not zero."""
    sizes = abs(doubled[::2])
    return sizes[:, ::2] + sizes[:, 1::2]


def _maps(doubled: sparse.csr_matrix, rows: Indices, columns: Indices) -> Complexes:
    """[blocks, 2]: the images of 1 and of j."""
    if not len(rows):
        return np.empty((0, 2), dtype=complex)
    direct, conjugate = (np.asarray(doubled[2 * rows, 2 * columns + side]).ravel() for side in range(2))
    return np.column_stack([direct + conjugate, 1j * (direct - conjugate)])
