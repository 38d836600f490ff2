"""Compiled Mamdani inference over three inputs: min for AND, max for aggregation, and the centroid.

A variable is an array [knots, 1 + terms]: each knot's position, then every term's membership there.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.foundation.arrays import Floats
from cosim.foundation.compiling import compiled, piece

_UPRIGHT = 1e-9
"""Of a variable's range: the width given to a vertical edge."""


class System(NamedTuple):
    """A controller's terms and rules as plain arrays."""

    inputs: Floats
    """[3, knots, 1 + terms], padded by repeating the last knot."""
    first_rule: NDArray[np.int64]
    """For each combination of the inputs' terms, where its rules start in `rules`."""
    rules: Floats
    """Rows of the output term and the weight."""
    output: Floats
    order: NDArray[np.int64]
    """[knots - 1, terms]: the output terms of each segment from the highest down, then -1."""
    sampled: bool
    """Whether to join the knots by straight lines even where terms cross, as scikit-fuzzy does."""


def variable(terms: Sequence[Sequence[float]]) -> Floats:
    """From triangles and trapezoids, each given by its corners."""
    corners = np.array([[term[0], term[1], term[-2], term[-1]] for term in terms], dtype=float)
    low = corners.min()
    high = corners.max()
    width = _UPRIGHT * (high - low or 1)
    corners[:, 0], corners[:, 3] = (
        np.minimum(corners[:, 0], corners[:, 1] - width),
        np.maximum(corners[:, 3], corners[:, 2] + width),
    )
    knots = np.unique(corners.clip(low, high + width * (high == low)))
    return np.column_stack([knots, *(np.interp(knots, corner, [0, 1, 1, 0]) for corner in corners)])


def with_crossings(table: Floats) -> Floats:
    """The same variable, with a knot wherever two terms cross."""
    x = table[:, 0]
    found = [table[:, 0]]
    for first, second in combinations(table[:, 1:].T, 2):
        gap = first - second
        at = np.flatnonzero(gap[:-1] * gap[1:] < 0)
        found.append(x[at] + np.diff(x)[at] * gap[at] / (gap[at] - gap[at + 1]))
    knots = np.unique(np.concatenate(found))
    return np.column_stack([knots, *(np.interp(knots, x, term) for term in table[:, 1:].T)])


def stacked(inputs: Sequence[Floats], knots: int) -> Floats:
    """`System.inputs`, with this many knots."""
    tables = np.zeros((len(inputs), knots, max(table.shape[1] for table in inputs)))
    for padded, table in zip(tables, inputs, strict=True):
        padded[: len(table), : table.shape[1]] = table
        padded[len(table) :, : table.shape[1]] = table[-1]
    return tables


def assemble(inputs: Sequence[Floats], output: Floats, rules: Floats, sampled: bool = False) -> System:
    """Each row of `rules` holds a term of each input, an output term and a weight."""
    padded = stacked(inputs, max(len(table) for table in inputs))
    columns = padded.shape[2]
    cell = np.ravel_multi_index(tuple(rules[:, :3].T.astype(int)), (columns - 1,) * 3)
    by_cell = np.argsort(cell, kind="stable")
    output = output if sampled else with_crossings(output)
    height = output[:-1, 1:] + output[1:, 1:]
    order = np.argsort(-height, axis=1)
    return System(
        padded,
        np.searchsorted(cell[by_cell], np.arange((columns - 1) ** 3 + 1)),
        np.ascontiguousarray(rules[by_cell, 3:]),
        np.ascontiguousarray(output),
        np.where(np.take_along_axis(height, order, axis=1) > 0, order, -1),
        sampled,
    )


@compiled
def workspace(system: tuple) -> Floats:
    """Scratch space for inferences with this system."""
    return np.zeros((8, max(system[0].shape[2], system[3].shape[1]) * 2))


