"""Whether a policy does its job at a size. Any policy can keep the feeder safe by not charging, or by curtailing."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.methods.hosting.search import Grade
from cosim.methods.hosting.trials import FAILED, Case, Trials
from cosim.results.comparison import Comparison
from cosim.results.judgement import DEPTHS, Fault, Judgement
from cosim.results.sampling import Sampling
from cosim.results.statistics import Estimate
from cosim.scenario.schema import Scenario

_EARLY_WIDENING = 2.0
"""A look at some of the replications must be this much clearer, as it may be one of several."""
_ROUNDING = 1e-9


class _Limit(NamedTuple):
    """A requirement on a mean or a share."""

    value: Estimate
    lowest: float = -inf
    highest: float = inf

    def is_met(self, widening: float) -> bool | None:
        """None while the interval lies on both sides of the limit."""
        mean = self.value.mean
        low = mean - widening * (mean - self.value.low)
        high = mean + widening * (self.value.high - mean)
        if low >= self.lowest - _ROUNDING and high <= self.highest + _ROUNDING:
            return True
        if high < self.lowest - _ROUNDING or low > self.highest + _ROUNDING:
            return False
        return None


class Service:
    """The scenario's requirements, judged as in a run. Voltages and loadings are left to the risk."""

    def __init__(
        self,
        trials: Trials,
        scenario: Scenario,
        sampling: Sampling,
        yardstick: str,
        curtailed_share: float | None,
    ) -> None:
        """`yardstick` is the name of `uncontrolled`, which is run only where a policy could be worse than it."""
        asked = scenario.requirements
        services = [metric for metric in asked.no_worse_on if metric not in DEPTHS]
        self._requirements = asked.model_copy(update={"no_worse_on": services})
        self._trials = trials
        self._scenario = scenario
        self._sampling = sampling
        self._yardstick = yardstick
        self._curtailed_share = curtailed_share
        self.faults: dict[tuple[str, int], list[Fault]] = {}
        """By policy and size, from the last look."""

    def grade(self, policy: str, size: int, count: int) -> Grade:
        """By the first `count` replications."""
        judgement = self._judgement(policy, size, count)
        if judgement is None:
            self.faults[policy, size] = [Fault(FAILED, "fails in every replication")]
            return Grade.FAILS
        if size and judgement.unmeasured:
            raise InputError(f"requirements: this scenario has no '{judgement.unmeasured[0]}'. Remove it from them.")
        faults = [fault for fault in judgement.faults.get(policy, []) if fault.kind != "collapse"]
        faults += self._curtailing(judgement.comparison, policy)
        self.faults[policy, size] = faults

        widening = 1.0 if count == self._scenario.replications else _EARLY_WIDENING
        met = [limit.is_met(widening) for limit in self._limits(judgement, policy)]
        if not faults:
            return Grade.HOLDS if None in met else Grade.ASSURED
        # Being worse than the yardstick is a fault only once it is clear.
        compared = {judgement.comparison.describe(metric).label for metric in judgement.compared_metrics}
        is_worse = any(fault.kind in compared for fault in faults)
        return Grade.DOUBTFUL if None in met and False not in met and not is_worse else Grade.FAILS

    def _rows(self, policy: str, size: int, count: int) -> list[dict[str, object]]:
        trials = self._trials.of([Case(policy, size, replication) for replication in range(count)])
        return [
            {"policy": policy, "replication": replication, **trial.metrics}
            for replication, trial in enumerate(trials)
            if trial.failure is None
        ]

    def _judgement(self, policy: str, size: int, count: int) -> Judgement | None:
        rows = self._rows(policy, size, count)
        if not rows:
            return None
        own = self._judge(rows)
        could_be_worse = any(
            own.comparison.describe(metric).better == "higher" or own.comparison.samples(policy, metric).any()
            for metric in own.compared_metrics
        )
        if policy == self._yardstick or not could_be_worse:
            return own
        return self._judge(rows + self._rows(self._yardstick, size, count))

    def _judge(self, rows: list[dict[str, object]]) -> Judgement:
        comparison = Comparison(pd.DataFrame(rows), None, self._scenario.market.currency, [], self._sampling)
        return Judgement(comparison, self._requirements, [self._yardstick], {}, 24 * self._scenario.days)

    def _curtailing(self, comparison: Comparison, policy: str) -> list[Fault]:
        most = self._curtailed_share
        if most is None:
            return []
        share = _share(comparison, _samples(comparison, policy, "curtailed_kwh"), policy, "renewable_kwh").mean
        if share <= most + _ROUNDING:
            return []
        percent = np.ceil(1000 * share) / 10  # never rounded down to the limit
        return [Fault("curtailment", f"curtails {percent:.1f} % of the wind and PV, where {100 * most:g} % is allowed")]

    def _limits(self, judgement: Judgement, policy: str) -> Iterator[_Limit]:
        """The intervals of what the judgement takes at face value."""
        comparison = judgement.comparison
        asked = self._requirements
        missed = _share(comparison, judgement.undelivered_kwh(policy), policy, "ev_reachable_kwh")
        yield _Limit(missed, highest=1 - asked.charging_share)
        if _samples(comparison, policy, "reserve_called_kwh").any():
            delivered_kwh = _samples(comparison, policy, "reserve_delivered_kwh")
            yield _Limit(_share(comparison, delivered_kwh, policy, "reserve_called_kwh"), lowest=asked.reserve_share)
        if self._curtailed_share is not None:
            curtailed_kwh = _samples(comparison, policy, "curtailed_kwh")
            yield _Limit(_share(comparison, curtailed_kwh, policy, "renewable_kwh"), highest=self._curtailed_share)
        for metric, highest in asked.at_most.items():
            if metric in comparison.metrics:
                yield _Limit(comparison.mean(policy, metric), highest=highest)
        for metric, lowest in asked.at_least.items():
            if metric in comparison.metrics:
                yield _Limit(comparison.mean(policy, metric), lowest=lowest)


def _samples(comparison: Comparison, policy: str, metric: str) -> Floats:
    """Zero where the metric does not apply, as with none of the devices."""
    if metric not in comparison.metrics:
        return np.zeros(comparison.replications)
    return np.nan_to_num(comparison.samples(policy, metric))


def _share(comparison: Comparison, part: Floats, policy: str, whole_metric: str) -> Estimate:
    whole = _samples(comparison, policy, whole_metric)
    return comparison.share(part, whole) if part.any() and whole.any() else Estimate(0.0, 0.0)
