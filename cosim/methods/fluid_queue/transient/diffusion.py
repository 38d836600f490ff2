"""Wang's diffusion after a given time, with boundaries that make it tend to the steady formulas.

The level is a Brownian motion, with the mean and the variance that the wind's energy has over the time asked for.
A finite store waits at each end, as in the long run, and then returns by a block or by its soft reserve.
An unbounded one sticks to its floor for as long as gives the long run's chance of being empty.
"""

import warnings
from dataclasses import dataclass, replace
from itertools import pairwise
from math import exp, inf, pi, sqrt

import numpy as np

from cosim.agents.wind_moments import WindMoments
from cosim.errors import AccuracyWarning
from cosim.methods.fluid_queue.problem import Store
from cosim.methods.fluid_queue.transient.inversion import Band, Transform, frequency, invert, weights
from cosim.methods.fluid_queue.transient.snapshot import Figures, Masses, Snapshot, expected
from cosim.methods.fluid_queue.transient.start import Start, after_steady_wind

_MOMENT_TERMS = 30
_MOST_TERMS = 1152
_DEVIATIONS = 8
_TINY = 1e-9
_SETTLED_HOLDINGS = 1e6
"""After so many holding times, the wind's energy has its long-run moments."""


def diffusion_after(start: Start, store: Store, hours: float, block_kwh: float) -> Snapshot:
    """The approximate distribution of stored energy `hours` after the start."""
    wind = _moments_over(start, hours)
    lacking_kwh = max(store.floor_kwh - start.energy_kwh, 0)
    spread_kwh = sqrt(wind.variance_rate * hours)
    has_room = store.capacity_kwh > store.floor_kwh
    if wind.mean_kw * hours <= lacking_kwh or spread_kwh <= 1e-6 * wind.mean_kw * hours or not has_room:
        end = after_steady_wind(store, start.energy_kwh, wind.mean_kw, hours)
        masses = Masses(np.array([end.energy_kwh]), np.ones(1))
        return Snapshot(store, start.energy_kwh, masses, Figures(*expected([end], np.ones(1))), wind.mean_kw)

    hours -= lacking_kwh / wind.mean_kw  # a hard reserve is first filled at the mean wind
    initial_kwh = start.energy_kwh + lacking_kwh
    motion = _Motion(wind, store, initial_kwh, *_ends(wind, store, block_kwh))
    rise_kwh = max(wind.mean_kw - store.drain_kw, 0) * hours + _DEVIATIONS * spread_kwh
    top_kwh = min(max(initial_kwh, store.reserve_kwh) + rise_kwh, store.capacity_kwh)
    limits_kwh = np.array([store.floor_kwh, top_kwh])
    inverted = invert(motion.solve, hours, limits_kwh, top_kwh, _MOST_TERMS)
    if not inverted.has_settled:
        warnings.warn(
            f"After {hours:g} hours the diffusion has hardly spread, and its CDF is blurred. Use method='exact'.",
            AccuracyWarning,
            stacklevel=4,
        )
    p_empty, p_full = inverted.figures[:2]
    # As in the steady formulas, nothing is delivered on the floor of a finite store, and all is spilled at its top.
    short_kw = p_empty * store.drain_kw
    if store.capacity_kwh == inf and not store.soft:
        short_kw = motion.pushed_kw(p_empty)
    figures = Figures(p_empty, p_full, p_full * wind.mean_kw, short_kw)
    return Snapshot(store, start.energy_kwh, inverted.masses, figures, wind.mean_kw)


def _moments_over(start: Start, hours: float) -> WindMoments:
    """The mean and the variance of the energy over `hours`, each divided by that time."""
    wind = WindMoments.of(start.turbines)
    if hours == 0:
        return replace(wind, mean_kw=start.expected_wind_kw(0), variance_rate=0.0)
    series = weights(_MOMENT_TERMS, hours)
    excess_kwh = 0.0
    variance_kwh2 = 0.0
    for number, turbine in enumerate(start.turbines):
        if hours > _SETTLED_HOLDINGS * turbine.holding_hours.max():
            variance_kwh2 += WindMoments.of([turbine]).variance_rate * hours
            continue
        centred_kw = turbine.rates_kw - turbine.mean_kw
        transforms = []
        for term in range(_MOMENT_TERMS):
            s = frequency(term, hours)
            resolvent = np.linalg.inv(s * np.eye(len(centred_kw)) - turbine.generator)
            weighted = start.chances[number] @ resolvent * centred_kw
            transforms.append([weighted.sum() / s, 2 * weighted @ resolvent @ centred_kw / s])
        first, second = series @ np.real(transforms)
        excess_kwh += first
        variance_kwh2 += max(second - first**2, 0)
    return replace(wind, mean_kw=max(wind.mean_kw + excess_kwh / hours, 0), variance_rate=variance_kwh2 / hours)


@dataclass(frozen=True)
class _End:
    """What a boundary does with the mass that reaches it."""

    return_kwh: float
    """The level that it goes back to. If that is the boundary itself, the boundary is sticky."""
    wait_h: float = 0.0
    sticky_kwh: float = 0.0
    """Its atom over the density beside it."""


