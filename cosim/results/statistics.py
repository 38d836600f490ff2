"""Means and paired differences, with Student-t intervals that allow for a finite record and for rare events."""

from dataclasses import dataclass, replace
from math import inf, isnan, nan, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, betaincinv, gammaincinv, stdtrit

from cosim.foundation.arrays import Floats
from cosim.results.weeks import DrawnWeeks

CONFIDENCE = 0.95
_ROUNDING = 1e-9
_LEAST_EVENTS = 5
"""Fewer say too little of how large one can be."""
_SKEWED_UP_TO = 0.8
"""Samples count as skewed if at most this share of them met an event."""


class FewEvents(NamedTuple):
    """All that can be said where too few events were seen for an interval."""

    seen: int
    """The replications that met one."""
    chance_at_most: float
    """The upper end of the interval of the chance that a replication does."""


@dataclass(frozen=True)
class Estimate:
    """A mean with its confidence interval."""

    mean: float
    half_width: float
    """The longer side of the interval. NaN where there is none, as with fewer than two samples."""
    bounds: tuple[float, float] | None = None
    """The interval, where it is not the mean ± the half-width."""
    too_few: FewEvents | None = None

    @property
    def low(self) -> float:
        return self.bounds[0] if self.bounds else self.mean - self.half_width

    @property
    def high(self) -> float:
        return self.bounds[1] if self.bounds else self.mean + self.half_width

    @property
    def excludes_zero(self) -> bool:
        return self.low > 0 or self.high < 0

    @property
    def is_zero(self) -> bool:
        """Whether every sample was zero."""
        if self.too_few and self.too_few.seen:
            return False
        return self.mean == 0 and not self.half_width > 0

    def within(self, lowest: float, highest: float) -> Estimate:
        """Cut the interval to the values that the quantity can have."""
        if lowest <= self.mean <= highest and (self.low < lowest or self.high > highest):
            return replace(self, bounds=(max(self.low, lowest), min(self.high, highest)))
        return self


def upper_level(comparisons: int) -> float:
    """The quantile at an interval's upper end. With Bonferroni's correction, `comparisons` intervals hold together."""
    return 1 - (1 - CONFIDENCE) / (2 * max(comparisons, 1))


def estimate(
    samples: Floats,
    comparisons: int = 1,
    weeks: DrawnWeeks | None = None,
    rest: float | None = None,
    by_chance: bool = False,
) -> Estimate:
    """The mean and its interval.

    Args:
        samples: One for each replication. NaN is left out.
        comparisons: How many intervals are to hold together.
        weeks: The measured weeks that the replications drew. The interval is then for all weeks like those.
        rest: The value of a replication in which nothing happens. Any other value is then an event.
        by_chance: Whether an event was possible even if none was seen.
    """
    known = ~np.isnan(samples)
    samples = samples[known]
    if len(samples) < 2:
        return Estimate(float(samples[0]) if len(samples) else nan, nan)
    weeks = weeks and weeks.among(known)
    level = upper_level(comparisons)
    plain = _student(samples, level, weeks)
    if rest is None:
        return plain
    events = samples != rest
    if not (events.any() or by_chance):
        return plain
    if _are_few(events, weeks):
        return Estimate(plain.mean, nan, (-inf, inf), _few_events(events, weeks))
    if events.mean() > _SKEWED_UP_TO or isnan(plain.half_width):
        return plain
    above = max(plain.half_width, _skewed_side(np.maximum(samples - rest, 0), level, weeks))
    below = max(plain.half_width, _skewed_side(np.maximum(rest - samples, 0), level, weeks))
    return Estimate(plain.mean, max(above, below), (plain.mean - below, plain.mean + above))


def _student(samples: Floats, level: float, weeks: DrawnWeeks | None) -> Estimate:
    is_constant = np.ptp(samples) == 0
    mean = float(samples[0] if is_constant else samples.mean())
    if weeks and not weeks.degrees_of_freedom:
        return Estimate(mean, nan)
    if is_constant:
        return Estimate(mean, 0.0)
    half_width = stdtrit(len(samples) - 1, level) * samples.std(ddof=1) / sqrt(len(samples))
    if weeks:
        half_width = max(half_width, stdtrit(weeks.degrees_of_freedom, level) * weeks.standard_error(samples))
    return Estimate(mean, float(half_width))


def _are_few(events: np.ndarray, weeks: DrawnWeeks | None) -> bool:
    """One eventful week is one event, however often it was drawn."""
    counts = [(int(events.sum()), len(events))]
    if weeks:
        counts.append((weeks.count(events), weeks.count()))
    return any(seen < _LEAST_EVENTS and seen <= trials / 2 for seen, trials in counts)


def _few_events(events: np.ndarray, weeks: DrawnWeeks | None) -> FewEvents:
    trials = weeks.independent_trials if weeks else len(events)
    _, _, highest = chance_interval(np.array(events.mean() * trials), np.array(trials))
    return FewEvents(int(events.sum()), float(highest))


def _skewed_side(sizes: Floats, level: float, weeks: DrawnWeeks | None) -> float:
    """How far above their mean that of events may lie, where a sample that missed the large ones looks calm.

    As in Fay and Feuer's gamma interval, one more event of the largest size is added.
    """
    if not sizes.any():
        return 0.0
    variance = sizes.var(ddof=1) / len(sizes)
    one_more = sizes.max() / len(sizes)
    if weeks:
        variance = max(variance, weeks.standard_error(sizes) ** 2)
        one_more = max(one_more, weeks.largest_effect(sizes))
    mean = sizes.mean() + one_more
    scale = (variance + one_more**2) / mean
    return float(gammaincinv(mean / scale, level) * scale - sizes.mean())


def paired_difference(
    samples: Floats, baseline: Floats, comparisons: int, weeks: DrawnWeeks | None = None, by_chance: bool = False
) -> Estimate:
    """Of two policies in the same replications. Differences as small as rounding count as none."""
    difference = samples - baseline
    difference[np.abs(difference) <= _ROUNDING * np.maximum(np.abs(baseline), 1)] = 0
    return estimate(difference, comparisons, weeks, rest=0.0, by_chance=by_chance)


def ratio(numerators: Floats, denominators: Floats, weeks: DrawnWeeks | None = None) -> Estimate:
    """Of two paired means, with its interval by the delta method."""
    share = float(numerators.mean() / denominators.mean())
    residual = estimate(numerators - share * denominators, weeks=weeks)
    return Estimate(share, residual.half_width / abs(float(denominators.mean())))


def quantile_interval(samples: Floats, share: float) -> tuple[float, float, float]:
    """A quantile, and the order statistics that hold it for any distribution. NaN where there are too few."""
    ranked = np.concatenate([[nan], np.sort(samples), [nan]])
    below = bdtr(np.arange(len(samples) + 1), len(samples), share)
    low, high = np.searchsorted(below, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return float(np.quantile(samples, share)), float(ranked[low]), float(ranked[high + 1])


def conditional_value_at_risk(samples: Floats, share: float) -> Estimate:
    """The mean beyond a quantile, in Rockafellar and Uryasev's form. Its interval needs two samples out there."""
    threshold = np.quantile(samples, share, method="inverted_cdf")
    beyond = len(samples) * (1 - share)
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
