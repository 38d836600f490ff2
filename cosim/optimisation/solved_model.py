"""A solve as a whole Pyomo model, for a user to read, change or hand to another solver.

A program's data goes to HiGHS as arrays, and many programs share one Pyomo model. So the model of one solve is a
clone, into which that solve's bounds, parameters, cuts and costs are written.
"""

from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression
from pyomo.opt import ProblemFormat

from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.optimisation.linear_form import members
from cosim.optimisation.program import Solve
from cosim.results.files import check_writable

_FORMATS = {".lp": ProblemFormat.cpxlp, ".mps": ProblemFormat.mps}


class SolvedModel:
    """One solve of an optimising policy."""

    def __init__(self, solve: Solve) -> None:
        self._solve = solve

    def __repr__(self) -> str:
        rows, columns = self._solve.arrays.matrix.shape
        return f"<SolvedModel: {columns} variables, {rows} constraints, {self.status}, objective {self.objective:g}>"

    @property
    def status(self) -> str:
        """`optimal` within the policy's gap, `stopped early`, `infeasible`, `timed out` or `failed`."""
        return self._solve.solution.status

    @property
    def objective(self) -> float:
        """The least value that the policy found. NaN if it found none."""
        return self._solve.solution.objective

    def to_pyomo(self) -> pyo.ConcreteModel:
        """A new Pyomo model with the data of this solve. Its variables hold the policy's solution."""
        form = self._solve.form
        model = form.model.clone()
        constraints = members(model, pyo.Constraint)
        variables = members(model, pyo.Var)
        model.auxiliary = pyo.Var(range(len(self._solve.cost) - len(variables)))
        variables += model.auxiliary.values()
        self._set_variables(variables)
        self._set_sides(constraints)
        self._add_cuts(model, variables, first_row=len(constraints))
        priced = np.flatnonzero(self._solve.cost)
        model.objective = pyo.Objective(expr=_weighted(variables, priced, self._solve.cost[priced]))
        return model

    def write(self, path: str | Path, overwrite: bool = False) -> None:
        """Write that model to a file that ends in `.lp` or `.mps`, with the names of its variables.

        Raises:
            InputError: If the name has another ending, its folder is missing, or the file exists and `overwrite` is
                false.
        """
        file = Path(path)
        if file.suffix.lower() not in _FORMATS:
            raise InputError(f"{file}: a model is written as LP or MPS. End the name with .lp or .mps.")
        if not file.parent.is_dir():
            raise InputError(f"{file}: there is no folder {file.parent}. Make it first.")
        check_writable(file, overwrite)
        self.to_pyomo().write(
            str(file), format=_FORMATS[file.suffix.lower()], io_options={"symbolic_solver_labels": True}
        )

    def _set_variables(self, variables: list[Any]) -> None:
        arrays = self._solve.arrays
        for column, variable in enumerate(variables):
            variable.unfix()
            variable.domain = pyo.Integers if arrays.integer[column] else pyo.Reals
            variable.bounds = _finite(arrays.lower[column]), _finite(arrays.upper[column])
            variable.set_value(_finite(self._solve.solution.values[column]), skip_validation=True)

    def _set_sides(self, constraints: list[Any]) -> None:
        form = self._solve.form
        arrays = self._solve.arrays
        for row, constraint in enumerate(constraints):
            lower = _finite(arrays.row_lower[row] + form.constants[row])
            upper = _finite(arrays.row_upper[row] + form.constants[row])
            if lower is None and upper is None:
                constraint.deactivate()
                continue
            for side, value in ((constraint.lower, lower), (constraint.upper, upper)):
                if side is not None and side.is_parameter_type() and value is not None:
                    side.set_value(value)
            if (constraint.lb, constraint.ub) != (lower, upper):
                constraint.set_value((lower, constraint.body, upper))

    def _add_cuts(self, model: pyo.ConcreteModel, variables: list[Any], first_row: int) -> None:
        arrays = self._solve.arrays
        model.cuts = pyo.ConstraintList()
        for row in range(first_row, arrays.matrix.shape[0]):
            lower = _finite(arrays.row_lower[row])
            upper = _finite(arrays.row_upper[row])
            if lower is not None or upper is not None:
                terms = arrays.matrix[row]
                model.cuts.add((lower, _weighted(variables, terms.indices, terms.data), upper))


def _weighted(variables: list[Any], columns: np.ndarray, weights: Floats) -> Any:
    """Solvers' files need a variable in every row, so an empty sum is zero times the first."""
    if not len(columns):
        return LinearExpression(linear_coefs=[0.0], linear_vars=variables[:1])
    return LinearExpression(linear_coefs=weights.tolist(), linear_vars=[variables[column] for column in columns])


def _finite(number: float) -> float | None:
    return float(number) if isfinite(number) else None
