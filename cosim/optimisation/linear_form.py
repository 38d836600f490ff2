"""A Pyomo model as arrays. Translating is the slow part, so it is done once for each model."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from numpy.typing import NDArray
from pyomo.repn import generate_standard_repn
from scipy import sparse

from cosim.foundation.arrays import Floats

Places = NDArray[np.int32]


@dataclass(frozen=True)
class Arrays:
    """The variables and constraints of a program."""

    lower: Floats
    upper: Floats
    integer: NDArray[np.bool_]
    matrix: sparse.csr_matrix
    row_lower: Floats
    row_upper: Floats


class Side(NamedTuple):
    """The rows that a mutable parameter bounds, and from where."""

    rows: Places
    is_lower: bool
    is_upper: bool


class LinearForm:
    """Never changed once made, so many programs can share one. Indexed components get one axis for each index set.

    Data that a constraint takes anew for each solve is a mutable parameter. It has that constraint's indices, and
    stands alone on its side.
    """

    def __init__(self, model: pyo.ConcreteModel) -> None:
        self.model = model
        self._places: dict[int, Places] = {}
        variables = self._number(pyo.Var)
        constraints = self._number(pyo.Constraint)
        self._column = {id(variable): column for column, variable in enumerate(variables)}
        self.lower, self.upper = _limits([(v.value, v.value) if v.fixed else v.bounds for v in variables])
        self.integer = np.array([variable.is_integer() for variable in variables], dtype=bool)
        self.matrix, self.constants = self._linear([constraint.body for constraint in constraints])
        self.row_lower, self.row_upper = np.array(_limits([(c.lb, c.ub) for c in constraints])) - self.constants
        self._sides = self._parameter_sides()

    def places(self, component: pyo.Component) -> Places:
        """The columns of a variable, or the rows of a constraint."""
        return self._places[id(component)]

    def side(self, parameter: pyo.Param) -> Side:
        return self._sides[id(parameter)]

    def coefficients(self, expression: Any) -> tuple[Floats, float]:
        """A linear expression's coefficient on every column, and its constant."""
        matrix, constants = self._linear([expression])
        return matrix.toarray()[0], float(constants[0])

    def _number(self, kind: type) -> list[Any]:
        first = 0
        for component in self.model.component_objects(kind, active=True):
            shape = [len(axis) for axis in component.index_set().subsets()] if component.is_indexed() else []
            places = np.arange(first, first + len(component), dtype=np.int32)
            self._places[id(component)] = places.reshape(shape) if np.prod(shape) == places.size else places
            first += len(component)
        return members(self.model, kind)

    def _parameter_sides(self) -> dict[int, Side]:
        sides = {}
        for constraint in self.model.component_objects(pyo.Constraint, active=True):
            first = next(iter(constraint.values()), None)
            if first is None:
                continue
            for side in (first.lower, first.upper):
                if side is not None and side.is_parameter_type():
                    rows = self.places(constraint)
                    sides[id(side.parent_component())] = Side(rows, side is first.lower, side is first.upper)
        return sides

    def _linear(self, expressions: Sequence[Any]) -> tuple[sparse.csr_matrix, Floats]:
        weights = []
        columns = []
        starts = [0]
        constants = []
        for expression in expressions:
            terms = generate_standard_repn(expression, quadratic=False)
            if not terms.is_linear():
                raise ValueError(f"not linear: {expression}")
            weights += terms.linear_coefs
            columns += [self._column[id(variable)] for variable in terms.linear_vars]
            starts.append(len(columns))
            constants.append(terms.constant)
        shape = len(expressions), len(self._column)
        return sparse.csr_matrix((np.array(weights, float), columns, starts), shape=shape), np.array(constants, float)


def members(model: pyo.ConcreteModel, kind: type) -> list[Any]:
    """Every variable, or every constraint, in the order of the columns or the rows."""
    return [member for component in model.component_objects(kind, active=True) for member in component.values()]


def _limits(pairs: Sequence[tuple[float | None, float | None]]) -> tuple[Floats, Floats]:
    lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(lower), -inf, lower), np.where(np.isnan(upper), inf, upper)
