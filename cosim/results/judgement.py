"""Which policies meet the requirements, and which one is recommended.

A policy can always lower its cost by not doing its job. So the job is checked first, and only then is cost compared.
Nothing here depends on the order of the policies or on the baseline.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from cosim.foundation.arrays import Floats
from cosim.results.comparison import Comparison, show
from cosim.results.statistics import CONFIDENCE, Estimate, paired_difference
from cosim.scenario.requirements import Requirements

_ROUNDING = 1e-9
DEPTHS = {"voltage_violation_hours": "violation_pu_hours", "overload_hours": "overload_percent_hours"}
"""Hours alone would let a policy go to any depth while a limit is broken anyway."""
_MATERIAL_DEPTH = 0.05
"""As a share of the yardstick's depth."""
_GLARING_HOURS = 0.05
"""As a share of a replication. Without it, harm packed into one world would hide in its own variance."""


class Fault(NamedTuple):
    """A requirement that a policy does not meet."""

    kind: str
    """A few words, the same for any policy and any point of a sweep."""
    text: str
    """What follows the policy's name in a sentence."""


@dataclass(frozen=True)
class Judgement:
    """The requirements, applied to one comparison."""

    comparison: Comparison
    """Of the policies that failed in no replication of their own."""
    requirements: Requirements
    uncontrolled: list[str]
    """The names under which the built-in `uncontrolled` ran."""
    failures: Mapping[str, int]
    """How many replications each policy lacks that another finished."""
    hours: float
    """Of one replication."""

    @cached_property
    def rivals(self) -> list[str]:
        """The policies that could be run in reality, the one with the lowest objective first."""
        policies = [name for name in self.comparison.policies if name not in self.comparison.clairvoyant]
        policies = [name for name in policies if name not in self.failures]
        if self.requirements.minimise not in self.comparison.metrics:
            return sorted(policies)
        means = {name: float(np.nan_to_num(_mean(self.objective(name)), nan=np.inf)) for name in policies}
        # Of equals, the one that does nothing comes first.
        return sorted(policies, key=lambda name: (float(f"{means[name]:.11g}"), name not in self.uncontrolled, name))

    @cached_property
    def yardstick(self) -> str | None:
        """`uncontrolled`, or else the rival that does its job with the fewest hours beyond the feeder's limits."""
        present = sorted(set(self.uncontrolled) & set(self.rivals))
        if present:
            return present[0]
        sound = [name for name in self.rivals if not any(self._neglect(name))]
        measured = [metric for metric in (*DEPTHS, *DEPTHS.values()) if metric in self.comparison.metrics]

        def harm(name: str) -> tuple[float, float]:
            means = {metric: _mean(self.comparison.samples(name, metric)) for metric in measured}
            hours = sum(mean for metric, mean in means.items() if metric in DEPTHS)
            return round(hours, 9), round(means.get("violation_pu_hours", 0.0), 12)

        return min(sound, key=harm, default=None)

    @cached_property
    def faults(self) -> dict[str, list[Fault]]:
        """For each policy that is ruled out. A clairvoyant one is checked as any other."""
        found = {name: [_failed(count)] for name, count in self.failures.items()}
        for name in self.comparison.policies:
            if name not in self.failures:
                found[name] = [*self._neglect(name), *self._harm(name), *self._beyond_limits(name)]
        return {name: faults for name, faults in sorted(found.items()) if faults}

    @cached_property
    def unmeasured(self) -> list[str]:
        """The metrics that the user requires and the run does not have."""
        asked = self.requirements
        where_measured = set(Requirements().no_worse_on)
        named = {asked.minimise, *asked.at_most, *asked.at_least} | (set(asked.no_worse_on) - where_measured)
        return sorted(named - set(self.comparison.metrics))

    @cached_property
    def qualified(self) -> list[str]:
        """The best first."""
        return [] if self.unmeasured else [name for name in self.rivals if name not in self.faults]

    @property
    def recommended(self) -> str | None:
        return self.qualified[0] if self.qualified else None

    def standing(self, policy: str) -> str:
        """A few words for a table."""
        if policy in self.faults:
            return f"ruled out: {', '.join(fault.kind for fault in self.faults[policy])}"
        if policy in self.comparison.clairvoyant:
            return "clairvoyant"
        if policy == self.recommended:
            return "recommended"
        return "qualifies" if policy in self.qualified else "not judged"

    def objective(self, policy: str) -> Floats:
        """What is minimised, in each replication."""
        asked = self.requirements
        priced = asked.unmet_price_per_kwh * self.undelivered_kwh(policy)
        priced = priced + asked.unserved_price_per_kwh * self._or_zero(policy, "energy_not_served_kwh")
        return self.comparison.samples(policy, asked.minimise) + priced

    def lead(self, policy: str, other: str, comparisons: int = 1) -> Estimate:
        """How much lower the objective is under `policy`."""
        return self.comparison.gap(
            self.objective(other), self.objective(policy), self.requirements.minimise, comparisons
        )

    def undelivered_kwh(self, policy: str) -> Floats:
        """What the end of the run hides counts too."""
        return self._or_zero(policy, "ev_unmet_policy_kwh") + self._or_zero(policy, "ev_stranded_kwh")

    def charging_share(self, policy: str) -> float:
        """Over all replications together."""
        if "ev_reachable_kwh" in self.comparison.metrics:
            reachable_kwh = self._or_zero(policy, "ev_reachable_kwh").sum()
        else:  # an earlier release counted only the vehicles that left
            asked_kwh = self._or_zero(policy, "ev_demand_kwh").sum()
            reachable_kwh = asked_kwh - self._or_zero(policy, "ev_unmet_infeasible_kwh").sum()
        missing_kwh = self.undelivered_kwh(policy).sum()
        return float(1 - missing_kwh / max(reachable_kwh, missing_kwh)) if missing_kwh > 1e-6 else 1.0

    def worsening(self, policy: str, metric: str) -> Floats:
        """How much worse than the yardstick it is in each replication."""
        own, other = (self.comparison.samples(name, metric) for name in (policy, self.yardstick or policy))
        return other - own if self.comparison.describe(metric).better == "higher" else own - other

    @property
    def compared_metrics(self) -> list[str]:
        """Those on which no policy may be clearly worse than the yardstick."""
        asked = self.requirements
        open_ = [metric for metric in asked.no_worse_on if metric not in asked.at_most | asked.at_least]
        return [metric for metric in open_ if metric in self.comparison.metrics]

    def _or_zero(self, policy: str, metric: str) -> Floats:
        if metric not in self.comparison.metrics:
            return np.zeros(self.comparison.replications)
        return np.nan_to_num(self.comparison.samples(policy, metric))

    def _neglect(self, policy: str) -> Iterator[Fault]:
        asked = self.requirements
        share = self.charging_share(policy)
        if share < asked.charging_share - _ROUNDING:
            yield Fault("unmet charging", _shortfall(share, "reachable charging", asked.charging_share))
        called_kwh = self._or_zero(policy, "reserve_called_kwh").sum()
        if called_kwh:
            share = self._or_zero(policy, "reserve_delivered_kwh").sum() / called_kwh
            if share < asked.reserve_share - _ROUNDING:
                yield Fault("undelivered reserve", _shortfall(share, "reserve called", asked.reserve_share))
        collapses = int(self._or_zero(policy, "diverged_steps").sum())
        if collapses and "diverged_steps" not in asked.at_most:
            yield Fault("collapse", f"leaves the feeder without a power-flow solution in {collapses:,} step(s)")

    def _harm(self, policy: str) -> Iterator[Fault]:
        if self.yardstick in (None, policy):
            return
        for metric in self.compared_metrics:
            worse = self.worsening(policy, metric)
            is_glaring = metric in DEPTHS and _mean(worse) > _GLARING_HOURS * self.hours
            if is_glaring or _is_clearly_positive(worse):
                yield self._worse_on(metric, worse)
            elif (depth := DEPTHS.get(metric, "")) in self.comparison.metrics:
                deeper = self.worsening(policy, depth)
                usual = _mean(self.comparison.samples(self.yardstick or policy, depth))
                if _is_clearly_positive(deeper) and _mean(deeper) > _MATERIAL_DEPTH * usual:
                    yield self._worse_on(depth, deeper)

    def _worse_on(self, metric: str, worse: Floats) -> Fault:
        label = self.comparison.describe(metric).label
        amount = f"{show(Estimate(_mean(worse), 0.0))} {self.comparison.unit(metric)}"
        worlds = f"{np.sum(worse > _ROUNDING)} of {len(worse)} replications"
        return Fault(label, f"is worse than {self.yardstick} on {label} in {worlds}, and by {amount} on average")

    def _beyond_limits(self, policy: str) -> Iterator[Fault]:
        for sign, words, limits in ((1, "most", self.requirements.at_most), (-1, "least", self.requirements.at_least)):
            for metric, limit in limits.items():
                if metric not in self.comparison.metrics:
                    continue
                mean = self.comparison.mean(policy, metric)
                label = self.comparison.describe(metric).label
                if not isfinite(mean.mean):
                    yield Fault(label, f"has no value of {label} to check")
                elif sign * (mean.mean - limit) > _ROUNDING * max(abs(limit), 1):
                    amount = f"{show(mean)} {self.comparison.unit(metric)}"
                    yield Fault(label, f"has {amount} of {label}, where at {words} {limit:,.6g} is required")


def _mean(samples: Floats) -> float:
    known = samples[~np.isnan(samples)]
    return float(known.mean()) if known.size else np.nan


def _failed(count: int) -> Fault:
    return Fault("failed replications", f"failed in {count:,} replication(s) that another policy finished")


def _shortfall(share: float, what: str, required: float) -> str:
    percent = np.floor(1000 * share) / 10  # never rounded up to the requirement
    return f"delivers {percent:.1f} % of the {what}, where {100 * required:g} % is required"


def _is_clearly_positive(differences: Floats) -> bool:
    """By the t interval, or by the count of worlds, which a few large values cannot drown. One world speaks alone."""
    differences = differences[~np.isnan(differences)]
    if not differences.size or differences.mean() <= _ROUNDING:
        return False
    if len(differences) == 1 or paired_difference(differences, np.zeros_like(differences), 1).excludes_zero:
        return True
    worse = int(np.sum(differences > _ROUNDING))
    better = int(np.sum(differences < -_ROUNDING))
    return bool(bdtrc(worse - 1, worse + better, 0.5) < (1 - CONFIDENCE) / 2)
