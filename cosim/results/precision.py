"""When a run has had enough replications. The rule reads only the first n, so workers cannot change where it stops."""

from collections.abc import Iterator
from math import ceil, inf, isnan

import numpy as np

from cosim.agents.compiling import Floats
from cosim.results.statistics import estimate, paired_difference

_GROWTH = 1.25


def checkpoints(first: int, cap: int) -> Iterator[int]:
    while first < cap:
        yield first
        first = ceil(first * _GROWTH)
    yield cap


def reached(samples: Floats) -> float:
    """The widest half-width of [replications, policies], as a share of the first policy's mean."""
    samples = samples[~np.isnan(samples).any(axis=1)]
    if len(samples) < 2:
        return inf
    baseline, others = samples[:, 0], samples.T[1:]
    widths = [paired_difference(own, baseline, len(others)).half_width for own in others]
    width, scale = max(widths, default=estimate(baseline).half_width), abs(float(baseline.mean()))
    return inf if isnan(width) or (width and not scale) else width / (scale or 1)


def is_enough(samples: Floats, precision: float) -> bool:
    """It must hold a checkpoint earlier too. Stopping on the first narrow interval would favour lucky ones."""
    return max(reached(samples), reached(samples[: int(len(samples) / _GROWTH)])) <= precision
