"""Find the largest size whose risk is acceptable, without running every replication at every size.

As a rule, a replication that breaks a limit also breaks it with more devices. It then has one size at which it first
breaks, and the capacity and both ends of its interval are each one less than the k-th smallest of those sizes. Only the
few smallest matter. So most replications are run once, just below the largest size that still matters, and only those
that break there are bisected. That gives just what a full grid would give.

The rule is then checked. Every replication runs at the capacity, and those that broke early also run at the other sizes
that decide the answer. If any is seen to break the rule, nothing more is inferred, and those sizes are run in full.

Sizes are handled here by their rung: their position in the list of sizes.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cosim.foundation.arrays import Indices
from cosim.results.hosting import risk_interval

_NOT_RUN, _SAFE, _BROKEN = range(3)
_PILOT_SHARE = 0.1
_PILOT_RANGE = (8, 40)
_CURVE_POINTS = 7
_FIRST_LOOK_AT_SERVICE = 20
_STAGE_GROWTH = 4
_EARLY_SPARE_RANKS = 1
"""An early stage aims a little high. If it aimed too low, all its replications would have to run again."""


class Grade(IntEnum):
    """How a size stands against a requirement."""

    ASSURED = 0
    """The whole interval meets it."""
    HOLDS = 1
    """The estimate meets it."""
    DOUBTFUL = 2
    """Only a part of the interval meets it."""
    FAILS = 3


class Bounds(NamedTuple):
    """The last rung of each grade or better, or -1 if there is none. A grade is also its position here."""

    low: int
    capacity: int
    high: int


class CurvePoint(NamedTuple):
    """How many replications break a limit at one size."""

    size: int
    broken: int
    replications: int


@dataclass(frozen=True)
class Standard:
    """The risk that is accepted in one replication, and how many there are to judge it by."""

    chance: float
    replications: int
    independent_trials: float

    def most_broken(self, count: int) -> Bounds:
        """For each grade, how many of the first `count` replications may break a limit."""
        shares = np.arange(count + 1) / count
        low, high = risk_interval(shares, min(self.independent_trials, count))
        return Bounds(*(int(np.sum(values <= self.chance * (1 + 1e-12))) - 1 for values in (high, shares, low)))


Breaks = Callable[[list[tuple[int, int]]], Sequence[bool]]
"""Runs each pair of a size and a replication, and tells whether it broke a limit."""
Service = Callable[[int, int], Grade]
"""Grades the policy's service at a size, by so many replications from the first."""


