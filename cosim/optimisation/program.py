"""The one solver wrapper: a Pyomo model, kept alive in HiGHS.

Data that changes between solves goes in as arrays of bounds, costs and sides, so that no expression is walked
again and the last basis is reused. Rows and columns that only some solves need are added and dropped on the fly.

A solve is limited by its work, in nodes and iterations, so its answer does not depend on the machine's load. A time
limit, if one is given, takes the place of those limits.
"""

import itertools
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from math import inf, nan
from typing import Any, Literal

import highspy
import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from scipy import sparse

from cosim.foundation.arrays import Floats
from cosim.optimisation.linear_form import Arrays, LinearForm, Places
from cosim.optimisation.stops import Stop, report_stops

Status = Literal["optimal", "stopped early", "infeasible", "timed out", "failed"]
type Part = pyo.Component | Places
"""A variable or constraint of the model, or some of the places of one."""

_HIGHS = highspy.HighsModelStatus
_STOPS: dict[Any, Stop] = {
    _HIGHS.kTimeLimit: "clock",
    _HIGHS.kSolutionLimit: "work",
    _HIGHS.kIterationLimit: "work",
    _HIGHS.kInterrupt: "work",
}
"""HiGHS calls its limit on nodes a limit on solutions."""
_UNLIMITED = 2**31 - 1
_MOST_NODES = 5000
_ITERATIONS_PER_ROW_OR_COLUMN = 20
"""The simplex method needs about one, so only a solve that stalls gets this far."""


@dataclass(frozen=True)
class Solution:
    """Index it with a Pyomo variable to get that variable's values as an array."""

    status: Status
    objective: float
    bound: float
    """No solution is better than this."""
    values: Floats
    program: Program
    pool: list[Floats] = field(default_factory=list)
    """The solutions met while branching, if they were asked for."""
    stop: Stop | None = None
    """The kind of limit that cut the solve short."""

    @property
    def found(self) -> bool:
        return self.status in ("optimal", "stopped early")

    def __getitem__(self, variable: Part) -> Floats:
        return self.values[self.program.places(variable)]


@dataclass(frozen=True)
class Solve:
    """A program as it stood at one solve."""

    form: LinearForm
    arrays: Arrays
    cost: Floats
    solution: Solution


_kept: ContextVar[list[Solve] | None] = ContextVar("solves", default=None)


@contextmanager
def kept_solves(solves: list[Solve]) -> Iterator[None]:
    """Add every solve within this block to `solves`."""
    token = _kept.set(solves)
    try:
        yield
    finally:
        _kept.reset(token)


