"""Policies side by side: the numbers, and what they allow one to say."""

from math import ceil, floor, isfinite, log10
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Floats
from cosim.results.metrics import METRICS, Metric, declared_in
from cosim.results.sampling import OUTAGE_METRICS, Sampling, limits
from cosim.results.statistics import Estimate, FewEvents, estimate, paired_difference, ratio

_EVENTS_TO_MENTION = (
    "voltage_violation_hours",
    "overload_hours",
    "ev_unmet_kwh",
    *OUTAGE_METRICS,
    "reserve_called_kwh",
)


def complete(table: pd.DataFrame) -> pd.DataFrame:
    """The replications that every policy finished, so that all are judged on the same worlds."""
    worlds = table.groupby([column for column in ("point", "replication") if column in table])
    shared = worlds["policy"].transform("size") == table["policy"].nunique()
    if not shared.any():
        raise InputError("No replication was finished by every policy. Mend what failed, and run it again.")
    return table[shared]


class Comparison:
    """The means and paired differences of some policies, over the replications that all of them finished."""

    def __init__(
        self,
        table: pd.DataFrame,
        baseline: str | None,
        currency: str,
        clairvoyant: list[str],
        sampling: Sampling | None = None,
    ) -> None:
        self._samples = {
            policy: rows.sort_values("replication") for policy, rows in complete(table).groupby("policy", sort=False)
        }
        self._currency = currency
        self.clairvoyant = [policy for policy in clairvoyant if policy in self._samples]
        self.policies: list[str] = list(self._samples)
        self.metrics: list[str] = [name for name in table.columns if name not in ("policy", "replication")]
        self.baseline = self.policies[0] if baseline is None else baseline
        if self.baseline not in self.policies:
            raise InputError(
                f"baseline: the run has no policy '{baseline}'. {suggestion(self.baseline, self.policies)}"
            )
        self.challengers = [policy for policy in self.policies if policy != self.baseline]
        self.replications = len(self._samples[self.baseline])
        self._sampling = sampling or Sampling()
        self._own = declared_in(self._sampling.scenario)
        self.own_metrics = [name for name in self._own if name in self.metrics]
        self._weeks = self._sampling.weeks(self._samples[self.baseline]["replication"].tolist())
        self._chance_events = self._sampling.chance_events(table)

    def samples(self, policy: str, metric: str) -> Floats:
        """One for each replication that every policy finished, in their order."""
        return self._samples[policy][metric].to_numpy(float)

    def gap(self, own: Floats, other: Floats, metric: str, comparisons: int = 1) -> Estimate:
        """The paired difference of two sets of `samples`, or of sums of them that behave as `metric` does."""
        # Policies that agree on a few events may yet differ on the next.
        by_chance = metric in self._chance_events and self._mean_of(other, metric, True).too_few is not None
        return paired_difference(own, other, comparisons, self._weeks, by_chance)

    def mean(self, policy: str, metric: str) -> Estimate:
        # Charging flat out is what defines the reachable demand, so it leaves none of that unmet.
        is_exact = (policy, metric) == ("uncontrolled", "ev_unmet_policy_kwh")
        return self._mean_of(self.samples(policy, metric), metric, metric in self._chance_events and not is_exact)

    def _mean_of(self, samples: Floats, metric: str, by_chance: bool) -> Estimate:
        lowest, highest = limits(metric)
        # A share that is mostly whole has an event when it falls short.
        rest = highest if np.sum(samples == highest) > np.sum(samples == 0) else 0.0
        return estimate(samples, weeks=self._weeks, rest=rest, by_chance=by_chance).within(lowest, highest)

    def difference(self, policy: str, metric: str) -> Estimate:
        """From the baseline, corrected for the number of policies compared with it."""
        return self._paired(policy, self.baseline, metric, len(self.challengers))

    def _paired(self, policy: str, other: str, metric: str, comparisons: int) -> Estimate:
        gap = self.gap(self.samples(policy, metric), self.samples(other, metric), metric, comparisons)
        # Policies that did just the same throughout are the same, unless an outage could still part them.
        if gap.too_few and not self._chance_events.intersection(OUTAGE_METRICS) and self._are_twins(policy, other):
            return Estimate(0.0, 0.0)
        return gap

    def _are_twins(self, policy: str, other: str) -> bool:
        own = self._samples[policy][self.metrics].to_numpy(float)
        return np.array_equal(own, self._samples[other][self.metrics].to_numpy(float), equal_nan=True)

    def share(self, part: Floats, whole: Floats) -> Estimate:
        """The ratio of the means of two sets of `samples`, or of differences of them."""
        return ratio(part, whole, self._weeks)

    def settling(self, policy: str, metric: str, counts: list[int]) -> list[Estimate]:
        """The difference from the baseline as it stood after each of these numbers of replications."""
        own = self.samples(policy, metric)
        base = self.samples(self.baseline, metric)
        steps = []
        for count in counts:
            weeks = self._weeks and self._weeks.among(slice(count))
            steps.append(paired_difference(own[:count], base[:count], len(self.challengers), weeks))
        return steps

    def captured(self) -> tuple[str, dict[str, Estimate]]:
        """The cheapest clairvoyant policy, and the share of its saving that each other one captures."""
        costs = {policy: rows["cost"].to_numpy(float) for policy, rows in self._samples.items()}
        best = min(self.clairvoyant, key=lambda policy: costs[policy].mean(), default="")
        if not best or (saving := costs[self.baseline] - costs[best]).mean() <= 1e-9:
            return best, {}
        others = [policy for policy in self.challengers if policy != best]
        return best, {policy: self.share(costs[self.baseline] - costs[policy], saving) for policy in others}

    def independent_replications(self, metric: str = "cost") -> dict[str, int]:
        """An estimate of how many each policy would need for as little noise, without the baseline's worlds."""
        base = self._samples[self.baseline][metric].to_numpy(float)
        needed = {}
        for policy in self.challengers:
            own = self._samples[policy][metric].to_numpy(float)
            if self.difference(policy, metric).half_width > 0 and (paired := np.nanvar(own - base)) > 0:
                needed[policy] = round(self.replications * (np.nanvar(own) + np.nanvar(base)) / paired)
        return needed

    def pairing_sentence(self, metric: str = "cost") -> list[str]:
        """What common random numbers saved, for the policy that gained least by them."""
        least = min(self.independent_replications(metric).values(), default=0)
        if self.replications < 10 or least <= self.replications:
            return []
        rounded = round(least, 1 - floor(log10(least)))
        return [
            f"Without common random numbers, an estimated {rounded:,} replications would leave as much noise in the "
            f"difference in {self.describe(metric).label} as these {self.replications:,}, for the policy that "
            "gains least."
        ]

    @property
    def independent_trials(self) -> float:
        """The replications, or as many as the measured weeks could fill without using any twice."""
        return self._weeks.independent_trials if self._weeks else self.replications

    def caveats(self) -> list[str]:
        """What the intervals allow for and leave out. The order of the policies and the baseline play no part."""
        return [*self._sampling.record_sentences(self._weeks), *self._few_event_sentences()]

    def _few_event_sentences(self) -> list[str]:
        labels: dict[tuple[str, FewEvents], list[str]] = {}
        for metric in (*_EVENTS_TO_MENTION, *self.own_metrics):
            if metric not in self.metrics:
                continue
            found = {policy: self.mean(policy, metric).too_few for policy in sorted(self.policies)}
            few = {policy: events for policy, events in found.items() if events}
            if few:
                under = "" if len(few) == len(found) else f" under {', '.join(few)}"
                labels.setdefault((under, max(few.values())), []).append(self.describe(metric).label)
        sentences = []
        for (under, events), names in labels.items():
            seen = f"no more than {events.seen}" if events.seen else "none"
            percent = ceil(1000 * events.chance_at_most) / 10
            sentences.append(
                f"Too few events were seen for an interval of {' or '.join(names)}{under}: {seen} of the "
                f"{self.replications:,} replications had any. The chance of one in {self._sampling.period} is at most "
                f"{percent:g} %."
            )
        return sentences

    def heading(self, metric: str) -> str:
        return ", ".join(filter(None, (self.describe(metric).label, self.unit(metric))))

    def describe(self, metric: str) -> Metric:
        """A results file from a later release may hold metrics that this one does not know."""
        return self._own.get(metric) or METRICS.get(metric, Metric(metric, "", "neither", ""))

    def unit(self, metric: str) -> str:
        return self.describe(metric).unit.replace("money", self._currency)

    def judgement(self, policy: str, metric: str) -> str:
        difference = self.difference(policy, metric)
        better = self.describe(metric).better
        if difference.too_few:
            return "too few events"
        if difference.is_zero:
            return "same"
        if not difference.excludes_zero:
            return "within the noise" if isfinite(difference.half_width) else "unknown"
        direction = "lower" if difference.mean < 0 else "higher"
        return direction if better == "neither" else "better" if direction == better else "worse"

    def varies(self, metric: str) -> bool:
        if metric not in self.metrics:
            return False
        return metric == "cost" or any(not self.mean(policy, metric).is_zero for policy in self.policies)

    def as_json(self) -> dict[str, Any]:
        def interval(value: Estimate) -> dict[str, Any]:
            numbers = {"mean": value.mean, "ci_low": value.low, "ci_high": value.high}
            if value.too_few:
                numbers |= {"events_seen": value.too_few.seen, "chance_at_most": value.too_few.chance_at_most}
            return {key: number if isfinite(number) else None for key, number in numbers.items()}

        return {
            "baseline": self.baseline,
            "policies": {p: {m: interval(self.mean(p, m)) for m in self.metrics} for p in self.policies},
            "differences": {
                p: {m: interval(self.difference(p, m)) | {"judgement": self.judgement(p, m)} for m in self.metrics}
                for p in self.challengers
            },
            "captured_share": {policy: interval(share) for policy, share in self.captured()[1].items()},
            "independent_replications": self.independent_replications(),
            "caveats": self.caveats(),
        }


