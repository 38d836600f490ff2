"""The fluid queue after a given time, from its exact Laplace transform.

At the frequency s, each state's flux obeys g' = g R⁻¹ (Q - s) between two levels. At a level, the flux that leaves
equals the flux that arrives, plus the start's mass, plus what an atom there gives up: its mass times (Q - s).
Refilling the reserve is a second set of levels, which leads into the first at the reserve.

A path whose wind has not yet changed is at one known level. That is a step in time, which a series would ripple
around. So those paths are taken out of the transform, and put back as atoms.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eig, expm

from cosim.foundation.arrays import Floats
from cosim.methods.fluid_queue.exact import FluidQueue
from cosim.methods.fluid_queue.farm import Farm, joint_chances
from cosim.methods.fluid_queue.problem import Store
from cosim.methods.fluid_queue.transient.inversion import Band, Transform, frequency, invert
from cosim.methods.fluid_queue.transient.snapshot import Figures, Masses, Snapshot, expected
from cosim.methods.fluid_queue.transient.start import Start, after_steady_wind

_NEGLIGIBLE = 1e-7
_TERMS_TIMES_STATES = 8000
_FEWEST_TERMS = 36
_MOST_TERMS = 1152
_WORST_CONDITION = 1e7
_MANY_STATES = 64
_STILL_SHARP = 1e-3
"""While this share of the paths has not changed its power, a chain of many states is not worth trying."""


def exact_after(start: Start, store: Store, hours: float) -> Snapshot | None:
    """The distribution of stored energy `hours` after the start. None if the transform cannot give it accurately."""
    farm = Farm.of(start.turbines)
    queue = FluidQueue(farm, store.drain_kw)
    chances = joint_chances(start.turbines, start.chances)
    whole = _Chain(queue.generator, queue.roots, queue.net_kw, queue.refill_kw, chances)
    unchanged = _unchanged(whole, farm.generator, hours)
    moving_on = _Equations(whole, store, start.energy_kwh)
    held = _Equations(unchanged, store, start.energy_kwh)

    def transform(s: complex) -> Transform:
        return moving_on.solve(s).less(held.solve(s)) if unchanged.chances.size else moving_on.solve(s)

    top_kwh = min(store.capacity_kwh, max(start.energy_kwh, store.reserve_kwh) + max(whole.net_kw.max(), 0) * hours)
    most_terms = int(np.clip(_TERMS_TIMES_STATES / len(chances), _FEWEST_TERMS, _MOST_TERMS))
    masses = Masses(np.zeros(0), np.zeros(0))
    figures = np.zeros(len(Figures._fields))
    if unchanged.chances.sum() < 1 - _NEGLIGIBLE and hours > 0:
        is_sharp = len(chances) > _MANY_STATES and unchanged.chances.sum() > _STILL_SHARP
        if is_sharp or not _has_distinct_modes(whole, hours):
            return None
        inverted = invert(transform, hours, moving_on.levels_kwh, top_kwh, most_terms)
        if not inverted.has_settled:
            return None
        masses = inverted.masses
        figures = inverted.figures

    ends = [after_steady_wind(store, start.energy_kwh, store.drain_kw + kw, hours) for kw in unchanged.net_kw]
    masses = replace(
        masses,
        atoms_kwh=np.append(masses.atoms_kwh, [end.energy_kwh for end in ends]),
        atom_chances=np.append(masses.atom_chances, unchanged.chances),
    )
    figures = figures + expected(ends, unchanged.chances)
    return Snapshot(store, start.energy_kwh, masses, Figures(*figures), start.expected_wind_kw(hours))


@dataclass(frozen=True)
class _Chain:
    """The generator is scaled by `roots`, as in `Spectrum`. So is every flux and atom."""

    generator: Floats
    roots: Floats
    net_kw: Floats
    refill_kw: Floats
    chances: Floats


def _has_distinct_modes(chain: _Chain, hours: float) -> bool:
    """Like states in a row, such as equal months, give modes that nearly coincide, and lose all precision."""
    shifted = chain.generator - frequency(0, hours).real * np.eye(len(chain.roots))
    conditions = [_Modes(shifted, chain.roots, rates_kw).condition() for rates_kw in (chain.net_kw, chain.refill_kw)]
    return max(conditions) < _WORST_CONDITION


def _unchanged(whole: _Chain, generator: Floats, hours: float) -> _Chain:
    """A chain that never jumps, with the chance of each power to have lasted from the start."""
    powers_kw = np.unique(whole.net_kw)
    lasting = np.zeros(len(powers_kw))
    refill_kw = np.zeros(len(powers_kw))
    for number, kw in enumerate(powers_kw):
        own = whole.net_kw == kw
        lasting[number] = whole.chances[own] @ expm(generator[np.ix_(own, own)] * hours).sum(axis=1)
        refill_kw[number] = whole.refill_kw[own][0]
    kept = lasting > _NEGLIGIBLE / len(lasting)
    count = int(kept.sum())
    return _Chain(np.zeros((count, count)), np.ones(count), powers_kw[kept], refill_kw[kept], lasting[kept])


class _Modes:
    """The exponentials of one set of rates at one frequency. States with no rate carry no flux."""

    def __init__(self, shifted: NDArray, roots: Floats, rates_kw: Floats) -> None:
        moving = rates_kw != 0
        still = ~moving
        lingering = -np.linalg.solve(shifted[np.ix_(still, still)].T, shifted[np.ix_(moving, still)].T).T
        censored = shifted[np.ix_(moving, moving)] + lingering @ shifted[np.ix_(still, moving)]
        rates = rates_kw[moving]
        widths = np.sqrt(np.abs(rates))
        exponents, vectors = eig(((widths / rates)[:, None] * censored / widths).T)
        order = np.argsort(exponents.real)
        self.exponents = np.where(exponents[order] == 0, -1e-300, exponents[order])
        self.grows = np.arange(len(rates)) >= np.sum(rates > 0)
        self._vectors = vectors
        self.flux = np.zeros((len(rates), len(rates_kw)), complex)
        self.flux[:, moving] = vectors.T[order] * widths
        self.density = self.flux[:, moving] @ ((roots[moving] + lingering @ roots[still]) / rates)

    def condition(self) -> float:
        """By how much the modes magnify rounding errors."""
        return float(np.linalg.cond(self._vectors)) if self._vectors.size else 1.0


@dataclass(frozen=True)
class _Level:
    """Where bands meet, with the states that can rest there."""

    kwh: float
    refilling: bool
    resting: NDArray[np.bool_]


class _Equations:
    """The balance of each state at each level."""

    def __init__(self, chain: _Chain, store: Store, initial_kwh: float) -> None:
        self._chain = chain
        self._store = store
        starts_refilling = not store.soft and initial_kwh < store.reserve_kwh
        marks_kwh = {store.floor_kwh, store.reserve_kwh, max(initial_kwh, store.floor_kwh), store.capacity_kwh}
        draining_kwh = sorted(marks_kwh)
        self._levels = [_Level(kwh, False, self._resting_at(kwh)) for kwh in draining_kwh if kwh < inf]
        self._spans = [(low, low + 1) for low, _ in enumerate(pairwise(draining_kwh))]
        """The numbers of the levels at the ends of each band."""
        if store.capacity_kwh == inf:
            self._levels.append(_Level(inf, False, np.zeros(len(chain.net_kw), dtype=bool)))
        self._first = draining_kwh.index(max(initial_kwh, store.floor_kwh))
        if store.soft or starts_refilling:
            self._levels.append(_Level(0.0 if store.soft else initial_kwh, True, chain.refill_kw == 0))
            self._spans.append((len(self._levels) - 1, draining_kwh.index(store.reserve_kwh)))
        if starts_refilling:
            self._first = len(self._levels) - 1
        self.levels_kwh = np.array([level.kwh for level in self._levels if level.kwh < inf])

    def _resting_at(self, kwh: float) -> NDArray[np.bool_]:
        net_kw = self._chain.net_kw
        on_floor = kwh == self._store.floor_kwh and not self._store.soft
        return (net_kw == 0) | ((net_kw < 0) & on_floor) | ((net_kw > 0) & (kwh == self._store.capacity_kwh))

    def solve(self, s: complex) -> Transform:
        chain = self._chain
        levels = self._levels
        states = len(chain.net_kw)
        shifted = chain.generator - s * np.eye(states)
        kinds = {levels[low].refilling for low, _ in self._spans}
        modes = {kind: _Modes(shifted, chain.roots, chain.refill_kw if kind else chain.net_kw) for kind in kinds}

        # Each group of unknowns gets a block, [unknowns, levels, states], of what it adds to each balance.
        blocks = []
        bands = []
        for low, high in self._spans:
            own = modes[levels[low].refilling]
            kept = ~own.grows | (levels[high].kwh < inf)
            band = Band(levels[low].kwh, levels[high].kwh, own.exponents[kept], own.grows[kept], own.density[kept])
            block = np.zeros((len(band.exponents), len(levels), states), complex)
            block[:, low] = band.at(band.low_kwh)[:, None] * own.flux[kept]
            if band.high_kwh < inf:
                block[:, high] = -band.at(band.high_kwh)[:, None] * own.flux[kept]
            bands.append(band)
            blocks.append(block)
        for number, level in enumerate(levels):
            block = np.zeros((int(level.resting.sum()), len(levels), states), complex)
            block[:, number] = -shifted[level.resting]
            blocks.append(block)
        if self._store.soft:  # what falls to zero starts to refill, in the same state
            falling = np.eye(states)[chain.net_kw < 0]
            block = np.zeros((len(falling), len(levels), states), complex)
            block[:, 0] = falling
            block[:, -1] = -falling
            blocks.append(block)

        started = np.zeros((len(levels), states))
        started[self._first] = chain.chances / chain.roots
        finite = [level.kwh < inf for level in levels]
        matrix = np.concatenate(blocks)[:, finite].reshape(-1, sum(finite) * states)
        solution = np.linalg.solve(matrix.T, started[finite].ravel())
        parts = np.split(solution, np.cumsum([len(block) for block in blocks]))
        bands = [replace(band, densities=band.densities * part) for band, part in zip(bands, parts, strict=False)]
        atoms = np.zeros((len(levels), states), complex)
        for atom, level, part in zip(atoms, levels, parts[len(bands) :], strict=False):
            atom[level.resting] = part * chain.roots[level.resting]
        transform = Transform(bands, atoms.sum(axis=1)[finite], self._figures(bands, atoms))
        return transform.with_mass(chain.chances.sum() / s)

    def _figures(self, bands: list[Band], atoms: NDArray) -> NDArray:
        store = self._store
        net_kw = self._chain.net_kw
        draining = atoms[[not level.refilling for level in self._levels]]
        refilling = 0.0
        if self._levels[-1].refilling:
            refilling = atoms[-1].sum() + bands[-1].mass
        empty = refilling + draining[0].sum()
        full = draining[-1].sum()
        spilled_kw = draining[-1] @ np.maximum(net_kw, 0)
        short_kw = refilling * store.drain_kw + draining[0] @ np.maximum(-net_kw, 0)
        return np.array([empty, full, spilled_kw, short_kw])