class Search:
    """For one policy. Call `run`, and then read the rest."""

    def __init__(self, sizes: Sequence[int], standard: Standard, breaks: Breaks, service: Service) -> None:
        self.sizes = sizes
        self.last = len(sizes) - 1
        self._standard = standard
        self._breaks = breaks
        self._service = service
        self._count = standard.replications
        self._allowed = standard.most_broken(self._count)
        self._pilot = min(int(np.clip(_PILOT_SHARE * self._count, *_PILOT_RANGE)), self._count)
        self._seen = np.full((self._count, len(sizes)), _NOT_RUN, dtype=np.int8)
        self._ceiling = 0
        """The highest rung that is worth running."""

    def run(self, first_size: int) -> Bounds:
        """The answer. `first_size` is only where the search starts."""
        self._ceiling = min(bisect_left(self.sizes, max(first_size, 1)), self.last)
        self._find_ceiling()
        self._settle_early_stages()
        self._settle_all()
        self._trace_curve()
        # What a round runs can change the answer, as when it finds a replication that breaks the rule.
        while True:
            before = self.runs
            self._settle_all()
            bounds = self._within_service(self._by_risk())
            self._check_the_rule(bounds)
            if self.runs == before:
                return bounds

    @property
    def runs(self) -> int:
        """How many replications have been simulated."""
        return int(np.count_nonzero(self._seen))

    @property
    def exceptions(self) -> int:
        """How many replications were seen to break a limit at one size and not at a larger one."""
        has_broken = np.logical_or.accumulate(self._seen == _BROKEN, axis=1)
        return int((has_broken & (self._seen == _SAFE)).any(axis=1).sum())

    def first_breaks(self, up_to: int) -> list[tuple[int, int]]:
        """Each replication that broke by this rung, after the smallest size at which it was seen to."""
        rungs = self._first_broken()
        early = np.flatnonzero(rungs <= min(up_to, self.last)).tolist()
        return [(self.sizes[rungs[replication]], replication) for replication in early]

    def curve(self) -> list[CurvePoint]:
        """At each size where all replications are known, and then at a few where those of the pilot are."""
        broken = self._seen == _BROKEN
        safe = self._seen == _SAFE
        if not self.exceptions:
            broken = np.logical_or.accumulate(broken, axis=1)
            safe = np.logical_or.accumulate(safe[:, ::-1], axis=1)[:, ::-1]
        known = broken | safe
        highest = np.flatnonzero(self._seen.any(axis=0))[-1]
        traced = self._traced_rungs()
        points = []
        for rung in range(highest + 1):
            count = self._count if known[:, rung].all() else self._pilot
            if known[:count, rung].all() and (count == self._count or rung in traced):
                points.append(CurvePoint(self.sizes[rung], int(broken[:count, rung].sum()), count))
        return points

    def fails_on_risk(self, rung: int) -> bool:
        """Whether too many replications are known to break a limit at this rung."""
        broken = self._seen[:, rung] == _BROKEN if self.exceptions else self._first_broken() <= rung
        return int(broken.sum()) > self._allowed.capacity

    def _run_pairs(self, pairs: Iterable[tuple[int, int]]) -> None:
        """Each pair is a rung and a replication."""
        new = [(rung, replication) for rung, replication in pairs if self._seen[replication, rung] == _NOT_RUN]
        results = self._breaks([(self.sizes[rung], replication) for rung, replication in new])
        for (rung, replication), is_broken in zip(new, results, strict=True):
            self._seen[replication, rung] = _BROKEN if is_broken else _SAFE

    def _run_first(self, count: int, rung: int) -> int:
        """Return how many of them break a limit."""
        self._run_pairs((rung, replication) for replication in range(count))
        return int(np.sum(self._seen[:count, rung] == _BROKEN))

    def _first_broken(self) -> Indices:
        """For each replication. One past the last rung if it has not broken."""
        broken = self._seen == _BROKEN
        return np.where(broken.any(axis=1), broken.argmax(axis=1), self.last + 1)

    def _last_safe_below(self, rungs: Indices) -> Indices:
        safe = (self._seen == _SAFE) & (np.arange(self.last + 1) < rungs[:, None])
        return np.where(safe.any(axis=1), self.last - safe[:, ::-1].argmax(axis=1), -1)

    def _raise_ceiling(self) -> bool:
        """Double its size, unless it is the last or the policy's service already fails there."""
        if self._ceiling == self.last or self._service_grade(self._ceiling) == Grade.FAILS:
            return False
        self._ceiling = min(bisect_left(self.sizes, 2 * self.sizes[self._ceiling]), self.last)
        return True

    def _find_ceiling(self) -> None:
        while self._run_first(self._pilot, self._ceiling) <= self._pilot / 2:
            if not self._raise_ceiling():
                return

    def _settle_early_stages(self) -> None:
        """Each stage takes more replications, and starts from the size that the last found to matter."""
        count = self._pilot
        while count < self._count:
            self._settle(count, self._standard.most_broken(count).high + 1 + _EARLY_SPARE_RANKS)
            count *= _STAGE_GROWTH

    def _settle_all(self) -> None:
        rank = min(self._allowed.high + 1, self._count)
        while not self.exceptions and self._settle(self._count, rank) > self._ceiling:
            if not self._raise_ceiling():
                return

    def _settle(self, count: int, rank: int) -> int:
        """Find the `rank` earliest first breaks of `count` replications, up to the ceiling. Return the last of them."""
        while True:
            broken = self._first_broken()
            safe = self._last_safe_below(broken)
            bound = min(int(np.sort(broken[:count])[min(rank, count) - 1]), self._ceiling + 1)
            unsettled = np.flatnonzero(safe[:count] + 1 < np.minimum(broken[:count], bound)).tolist()
            if not unsettled:
                return bound
            settled = np.sort(broken[(safe + 1 == broken) & (broken <= self.last)])
            self._run_pairs(
                (bound - 1 if broken[row] > bound else _probe(safe[row], broken[row], settled), row)
                for row in unsettled
            )

    def _trace_curve(self) -> None:
        """Run the pilot at a few sizes from none to the ceiling. That also tests the rule far from the capacity."""
        broken = self._first_broken()
        rungs = self._traced_rungs()
        self._run_pairs((rung, row) for rung in rungs for row in range(self._pilot) if rung < broken[row])

    def _traced_rungs(self) -> list[int]:
        sizes = np.linspace(0, self.sizes[self._ceiling], _CURVE_POINTS)
        return sorted({bisect_left(self.sizes, size) for size in sizes})

    def _check_the_rule(self, bounds: Bounds) -> None:
        """Those that break early lie nearest the limits, so they are the likeliest to break it."""
        self._run_first(self._count, max(bounds.capacity, 0))
        early = np.flatnonzero(self._first_broken() <= min(bounds.high + 1, self.last)).tolist()
        deciding = {bounds.low, *(rung + 1 for rung in bounds)}
        self._run_pairs((rung, row) for rung in sorted(deciding) if 0 <= rung <= self.last for row in early)

    def _by_risk(self) -> Bounds:
        earliest = np.concatenate([[0], np.sort(self._first_broken()), [self.last + 1]])
        inferred = Bounds(*(int(earliest[allowed + 1]) - 1 for allowed in self._allowed))
        if not self.exceptions:
            return inferred
        if (self._seen[:, 0] == _BROKEN).any():  # the devices may cure what the feeder breaks without them
            self._run_first(self._count, 0)
        low, capacity, high = (self._counted(*pair) for pair in zip(self._allowed, inferred, strict=True))
        capacity = min(capacity, high)
        return Bounds(min(low, capacity), capacity, high)

    def _counted(self, allowed: int, guess: int) -> int:
        """The last rung at which at most so many replications break, when all are run."""
        if not 0 <= allowed < self._count:
            return guess
        too_many = np.flatnonzero(np.sum(self._seen == _BROKEN, axis=0) > allowed)
        if too_many.size:
            highest = int(too_many[0]) - 1
        elif self._service_grade(self._ceiling) == Grade.FAILS:
            highest = self._ceiling
        else:
            highest = self.last
        return _last_passing(lambda rung: self._run_first(self._count, rung) <= allowed, guess, highest)

    def _within_service(self, by_risk: Bounds) -> Bounds:
        if by_risk.high < 0:
            return by_risk
        highest = min(by_risk.high, max(self._ceiling, by_risk.capacity if self.exceptions else 0))
        grade = self._service_grade(highest)
        # The capacity is run in full, so it is graded by itself.
        if grade == Grade.ASSURED and self._service_grade(min(max(by_risk.capacity, 0), highest)) == Grade.ASSURED:
            return by_risk
        high = by_risk.high if grade < Grade.FAILS else self._last_served(Grade.DOUBTFUL, highest)
        capacity = self._last_served(Grade.HOLDS, min(high, by_risk.capacity))
        return Bounds(self._last_served(Grade.ASSURED, min(capacity, by_risk.low)), capacity, high)

    def _last_served(self, grade: Grade, highest: int) -> int:
        return _last_passing(lambda rung: self._service_grade(rung) <= grade, highest, highest)

    def _service_grade(self, rung: int) -> Grade:
        """By all replications where they have been run. Elsewhere, by as many as it takes to be clear."""
        count = self._count if self._seen[:, rung].all() else min(_FIRST_LOOK_AT_SERVICE, self._count)
        while True:
            self._run_first(count, rung)
            grade = self._service(self.sizes[rung], count)
            if grade in (Grade.ASSURED, Grade.FAILS) or count == self._count:
                return grade
            count = min(count * _STAGE_GROWTH, self._count)


def _probe(safe: int, broken: int, settled: Indices) -> int:
    """A rung between the two. First breaks lie close together, so those that are known halve the range best."""
    likely = settled[(settled > safe) & (settled < broken)]
    return int(likely[len(likely) // 2]) if likely.size else int(safe + broken) // 2


def _last_passing(passes: Callable[[int], bool], guess: int, highest: int) -> int:
    """Stride away from the guess in doubling steps, and then bisect. -1 if no rung passes."""
    passed = -1
    failed = highest + 1
    rung = min(max(guess, 0), highest)
    stride = 1
    while failed - passed > 1:
        if passes(rung):
            passed = rung
            rung += stride
        else:
            failed = rung
            rung -= stride
        stride *= 2
        if not passed < rung < failed:
            rung = (passed + failed) // 2
    return passed