@piece
def _fuzzify(inputs: Floats, number: int, value: float, work: Floats) -> int:
    """Write the terms that hold, and how strongly, into two rows of `work`. Beyond the knots, the last one counts."""
    low = 0
    high = inputs.shape[1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if inputs[number, middle, 0] < value else (low, middle)
    width = inputs[number, high, 0] - inputs[number, low, 0]
    along = min(max((value - inputs[number, low, 0]) / width, 0.0), 1.0) if width else 0.0
    count = 0
    for term in range(inputs.shape[2] - 1):
        degree = inputs[number, low, term + 1] * (1 - along) + inputs[number, high, term + 1] * along
        work[2 * number, count] = term
        work[2 * number + 1, count] = degree
        count += degree > 0
    return count


@piece
def _trapezium(x0: float, x1: float, y0: float, y1: float) -> tuple[float, float]:
    """Its area and its moment."""
    return (x1 - x0) * (y0 + y1) * 0.5, (x1 - x0) * (x0 * (2 * y0 + y1) + x1 * (y0 + 2 * y1)) * (1 / 6)


@piece
def _under(x0: float, x1: float, y0: float, y1: float, cut: float) -> tuple[float, float]:
    """The same for a line that is cut off at a height."""
    if cut >= max(y0, y1) or cut <= min(y0, y1):
        return _trapezium(x0, x1, min(y0, cut), min(y1, cut))
    x = x0 + (x1 - x0) * (cut - y0) / (y1 - y0)
    left = _trapezium(x0, x, min(y0, cut), cut)
    right = _trapezium(x, x1, cut, min(y1, cut))
    return left[0] + right[0], left[1] + right[1]


@piece
def _exact_moments(output: Floats, order: NDArray[np.int64], work: Floats) -> tuple[float, float]:
    """Terms do not cross within a segment, so a lower one adds only the layer above the cuts of the higher ones."""
    area = moment = 0.0
    for segment in range(len(order)):
        x0 = output[segment, 0]
        x1 = output[segment + 1, 0]
        covered = 0.0
        for rank in range(order.shape[1]):
            term = order[segment, rank]
            if term < 0:
                break
            if work[6, term] > covered:
                y0 = output[segment, term + 1]
                y1 = output[segment + 1, term + 1]
                top = _under(x0, x1, y0, y1, work[6, term])
                bottom = _under(x0, x1, y0, y1, covered) if covered else (0.0, 0.0)
                area = area + top[0] - bottom[0]
                moment = moment + top[1] - bottom[1]
                covered = work[6, term]
    return area, moment


@piece
def _sampled_moments(output: Floats, work: Floats) -> tuple[float, float]:
    """Straight lines between the knots and the points where a term meets its own cut."""
    area = moment = 0.0
    terms = output.shape[1] - 1
    for segment in range(len(output) - 1):
        along = 0.0
        x = output[segment, 0]
        y = -1.0
        while True:
            height = 0.0
            following = 1.0
            for term in range(terms):
                y0 = output[segment, term + 1]
                y1 = output[segment + 1, term + 1]
                cut = work[6, term]
                height = max(height, min(y0 + (y1 - y0) * along, cut))
                if (y0 - cut) * (y1 - cut) < 0 and along < (cut - y0) / (y1 - y0) < following:
                    following = (cut - y0) / (y1 - y0)
            reached = output[segment, 0] + (output[segment + 1, 0] - output[segment, 0]) * along
            part = _trapezium(x, reached, y, height)
            area = area + part[0]
            moment = moment + part[1]
            x = reached
            y = height
            if along == 1:
                break
            along = following
    return area, moment


@piece
def infer(system: tuple, first: float, second: float, third: float, work: Floats) -> float:
    """Zero where no rule fires. `system` is a plain tuple, which numba takes in faster than a named one."""
    inputs, first_rule, rules, output, order, sampled = system
    counts = _fuzzify(inputs, 0, first, work), _fuzzify(inputs, 1, second, work), _fuzzify(inputs, 2, third, work)
    terms = inputs.shape[2] - 1
    for term in range(output.shape[1] - 1):
        work[6, term] = 0.0
    for a in range(counts[0]):
        for b in range(counts[1]):
            for c in range(counts[2]):
                cell = int((work[0, a] * terms + work[2, b]) * terms + work[4, c])
                strength = min(work[1, a], work[3, b], work[5, c])
                for rule in range(first_rule[cell], first_rule[cell + 1]):
                    term = int(rules[rule, 0])
                    work[6, term] = max(work[6, term], strength * rules[rule, 1])
    area, moment = _sampled_moments(output, work) if sampled else _exact_moments(output, order, work)
    return moment / area if area > 0 else 0.0


@compiled
def infer_all(system: tuple, first: Floats, second: Floats, third: Floats) -> Floats:
    """The output for each triple of inputs."""
    answers = np.empty(len(first))
    work = workspace(system)
    for index in range(len(first)):
        answers[index] = infer(system, first[index], second[index], third[index], work)
    return answers
