"""Solve one case by every method, and measure how far they lie apart."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import inf

import numpy as np

from cosim.agents.mmrp import MMRP
from cosim.agents.wind_moments import WindMoments
from cosim.errors import AccuracyWarning
from cosim.foundation.arrays import Floats
from cosim.methods.fluid_queue.diffusion import diffusion
from cosim.methods.fluid_queue.exact import FluidQueue
from cosim.methods.fluid_queue.farm import MOST_STATES, Farm, joint_states, over_the_year
from cosim.methods.fluid_queue.problem import SocDistribution, Store
from cosim.methods.fluid_queue.simulation import simulate_queue
from cosim.methods.fluid_queue.sizing import WindRecord
from cosim.methods.fluid_queue.validation.decisions import Decision, Sizer, decide, relative_error
from cosim.methods.fluid_queue.validation.settings import Settings

LOADS = (0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.93, 0.96, 0.98)
_TAIL_CHANCE = 0.01
FITTED = "fitted period"
CHECKED = "check period"


@dataclass(frozen=True)
class Case:
    """One store and its wind."""

    name: str
    turbines: list[MMRP]
    store: Store
    records: dict[str, WindRecord] = field(default_factory=dict)
    """By the name of their period."""

    @cached_property
    def replays(self) -> dict[str, SocDistribution]:
        return {f"replay, {period}": record.replayed(self.store) for period, record in self.records.items()}

    @cached_property
    def long_run(self) -> list[MMRP]:
        """Its turbines as independent processes, with any seasons as states."""
        return over_the_year(self.turbines)

    @property
    def load(self) -> float:
        return sum(turbine.mean_kw for turbine in self.turbines) / self.store.drain_kw

    @property
    def solvable(self) -> bool:
        return joint_states(self.long_run) <= MOST_STATES


@dataclass(frozen=True)
class Solved:
    """A case with its distribution by each method."""

    case: Case
    methods: dict[str, SocDistribution]
    """The first is the reference."""
    warnings: list[str]
    diffusion: Decision
    """The diffusion's answers beside the reference's."""
    on_record: dict[str, Decision]
    """The reference's answers beside those of each period of the record."""

    @property
    def reference(self) -> SocDistribution:
        return next(iter(self.methods.values()))


def solve(settings: Settings, case: Case, seed: int) -> Solved:
    """Solve a case by each method that can, and keep the warnings."""
    store = case.store
    wind = WindMoments.of(case.long_run)
    sizers = {}
    if case.solvable:
        sizers["exact"] = Sizer(FluidQueue(Farm.of(case.long_run), store.drain_kw).solve, wind.mean_kw)
    simulate = partial(simulate_queue, case.long_run, hours=settings.simulation_hours, seed=seed)
    sizers["simulation"] = Sizer(simulate, wind.mean_kw, precision=1e-3)
    sizers["diffusion"] = Sizer(partial(diffusion, wind, block_kwh=settings.block_kwh), wind.mean_kw)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        methods = {name: sizer.solve(store) for name, sizer in sizers.items()}
    said = [str(warning.message) for warning in caught if warning.category is AccuracyWarning]

    reference = next(iter(sizers.values()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # they would be of each size that a search tries
        by_diffusion = decide(sizers["diffusion"], reference, store, settings.target)
        on_record = {
            period: decide(reference, Sizer(record.replayed, record.mean_kw), store, settings.target)
            for period, record in case.records.items()
        }
    return Solved(case, methods, said, by_diffusion, on_record)


def errors_by_load(settings: Settings, case: Case) -> list[float]:
    """The diffusion's CDF error for the same battery at each of `LOADS`."""
    wind = WindMoments.of(case.long_run)
    farm = Farm.of(case.long_run)
    errors = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        for load in LOADS:
            store = replace(case.store, drain_kw=wind.mean_kw / load)
            exact = FluidQueue(farm, store.drain_kw).solve(store)
            errors.append(cdf_error(diffusion(wind, store, settings.block_kwh), exact))
    return errors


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
    return relative_error(own, true)
