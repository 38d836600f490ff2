"""To and from scikit-fuzzy."""

from itertools import product
from typing import Any

import numpy as np
from skfuzzy import control
from skfuzzy.control.term import Term

from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.methods.fuzzy import mamdani
from cosim.methods.fuzzy.design import INPUTS, Design

_OUTPUT_POINTS = 1001
_MOST_TERMS = 60
_Clause = frozenset[tuple[str, str, bool]]
"""Conditions joined by AND: each an input, a term, and whether it is negated."""


def to_skfuzzy(design: Design) -> Any:
    """A `ControlSystem` with the same terms and rules."""
    terms = []
    for name, table in zip((*INPUTS, "power"), design.variables(), strict=True):
        universe = table[:, 0]
        if name == "power":
            universe = np.union1d(universe, np.linspace(universe[0], universe[-1], _OUTPUT_POINTS))
        variable = (control.Consequent if name == "power" else control.Antecedent)(universe, name)
        for label, degrees in zip(design.names(name), table[:, 1:].T, strict=True):
            variable[label] = np.interp(universe, table[:, 0], degrees)
        terms.append(list(variable.terms.values()))
    rules = [
        control.Rule(terms[0][balance] & terms[1][soc] & terms[2][price], terms[3][power])
        for balance, soc, price, power, _ in design.rule_rows().astype(int)
    ]
    return control.ControlSystem(rules)


def from_skfuzzy(system: Any) -> mamdani.System:
    """A `ControlSystem` as the arrays of the compiled inference."""
    if not isinstance(system, control.ControlSystem):
        raise InputError(f"{system!r:.60} is not a skfuzzy.control.ControlSystem. Give one.")
    inputs = {variable.label: variable for variable in system.antecedents}
    outputs = list(system.consequents)
    if inputs.keys() - set(INPUTS) or len(outputs) != 1:
        raise InputError(
            f"the system needs one output, and inputs from {', '.join(INPUTS)}. It has {', '.join(inputs)}."
        )
    (output,) = outputs
    rules = list(system.graph.nodes)
    rules = [rule for rule in rules if isinstance(rule, control.Rule)]
    standard = all(rule.and_func is np.fmin and rule.or_func is np.fmax for rule in rules)
    if (
        not standard
        or output.defuzzify_method != "centroid"
        or output.accumulation_method.__name__ != "accumulation_max"
    ):
        raise InputError(
            "only min, max and the centroid are compiled. Leave those settings at scikit-fuzzy's defaults."
        )
    conditions: dict[str, dict[_Clause, int]] = {name: {} for name in INPUTS}
    rows = []
    for rule in rules:
        for clause, consequent in product(_clauses(rule.antecedent, False), rule.consequent):
            parts = ((conditions[name], frozenset(c for c in clause if c[0] == name)) for name in INPUTS)
            numbers = [known.setdefault(part, len(known)) for known, part in parts]
            rows.append([*numbers, list(output.terms).index(consequent.term.label), consequent.weight])
    if max(map(len, conditions.values())) > _MOST_TERMS:
        raise InputError(f"an input has more than {_MOST_TERMS} different conditions. Use fewer terms.")
    table = np.column_stack([output.universe, *(term.mf for term in output.terms.values())]).astype(float)
    table[:, 0] /= np.abs(table[:, 0]).max()
    tables = [_conditions_table(inputs.get(name), list(conditions[name])) for name in INPUTS]
    return mamdani.assemble(tables, table, np.array(rows, dtype=float), sampled=True)


def _clauses(node: Any, negated: bool) -> list[_Clause]:
    """The disjunctive normal form, which min and max allow."""
    if isinstance(node, Term):
        return [frozenset({(node.parent.label, node.label, negated)})]
    if node.kind == "not":
        return _clauses(node.term1, not negated)
    left = _clauses(node.term1, negated)
    right = _clauses(node.term2, negated)
    return left + right if (node.kind == "or") != negated else [a | b for a, b in product(left, right)]


def _conditions_table(variable: Any, conditions: list[_Clause]) -> Floats:
    if variable is None:
        return np.array([[0.0, 1.0], [1.0, 1.0]])
    used = sorted(frozenset().union(*conditions))
    degrees = [1 - variable[label].mf if negated else variable[label].mf for _, label, negated in used]
    table = np.column_stack([variable.universe, *degrees]).astype(float)
    table = mamdani.with_crossings(table) if max(map(len, conditions)) > 1 else table
    joined = [table[:, [1 + used.index(part) for part in parts]].min(axis=1, initial=1) for parts in conditions]
    return np.column_stack([table[:, 0], *joined])
