"""Weighted and ε-constraint solves, within a budget of work or of time."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import islice, product
from math import gcd, inf

import numpy as np

from cosim.foundation.arrays import Floats
from cosim.methods.smartpark.budget import TimeBudget, WorkBudget
from cosim.methods.smartpark.milp import ParkMilp, park_form
from cosim.methods.smartpark.park import Moves, Park
from cosim.methods.smartpark.sweep import Front
from cosim.optimisation.pareto import non_dominated
from cosim.optimisation.program import Solution
from cosim.optimisation.stops import Stop

_ROUNDS = 40
_DESCENTS = 500
_SOLVES_A_ROUND = 4
"""Fixed, so that the number of workers changes nothing."""
_STRICT = 1e-4
"""In the objectives' own units: better by less than this is not better."""


def directions(intervals: int) -> Floats:
    """Whole weights on the three objectives, without those that are multiples of others. Coarse grids come first."""
    triples = [triple for triple in product(range(intervals + 1), repeat=3) if gcd(*triple) == 1]
    return np.array(sorted(triples, key=max), dtype=float)


class Zones:
    """The corners below which a new point of cost, use and peak could still lie (Klamroth et al. 2015)."""

    def __init__(self) -> None:
        self._corners = np.full((1, 3), 1e15)
        self._tried = np.empty((0, 3))
        """Each is a corner under which nothing lies, or that is being searched."""

    def exclude(self, points: Floats) -> None:
        for point in points:
            hit = (point < self._corners).all(axis=1)
            if hit.any():
                split = np.where(np.eye(3, dtype=bool)[:, None], point, self._corners[hit]).reshape(-1, 3)
                corners = np.vstack([self._corners[~hit], split])
                self._corners = corners[non_dominated(-corners)]

    def close(self, corner: Floats) -> None:
        self._tried = np.vstack([self._tried, corner])

    def largest(self, best: Floats, worst: Floats) -> Floats | None:
        """The open corner with the most room under it."""
        room = np.maximum(np.minimum(self._corners, worst) - best, 0) + 0.01 * (worst - best) + _STRICT
        for corner in self._corners[np.argsort(-room.prod(axis=1), kind="stable")]:
            if not (corner <= self._tried + _STRICT / 2).all(axis=1).any():
                return corner
        return None


@dataclass(frozen=True)
class _Task:
    source: str
    weights: Floats
    caps: Floats
    start: Moves | None
    seconds: float | None
    checks: int
    """The limit where there are no `seconds`."""


