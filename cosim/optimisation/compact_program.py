"""A program of which each solve needs only a small part, such as the hours that each vehicle is at its charger.

HiGHS spends time on every column that it holds, fixed or not. So the whole is kept in arrays, and each solve hands it
only the columns that are free to move. That gives up the last basis, and pays where most columns are fixed.
"""

from dataclasses import replace
from math import nan
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cosim.foundation.arrays import Floats
from cosim.optimisation.linear_form import Arrays, LinearForm, Places
from cosim.optimisation.program import Part, Program, Solution

_FEASIBLE = 1e-7
"""HiGHS's own tolerance."""


class CompactProgram(Program):
    """A program that hands the solver only the columns and rows in use."""

    def __init__(self, form: LinearForm, *, time_limit_s: float | None, gap: float, **options: Any) -> None:
        self.form = form
        self.time_limit_s = time_limit_s
        self.lower = form.lower.copy()
        self.upper = form.upper.copy()
        self.cost = np.zeros(len(form.lower))
        self._gap = gap
        self._options = {"presolve": "off"} | options  # it would find little more to remove
        self._integer = form.integer.copy()
        self._row_lower = form.row_lower.copy()
        self._row_upper = form.row_upper.copy()
        # The matrix as the three arrays of the compressed-row format, which can grow without being rebuilt.
        self._weights = form.matrix.data
        self._columns = form.matrix.indices
        self._starts = form.matrix.indptr

    @property
    def size(self) -> tuple[int, int]:
        return len(self._row_lower), len(self.lower)

    def set_options(self, **options: Any) -> None:
        self._options |= options

    def set_sides(self, constraint: Part, lower: ArrayLike, upper: ArrayLike) -> None:
        rows = self.places(constraint)
        if rows.size:
            self._row_lower[rows] = lower
            self._row_upper[rows] = upper

    def set_integer(self, variable: Part, integer: bool) -> None:
        self._integer[self.places(variable)] = integer

    def add_columns(self, count: int, upper: float, cost: float = 0.0) -> Places:
        first = len(self.lower)
        self.lower = np.append(self.lower, np.zeros(count))
        self.upper = np.append(self.upper, np.full(count, upper))
        self.cost = np.append(self.cost, np.full(count, cost))
        self._integer = np.append(self._integer, np.zeros(count, dtype=bool))
        return np.arange(first, first + count, dtype=np.int32)

    def drop_cuts(self, size: tuple[int, int] | None = None) -> None:
        rows, columns = size or self.form.matrix.shape
        self.lower = self.lower[:columns]
        self.upper = self.upper[:columns]
        self.cost = self.cost[:columns]
        self._integer = self._integer[:columns]
        self._row_lower = self._row_lower[:rows]
        self._row_upper = self._row_upper[:rows]
        self._starts = self._starts[: rows + 1]
        self._weights = self._weights[: self._starts[-1]]
        self._columns = self._columns[: self._starts[-1]]

    def _arrays(self) -> Arrays:
        return Arrays(
            lower=self.lower.copy(),
            upper=self.upper.copy(),
            integer=self._integer.copy(),
            matrix=sparse.csr_matrix((self._weights, self._columns, self._starts), shape=self.size, copy=True),
            row_lower=self._row_lower.copy(),
            row_upper=self._row_upper.copy(),
        )

    def run_solver(self, start: Floats | None, keep_pool: bool) -> Solution:
        is_free = self.lower != self.upper
        fixed_values = np.where(is_free, 0, self.lower)
        whole = sparse.csr_matrix((self._weights, self._columns, self._starts), shape=self.size)
        fixed_sums = whole @ fixed_values
        row_lower = self._row_lower - fixed_sums
        row_upper = self._row_upper - fixed_sums
        matrix = whole[:, np.flatnonzero(is_free)]
        is_empty = np.diff(matrix.indptr) == 0
        if (is_empty & ((row_lower > _FEASIBLE) | (row_upper < -_FEASIBLE))).any():
            return Solution("infeasible", nan, nan, np.full(len(is_free), nan), self)

        fixed_cost = float(self.cost @ fixed_values)
        if not is_free.any():
            return Solution("optimal", fixed_cost, fixed_cost, fixed_values, self)

        rows = np.flatnonzero(~is_empty & (np.isfinite(row_lower) | np.isfinite(row_upper)))
        arrays = Arrays(
            lower=self.lower[is_free],
            upper=self.upper[is_free],
            integer=self._integer[is_free],
            matrix=matrix[rows],
            row_lower=row_lower[rows],
            row_upper=row_upper[rows],
        )
        part = Program(cast(LinearForm, arrays), time_limit_s=self.time_limit_s, gap=self._gap, **self._options)
        part.cost[:] = self.cost[is_free]
        found = part.run_solver(None if start is None else start[is_free], keep_pool)

        def widened(free_values: Floats) -> Floats:
            values = fixed_values.copy()
            values[is_free] = free_values
            return values

        return replace(
            found,
            objective=found.objective + fixed_cost,
            bound=found.bound + fixed_cost,
            values=widened(found.values),
            program=self,
            pool=[widened(values) for values in found.pool],
        )

    def _add_rows(self, matrix: sparse.csr_matrix, lower: Floats, upper: Floats) -> None:
        self._starts = np.append(self._starts, self._starts[-1] + matrix.indptr[1:])
        self._weights = np.append(self._weights, matrix.data)
        self._columns = np.append(self._columns, matrix.indices)
        self._row_lower = np.append(self._row_lower, lower)
        self._row_upper = np.append(self._row_upper, upper)
