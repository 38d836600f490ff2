"""The one way to run a pymoo algorithm."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.config import Config
from pymoo.core.problem import Problem

from cosim.foundation.arrays import Floats

Config.warnings["not_compiled"] = False


@dataclass(frozen=True)
class Lineage:
    """Every individual that a search evaluated."""

    genes: Floats
    objectives: Floats
    generation: np.ndarray


class _Problem(Problem):
    def __init__(self, evaluate: Callable[[Floats], Floats], **shape: Any) -> None:
        super().__init__(**shape)
        self._objectives_of = evaluate

    def _evaluate(self, genes: Floats, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"] = self._objectives_of(genes)


def evolve(
    algorithm: Any,
    evaluate: Callable[[Floats], Floats],
    bounds: tuple[Floats, Floats],
    generations: int,
    seed: int,
    fitness: tuple[int, Callable[[Floats], Floats]],
) -> Lineage:
    """`fitness` says how many objectives the algorithm sees, and makes them from those that `evaluate` gives."""
    seen: list[tuple[Floats, Floats]] = []

    def judge(genes: Floats) -> Floats:
        seen.append((genes.copy(), evaluate(genes)))
        return fitness[1](seen[-1][1])

    problem = _Problem(judge, n_var=len(bounds[0]), n_obj=fitness[0], xl=bounds[0], xu=bounds[1])
    algorithm.setup(problem, termination=("n_gen", generations), seed=seed, verbose=False)
    while algorithm.has_next():
        algorithm.next()
    genes, objectives = zip(*seen, strict=True)
    return Lineage(np.vstack(genes), np.vstack(objectives), np.repeat(np.arange(len(seen)), [len(g) for g in genes]))
