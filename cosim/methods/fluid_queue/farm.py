"""Independent turbines as one Markov chain. Identical ones are lumped: only how many are in each state counts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb, prod

import numpy as np
from scipy.special import gammaln

from cosim.agents.mmrp import MMRP
from cosim.errors import InputError
from cosim.foundation.arrays import Floats

MOST_STATES = 2000


@dataclass(frozen=True)
class Farm:
    """The joint states of some turbines, with the power of each."""

    rates_kw: Floats
    generator: Floats
    log_shares: Floats
    """Of time in each state. The shares themselves can underflow."""

    @classmethod
    def of(cls, turbines: Sequence[MMRP]) -> "Farm":
        states = joint_states(turbines)
        if states > MOST_STATES:
            raise InputError(
                f"These turbines have {states:,} joint states, and the exact method takes at most {MOST_STATES:,}. "
                "Use method='simulation' or method='diffusion'."
            )
        farm = cls(np.zeros(1), np.zeros((1, 1)), np.zeros(1))
        for turbine, count in _kinds(turbines):
            farm = farm._beside(_lumped(turbine, count))
        return farm

    def _beside(self, other: "Farm") -> "Farm":
        return Farm(
            np.add.outer(self.rates_kw, other.rates_kw).ravel(),
            np.kron(self.generator, np.eye(len(other.rates_kw))) + np.kron(np.eye(len(self.rates_kw)), other.generator),
            np.add.outer(self.log_shares, other.log_shares).ravel(),
        )


def joint_states(turbines: Sequence[MMRP]) -> int:
    """How many states the lumped chain would have, without building it."""
    return prod(comb(count + int(np.count_nonzero(t.stationary)) - 1, count) for t, count in _kinds(turbines))


def _kinds(turbines: Sequence[MMRP]) -> list[tuple[MMRP, int]]:
    keys = [turbine.rates_kw.tobytes() + turbine.generator.tobytes() for turbine in turbines]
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
