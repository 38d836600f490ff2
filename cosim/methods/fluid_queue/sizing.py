"""The search for the smallest battery that meets a target, on a model of the wind or on a record."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Self

import pandas as pd
from scipy.optimize import brentq

from cosim.errors import AccuracyWarning, InputError
from cosim.foundation.arrays import Floats
from cosim.inputs.sampling import check_standby, even_samples
from cosim.methods.fluid_queue.problem import SocDistribution, Store
from cosim.methods.fluid_queue.simulation import replay

Solver = Callable[[Store], SocDistribution]
_MOST_MISSING = 0.05
_LARGEST_KWH = 1e15


@dataclass(frozen=True)
class Target:
    """The most of the wind that may be spilled, and the most of the drain that may be missed."""

    max_spill: float | None = None
    max_shortfall: float | None = None

    def check(self, mean_kw: float, drain_kw: float) -> None:
        """Refuse what no battery can meet in the long run."""
        if self.max_spill is None and self.max_shortfall is None:
            raise InputError("Give max_spill, max_shortfall or both, each as a share such as 0.01.")
        for name, whole_kw in (("max_spill", mean_kw), ("max_shortfall", drain_kw)):
            share = getattr(self, name)
            limit = 1 - min(mean_kw, drain_kw) / whole_kw if whole_kw else 0.0
            if share is not None and not limit + 1e-12 < share <= 1:
                raise InputError(
                    f"{name} must be a share above {limit:.4g}: with a mean wind of {mean_kw:.6g} kW and a drain of "
                    f"{drain_kw:.6g} kW, no battery does better in the long run. Raise it, or change the drain."
                )

    def as_spill(self, mean_kw: float, drain_kw: float) -> Target:
        """In the long run the wind less the spill is the drain less the shortfall, so one limit serves for both."""
        if self.max_shortfall is None:
            return self
        implied = 1 - drain_kw * (1 - self.max_shortfall) / mean_kw
        return Target(implied if self.max_spill is None else min(implied, self.max_spill))

    def margin(self, soc: SocDistribution) -> float:
        """Negative where a limit is broken."""
        pairs = ((self.max_spill, soc.spilled_share), (self.max_shortfall, soc.shortfall_share))
        return min(limit - share for limit, share in pairs if limit is not None)


@dataclass(frozen=True)
class WindRecord:
    """Measured power with its gaps cut out."""

    power_kw: Floats
    step_hours: float

    @classmethod
    def of(cls, power_kw: pd.Series) -> Self:
        even_kw, step_hours = even_samples(power_kw)
        check_standby(power_kw)
        missing = even_kw.isna().mean()
        if missing > _MOST_MISSING:
            warnings.warn(
                f"{missing:.0%} of the record's times lack a value. The replay skips them, as if no time had passed.",
                AccuracyWarning,
                stacklevel=3,
            )
        return cls(even_kw.dropna().to_numpy(), step_hours)

    @property
    def mean_kw(self) -> float:
        return float(self.power_kw.mean())

    def replayed(self, store: Store, repeated: bool = True) -> SocDistribution:
        return replay(self.power_kw, self.step_hours, store, repeated)

    def smallest_kwh(self, store: Store, target: Target, repeated: bool) -> float:
        """The capacity of `store` plays no part."""
        target.check(self.mean_kw, store.drain_kw)
        all_kwh = float(self.power_kw.sum()) * self.step_hours
        size_kwh = _search(lambda sized: self.replayed(sized, repeated), store, target, 1e-7, all_kwh)
        if size_kwh == inf:
            raise InputError(
                "max_shortfall: a battery that starts empty misses more than this in the record's first lulls, "
                "whatever its size. Raise it, or size for the record repeated."
            )
        return size_kwh


def smallest_on_model_kwh(solve: Solver, mean_kw: float, store: Store, target: Target, precision: float) -> float:
    """The least capacity in the long run, to a relative `precision`. The capacity of `store` plays no part."""
    target.check(mean_kw, store.drain_kw)
    size_kwh = _search(solve, store, target.as_spill(mean_kw, store.drain_kw), precision, _LARGEST_KWH)
    if size_kwh == inf:
        raise InputError("The target is too near the best that any battery can do. Raise it, or change the drain.")
    return size_kwh


def _search(solve: Solver, store: Store, target: Target, precision: float, most_kwh: float) -> float:
    """Endless if `most_kwh` above the reserve are not enough."""

    def margin(extra_kwh: float) -> float:
        return target.margin(solve(store.sized(store.reserve_kwh + extra_kwh)))

    low_kwh = 0.0
    high_kwh = 1.0
    if margin(low_kwh) >= 0:
        return store.reserve_kwh
    while margin(high_kwh) < 0:
        if high_kwh > most_kwh:
            return inf
        low_kwh = high_kwh
        high_kwh = 4 * high_kwh
    return store.reserve_kwh + float(brentq(margin, low_kwh, high_kwh, rtol=precision))