class Search:
    """HiGHS lets go of the interpreter while it solves, so threads use every core and share one archive.

    Without `budget_s` the search does an amount of work that `effort` sets, and no clock steers it.
    """

    def __init__(self, park: Park, budget_s: float | None, gap: float, workers: int, effort: float = 1.0) -> None:
        self._time = None if budget_s is None else TimeBudget(budget_s, workers)
        self._work = WorkBudget(effort, park.limits.low_kwh.size)
        self._workers = workers
        self._descents = 0
        self.front = Front(park)
        self._zones = Zones()
        form = park_form(park)
        self._idle = [ParkMilp(park, form, gap) for _ in range(workers if self._time else _SOLVES_A_ROUND)]
        self.solves = {"weights": 0, "ε-constraint": 0}
        self.stops: Counter[Stop] = Counter()
        self.proven = gap == 0
        """Whether the front of cost, use and peak is known to be complete."""
        self.cut_by_clock = False
        """Whether the clock ended any stage or solve."""

    def run(self, intervals: int, rng: np.random.Generator, tick: Callable[[float], None]) -> None:
        """`tick` hears the share of the budget that is spent."""
        self._sweep(rng, tick)
        solve = self._solve_as_threads_free_up if self._time else self._solve_in_rounds
        solve(self._weighted(directions(intervals)), tick)
        points = self.front.archive.points[:, :3]
        self._zones.exclude(points[non_dominated(points)])
        solve(self._constrained(), tick)
        self.proven &= self._open_corner() is None
        self.cut_by_clock |= self.stops["clock"] > 0

    def _share_spent(self) -> float:
        if self._time:
            return self._time.share_spent()
        return self._work.share_spent(self._descents, sum(self.solves.values()))

    def _sweep(self, rng: np.random.Generator, tick: Callable[[float], None]) -> None:
        for _ in range(_ROUNDS):
            before = self.front.archive.points
            if self._time:
                self.front.sweep(_DESCENTS, rng, self._time.sweep_deadline)
                self.cut_by_clock |= time.monotonic() >= self._time.sweep_deadline
            else:
                count = min(_DESCENTS, self._work.descents - self._descents)
                self.front.sweep(count, rng)
                self._descents += count
            tick(self._share_spent())
            if np.array_equal(before, self.front.archive.points):
                break

    def _weighted(self, weights: Floats) -> Iterator[_Task | None]:
        archive = self.front.archive
        span = np.ptp(archive.points[non_dominated(archive.points[:, :3]), :3], axis=0)
        for number, direction in enumerate(weights if self._time else weights[: self._work.weighted_solves]):
            seconds = self._time.weighted_solve_s(len(weights) - number) if self._time else None
            if seconds is not None and seconds <= 0:
                self.cut_by_clock = True
                return
            scaled = 100 * direction / direction.sum() / np.where(span > _STRICT, span, 1)
            start = archive.solutions[(archive.points[:, :3] @ scaled).argmin()]
            yield _Task("weights", scaled, np.full(3, inf), start, seconds, self._work.weighted_checks)

    def _open_corner(self) -> Floats | None:
        points = self.front.archive.points[:, :3]
        return self._zones.largest(points.min(axis=0), points.max(axis=0))

    def _constrained(self) -> Iterator[_Task | None]:
        """None means that there is nothing to do until a running solve ends."""
        archive = self.front.archive
        posed = 0
        while self._time or posed < self._work.constrained_solves:
            corner = self._open_corner()
            if corner is None:
                yield None
                continue
            seconds = self._time.constrained_solve_s() if self._time else None
            if seconds is not None and seconds <= 0:
                self.cut_by_clock = True
                return
            posed += 1
            self._zones.close(corner)
            caps = np.append(inf, np.where(corner[1:] < 1e15, corner[1:] - _STRICT, inf))
            costs = np.where((archive.points[:, :3] <= caps).all(axis=1), archive.points[:, 0], inf)
            start = archive.solutions[costs.argmin()] if costs.min() < inf else None
            yield _Task("ε-constraint", np.array([1.0, 0, 0]), caps, start, seconds, self._work.constrained_checks)

    def _solve_in_rounds(self, tasks: Iterator[_Task | None], tick: Callable[[float], None]) -> None:
        """A round is posed whole and recorded in order, so it does not matter which solve ends first."""
        with ThreadPoolExecutor(self._workers) as pool:
            while posed := [task for task in islice(tasks, _SOLVES_A_ROUND) if task]:
                futures = []
                for milp, task in zip(self._idle, posed, strict=False):
                    milp.program.most_checks = task.checks
                    futures.append(pool.submit(milp.solve, task.weights, task.caps, task.start))
                for task, future in zip(posed, futures, strict=True):
                    self._record(task, *future.result())
                    tick(self._share_spent())

    def _solve_as_threads_free_up(self, tasks: Iterator[_Task | None], tick: Callable[[float], None]) -> None:
        running: dict[Future[tuple[Solution, Moves]], tuple[ParkMilp, _Task]] = {}
        with ThreadPoolExecutor(self._workers) as pool:
            while True:
                while self._idle and (task := next(tasks, None)):
                    milp = self._idle.pop()
                    milp.program.time_limit_s = task.seconds
                    milp.program.limit_nodes(None)
                    running[pool.submit(milp.solve, task.weights, task.caps, task.start)] = milp, task
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    milp, task = running.pop(future)
                    self._idle.append(milp)
                    self._record(task, *future.result())
                tick(self._share_spent())

    def _record(self, task: _Task, solution: Solution, pool: Moves) -> None:
        self.solves[task.source] += 1
        if solution.stop:
            self.stops[solution.stop] += 1
        self.front.add(pool, task.source)
        if task.source == "ε-constraint":
            self.proven &= solution.status in ("optimal", "infeasible")
            self._zones.exclude(self.front.park.criteria(pool, self.front.reference)[:, :3])
