"""Algorithm 2 and ε-constraint solves, within a time budget."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import product
from math import gcd, inf

import numpy as np

from cosim.agents.compiling import Floats
from cosim.optimisation.pareto import non_dominated
from cosim.optimisation.program import Solution
from cosim.optimisation.smartpark.milp import ParkMilp, park_form
from cosim.optimisation.smartpark.park import Moves, Park
from cosim.optimisation.smartpark.sweep import Front

_ROUNDS, _DESCENTS = 40, 500
_SWEEP_ENDS, _WEIGHTS_END = 0.3, 0.7
"""Shares of the budget."""
_LEAST_SOLVE_S = 0.5
_STRICT = 1e-4
"""In the objectives' own units: better by less than this is not better."""


def directions(intervals: int) -> Floats:
    """Algorithm 2's weights, without those that are multiples of others. Coarse grids come first."""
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
            if (hit := (point < self._corners).all(axis=1)).any():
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
    seconds: float


class Search:
    """HiGHS lets go of the interpreter while it solves, so threads use every core and share one archive."""

    def __init__(self, park: Park, budget_s: float, gap: float, workers: int) -> None:
        self._started, self._budget_s, self._workers = time.monotonic(), budget_s, workers
        self.front, self._zones = Front(park), Zones()
        form = park_form(park)
        self._idle = [ParkMilp(park, form, gap) for _ in range(workers)]
        self.solves = {"weights": 0, "ε-constraint": 0}
        self.proven = gap == 0
        """Whether the front of cost, use and peak is known to be complete."""

    def run(self, intervals: int, rng: np.random.Generator, tick: Callable[[float], None]) -> None:
        for _ in range(_ROUNDS):
            before = self.front.archive.points
            self.front.sweep(_DESCENTS, rng, self._deadline(_SWEEP_ENDS))
            tick(time.monotonic() - self._started)
            if np.array_equal(before, self.front.archive.points):
                break
        self._solve_all(self._weighted(directions(intervals)), tick)
        points = self.front.archive.points[:, :3]
        self._zones.exclude(points[non_dominated(points)])
        self._solve_all(self._constrained(), tick)
        self.proven &= self._open_corner() is None

    def _deadline(self, share: float) -> float:
        return self._started + share * self._budget_s

    def _weighted(self, weights: Floats) -> Iterator[_Task | None]:
        archive = self.front.archive
        span = np.ptp(archive.points[non_dominated(archive.points[:, :3]), :3], axis=0)
        for number, direction in enumerate(weights):
            if (left_s := self._deadline(_WEIGHTS_END) - time.monotonic()) <= 0:
                return
            scaled = 100 * direction / direction.sum() / np.where(span > _STRICT, span, 1)
            start = archive.solutions[(archive.points[:, :3] @ scaled).argmin()]
            seconds = max(left_s * self._workers / (len(weights) - number), _LEAST_SOLVE_S)
            yield _Task("weights", scaled, np.full(3, inf), start, min(seconds, left_s))

    def _open_corner(self) -> Floats | None:
        points = self.front.archive.points[:, :3]
        return self._zones.largest(points.min(axis=0), points.max(axis=0))

    def _constrained(self) -> Iterator[_Task | None]:
        """None means that there is nothing to do until a running solve ends."""
        archive = self.front.archive
        while (left_s := self._deadline(1) - time.monotonic()) > 0:
            if (corner := self._open_corner()) is None:
                yield None
                continue
            self._zones.close(corner)
            caps = np.append(inf, np.where(corner[1:] < 1e15, corner[1:] - _STRICT, inf))
            costs = np.where((archive.points[:, :3] <= caps).all(axis=1), archive.points[:, 0], inf)
            start = archive.solutions[costs.argmin()] if costs.min() < inf else None
            seconds = min(max(self._budget_s / 60, _LEAST_SOLVE_S), left_s)
            yield _Task("ε-constraint", np.array([1.0, 0, 0]), caps, start, seconds)

    def _solve_all(self, tasks: Iterator[_Task | None], tick: Callable[[float], None]) -> None:
        running: dict[Future[tuple[Solution, Moves]], tuple[ParkMilp, _Task]] = {}
        with ThreadPoolExecutor(self._workers) as pool:
            while True:
                while self._idle and (task := next(tasks, None)):
                    milp = self._idle.pop()
                    milp.program.time_limit_s = task.seconds
                    running[pool.submit(milp.solve, task.weights, task.caps, task.start)] = milp, task
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    milp, task = running.pop(future)
                    self._idle.append(milp)
                    self._record(task, *future.result())
                tick(time.monotonic() - self._started)

    def _record(self, task: _Task, solution: Solution, pool: Moves) -> None:
        self.solves[task.source] += 1
        self.front.add(pool, task.source)
        if task.source == "ε-constraint":
            self.proven &= solution.status in ("optimal", "infeasible")
            self._zones.exclude(self.front.park.criteria(pool, self.front.reference)[:, :3])
