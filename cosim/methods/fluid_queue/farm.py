"""Turbines as one Markov chain.

Those of one weather are added up. Identical independent ones are lumped: only how many are in each state counts.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from math import comb, prod

import numpy as np
from scipy.linalg import block_diag
from scipy.special import gammaln

from cosim.agents.mmrp import MMRP, process_of
from cosim.agents.seasons import MONTH_HOURS
from cosim.agents.weather import independent
from cosim.errors import InputError
from cosim.foundation.arrays import Floats

MOST_STATES = 2000


@dataclass(frozen=True)
class Farm:
    """The joint states of some turbines, with the power of each. `over_the_year` first turns seasons into states."""

    rates_kw: Floats
    generator: Floats
    log_shares: Floats
    """Of time in each state. The shares themselves can underflow."""

    @classmethod
    def of(cls, turbines: Sequence[MMRP]) -> Farm:
        states = joint_states(turbines)
        if states > MOST_STATES:
            raise InputError(
                f"These turbines have {states:,} joint states, and the exact method takes at most {MOST_STATES:,}. "
                "Use method='simulation' or method='diffusion'."
            )
        return cls.of_kinds(_kinds(turbines))

    @classmethod
    def of_kinds(cls, kinds: Sequence[tuple[MMRP, int]]) -> Farm:
        """Each turbine comes with the number of its independent copies."""
        farm = cls(np.zeros(1), np.zeros((1, 1)), np.zeros(1))
        for turbine, count in kinds:
            farm = farm._beside(_lumped(turbine, count))
        return farm

    def _beside(self, other: Farm) -> Farm:
        return Farm(
            np.add.outer(self.rates_kw, other.rates_kw).ravel(),
            np.kron(self.generator, np.eye(len(other.rates_kw))) + np.kron(np.eye(len(self.rates_kw)), other.generator),
            np.add.outer(self.log_shares, other.log_shares).ravel(),
        )


def over_the_year(turbines: Sequence[MMRP]) -> list[MMRP]:
    """The same wind as independent processes without seasons, for the long run.

    The month becomes a part of the state. The months follow in order, each for an exponential time of its own length.
    """
    processes = independent(turbines)
    seasonal = [process for process in processes if process.seasons is not None]
    if not seasonal:
        return processes
    states = len(MONTH_HOURS) * joint_states(seasonal)
    if states > MOST_STATES:
        raise InputError(
            f"With their seasons these turbines have {states:,} joint states, and the limit is {MOST_STATES:,}. "
            "Let them share one weather, or take one month of each with in_month."
        )
    # Every month needs the same states, so turbines that are alike in only some months are lumped in none.
    kinds = _kinds(seasonal)
    months = [Farm.of_kinds([(kind.in_month(month), count) for kind, count in kinds]) for month in range(1, 13)]
    calendar = (np.roll(np.eye(len(months)), 1, axis=1) - np.eye(len(months))) / MONTH_HOURS[:, None]
    generator = block_diag(*(month.generator for month in months)) + np.kron(calendar, np.eye(len(months[0].rates_kw)))
    year = process_of(np.concatenate([month.rates_kw for month in months]), generator)
    # The wind takes some hours to follow each new month, which would shift the year's mean by a trace.
    mean_kw = sum(process.mean_kw for process in seasonal)
    year = year.scaled(mean_kw / year.mean_kw if mean_kw else 1.0)
    return [year, *(process for process in processes if process.seasons is None)]


def joint_states(turbines: Sequence[MMRP]) -> int:
    """How many states the lumped chain would have, without building it."""
    return prod(comb(count + int(np.count_nonzero(t.stationary)) - 1, count) for t, count in _kinds(turbines))


def joint_chances(processes: Sequence[MMRP], chances: Sequence[Floats]) -> Floats:
    """Of each state of `Farm.of(processes)`, from the chances of each independent process's own states."""
    joint = np.ones(1)
    for kind, count in _kinds(processes):
        lumped: dict[tuple[int, ...], float] = {(): 1.0}
        for own in (own for process, own in zip(processes, chances, strict=True) if _key(process) == _key(kind)):
            before = lumped
            lumped = defaultdict(float)
            for states, state in product(before, np.flatnonzero(own).tolist()):
                lumped[tuple(sorted([*states, state]))] += before[states] * own[state]
        members = combinations_with_replacement(np.flatnonzero(kind.stationary).tolist(), count)
        joint = np.outer(joint, [lumped[states] for states in members]).ravel()
    return joint


def _key(turbine: MMRP) -> bytes:
    seasons = b"" if turbine.seasons is None else turbine.seasons.tobytes() + turbine.weather_kw.tobytes()
    return turbine.rates_kw.tobytes() + turbine.generator.tobytes() + seasons


def _kinds(turbines: Sequence[MMRP]) -> list[tuple[MMRP, int]]:
    turbines = independent(turbines)
    keys = [_key(turbine) for turbine in turbines]
    examples = dict(zip(keys, turbines, strict=True))
    return [(examples[key], count) for key, count in Counter(keys).items()]


def _lumped(turbine: MMRP, count: int) -> Farm:
    visited = np.flatnonzero(turbine.stationary)
    single = turbine.generator[np.ix_(visited, visited)]
    members = list(combinations_with_replacement(range(len(visited)), count))
    number = {states: position for position, states in enumerate(members)}
    occupancy = np.array([np.bincount(states, minlength=len(visited)) for states in members])
    generator = np.zeros((len(members), len(members)))
    for position, states in enumerate(members):
        for source in set(states):
            others = list(states)
            others.remove(source)
            for target in np.flatnonzero(single[source]).tolist():
                reached = number[tuple(sorted([*others, target]))]
                generator[position, reached] += occupancy[position, source] * single[source, target]
    log_shares = gammaln(count + 1) - gammaln(occupancy + 1).sum(axis=1)
    return Farm(
        occupancy @ turbine.rates_kw[visited], generator, log_shares + occupancy @ np.log(turbine.stationary[visited])
    )
