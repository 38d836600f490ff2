"""The one statement of a battery's constraints, for every optimising policy and study."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from math import inf
from typing import Self

import numpy as np
import pyomo.core as pyo
from scipy.ndimage import maximum_filter1d

from cosim.foundation.arrays import Floats
from cosim.optimisation.linear_form import Places
from cosim.optimisation.program import Program, Solution

_BOTH_KW = 1e-6


def store_block(
    efficiencies: Sequence[tuple[float, float]], hours: Sequence[float], leaving: bool = False
) -> pyo.Block:
    """Each store's balance of energy, with power on the grid side and energy at the end of each slot.

    `leaving` adds the energy that a vehicle takes with it, so that one store can serve visit after visit.
    """
    block = pyo.Block(concrete=True)
    units = range(len(efficiencies))
    slots = range(len(hours))
    block.charge_kw, block.discharge_kw, block.energy_kwh = (pyo.Var(units, slots, bounds=(0, None)) for _ in range(3))
    block.taken_kwh = pyo.Var(units if leaving else [], slots, bounds=(0, None))
    block.brought_kwh = pyo.Param(units, slots, initialize=0.0, mutable=True)

    def balance(b: pyo.Block, u: int, t: int) -> object:
        charging, discharging = efficiencies[u]
        stored = hours[t] * charging * b.charge_kw[u, t] - hours[t] / discharging * b.discharge_kw[u, t]
        before = b.energy_kwh[u, t - 1] if t else 0
        return b.energy_kwh[u, t] + (b.taken_kwh[u, t] if leaving else 0) - before - stored == b.brought_kwh[u, t]

    block.balance = pyo.Constraint(units, slots, rule=balance)
    return block


@dataclass
class StoreLimits:
    """Arrays are [stores, slots]."""

    charge_kw: Floats
    discharge_kw: Floats
    low_kwh: Floats
    high_kwh: Floats
    brought_kwh: Floats
    """The energy at the start, and what a vehicle arrives with."""
    taken_low_kwh: Floats
    taken_high_kwh: Floats

    @classmethod
    def idle(cls, stores: int, slots: int) -> Self:
        return cls(*np.zeros((len(fields(cls)), stores, slots)))

    @classmethod
    def stack(cls, parts: Sequence[StoreLimits]) -> Self:
        return cls(*(np.vstack([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def impose(self, program: Program, block: pyo.Block) -> None:
        program.set_bounds(block.charge_kw, 0, self.charge_kw)
        program.set_bounds(block.discharge_kw, 0, self.discharge_kw)
        program.set_bounds(block.energy_kwh, self.low_kwh, self.high_kwh)
        program.set_parameter(block.brought_kwh, self.brought_kwh)
        if len(block.taken_kwh):
            program.set_bounds(block.taken_kwh, self.taken_low_kwh, self.taken_high_kwh)


def keep_one_way(program: Program, forward: Places, backward: Places) -> Places:
    """Add a binary that lets only one of each pair of columns be in use."""
    switches = program.add_columns(len(forward), upper=1)
    ones = np.ones(len(forward))
    program.set_integer(switches, True)
    program.add_cuts(np.column_stack([forward, switches]), np.column_stack([ones, -program.upper[forward]]), upper=0)
    limit = program.upper[backward]
    program.add_cuts(np.column_stack([backward, switches]), np.column_stack([ones, limit]), upper=limit)
    return switches


def solve_one_way(program: Program, forward: Places, backward: Places, most_binaries: float = inf) -> Solution:
    """Solve so that no pair of columns, such as charging and discharging, is in use at once.

    Binaries are added only for the pairs that a solution uses both ways. Both columns need finite bounds.
    Beyond `most_binaries`, a pair is held to its net direction instead, which is quick and may not be optimal.
    """
    size = program.size
    switched = np.zeros(len(forward), dtype=bool)
    open_pairs = np.minimum(program.upper[forward], program.upper[backward]) > 0
    reach = 1
    solution = program.solve()
    while solution.found and (both := ~switched & (np.minimum(solution[forward], solution[backward]) > _BOTH_KW)).any():
        # Waste that pays in one slot would just move to the next, so each round also switches more neighbours.
        both = ~switched & open_pairs & maximum_filter1d(both, reach)
        reach *= 9
        switched |= both
        if switched.sum() <= most_binaries:
            keep_one_way(program, forward[both], backward[both])
        else:
            closed = np.where(solution[forward] >= solution[backward], backward, forward)[both]
            program.add_cuts(closed[:, None], 1.0, upper=0)
        solution = program.solve()
    program.drop_cuts(size)
    return solution
