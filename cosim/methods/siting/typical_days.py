"""A year of a series as a few weighted days."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.special import comb

from cosim.foundation.arrays import Floats
from cosim.foundation.compiling import compiled

_EPOCHS = 40
_RESTARTS = 8


@dataclass(frozen=True)
class TypicalDays:
    """The shapes of the days, their weights, and how well they explain the year."""

    shapes: Floats
    """[clusters, steps], the most common first."""
    weights: Floats
    explained: float
    """The share of the variance between days that the shapes keep."""
    ward_explained: float
    ward_agreement: float
    """The adjusted Rand index against hierarchical clustering: 1 is the same clusters, and 0 is chance."""


def typical_days(days: Floats, count: int, rng: np.random.Generator) -> TypicalDays:
    """By competitive learning. Each shape is its cluster's mean, so the weighted shapes keep the year's energy."""
    trials = []
    for _ in range(_RESTARTS):
        order = np.concatenate([rng.permutation(len(days)) for _ in range(_EPOCHS)])
        trials.append(_compete(days, days[order[:count]].copy(), order))
    labels = max(trials, key=lambda trial: _explained(days, trial))
    ward = fcluster(linkage(days, "ward"), count, "maxclust")
    names, sizes = np.unique(labels, return_counts=True)
    by_size = np.argsort(-sizes, kind="stable")
    shapes = np.array([days[labels == name].mean(axis=0) for name in names[by_size]])
    return TypicalDays(
        shapes, sizes[by_size] / len(days), _explained(days, labels), _explained(days, ward), _rand(labels, ward)
    )


@compiled
def _compete(days: Floats, neurons: Floats, order: np.ndarray) -> np.ndarray:
    """The nearest neuron alone moves towards each day, at a falling rate."""
    labels = np.zeros(len(days), np.int64)
    for shown, day in enumerate(order):
        labels[day] = winner = ((neurons - days[day]) ** 2).sum(axis=1).argmin()
        neurons[winner] += 0.3 * (1 - shown / len(order)) ** 2 * (days[day] - neurons[winner])
    return labels


def _explained(days: Floats, labels: np.ndarray) -> float:
    within = sum(days[labels == name].var(axis=0).sum() * np.mean(labels == name) for name in np.unique(labels))
    return 1 - within / total if (total := days.var(axis=0).sum()) > 1e-18 else 1.0


def _rand(first: np.ndarray, second: np.ndarray) -> float:
    table = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(table, (first, second), 1)
    both, rows, columns = (comb(counts, 2).sum() for counts in (table, table.sum(axis=1), table.sum(axis=0)))
    chance = rows * columns / comb(len(first), 2)
    return float((both - chance) / room) if (room := (rows + columns) / 2 - chance) else 1.0
