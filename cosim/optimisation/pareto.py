"""The one Pareto filter, and what is done with a front. Every objective is minimised."""

import moocore
import numpy as np
from numpy.typing import NDArray

from cosim.foundation.arrays import Floats

_DECIMALS = 7


def non_dominated(points: Floats) -> NDArray[np.bool_]:
    """Which rows no other row is at least as good as in every column. Of equal rows, one is kept."""
    if len(points) < 2:
        return np.ones(len(points), dtype=bool)
    return np.asarray(moocore.is_nondominated(points), dtype=bool)


def scaled(points: Floats) -> Floats:
    """Each column from 0, its best, to 1, its worst. A column without a range is 0 throughout."""
    low = points.min(axis=0)
    span = np.ptp(points, axis=0)
    return (points - low) / np.where(span > 1e-9 * np.abs(points).max(axis=0), span, np.inf)


def compromise_scores(points: Floats) -> Floats:
    """Each point's share of all fuzzy satisfaction. The highest is the best compromise."""
    satisfaction = (1 - scaled(points)).sum(axis=1)
    return satisfaction / satisfaction.sum()


def hypervolume(points: Floats, best: Floats, worst: Floats) -> float:
    """The share of a box that the points dominate. The box runs from `best` to a tenth beyond `worst`.

    Above four objectives it is a deterministic quasi-Monte-Carlo estimate.
    """
    unit = (points - best) / np.where(worst > best, 1.1 * (worst - best), 1)
    corner = np.ones(points.shape[1])
    return float((moocore.hypervolume if len(corner) <= 4 else moocore.hv_approx)(unit, ref=corner))


class Archive:
    """Non-dominated points with the solutions behind them, added a batch at a time."""

    def __init__(self, points: Floats, solutions: NDArray, source: str) -> None:
        self.points = points[:0]
        self.solutions = solutions[:0]
        self.sources = np.empty(0, dtype=object)
        self.add(points, solutions, source)

    def add(self, points: Floats, solutions: NDArray, source: str) -> None:
        every = np.vstack([self.points, points])
        kept = non_dominated(every.round(_DECIMALS))
        self.points, self.solutions = every[kept], np.concatenate([self.solutions, solutions])[kept]
        self.sources = np.append(self.sources, [source] * len(points))[kept]
