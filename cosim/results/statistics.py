"""Means and paired differences, with Student-t intervals."""

from dataclasses import dataclass
from math import nan, sqrt

import numpy as np
from scipy.special import bdtr, betaincinv, stdtrit

from cosim.agents.compiling import Floats

CONFIDENCE = 0.95
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Estimate:
    mean: float
    half_width: float
    """NaN with fewer than two samples."""

    @property
    def low(self) -> float:
        return self.mean - self.half_width

    @property
    def high(self) -> float:
        return self.mean + self.half_width

    @property
    def excludes_zero(self) -> bool:
        return abs(self.mean) > self.half_width

    @property
    def is_zero(self) -> bool:
        """Whether every sample was zero."""
        return self.mean == 0 and not self.half_width > 0


def estimate(samples: Floats, comparisons: int = 1) -> Estimate:
    """The mean and its interval. With Bonferroni's correction, `comparisons` intervals all hold together."""
    samples = samples[~np.isnan(samples)]
    count = len(samples)
    if count < 2:
        return Estimate(float(samples[0]) if count else nan, nan)
    if np.ptp(samples) == 0:
        return Estimate(float(samples[0]), 0.0)
    quantile = stdtrit(count - 1, 1 - (1 - CONFIDENCE) / (2 * max(comparisons, 1)))
    return Estimate(float(samples.mean()), float(quantile * samples.std(ddof=1) / sqrt(count)))


def paired_difference(samples: Floats, baseline: Floats, comparisons: int) -> Estimate:
    """Of two policies in the same replications. Differences as small as rounding count as none."""
    difference = samples - baseline
    difference[np.abs(difference) <= _ROUNDING * np.maximum(np.abs(baseline), 1)] = 0
    return estimate(difference, comparisons)


def ratio(numerators: Floats, denominators: Floats) -> Estimate:
    """Of two paired means, with its interval by the delta method."""
    share = float(numerators.mean() / denominators.mean())
    return Estimate(share, estimate(numerators - share * denominators).half_width / abs(float(denominators.mean())))


def quantile_interval(samples: Floats, share: float) -> tuple[float, float, float]:
    """A quantile, and the order statistics that hold it for any distribution. NaN where there are too few."""
    ranked = np.concatenate([[nan], np.sort(samples), [nan]])
    below = bdtr(np.arange(len(samples) + 1), len(samples), share)
    low, high = np.searchsorted(below, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return float(np.quantile(samples, share)), float(ranked[low]), float(ranked[high + 1])


def conditional_value_at_risk(samples: Floats, share: float) -> Estimate:
    """The mean beyond a quantile, in Rockafellar and Uryasev's form. Its interval needs two samples out there."""
    threshold, beyond = np.quantile(samples, share, method="inverted_cdf"), len(samples) * (1 - share)
    tail = estimate(threshold + np.maximum(samples - threshold, 0) / (1 - share))
    if beyond < 2:
        return Estimate(tail.mean, nan)
    # Only the samples in the tail tell its spread, so they alone give the degrees of freedom.
    widening = stdtrit(beyond - 1, (1 + CONFIDENCE) / 2) / stdtrit(len(samples) - 1, (1 + CONFIDENCE) / 2)
    return Estimate(tail.mean, tail.half_width * float(widening))


def chance_interval(hits: np.ndarray, trials: int | np.ndarray) -> tuple[Floats, Floats, Floats]:
    """A share, with Clopper and Pearson's interval."""
    low = np.where(hits > 0, betaincinv(np.maximum(hits, 1), trials - hits + 1, (1 - CONFIDENCE) / 2), 0)
    high = np.where(hits < trials, betaincinv(hits + 1, np.maximum(trials - hits, 1), (1 + CONFIDENCE) / 2), 1)
    return hits / trials, low, high