class Program:
    """Minimises. `lower`, `upper` and `cost` run over all columns, and are read again at each solve."""

    def __init__(self, form: LinearForm, *, time_limit_s: float | None = None, gap: float, **options: Any) -> None:
        self.form = form
        self.time_limit_s = time_limit_s
        self.most_checks: int | None = None
        """A finer limit than nodes. HiGHS checks whether to stop at fixed points, such as after a round of cuts."""
        self.lower = form.lower.copy()
        self.upper = form.upper.copy()
        self.cost = np.zeros(len(form.lower))
        self._sent = np.array([self.lower, self.upper, self.cost])
        self._integer = np.zeros(len(form.lower), dtype=bool)
        self._highs: Any = highspy.Highs()
        self.set_options(output_flag=False, parallel="off", mip_rel_gap=gap)
        self.limit_nodes(None)
        self.set_options(**options)
        self._highs.addVars(len(form.lower), form.lower, form.upper)
        self._add_rows(form.matrix, form.row_lower, form.row_upper)
        self.set_integer(np.flatnonzero(form.integer).astype(np.int32), True)

    def places(self, part: Part) -> Places:
        return self.form.places(part) if isinstance(part, pyo.Component) else part

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def limit_nodes(self, most: int | None) -> None:
        """None restores the default."""
        default = _MOST_NODES if self.time_limit_s is None else _UNLIMITED
        self.set_options(mip_max_nodes=default if most is None else most)

    def set_bounds(self, variable: Part, lower: ArrayLike, upper: ArrayLike) -> None:
        columns = self.places(variable)
        self.lower[columns] = lower
        self.upper[columns] = upper

    def set_cost(self, variable: Part, cost: ArrayLike) -> None:
        self.cost[self.places(variable)] = cost

    def set_parameter(self, parameter: pyo.Param, values: ArrayLike) -> None:
        """Give a mutable parameter its values for this program."""
        if not len(parameter):
            return
        form = self.form
        rows, is_lower, is_upper = form.side(parameter)
        sides = np.subtract(values, form.constants[rows])
        self.set_sides(rows, sides if is_lower else form.row_lower[rows], sides if is_upper else form.row_upper[rows])

    def set_sides(self, constraint: Part, lower: ArrayLike, upper: ArrayLike) -> None:
        """Bound the variable part of each row, to move a cut, or to drop a constraint and bring it back."""
        rows = self.places(constraint)
        if rows.size:
            sides = (np.full(rows.shape, side, dtype=float).ravel() for side in (lower, upper))
            self._highs.changeRowsBounds(rows.size, rows.ravel(), *sides)

    def set_integer(self, variable: Part, integer: bool) -> None:
        columns = self.places(variable).ravel()
        columns = np.sort(columns[self._integer[columns] != integer])
        self._integer[columns] = integer
        if columns.size:
            self._highs.changeColsIntegrality(columns.size, columns, np.full(columns.size, integer, dtype=np.uint8))

    def add_columns(self, count: int, upper: float, cost: float = 0.0) -> Places:
        """For the use of cuts. They run from zero."""
        first = len(self.lower)
        added = np.repeat([[0.0], [upper], [0.0]], count, axis=1)
        self._highs.addVars(count, added[0], added[1])
        self._sent, self._integer = np.hstack([self._sent, added]), np.append(self._integer, np.zeros(count, bool))
        self.lower, self.upper = np.append(self.lower, added[0]), np.append(self.upper, added[1])
        self.cost = np.append(self.cost, np.full(count, cost))
        return np.arange(first, first + count, dtype=np.int32)

    def add_cuts(
        self, columns: ArrayLike, weights: ArrayLike, lower: ArrayLike = -inf, upper: ArrayLike = inf
    ) -> Places:
        """`columns` and `weights` are [rows, terms]."""
        columns, weights = np.broadcast_arrays(np.atleast_2d(columns), np.atleast_2d(weights))
        (count, terms) = columns.shape
        first = self.size[0]
        matrix = sparse.csr_matrix(
            (weights.flatten(), columns.flatten(), np.arange(count + 1) * terms), shape=(count, len(self.lower))
        )
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        self._add_rows(matrix, np.full(count, lower, dtype=float), np.full(count, upper, dtype=float))
        return np.arange(first, first + count, dtype=np.int32)

    @property
    def size(self) -> tuple[int, int]:
        return self._highs.getNumRow(), len(self.lower)

    def drop_cuts(self, size: tuple[int, int] | None = None) -> None:
        """Remove the rows and columns added since the program had this size, or since it was made."""
        rows, columns = size or self.form.matrix.shape
        for delete, kept, count in zip(
            (self._highs.deleteRows, self._highs.deleteCols), (rows, columns), self.size, strict=True
        ):
            if count > kept:
                delete(count - kept, np.arange(kept, count, dtype=np.int32))
        self.lower = self.lower[:columns]
        self.upper = self.upper[:columns]
        self.cost = self.cost[:columns]
        self._sent = self._sent[:, :columns]
        self._integer = self._integer[:columns]

    def solve(self, start: Floats | None = None, keep_pool: bool = False) -> Solution:
        solution = self.run_solver(start, keep_pool)
        solves = _kept.get()
        if solves is not None:
            solves.append(Solve(self.form, self._arrays(), self.cost.copy(), solution))
        return solution

    def _arrays(self) -> Arrays:
        """A copy of what the last solve saw, cuts included."""
        held = self._highs.getLp()
        entries = held.a_matrix_
        layout = sparse.csc_matrix if entries.format_ == highspy.MatrixFormat.kColwise else sparse.csr_matrix
        return Arrays(
            lower=self.lower.copy(),
            upper=self.upper.copy(),
            integer=self._integer.copy(),
            matrix=layout((entries.value_, entries.index_, entries.start_), shape=self.size).tocsr(),
            row_lower=np.array(held.row_lower_),
            row_upper=np.array(held.row_upper_),
        )

    def run_solver(self, start: Floats | None, keep_pool: bool) -> Solution:
        """As `solve`, unseen by `kept_solves`."""
        highs = self._highs
        mixed = bool(self._integer.any())
        count = len(self.lower)
        self._send_changes()
        self._set_limits(mixed)
        if start is not None:
            highs.setSolution(count, np.arange(count, dtype=np.int32), start)
        pool: list[Floats] = []
        if keep_pool:
            highs.cbMipSolution.subscribe(lambda event: pool.append(np.array(event.data_out.mip_solution)))
        self._run()
        out_of_work = highs.getModelStatus() in (_HIGHS.kSolutionLimit, _HIGHS.kInterrupt)
        if self._status(mixed) == "failed" and not out_of_work:  # an old basis can be ill-conditioned for new data
            highs.clearSolver()
            self._run()
        if keep_pool:
            highs.cbMipSolution.clear()
        status = self._status(mixed)
        stop = _STOPS.get(highs.getModelStatus())
        if stop:
            report_stops(Counter([stop]))
        if status not in ("optimal", "stopped early"):
            return Solution(status, nan, nan, np.full(count, nan), self, stop=stop)
        objective = highs.getObjectiveValue()
        bound = highs.getInfoValue("mip_dual_bound")[1] if mixed else objective
        values = np.fromiter(highs.getSolution().col_value, float, count)
        return Solution(status, objective, bound, values, self, pool, stop)

    def _run(self) -> None:
        most = self.most_checks
        if most is None:
            self._highs.run()
            return
        checks = itertools.count(1)
        self._highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(next(checks) > most))
        self._highs.run()
        self._highs.cbMipInterrupt.clear()

    def _set_limits(self, mixed: bool) -> None:
        if self.time_limit_s is None:
            iterations = _UNLIMITED if mixed else min(_ITERATIONS_PER_ROW_OR_COLUMN * sum(self.size), _UNLIMITED)
            self.set_options(time_limit=inf, simplex_iteration_limit=iterations)
        else:
            # The simplex solver counts its time limit from the first solve, and branching from this one.
            spent_s = 0 if mixed else self._highs.getRunTime()
            self.set_options(time_limit=float(self.time_limit_s + spent_s), simplex_iteration_limit=_UNLIMITED)

    def _send_changes(self) -> None:
        lower, upper, cost = self._sent
        moved = np.flatnonzero((self.lower != lower) | (self.upper != upper)).astype(np.int32)
        if moved.size:
            self._highs.changeColsBounds(moved.size, moved, self.lower[moved], self.upper[moved])
        priced = np.flatnonzero(self.cost != cost).astype(np.int32)
        if priced.size:
            self._highs.changeColsCost(priced.size, priced, self.cost[priced])
        self._sent[:] = self.lower, self.upper, self.cost

    def _status(self, mixed: bool) -> Status:
        status = self._highs.getModelStatus()
        if status == _HIGHS.kOptimal:
            return "optimal"
        if status in (_HIGHS.kInfeasible, _HIGHS.kUnboundedOrInfeasible):
            return "infeasible"
        if mixed and self._highs.getInfoValue("primal_solution_status")[1] == highspy.kSolutionStatusFeasible:
            return "stopped early"
        return "timed out" if status == _HIGHS.kTimeLimit else "failed"

    def _add_rows(self, matrix: sparse.csr_matrix, lower: Floats, upper: Floats) -> None:
        self._highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
