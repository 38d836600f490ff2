"""From a distribution's Laplace transform in time to the distribution at one moment.

In the transform, the density is a sum of exponentials in the level. So neither time nor energy needs a grid, and a
year costs no more than an hour. It is inverted by Abate and Whitt's Euler method: an alternating series along a line
to the right of the imaginary axis, whose last partial sums are averaged with binomial weights.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf, pi

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from cosim.foundation.arrays import Floats
from cosim.methods.fluid_queue.transient.snapshot import Masses

_DAMPING = 7.0
"""Later times leak in with a weight of exp(-2 * this), and rounding errors grow by exp(this)."""
_FIRST_TERMS = 18
_SETTLED = 6e-4
"""The series ends once its last third moves no chance by more than this."""
_FIRST_LEVELS = 48
_TABLE_ERROR = 1e-5
_LARGEST_RISE = 0.02
_MOST_LEVELS = 2000
_HALVINGS = 40
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Band:
    """A density between two levels. A growing exponential is measured from the top, so that none exceeds 1."""

    low_kwh: float
    high_kwh: float
    exponents: NDArray
    grows: NDArray[np.bool_]
    densities: NDArray

    def mass_below(self, levels_kwh: Floats) -> NDArray:
        masses = np.where(levels_kwh >= self.high_kwh, self.mass, 0j)
        inside = np.flatnonzero((levels_kwh > self.low_kwh) & (levels_kwh < self.high_kwh))
        origins_kwh = np.where(self.grows, self.high_kwh, self.low_kwh)
        weights = self.densities / self.exponents
        below_the_band = np.expm1((self.low_kwh - origins_kwh) * self.exponents) @ weights
        for first in range(0, len(inside), 64):  # in pieces, as each level takes a row of exponentials
            piece = inside[first : first + 64]
            masses[piece] = (
                np.expm1((levels_kwh[piece, None] - origins_kwh) * self.exponents) @ weights - below_the_band
            )
        return masses

    @property
    def mass(self) -> complex:
        if self.high_kwh == inf:
            return -np.sum(self.densities / self.exponents)
        fading = np.where(self.grows, -self.exponents, self.exponents)
        return np.expm1(fading * (self.high_kwh - self.low_kwh)) / fading @ self.densities

    def at(self, level_kwh: float) -> NDArray:
        """Each exponential at one end."""
        return np.exp(self.exponents * (level_kwh - np.where(self.grows, self.high_kwh, self.low_kwh)))


@dataclass(frozen=True)
class Transform:
    """Of the distribution, at one complex frequency."""

    bands: Sequence[Band]
    atoms: NDArray
    """The mass at each of some levels, which are the same at every frequency."""
    figures: NDArray
    """In the order of `Figures`."""

    def spread_below(self, levels_kwh: Floats) -> NDArray:
        return sum((band.mass_below(levels_kwh) for band in self.bands), np.zeros(len(levels_kwh), complex))

    def with_mass(self, mass: complex) -> Transform:
        """Scaled to its known total. After a long time the equations are nearly singular, and fix only the shape."""
        factor = mass / (self.atoms.sum() + sum(band.mass for band in self.bands))
        bands = [replace(band, densities=band.densities * factor) for band in self.bands]
        return Transform(bands, self.atoms * factor, self.figures * factor)

    def less(self, other: Transform) -> Transform:
        negated = [replace(band, densities=-band.densities) for band in other.bands]
        return Transform([*self.bands, *negated], self.atoms - other.atoms, self.figures - other.figures)


@dataclass(frozen=True)
class Inverted:
    """The distribution at one moment."""

    masses: Masses
    figures: Floats
    has_settled: bool
    """False if the distribution has steps too sharp for as many terms as were allowed."""


def frequency(term: int, hours: float) -> complex:
    """Where the series samples the transform."""
    return complex(_DAMPING, pi * term) / hours


def weights(terms: int, hours: float) -> Floats:
    """Of the real part of each term. They are scaled so that a constant comes back exactly."""
    averaged = terms * 2 // 3
    signed = (-1.0) ** np.arange(terms) * bdtrc(np.arange(terms) - (terms - averaged), averaged, 0.5)
    signed[0] /= 2
    return signed / (signed @ [(1 / frequency(term, hours)).real for term in range(terms)])


def invert(
    transform: Callable[[complex], Transform], hours: float, atoms_kwh: Floats, top_kwh: float, most_terms: int
) -> Inverted:
    """`atoms_kwh` are the levels of the atoms, and no mass is above `top_kwh`."""
    terms: list[Transform] = []
    count = _FIRST_TERMS
    while True:
        terms += [transform(frequency(term, hours)) for term in range(len(terms), count)]
        series = weights(count, hours)
        whole = _summed(terms, series)
        shorter = weights(count * 2 // 3, hours)
        last_third = _summed(terms, series - np.pad(shorter, (0, count - len(shorter))))
        levels_kwh, _ = _tabulate(whole, atoms_kwh, top_kwh, _SETTLED)
        change = np.abs(np.append(last_third.spread_below(levels_kwh), last_third.atoms).real).max()
        if change < _SETTLED or count >= most_terms:
            break
        count = min(2 * count, most_terms)
    levels_kwh, below = _tabulate(whole, atoms_kwh, top_kwh, _TABLE_ERROR if change < _SETTLED else _SETTLED)
    rising = np.maximum.accumulate(below.clip(0, max(below[-1], 0)))
    masses = Masses(atoms_kwh, whole.atoms.real.clip(0), levels_kwh, rising)
    return Inverted(masses, whole.figures.real, has_settled=bool(change < _SETTLED))


def _summed(terms: Sequence[Transform], series: Floats) -> Transform:
    """Each band of the sum holds the exponentials of all terms."""
    bands = []
    for alike in zip(*(term.bands for term in terms), strict=True):
        exponents = np.concatenate([band.exponents for band in alike])
        grows = np.concatenate([band.grows for band in alike])
        densities = np.concatenate([weight * band.densities for weight, band in zip(series, alike, strict=True)])
        kept = np.abs(densities / exponents) > _NEGLIGIBLE / max(len(exponents), 1) / 100
        bands.append(replace(alike[0], exponents=exponents[kept], grows=grows[kept], densities=densities[kept]))
    return Transform(bands, series @ [term.atoms for term in terms], series @ [term.figures for term in terms])


def _tabulate(whole: Transform, marks_kwh: Floats, top_kwh: float, error: float) -> tuple[Floats, Floats]:
    """Levels between which the spread mass is straight to within `error`, and the mass below each."""
    # The mass may fill a tiny part of what it could reach.
    bottom_kwh = marks_kwh.min()
    tops_kwh = bottom_kwh + (top_kwh - bottom_kwh) * 0.5 ** np.arange(_HALVINGS)
    below = whole.spread_below(tops_kwh).real
    top_kwh = tops_kwh[np.logical_and.accumulate(np.abs(below - below[0]) < _NEGLIGIBLE)][-1]

    levels_kwh = np.union1d(np.linspace(bottom_kwh, top_kwh, _FIRST_LEVELS), marks_kwh[marks_kwh < top_kwh])
    below = whole.spread_below(levels_kwh).real
    rough = np.arange(len(levels_kwh) - 1)
    for _ in range(_HALVINGS):
        if not rough.size or len(levels_kwh) > _MOST_LEVELS:
            break
        middles_kwh = (levels_kwh[rough] + levels_kwh[rough + 1]) / 2
        middles = whole.spread_below(middles_kwh).real
        is_bent = np.abs(middles - (below[rough] + below[rough + 1]) / 2) > 4 * error
        is_steep = below[rough + 1] - below[rough] > _LARGEST_RISE  # a step at the very middle looks straight
        levels_kwh = np.insert(levels_kwh, rough + 1, middles_kwh)
        below = np.insert(below, rough + 1, middles)
        lower_halves = (rough + np.arange(len(rough)))[is_bent | is_steep]
        rough = np.sort(np.append(lower_halves, lower_halves + 1))
    return levels_kwh, below
