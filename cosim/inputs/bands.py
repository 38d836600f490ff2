"""Split a range of values into bands."""

from math import inf

import numpy as np
from numpy.typing import NDArray

from cosim.foundation.arrays import Floats, Indices

_CELLS = 200


def over_bands(by_cell: NDArray[np.number]) -> Floats:
    """[i, j]: the sum over the cells from i up to j."""
    running = np.append(0, np.cumsum(by_cell))
    return running - running[:, None]


def cheapest_bands(cost: Floats, bands: int) -> tuple[float, list[int] | None]:
    """Split all cells into bands at the least total cost, by dynamic programming."""
    best = cost[0]
    choices = []
    for _ in range(bands - 1):
        options = best[:, None] + cost
        best = options.min(axis=0)
        choices.append(options.argmin(axis=0))
    edges = [len(cost) - 1]
    for chosen in reversed(choices):
        edges.insert(0, int(chosen[edges[0]]))
    return float(best[-1]), [0, *edges] if np.isfinite(best[-1]) else None


def tightest_bands(values: Floats, most: int) -> Indices:
    """The band of each value, numbered upwards, with the least variance left within the bands."""
    cells = np.searchsorted(np.linspace(values.min(), values.max(), _CELLS + 1)[1:-1], values)
    counts = np.bincount(cells, minlength=_CELLS)
    members = over_bands(counts)
    explained = over_bands(np.bincount(cells, values, _CELLS)) ** 2 / np.maximum(members, 1)
    _, edges = cheapest_bands(np.where(members > 0, -explained, inf), min(most, int(np.count_nonzero(counts))))
    assert edges is not None
    return np.searchsorted(edges[1:-1], cells, side="right")
