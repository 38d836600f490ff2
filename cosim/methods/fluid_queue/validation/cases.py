"""Solve one case by every method, and measure how far they lie apart."""

import warnings
from dataclasses import dataclass, field, replace
from math import inf, nan

import numpy as np

from cosim.agents.mmrp import MMRP
from cosim.agents.wind_moments import WindMoments
from cosim.foundation.arrays import Floats
from cosim.methods.fluid_queue.diffusion import AccuracyWarning, diffusion
from cosim.methods.fluid_queue.exact import FluidQueue
from cosim.methods.fluid_queue.farm import MOST_STATES, Farm, joint_states, over_the_year
from cosim.methods.fluid_queue.problem import SocDistribution, Store
from cosim.methods.fluid_queue.simulation import simulate_queue
from cosim.methods.fluid_queue.validation.settings import Settings

LOADS = (0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.93, 0.96, 0.98)
_TAIL_CHANCE = 0.01
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Case:
    """One store and its wind."""

    name: str
    turbines: list[MMRP]
    store: Store
    replays: dict[str, SocDistribution] = field(default_factory=dict)

    @property
    def load(self) -> float:
        return sum(turbine.mean_kw for turbine in self.turbines) / self.store.drain_kw

    @property
    def solvable(self) -> bool:
        return joint_states(over_the_year(self.turbines)) <= MOST_STATES


@dataclass(frozen=True)
class Solved:
    """A case with its distribution by each method."""

    case: Case
    methods: dict[str, SocDistribution]
    """The first is the reference."""
    warnings: list[str]

    @property
    def reference(self) -> SocDistribution:
        return next(iter(self.methods.values()))


def solve(settings: Settings, case: Case, seed: int) -> Solved:
    """Solve a case by each method that can, and keep the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        methods = {"exact": _exact(case)} if case.solvable else {}
        methods["simulation"] = simulate_queue(case.turbines, case.store, settings.simulation_hours, seed)
        methods["diffusion"] = diffusion(WindMoments.of(case.turbines), case.store, settings.block_kwh)
    return Solved(case, methods, [str(w.message) for w in caught if w.category is AccuracyWarning])


def errors_by_load(settings: Settings, case: Case) -> list[float]:
    """The diffusion's CDF error for the same battery at each of `LOADS`."""
    wind = WindMoments.of(case.turbines)
    errors = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        for load in LOADS:
            moved = replace(case, store=replace(case.store, drain_kw=wind.mean_kw / load))
            errors.append(cdf_error(diffusion(wind, moved.store, settings.block_kwh), _exact(moved)))
    return errors


def _exact(case: Case) -> SocDistribution:
    return FluidQueue(Farm.of(over_the_year(case.turbines)), case.store.drain_kw).solve(case.store)


def levels_kwh(*distributions: SocDistribution, chance: float = 0.9999) -> Floats:
    """From the floor to where all of them have reached `chance`, closest together at the ends."""
    store = distributions[0]._store
    top_kwh = max(float(distribution.quantile(chance)) for distribution in distributions)
    span_kwh = max(top_kwh - store.floor_kwh, 1e-3)
    return store.floor_kwh + span_kwh * (1 - np.cos(np.linspace(0, np.pi, 400))) / 2 * (1 - 1e-9)


def cdf_error(distribution: SocDistribution, reference: SocDistribution) -> float:
    """The largest gap between two distribution functions."""
    levels = levels_kwh(distribution, reference)
    return float(np.abs(distribution.cdf(levels) - reference.cdf(levels)).max())


def tail_error(distribution: SocDistribution, reference: SocDistribution) -> float:
    """The relative error of the spilled share or, if unbounded, of the chance to exceed the reference's P99."""
    if reference._store.capacity_kwh < inf:
        own = distribution.spilled_share
        true = reference.spilled_share
    else:
        level_kwh = reference.quantile(1 - _TAIL_CHANCE)
        own = 1 - float(distribution.cdf(level_kwh))
        true = 1 - float(reference.cdf(level_kwh))
    return nan if max(own, true) < _NEGLIGIBLE else own / max(true, _NEGLIGIBLE**2) - 1


def trust(settings: Settings, distribution: SocDistribution, reference: SocDistribution) -> str:
    """Whether the body and the tail of a distribution lie within the tolerances."""
    ratio = 1 + np.nan_to_num(tail_error(distribution, reference))
    body = cdf_error(distribution, reference) <= settings.tolerance
    tail = 1 / settings.tail_factor <= ratio <= settings.tail_factor
    return "yes" if body and tail else "body only" if body else "tail only" if tail else "no"
