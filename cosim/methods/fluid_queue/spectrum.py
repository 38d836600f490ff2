"""The modes of a fluid queue between two boundaries (Anick, Mitra and Sondhi 1982).

The unknown is each state's flux, density by net rate, which obeys g' = g R⁻¹ Q. Four choices keep it stable:

- States are scaled by the root of their share of time, which makes a reversible chain symmetric.
- States with no net rate carry no flux, and are eliminated.
- The total flux is constant, and is split off. That removes the zero eigenvalue, which would otherwise merge
  with its neighbour at full load.
- A growing mode is measured from the upper boundary, so that no exponential exceeds 1.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eig, qr

from cosim.foundation.arrays import Floats
from cosim.methods.fluid_queue.exponentials import phi


class Spectrum:
    """`generator` is scaled by `roots`. So is every flux, a row over all states."""

    def __init__(self, generator: Floats, roots: Floats, rates_kw: Floats) -> None:
        moving = rates_kw != 0
        still = rates_kw == 0
        self.rising = int(np.sum(rates_kw > 0))
        lingering = -np.linalg.solve(generator[np.ix_(still, still)].T, generator[np.ix_(moving, still)].T).T
        censored = generator[np.ix_(moving, moving)] + lingering @ generator[np.ix_(still, moving)]
        rates = rates_kw[moving]
        widths = np.sqrt(np.abs(rates_kw[moving]))
        slope = (widths / rates)[:, None] * censored / widths
        total = roots[moving] * widths
        basis = qr(total[:, None])[0][:, 1:].T
        exponents, vectors = eig((basis @ slope @ basis.T).T) if len(basis) else (np.zeros(0), np.zeros((0, 0)))
        order = np.argsort(exponents.real)
        self.exponents = np.real_if_close(exponents[order])
        vectors = vectors[:, order]
        carrier = total / (total @ total)
        self.forcing = np.linalg.solve(vectors, basis @ (carrier @ slope))
        """How a total flux of 1 drives each mode."""
        self.flux = np.zeros((len(rates), len(rates_kw)), dtype=vectors.dtype)
        """A row for each mode, and a last one that carries a total flux of 1."""
        self.flux[:, moving] = np.vstack([vectors.T @ basis, carrier]) * widths
        self.density = self.flux[:, moving] @ ((roots[moving] + lingering @ roots[still]) / rates)
        """The density over all states that goes with each row of `flux`."""


@dataclass(frozen=True)
class Layer:
    """A spectrum between two levels. Its unknowns are a weight for each mode, and then the total flux."""

    spectrum: Spectrum
    low_kwh: float
    high_kwh: float

    @property
    def modes(self) -> int:
        """Without an upper boundary, only the decaying ones."""
        return self.spectrum.rising if self.high_kwh == inf else len(self.spectrum.exponents)

    @property
    def reach_kwh(self) -> float:
        """The level above which no mass is left."""
        if self.high_kwh < inf:
            return self.high_kwh
        return self.low_kwh + (50 / -self.spectrum.exponents[self.modes - 1].real if self.modes else 0.0)

    def flux(self, level_kwh: float) -> NDArray:
        """[unknowns, states]."""
        free, forced = self._integrals(0, np.array([level_kwh]))
        rows = self.spectrum.flux[: self.modes]
        return np.vstack([free.T * rows, forced @ rows + self.spectrum.flux[-1]])

    def mass_below(self, levels_kwh: Floats) -> NDArray:
        """[levels, unknowns]."""
        masses = self._density_integral(1, np.append(levels_kwh.clip(self.low_kwh, self.reach_kwh), self.low_kwh))
        return masses[:-1] - masses[-1]

    def first_moment(self) -> NDArray:
        ends = np.array([self.low_kwh, self.reach_kwh])
        by_parts = ends[:, None] * self._density_integral(1, ends) - self._density_integral(2, ends)
        return by_parts[1] - by_parts[0]

    def _density_integral(self, times: int, levels_kwh: Floats) -> NDArray:
        free, forced = self._integrals(times, levels_kwh)
        density = self.spectrum.density[: self.modes]
        carried = self.spectrum.density[-1] * (levels_kwh - self.low_kwh) ** times / times
        return np.column_stack([free * density, forced @ density + carried])

    def _integrals(self, times: int, levels_kwh: Floats) -> tuple[NDArray, NDArray]:
        """[levels, modes]: each free mode, and its response to the total flux, integrated so many times."""
        exponents = self.spectrum.exponents[: self.modes]
        offsets = levels_kwh[:, None] - np.where(exponents.real > 0, self.reach_kwh, self.low_kwh)
        free, forced = (offsets**order * phi(order, exponents * offsets) for order in (times, times + 1))
        return free, forced * self.spectrum.forcing[: self.modes]
