"""Judge a method by what would be decided with it: a battery's size, its spill and its shortfall."""

from dataclasses import dataclass
from functools import cache
from math import inf, isnan, nan

from cosim.errors import InputError
from cosim.methods.fluid_queue.problem import SocDistribution, Store
from cosim.methods.fluid_queue.sizing import Solver, Target, smallest_on_model_kwh

NEGLIGIBLE = 1e-6
_RARE = 0.01


class Sizer:
    """One method on one wind and drain. It keeps its answers, as several comparisons ask for the same."""

    def __init__(self, solve: Solver, mean_kw: float, precision: float = 1e-7) -> None:
        self.solve = cache(solve)
        self.mean_kw = mean_kw
        self._precision = precision

    def smallest_kwh(self, store: Store, target: Target) -> float:
        """Endless if it finds that no battery meets the target."""
        try:
            return smallest_on_model_kwh(self.solve, self.mean_kw, store, target, self._precision)
        except InputError:
            return inf


@dataclass(frozen=True)
class Decision:
    """A method's answers beside the true ones. An error is relative, and NaN where there is nothing to compare."""

    own: SocDistribution
    true: SocDistribution
    own_size_kwh: float
    true_size_kwh: float

    @property
    def errors(self) -> dict[str, float]:
        return {
            "size": relative_error(self.own_size_kwh, self.true_size_kwh),
            "spill": relative_error(self.own.spilled_share, self.true.spilled_share),
            "shortfall": relative_error(self.own.shortfall_share, self.true.shortfall_share),
        }


def decide(method: Sizer, truth: Sizer, store: Store, target: Target | None) -> Decision:
    """Without a `target`, the method is asked for the battery that spills what this one truly does.

    An unbounded battery spills nothing. The true size for the target stands in for it, or else one that is rarely full.
    """
    true_size_kwh = truth.smallest_kwh(store, target) if target else inf
    if store.capacity_kwh == inf:
        capacity_kwh = true_size_kwh if true_size_kwh < inf else _rarely_full_kwh(truth.solve(store))
        store = store.sized(max(capacity_kwh, store.reserve_kwh))
    true = truth.solve(store)
    if target is None or true_size_kwh == inf:
        target = Target(true.spilled_share)
        true_size_kwh = store.capacity_kwh
        if min(true.spilled_share, true.shortfall_share) < NEGLIGIBLE:  # a far smaller battery may do as well
            return Decision(method.solve(store), true, nan, nan)
    return Decision(method.solve(store), true, method.smallest_kwh(store, target), true_size_kwh)


def _rarely_full_kwh(unbounded: SocDistribution) -> float:
    """The level that it exceeds for a hundredth of the time in which it holds anything."""
    return float(unbounded.quantile(1 - _RARE * max(1 - unbounded.p_empty, NEGLIGIBLE)))


def relative_error(own: float, true: float) -> float:
    """+1 is twice the truth. NaN if both are negligible."""
    if isnan(own) or max(own, true) < NEGLIGIBLE:
        return nan
    return own / max(true, NEGLIGIBLE**2) - 1
