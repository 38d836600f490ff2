"""Wang's diffusion approximations, for an unbounded battery and for a finite one."""

import warnings
from math import exp, inf, pi, sqrt

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from cosim.agents.wind_moments import WindMoments
from cosim.errors import AccuracyWarning
from cosim.foundation.arrays import Floats
from cosim.methods.fluid_queue.exponentials import log_phi
from cosim.methods.fluid_queue.problem import SocDistribution, Store

BLOCK_KWH = 1.0
_TINY = 1e-12


def diffusion(wind: WindMoments, store: Store, block_kwh: float) -> SocDistribution:
    """The approximate distribution of stored energy, by the formula that fits the store."""
    if store.capacity_kwh == inf and not store.soft:
        return _Unbounded(wind, store)
    return _Finite(wind, store, block_kwh)


class _Unbounded(SocDistribution):
    def __init__(self, wind: WindMoments, store: Store) -> None:
        self._store = store
        margin_kw = store.drain_kw - wind.mean_kw
        theta = margin_kw / sqrt(max(wind.variance_kw2, _TINY))
        self._busy = exp(-(theta**2) / 2) / (theta * sqrt(2 * pi))
        self._decay_per_kwh = 2 * margin_kw / max(wind.variance_rate, _TINY)
        clipped_kwh = np.log(max(self._busy, 1)) / self._decay_per_kwh
        if clipped_kwh:
            warnings.warn(
                f"The load is too near 1 for the diffusion (θ = {theta:.2f}): its CDF is negative up to "
                f"{clipped_kwh:.4g} kWh, and is clipped to 0 there. Use method='exact'.",
                AccuracyWarning,
                stacklevel=4,
            )
        self.mean_kwh = float(store.floor_kwh + clipped_kwh + min(self._busy, 1) / self._decay_per_kwh)
        self.p_empty = max(1 - self._busy, 0.0)
        self.p_full = 0.0
        self.spilled_share = 0.0
        self.shortfall_share = margin_kw / store.drain_kw

    def _cdf(self, levels_kwh: Floats) -> Floats:
        return 1 - self._busy * np.exp(-self._decay_per_kwh * (levels_kwh - self._store.floor_kwh))


class FiniteBuffer:
    """The G/G/1/N diffusion, for arrays of drains and reserves.

    In blocks above the floor, its mass lies in five pieces: paused, a ramp up to the soft reserve b, an
    exponential from there to N - 1, a ramp down to N, and full. Hard reservation is the limit b → 0.
    Masses are worked out as logarithms, so that no capacity overflows them.
    """

    def __init__(
        self,
        wind: WindMoments,
        drain_kw: ArrayLike,
        capacity_kwh: float,
        reserve_kwh: ArrayLike,
        soft: bool,
        block_kwh: float = BLOCK_KWH,
    ) -> None:
        drain, reserve = np.broadcast_arrays(np.maximum(drain_kw, _TINY), np.asarray(reserve_kwh, dtype=float))
        self._floor_kwh = reserve * (not soft)
        usable_kwh = np.maximum(capacity_kwh - self._floor_kwh, _TINY)
        self._block_kwh = block = np.minimum(block_kwh, usable_kwh)
        self._top = top = usable_kwh / block
        self._b = b = np.clip(reserve * soft / block, _TINY, np.maximum(top - 1, _TINY))
        self._length = length = np.maximum(top - 1 - b, _TINY)
        arrivals = max(wind.mean_kw, _TINY) / block
        services = drain / block
        alpha = max(wind.variance_rate, 1e-9) / block**2
        self._r = r = 2 * (arrivals - services) / alpha

        at_b = -np.maximum(r * length, 0)
        at_top = np.minimum(r * length, 0)  # log densities
        log_masses = [
            at_b + np.log(alpha / (2 * arrivals)) - log_phi(1, r * b),
            at_b + np.log(b * _phi_ratio(2, r * b)),
            np.log(length) + log_phi(1, -np.abs(r) * length),
            at_top + np.log(_phi_ratio(2, -r)),
            at_top + np.log(alpha / (2 * services)) - log_phi(1, -r),
        ]
        self._masses = softmax(log_masses, axis=0)
        self.paused = self._masses[0]
        self.full = self._masses[4]
        centres = [
            b / 2,
            b * (1 - _phi_ratio(3, r * b)),
            b + length * (1 - _phi_ratio(2, r * length)),
            top - 1 + _phi_ratio(3, -r),
            top,
        ]
        self.mean_kwh = self._floor_kwh + block * (self._masses * np.array(centres)).sum(axis=0)

    def cdf(self, levels_kwh: Floats) -> Floats:
        """Of a single drain and reserve. Refilling spreads evenly over the soft reserve."""
        x = (levels_kwh - self._floor_kwh) / self._block_kwh
        r = self._r
        b = self._b
        below = [
            np.minimum(x / b, 1) if b > _TINY else np.ones_like(x),
            _share_within(2, r, x, b),
            _share_within(1, r, x - b, self._length),
            1 - _share_within(2, -r, self._top - x, np.array(1.0)),
        ]
        return self._masses[:4] @ np.array(below)


def _phi_ratio(order: int, x: Floats) -> Floats:
    moderate = np.minimum(x, 60)
    return np.where(x > 60, 1 / np.maximum(x, 60), np.exp(log_phi(order, moderate) - log_phi(order - 1, moderate)))


def _share_within(order: int, r: Floats, x: Floats, length: Floats) -> Floats:
    x = np.clip(x, 0, length)
    return (x / length) ** order * np.exp(log_phi(order, r * x) - log_phi(order, r * length))


class _Finite(SocDistribution):
    def __init__(self, wind: WindMoments, store: Store, block_kwh: float) -> None:
        self._store = store
        capacity_kwh = store.capacity_kwh
        if capacity_kwh == inf:  # a soft reserve: take a battery that is never filled
            capacity_kwh = (
                store.reserve_kwh + 2 * block_kwh + 400 * wind.variance_rate / (store.drain_kw - wind.mean_kw)
            )
        self._buffer = FiniteBuffer(wind, store.drain_kw, capacity_kwh, store.reserve_kwh, store.soft, block_kwh)
        self.mean_kwh = float(self._buffer.mean_kwh)
        self.p_empty = self.shortfall_share = float(self._buffer.paused)
        self.p_full = self.spilled_share = float(self._buffer.full)

    def _cdf(self, levels_kwh: Floats) -> Floats:
        return self._buffer.cdf(levels_kwh)
