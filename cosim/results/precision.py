"""When a run has had enough replications. The rule reads only the first n, so it stops alike for any workers."""

from collections.abc import Iterator
from math import ceil, inf, isnan
from typing import Literal, NamedTuple

import numpy as np

from cosim.foundation.arrays import Floats
from cosim.results.statistics import Estimate, estimate, paired_difference, upper_level
from cosim.results.weeks import DrawnWeeks

_GROWTH = 1.25
_NEGLIGIBLE = 1 / 3
"""A half-width of this share of another adds 5 % to it."""


class Precision(NamedTuple):
    """Half-widths are shares of the first policy's mean."""

    reached: float
    """The widest half-width. Infinite where there is none."""
    limited_by: Literal["replications", "events", "record"] | None
    """What keeps it from the precision asked for. None if that is met."""
    floor: float = 0.0
    """The least that the record's weeks would leave after endless replications."""


def checkpoints(first: int, cap: int) -> Iterator[int]:
    """The growing counts of replications at which the rule is checked."""
    while first < cap:
        yield first
        first = ceil(first * _GROWTH)
    yield cap


def assess(samples: Floats, asked: float, weeks: DrawnWeeks | None = None) -> Precision:
    """How well [replications, policies] are known."""
    finished = np.flatnonzero(~np.isnan(samples).any(axis=1))
    samples = samples[finished]
    weeks = weeks and weeks.among(finished)
    if weeks and weeks.in_record == 1:
        return Precision(inf, "record", inf)
    if len(samples) < 2:
        return Precision(inf, "replications")
    intervals = _intervals(samples, weeks)
    if not samples.any() or any(interval.too_few for interval in intervals):
        return Precision(inf, "events")
    scale = abs(float(samples[:, 0].mean()))
    reached = _widest(intervals, scale)
    if reached <= asked:
        return Precision(reached, None)
    if weeks is None or not scale:
        return Precision(reached, "replications")

    compared = [own - samples[:, 0] for own in samples.T[1:]] or [samples[:, 0]]
    floor = max(weeks.least_half_width(values, upper_level(len(compared))) for values in compared) / scale
    # It goes on while more replications would still narrow the interval noticeably.
    is_spent = _widest(_intervals(samples, None), scale) <= max(asked, _NEGLIGIBLE * floor)
    return Precision(reached, "record" if floor > asked and is_spent else "replications", floor)


def is_enough(samples: Floats, precision: float, weeks: DrawnWeeks | None = None) -> bool:
    """Whether the precision is met, or only a longer record can meet it.

    That must hold a checkpoint earlier too. Stopping on the first narrow interval would favour lucky ones.
    """
    now = assess(samples, precision, weeks).limited_by
    if now not in (None, "record"):
        return False
    earlier = slice(int(len(samples) / _GROWTH))
    return assess(samples[earlier], precision, weeks and weeks.among(earlier)).limited_by == now


def shortfall_sentences(found: Precision, metric: str, asked: float, count: int) -> list[str]:
    """Why a run of `count` replications ended without the precision asked for."""
    if found.limited_by is None:
        return []
    if found.limited_by == "events":
        return [
            f"No precision of {metric} can be stated: in {count} replications it was too seldom other than 0, or too "
            "seldom differed between the policies. Raise days or --max-replications, or choose another --metric."
        ]
    if found.limited_by == "record":
        if found.floor == inf:
            left = f"One measured week gives no interval of {metric}."
        else:
            left = f"The measured weeks leave {metric} uncertain by {found.floor:.2g} or more, not {asked:g}."
        return [
            f"The run stopped at {count} replications, as only more data can help. {left} Give longer series, or set "
            "output.these_weeks_only = true to ask about these weeks alone."
        ]
    if found.reached == inf:
        return [f"No precision of {metric} can be stated: the baseline's mean is 0, or too few finished."]
    sentence = f"The cap of {count} replications left {metric} known to {found.reached:.2g}, not {asked:g}."
    if found.floor > asked:
        sentence += f" More can narrow that, but below {found.floor:.2g} only more data can help."
    return [sentence]


def _intervals(samples: Floats, weeks: DrawnWeeks | None) -> list[Estimate]:
    """Of each difference from the first policy, or of its mean if it is alone."""
    baseline = samples[:, 0]
    others = samples.T[1:]
    if not len(others):
        return [estimate(baseline, weeks=weeks, rest=0.0)]
    # Policies that agree on a few events may yet differ on the next.
    by_chance = estimate(baseline, weeks=weeks, rest=0.0, by_chance=True).too_few is not None
    return [paired_difference(own, baseline, len(others), weeks, by_chance) for own in others]


def _widest(intervals: list[Estimate], scale: float) -> float:
    widths = [interval.half_width for interval in intervals]
    if any(map(isnan, widths)) or not scale:
        return inf
    return max(widths) / scale
