"""The form of a distribution at one moment."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from cosim.foundation.arrays import Floats
from cosim.methods.fluid_queue.problem import SocDistribution, Store
from cosim.methods.fluid_queue.transient.start import Reached


class Figures(NamedTuple):
    """What is expected at the store's limits."""

    p_empty: float
    p_full: float
    spilled_kw: float
    short_kw: float


@dataclass(frozen=True)
class Masses:
    """Probability that lies at single levels, and probability that is spread between the levels of a table."""

    atoms_kwh: Floats
    atom_chances: Floats
    levels_kwh: Floats = field(default_factory=lambda: np.zeros(1))
    spread_below: Floats = field(default_factory=lambda: np.zeros(1))


class Snapshot(SocDistribution):
    """The distribution of stored energy at one moment."""

    def __init__(self, store: Store, initial_kwh: float, masses: Masses, figures: Figures, wind_kw: float) -> None:
        """`wind_kw` is the wind that is expected at that moment."""
        # A store that starts under its hard reserve may still be there.
        self._store = store if store.soft else replace(store, reserve_kwh=min(store.reserve_kwh, initial_kwh))
        order = np.argsort(masses.atoms_kwh)
        self._atoms_kwh = masses.atoms_kwh[order]
        self._atoms_below = np.append(0, np.cumsum(masses.atom_chances[order]))
        self._masses = masses
        middles_kwh = (masses.levels_kwh[1:] + masses.levels_kwh[:-1]) / 2
        self.mean_kwh = float(masses.atoms_kwh @ masses.atom_chances + middles_kwh @ np.diff(masses.spread_below))
        self.p_empty = _share(figures.p_empty)
        self.p_full = _share(figures.p_full)
        self.spilled_share = _share(figures.spilled_kw / wind_kw) if wind_kw > 0 else 0.0
        self.shortfall_share = _share(figures.short_kw / store.drain_kw)

    def _cdf(self, levels_kwh: Floats) -> Floats:
        at_atoms = self._atoms_below[np.searchsorted(self._atoms_kwh, levels_kwh, side="right")]
        return at_atoms + np.interp(levels_kwh, self._masses.levels_kwh, self._masses.spread_below)


class Sampled(Snapshot):
    """A snapshot of independent paths, with an atom for each."""

    def cdf_band(self, levels_kwh: ArrayLike) -> tuple[Floats, Floats]:
        """Clopper and Pearson's interval."""
        paths = len(self._atoms_kwh)
        below = np.round(self.cdf(levels_kwh) * paths)
        low = np.where(below == 0, 0.0, betaincinv(below, paths - below + 1, 0.025))
        high = np.where(below == paths, 1.0, betaincinv(below + 1, paths - below, 0.975))
        return low[()], high[()]


def expected(ends: Sequence[Reached], chances: Floats) -> Floats:
    """The `Figures` of paths that end so, with these chances."""
    rows = [(end.is_empty, end.is_full, end.spilled_kw, end.short_kw) for end in ends]
    return chances @ np.reshape(rows, (-1, len(Figures._fields)))


def _share(value: float) -> float:
    return float(np.clip(value, 0, 1))
