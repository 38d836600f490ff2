"""The question that every method answers, and the form of the answer."""

from dataclasses import dataclass, replace
from math import inf, isfinite
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from cosim.agents.fluid_queue import cycles_too_fast
from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Floats

Reservation = Literal["hard", "soft"]
_SECTIONS = 16
_MOST_ROUNDS = 25


@dataclass(frozen=True)
class Store:
    """A battery with a steady drain, and perhaps a reserve."""

    drain_kw: float
    capacity_kwh: float = inf
    reserve_kwh: float = 0.0
    soft: bool = False

    @classmethod
    def checked(cls, drain_kw: float, capacity_kwh: float, reservation: str, reserve_kwh: float) -> Store:
        if not (isfinite(drain_kw) and drain_kw > 0):
            raise InputError(f"drain_kw must be a positive number, not {drain_kw}.")
        if not capacity_kwh > 0:
            raise InputError(f"capacity_kwh must be positive, or math.inf, not {capacity_kwh}.")
        if not (isfinite(reserve_kwh) and 0 <= reserve_kwh <= capacity_kwh):
            raise InputError(f"reserve_kwh must lie from 0 to capacity_kwh ({capacity_kwh:g}), not {reserve_kwh}.")
        if reservation not in ("hard", "soft"):
            raise InputError(f"reservation: '{reservation}' is not known. {suggestion(reservation, ['hard', 'soft'])}")
        if reservation == "soft" and cycles_too_fast(reserve_kwh, drain_kw):
            return cls(float(drain_kw), float(capacity_kwh))
        return cls(float(drain_kw), float(capacity_kwh), float(reserve_kwh), reservation == "soft")

    @property
    def floor_kwh(self) -> float:
        return 0.0 if self.soft else self.reserve_kwh

    def sized(self, capacity_kwh: float) -> Store:
        return replace(self, capacity_kwh=capacity_kwh)

    def check_stable(self, mean_kw: float) -> None:
        if self.capacity_kwh == inf and mean_kw >= self.drain_kw * (1 - 1e-12):
            raise InputError(
                f"The mean input, {mean_kw:.6g} kW, reaches the drain, {self.drain_kw:.6g} kW, so an unbounded "
                "battery fills for ever. Raise drain_kw, or give a finite capacity_kwh."
            )


class SocDistribution:
    """The distribution of stored energy. In the long run, a chance is a share of the time.

    Attributes:
        mean_kwh: The mean stored energy.
        p_empty: The chance that there is nothing to deliver: the store rests on its hard reserve or at zero,
            or is refilling its soft reserve.
        p_full: The chance that it is full.
        spilled_share: The share of the wind's energy that is spilled.
        shortfall_share: The share of the drain that is not delivered.
    """

    mean_kwh: float
    p_empty: float
    p_full: float
    spilled_share: float
    shortfall_share: float
    _store: Store

    def __repr__(self) -> str:
        names = ("mean_kwh", "p_empty", "p_full", "spilled_share", "shortfall_share")
        return f"SocDistribution({', '.join(f'{name}={getattr(self, name):.5g}' for name in names)})"

    def cdf(self, levels_kwh: ArrayLike) -> Floats:
        """P(stored energy ≤ level), for one level or many."""
        levels = np.asarray(levels_kwh, dtype=float)
        store = self._store
        chances = np.where(np.isnan(levels), np.nan, levels >= store.capacity_kwh).reshape(-1)
        inside = ((levels >= store.floor_kwh) & (levels < store.capacity_kwh)).reshape(-1)
        chances[inside] = self._cdf(levels.reshape(-1)[inside]).clip(0, 1)
        return chances.reshape(levels.shape)[()]

    def cdf_band(self, levels_kwh: ArrayLike) -> tuple[Floats, Floats]:
        """The 95 % interval of `cdf` at each level. It has no width unless the method is simulation."""
        chances = self.cdf(levels_kwh)
        return chances, chances

    def quantile(self, chances: ArrayLike) -> Floats:
        """The lowest level at which `cdf` reaches each chance.

        Raises:
            InputError: If a chance lies outside 0 to 1.
        """
        wanted = np.asarray(chances, dtype=float)
        store = self._store
        if not ((wanted >= 0) & (wanted <= 1)).all():
            raise InputError(f"A quantile's chance must lie from 0 to 1, not {wanted}.")
        low = np.full(wanted.shape, store.floor_kwh)
        # By Markov's inequality the quantile cannot be above this.
        high = np.minimum(store.floor_kwh + self.mean_kwh / np.maximum(1 - wanted, 1e-16), store.capacity_kwh)
        at_floor = self.cdf(store.floor_kwh) >= wanted - 1e-14
        high = np.where(at_floor, low, high)
        # A call of `cdf` costs little more for many levels than for one, so each round tries several.
        for _ in range(_MOST_ROUNDS):
            if (high - low <= 1e-14 * high).all():
                break
            levels = np.linspace(low, high, _SECTIONS + 1)
            short = (self.cdf(levels[1:-1]) < wanted).sum(axis=0, keepdims=True)
            low = np.take_along_axis(levels, short, axis=0)[0]
            high = np.take_along_axis(levels, short + 1, axis=0)[0]
        return np.where(at_floor, store.floor_kwh, np.where(wanted == 1, store.capacity_kwh, high))[()]

    def _cdf(self, levels_kwh: Floats) -> Floats:
        """For levels from the floor to just under the capacity."""
        raise NotImplementedError