def _ends(wind: WindMoments, store: Store, block_kwh: float) -> tuple[_End, _End]:
    """The floor and the top."""
    block_kwh = min(block_kwh, (store.capacity_kwh - store.floor_kwh) / 2)
    top = _End(store.capacity_kwh - block_kwh, wait_h=block_kwh / store.drain_kw)
    if store.soft:
        return_kwh = min(store.reserve_kwh, top.return_kwh)
        return _End(return_kwh, wait_h=return_kwh / wind.mean_kw), top
    if store.capacity_kwh < inf:
        return _End(store.floor_kwh, sticky_kwh=wind.variance_rate / (2 * wind.mean_kw)), top
    margin_kw = store.drain_kw - wind.mean_kw
    if margin_kw <= 0:
        return _End(store.floor_kwh), top
    theta = margin_kw / sqrt(wind.variance_kw2)
    busy = max(exp(-(theta**2) / 2) / (theta * sqrt(2 * pi)), _TINY)
    if busy > 1:
        warnings.warn(
            f"The load is too near 1 for the diffusion (θ = {theta:.2f}): it gives no chance of an empty store. "
            "Use method='exact'.",
            AccuracyWarning,
            stacklevel=5,
        )
    return _End(store.floor_kwh, sticky_kwh=max(1 / busy - 1, 0) * wind.variance_rate / (2 * margin_kw)), top


@dataclass(frozen=True)
class _Motion:
    """A Brownian motion between two ends. Its unknowns are two exponentials in each band, and the two atoms."""

    wind: WindMoments
    store: Store
    initial_kwh: float
    floor: _End
    top: _End

    def pushed_kw(self, p_empty: float) -> float:
        """The drain that an unbounded store misses: the local time at its floor, and the drift while it rests."""
        margin_kw = max(self.store.drain_kw - self.wind.mean_kw, 0)
        sticky_kwh = self.floor.sticky_kwh
        return p_empty * (margin_kw + self.wind.variance_rate / (2 * sticky_kwh)) if sticky_kwh else 0.0

    def solve(self, s: complex) -> Transform:
        store = self.store
        floor = self.floor
        top = self.top
        drift_kw = self.wind.mean_kw - store.drain_kw
        half_variance = self.wind.variance_rate / 2
        exponents = _roots(half_variance, drift_kw, s)
        fluxes = drift_kw - half_variance * exponents
        marks_kwh = sorted({store.floor_kwh, floor.return_kwh, self.initial_kwh, top.return_kwh, store.capacity_kwh})
        bands = []
        for low_kwh, high_kwh in pairwise(marks_kwh):
            count = 1 if high_kwh == inf else 2
            bands.append(Band(low_kwh, high_kwh, exponents[:count], np.arange(count) == 1, np.ones(count)))

        # At each mark, the flux balances and the density is continuous. The last two columns are the atoms.
        flux = np.zeros((len(marks_kwh), 2 * len(bands) + 2), complex)
        density = np.zeros_like(flux)
        for number, band in enumerate(bands):
            columns = 2 * number + np.arange(len(band.exponents))
            for mark, sign in ((number, 1), (number + 1, -1)):
                if marks_kwh[mark] < inf:
                    density[mark, columns] = sign * band.at(marks_kwh[mark])
                    flux[mark, columns] = density[mark, columns] * fluxes[: len(columns)]
        for end, mark, column in ((floor, 0, -2), (top, -1, -1)):
            if end.wait_h:
                flux[mark, column] += s + 1 / end.wait_h
                flux[marks_kwh.index(end.return_kwh), column] -= 1 / end.wait_h
            else:
                flux[mark, column] += s
                density[mark] *= end.sticky_kwh
                density[mark, column] = -1
        if store.capacity_kwh == inf:  # no growing exponential above the last mark, and no atom at the top
            flux[:, -1] = 0
            flux[-1, -1] = 1
            density[-1, -3] = 1
        started = np.eye(2 * len(marks_kwh))[marks_kwh.index(self.initial_kwh)]
        solution = np.linalg.solve(np.vstack([flux, density]), started)

        bands = [replace(band, densities=solution[2 * n :][: len(band.exponents)]) for n, band in enumerate(bands)]
        empty, full = solution[-2:]
        atoms = np.array([empty, full])
        if store.soft:  # refilling is spread evenly over the reserve
            flat = np.array([-(_TINY**2) + 0j])
            bands.append(Band(0, floor.return_kwh, flat, np.array([False]), atoms[:1] / floor.return_kwh))
            atoms[0] = 0
        return Transform(bands, atoms, np.array([empty, full, 0, 0])).with_mass(1 / s)


def _roots(half_variance: float, drift_kw: float, s: complex) -> np.ndarray:
    """The fading and the growing exponent. The smaller comes from their product, as a difference would cancel."""
    larger = (drift_kw + np.copysign(1, drift_kw) * np.sqrt(drift_kw**2 + 4 * half_variance * s)) / (2 * half_variance)
    smaller = -s / (half_variance * larger)
    return np.array([smaller, larger] if drift_kw >= 0 else [larger, smaller])
