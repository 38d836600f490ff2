"""The one solver wrapper: a Pyomo model, translated once and kept alive in HiGHS.

Data that changes between solves goes in as arrays of bounds, costs and sides, so that no expression is walked
again and the last basis is reused.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf, nan
from typing import Any, Literal

import highspy
import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike, NDArray
from pyomo.repn import generate_standard_repn
from scipy import sparse

from cosim.agents.compiling import Floats

Places = NDArray[np.int32]
Status = Literal["optimal", "stopped early", "infeasible", "timed out", "failed"]
_HIGHS = highspy.HighsModelStatus


@dataclass(frozen=True)
class Solution:
    """Index it with a Pyomo variable to get that variable's values as an array."""

    status: Status
    objective: float
    bound: float
    """No solution is better than this."""
    values: Floats
    program: "Program"
    pool: list[Floats] = field(default_factory=list)
    """The solutions met while branching, if they were asked for."""

    @property
    def found(self) -> bool:
        return self.status in ("optimal", "stopped early")

    def __getitem__(self, variable: pyo.Var) -> Floats:
        return self.values[self.program.places(variable)]


class Program:
    """Minimises. Indexed components must be dense: their arrays have one axis for each index set."""

    def __init__(self, model: pyo.ConcreteModel, *, time_limit_s: float, gap: float, **options: Any) -> None:
        self.model, self.time_limit_s = model, time_limit_s
        self._highs: Any = highspy.Highs()
        self.set_options(output_flag=False, parallel="off", mip_rel_gap=gap, **options)
        self._places: dict[int, Places] = {}
        variables, constraints = self._number(pyo.Var), self._number(pyo.Constraint)
        self._column = {id(variable): column for column, variable in enumerate(variables)}
        self._columns = np.arange(len(variables), dtype=np.int32)
        self._own_rows = len(constraints)
        self._lower, self._upper = _limits([(v.value, v.value) if v.fixed else v.bounds for v in variables])
        self._cost, self._stale = np.zeros(len(variables)), True
        self._highs.addVars(len(variables), self._lower, self._upper)
        matrix, constants = self._linear([constraint.body for constraint in constraints])
        lower, upper = _limits([(constraint.lb, constraint.ub) for constraint in constraints])
        self._add_rows(matrix, lower - constants, upper - constants)
        self._integer = np.zeros(len(variables), dtype=bool)
        self.set_integer(self._columns[[variable.is_integer() for variable in variables]], True)
        for objective in model.component_data_objects(pyo.Objective, active=True):
            self.set_objective(self.coefficients(objective.expr)[0])

    def places(self, component: pyo.Component) -> Places:
        """The columns of a variable, or the rows of a constraint."""
        return self._places[id(component)]

    def coefficients(self, expression: Any) -> tuple[Floats, float]:
        """A linear expression's coefficient on every column, and its constant."""
        matrix, constants = self._linear([expression])
        return matrix.toarray()[0], float(constants[0])

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def set_bounds(self, variable: pyo.Var, lower: ArrayLike, upper: ArrayLike) -> None:
        columns = self.places(variable)
        self._lower[columns], self._upper[columns], self._stale = lower, upper, True

    def set_cost(self, variable: pyo.Var, cost: ArrayLike) -> None:
        self._cost[self.places(variable)], self._stale = cost, True

    def set_objective(self, cost: Floats) -> None:
        self._cost[:], self._stale = cost, True

    def set_sides(self, constraint: pyo.Constraint, lower: ArrayLike, upper: ArrayLike) -> None:
        """Bound the variable part of each row."""
        rows = self.places(constraint)
        sides = (np.broadcast_to(side, rows.shape).astype(float).ravel() for side in (lower, upper))
        self._highs.changeRowsBounds(rows.size, rows.ravel(), *sides)

    def set_integer(self, columns: Places, integer: bool) -> None:
        columns = np.sort(columns[self._integer[columns] != integer])
        self._integer[columns] = integer
        if columns.size:
            self._highs.changeColsIntegrality(columns.size, columns, np.full(columns.size, integer, dtype=np.uint8))

    def add_cuts(self, columns: ArrayLike, weights: ArrayLike, lower: ArrayLike = -inf, upper: ArrayLike = inf) -> None:
        """Add rows that only some solves need. `columns` and `weights` are [rows, terms]."""
        columns, weights = np.broadcast_arrays(np.atleast_2d(columns), np.atleast_2d(weights))
        count, terms = columns.shape
        matrix = sparse.csr_matrix(
            (weights.flatten(), columns.flatten(), np.arange(count + 1) * terms), shape=(count, len(self._columns))
        )
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        self._add_rows(matrix, np.full(count, lower, dtype=float), np.full(count, upper, dtype=float))

    def drop_cuts(self) -> None:
        rows = np.arange(self._own_rows, self._highs.getNumRow(), dtype=np.int32)
        if rows.size:
            self._highs.deleteRows(rows.size, rows)

    def solve(self, start: Floats | None = None, keep_pool: bool = False) -> Solution:
        highs, mixed = self._highs, bool(self._integer.any())
        if self._stale:
            highs.changeColsBounds(len(self._columns), self._columns, self._lower, self._upper)
            highs.changeColsCost(len(self._columns), self._columns, self._cost)
            self._stale = False
        # The simplex solver counts its time limit from the first solve, and branching from this one.
        highs.setOptionValue("time_limit", self.time_limit_s + (0 if mixed else highs.getRunTime()))
        if start is not None:
            highs.setSolution(len(self._columns), self._columns, start)
        pool: list[Floats] = []
        if keep_pool:
            highs.cbMipSolution.subscribe(lambda event: pool.append(np.array(event.data_out.mip_solution)))
        highs.run()
        if keep_pool:
            highs.cbMipSolution.clear()
        status = self._status(mixed)
        if status not in ("optimal", "stopped early"):
            return Solution(status, nan, nan, np.full(len(self._columns), nan), self)
        objective = highs.getObjectiveValue()
        bound = highs.getInfoValue("mip_dual_bound")[1] if mixed else objective
        return Solution(status, objective, bound, np.array(highs.getSolution().col_value), self, pool)

    def _status(self, mixed: bool) -> Status:
        status = self._highs.getModelStatus()
        if status == _HIGHS.kOptimal:
            return "optimal"
        if status in (_HIGHS.kInfeasible, _HIGHS.kUnboundedOrInfeasible):
            return "infeasible"
        if mixed and self._highs.getInfoValue("primal_solution_status")[1] == highspy.kSolutionStatusFeasible:
            return "stopped early"
        return "timed out" if status == _HIGHS.kTimeLimit else "failed"

    def _number(self, kind: type) -> list[Any]:
        members: list[Any] = []
        for component in self.model.component_objects(kind, active=True):
            shape = [len(axis) for axis in component.index_set().subsets()] if component.is_indexed() else []
            places = np.arange(len(members), len(members) + len(component), dtype=np.int32)
            self._places[id(component)] = places.reshape(shape) if np.prod(shape) == places.size else places
            members += component.values()
        return members

    def _linear(self, expressions: Sequence[Any]) -> tuple[sparse.csr_matrix, Floats]:
        weights, columns, starts, constants = [], [], [0], []
        for expression in expressions:
            terms = generate_standard_repn(expression, quadratic=False)
            if not terms.is_linear():
                raise ValueError(f"not linear: {expression}")
            weights += terms.linear_coefs
            columns += [self._column[id(variable)] for variable in terms.linear_vars]
            starts.append(len(columns))
            constants.append(terms.constant)
        shape = len(expressions), len(self._columns)
        return sparse.csr_matrix((np.array(weights, float), columns, starts), shape=shape), np.array(constants, float)

    def _add_rows(self, matrix: sparse.csr_matrix, lower: Floats, upper: Floats) -> None:
        self._highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)


def _limits(pairs: Sequence[tuple[float | None, float | None]]) -> tuple[Floats, Floats]:
    lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(lower), -inf, lower), np.where(np.isnan(upper), inf, upper)
