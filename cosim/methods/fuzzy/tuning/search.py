"""The genetic searches. A chromosome holds the five peaks of each of the three inputs."""

from typing import Any, Literal

import numpy as np
from pydantic import Field
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.mutation import Mutation
from pymoo.operators.crossover.sbx import SBX

from cosim.foundation.arrays import Floats
from cosim.foundation.spec import Positive, Share, Spec
from cosim.methods.fuzzy import mamdani
from cosim.methods.fuzzy.design import SIZES, expert_design, peaks_from_history, terms_at
from cosim.methods.fuzzy.tuning.fitness import Period
from cosim.optimisation.evolution import Lineage, evolve
from cosim.optimisation.pareto import compromise_scores, non_dominated

Method = Literal["nsga2", "aggregated", "cost", "peak"]
Start = Literal["expert", "random"]


class Genetics(Spec):
    population: int = Field(100, ge=4, le=10_000)
    """The number of controllers in each generation."""
    generations: int = Field(100, ge=1, le=100_000)
    """The number of generations, counting the first."""
    offspring: int = Field(40, ge=2, le=10_000)
    """How many are selected and bred in each generation."""
    distribution_index: Positive = 2.0
    """The index of the simulated binary crossover. A higher one keeps children nearer to their parents."""
    crossover: Share = 0.9
    """The chance that two parents are crossed."""
    mutation: Share = 0.05
    """The chance that one of an input's peaks is drawn anew."""


class SortedUniformMutation(Mutation):
    """Draws one peak anew. It sorts every child, mutated or not, as crossover can also disorder the peaks."""

    def __init__(self, chance: float, rng: np.random.Generator) -> None:
        super().__init__(prob=1.0)
        self._chance = chance
        self._rng = rng

    def _do(self, problem: Any, genes: Floats, **_: Any) -> Floats:
        rng = self._rng
        shape = (len(genes), 3, 1)
        hit = (rng.random(shape) < self._chance) & (rng.integers(0, 5, shape) == np.arange(5))
        return _sorted(np.where(hit.reshape(genes.shape), rng.uniform(problem.xl, problem.xu, genes.shape), genes))


def _sorted(genes: Floats) -> Floats:
    return np.sort(genes.reshape(-1, 3, 5), axis=2).reshape(genes.shape)


def expert_genes(period: Period) -> Floats:
    """The chromosome of the untuned controller."""
    return peaks_from_history(period.steps[:, 0], period.steps[:, 2]).ravel()


def tune(period: Period, genetics: Genetics, method: Method, start: Start, seed: int) -> tuple[Lineage, int]:
    """Every controller tried, and the number of the chosen one."""
    rng = np.random.default_rng(seed)
    expert = expert_genes(period)
    design = expert_design()
    output = mamdani.variable(list(design.terms["power"].values()))
    rules = design.rule_rows()
    history = np.column_stack([period.steps[:, 0], np.arange(len(period.steps)) % 2, period.steps[:, 2]])
    low = np.minimum(history.min(axis=0).repeat(5), expert)
    high = np.maximum(history.max(axis=0).repeat(5), expert)
    low = low.reshape(3, 5).min(axis=1).repeat(5)
    high = high.reshape(3, 5).max(axis=1).repeat(5)
    first = _sorted(rng.uniform(low, high, (genetics.population, 15)))
    if start == "expert":
        first[0] = expert

    def evaluate(population: Floats) -> Floats:
        inputs = (
            [mamdani.variable(list(terms_at(row, SIZES).values())) for row in g.reshape(3, 5)] for g in population
        )
        return np.array([period.judge(mamdani.assemble(tables, output, rules)) for tables in inputs])

    weights = {"cost": np.array([1.0, 0]), "peak": np.array([0, 1.0])}

    def single(objectives: Floats) -> Floats:
        """The aggregated GA scales its sum by the first generation, so that fitness means the same throughout."""
        return objectives @ weights.setdefault(method, 1 / np.maximum(np.ptp(objectives, axis=0), 1e-9))

    algorithm = (NSGA2 if method == "nsga2" else GA)(
        pop_size=genetics.population,
        n_offsprings=genetics.offspring,
        sampling=first,
        crossover=SBX(prob=genetics.crossover, eta=genetics.distribution_index),
        mutation=SortedUniformMutation(genetics.mutation, rng),
    )
    if method != "nsga2":
        lineage = evolve(algorithm, evaluate, (low, high), genetics.generations, seed, (1, single))
        return lineage, int(single(lineage.objectives).argmin())
    algorithm.tournament_type = "comp_by_rank_and_crowding"
    lineage = evolve(algorithm, evaluate, (low, high), genetics.generations, seed, (2, np.asarray))
    front = np.flatnonzero(non_dominated(lineage.objectives))
    return lineage, int(front[compromise_scores(lineage.objectives[front]).argmax()])