def show(value: Estimate, signed: bool = False) -> str:
    """Mean ± half-width, or the mean and its bounds if they are uneven, with the digits that the width supports."""
    if not isfinite(value.mean):
        return "n/a"
    if value.is_zero:
        return "none seen" if value.too_few else "0"
    if value.half_width > 0:
        decimals = min(max(1 - floor(log10(value.half_width)), 0), 5)
    else:
        digits = 1 if value.too_few else 3
        decimals = min(max(digits - floor(log10(abs(value.mean) or 1)), 0), 4)
    style = f"{'+' if signed else ''},.{decimals}f"
    if value.too_few:
        return f"{value.mean:{style}} (few events)"
    if value.bounds:
        return f"{value.mean:{style}} ({value.low:{style}} to {value.high:{style}})"
    if value.half_width > 0:
        return f"{value.mean:{style}} ± {value.half_width:,.{decimals}f}"
    return f"{value.mean:{style}}"


def referee_sentence(finding: dict[str, Any], in_full: bool = True) -> list[str]:
    """What the independent solver found, if it ran. Unless `in_full`, only of the voltages."""
    if not finding["snapshots"] or finding["max_difference_pu"] is None:
        return []
    differences = [f"{finding['max_difference_pu']:.0e} p.u."]
    for key, unit in (
        ("max_losses_difference_kw", "kW of losses"),
        ("max_import_difference_kw", "kW of import"),
        ("max_loading_difference_percent", "% of a rating"),
    ):
        if in_full and key in finding:
            differences.append(f"{finding[key]:.0e} {unit}")
    steps = "most extreme step" if finding["snapshots"] == 1 else f"{finding['snapshots']} most extreme steps"
    sentence = f"{finding.get('solver', 'pandapower')} solved the {steps} again: largest difference "
    return [f"{sentence}{', '.join(differences).removesuffix('.')}."]
