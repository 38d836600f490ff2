"""NSGA-II over plans, plain or with its operators adapted to genetic diversity."""

from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.crossover import Crossover
from pymoo.core.duplicate import DuplicateElimination
from pymoo.core.mutation import Mutation

from cosim.foundation.arrays import Floats
from cosim.methods.siting.plans import NO_SOLUTION, SitingDay
from cosim.optimisation.evolution import evolve
from cosim.optimisation.pareto import non_dominated

_SIMILAR_SHARE = 0.25
"""Two plans that differ at no more than this share of the buses are similar."""
_CROSSOVER = (0.5, 0.95)
_FLIPS = (3.0, 0.5)
"""At no diversity and at full: the chance of crossing, and the bits that a mutation flips on average."""
_PLAIN = 0.9, 1.0
_RANKINGS = 60
"""The most times that the greedy search ranks the buses. On a larger feeder it adds several at a time."""
_MOST_SEEDED = 2 / 3
"""Of the first population. The rest is random, for diversity."""


def diversity(plans: NDArray) -> float:
    """The share of pairs that are dissimilar."""
    ones = plans.astype(float)
    differing = ones @ (1 - ones).T + (1 - ones) @ ones.T
    return float(np.sum(differing > _SIMILAR_SHARE * plans.shape[1]) / max(len(plans) * (len(plans) - 1), 1))


def adapted_rates(share: float) -> tuple[float, float]:
    """The rates of crossover and of mutation for a population this diverse."""
    return float(np.interp(share, (0, 1), _CROSSOVER)), float(np.interp(share, (0, 1), _FLIPS))


class _Uniform(Crossover):
    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(2, 2, prob=1.0)
        self.rng = rng
        self.chance = _PLAIN[0]

    def _do(self, problem: Any, parents: NDArray, **_: Any) -> NDArray:
        swapped = (self.rng.random(parents.shape[1:]) < 0.5) & (self.rng.random((parents.shape[1], 1)) < self.chance)
        return np.where(swapped, parents[::-1], parents)


class _Flip(Mutation):
    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(prob=1.0)
        self.rng = rng
        self.flips = _PLAIN[1]

    def _do(self, problem: Any, plans: NDArray, **_: Any) -> NDArray:
        return plans.astype(bool) ^ (self.rng.random(plans.shape) < min(self.flips / plans.shape[1], 0.5))


class _Distinct(DuplicateElimination):
    """By hashing. pymoo's own measures every distance."""

    def _do(self, population: Any, others: Any, repeated: NDArray) -> NDArray:
        seen = set() if others is None else {other.X.astype(bool).tobytes() for other in others}
        for number, individual in enumerate(population):
            key = individual.X.astype(bool).tobytes()
            repeated[number] = key in seen
            seen.add(key)
        return repeated


class ImprovedNSGA2(NSGA2):
    """NSGA-II whose operators follow the population's diversity."""

    def _infill(self) -> Any:
        self.mating.crossover.chance, self.mating.mutation.flips = adapted_rates(diversity(self.pop.get("X")))
        return super()._infill()


def greedy_plans(day: SitingDay) -> NDArray:
    """For the losses and for the voltage: from no unit to all, each plan adds the best bus to the one before."""
    buses = len(day.buses)
    plans = [np.zeros(buses, dtype=bool)]
    for objective in (0, 1):
        plan = plans[0]
        while not plan.all():
            trials = plan | np.eye(buses, dtype=bool)[~plan]
            ranked = trials[day.objectives(trials)[:, objective].argsort(kind="stable")]
            plans += list(np.logical_or.accumulate(ranked[: ceil(buses / _RANKINGS)]))
            plan = plans[-1]
    return np.unique(plans, axis=0)


def search(
    day: SitingDay, population: int, generations: int, seed: int, improved: bool = True, seeded: bool = True
) -> tuple[NDArray, Floats]:
    """The plans that nothing met in the search dominates, and their objectives. Greedy plans may seed it."""
    rng = np.random.default_rng(seed)
    buses = len(day.buses)
    first = rng.random((population, buses)) < np.linspace(0, 1, population)[:, None]  # from no unit to all
    seeds = greedy_plans(day) if seeded else first[:0]
    sown = rng.permutation(seeds)[: int(_MOST_SEEDED * population)] if seeded else seeds
    first[np.linspace(0, population - 1, len(sown)).astype(int)] = sown
    algorithm = (ImprovedNSGA2 if improved else NSGA2)(
        pop_size=population,
        sampling=first,
        crossover=_Uniform(rng),
        mutation=_Flip(rng),
        eliminate_duplicates=_Distinct(),
    )
    algorithm.tournament_type = "comp_by_rank_and_crowding"
    lineage = evolve(algorithm, day.objectives, (np.zeros(buses), np.ones(buses)), generations, seed, (4, np.asarray))
    plans = np.vstack([seeds, lineage.genes.astype(bool)])
    points = np.vstack([day.objectives(seeds), lineage.objectives]) if seeded else lineage.objectives
    kept = non_dominated(points) & (points[:, 0] < NO_SOLUTION)
    return plans[kept], points[kept]
