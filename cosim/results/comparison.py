"""Policies side by side: the numbers, and what they allow one to say."""

from math import floor, isfinite, log10
from typing import Any

import numpy as np
import pandas as pd

from cosim.agents.compiling import Floats
from cosim.errors import InputError, suggestion
from cosim.results.metrics import METRICS, Metric
from cosim.results.statistics import Estimate, estimate, paired_difference, ratio


def complete(table: pd.DataFrame) -> pd.DataFrame:
    """The replications that every policy finished, so that all are judged on the same worlds."""
    worlds = table.groupby([column for column in ("point", "replication") if column in table])
    shared = worlds["policy"].transform("size") == table["policy"].nunique()
    if not shared.any():
        raise InputError("No replication was finished by every policy. Mend what failed, and run it again.")
    return table[shared]


class Comparison:
    def __init__(self, table: pd.DataFrame, baseline: str | None, currency: str, clairvoyant: list[str]) -> None:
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

    def samples(self, policy: str, metric: str) -> Floats:
        """One for each replication that every policy finished, in their order."""
        return self._samples[policy][metric].to_numpy(float)

    def gap(self, own: Floats, other: Floats, metric: str, comparisons: int = 1) -> Estimate:
        """The paired difference of two sets of `samples`, or of sums of them that behave as `metric` does."""
        return paired_difference(own, other, comparisons)

    def mean(self, policy: str, metric: str) -> Estimate:
        return estimate(self._samples[policy][metric].to_numpy(float))

    def difference(self, policy: str, metric: str) -> Estimate:
        """From the baseline, corrected for the number of policies compared with it."""
        return self._paired(policy, self.baseline, metric, len(self.challengers))

    def _paired(self, policy: str, other: str, metric: str, comparisons: int) -> Estimate:
        return self.gap(self.samples(policy, metric), self.samples(other, metric), metric, comparisons)

    def captured(self) -> tuple[str, dict[str, Estimate]]:
        """The cheapest clairvoyant policy, and the share of its saving that each other one captures."""
        costs = {policy: rows["cost"].to_numpy(float) for policy, rows in self._samples.items()}
        best = min(self.clairvoyant, key=lambda policy: costs[policy].mean(), default="")
        if not best or (saving := costs[self.baseline] - costs[best]).mean() <= 1e-9:
            return best, {}
        return best, {p: ratio(costs[self.baseline] - costs[p], saving) for p in self.challengers if p != best}

    def independent_replications(self, metric: str = "cost") -> dict[str, int]:
        """How many each policy would need for the same interval if it did not meet the baseline's worlds."""
        base, needed = self._samples[self.baseline][metric].to_numpy(float), {}
        for policy in self.challengers:
            own = self._samples[policy][metric].to_numpy(float)
            if self.difference(policy, metric).half_width > 0 and (paired := np.nanvar(own - base)) > 0:
                needed[policy] = round(self.replications * (np.nanvar(own) + np.nanvar(base)) / paired)
        return needed

    def pairing_sentence(self, metric: str = "cost") -> list[str]:
        if (
            self.replications < 10
            or (least := min(self.independent_replications(metric).values(), default=0)) <= self.replications
        ):
            return []
        return [
            f"Common random numbers saved at least {least - self.replications:,} replications: independent worlds "
            f"would need {least:,} to know the differences in {self.describe(metric).label} as well."
        ]

    def heading(self, metric: str) -> str:
        return f"{self.describe(metric).label}, {self.unit(metric)}"

    def describe(self, metric: str) -> Metric:
        """A results file from a later release may hold metrics that this one does not know."""
        return METRICS.get(metric, Metric(metric, "", "neither", ""))

    def unit(self, metric: str) -> str:
        return self.describe(metric).unit.replace("money", self._currency)

    def judgement(self, policy: str, metric: str) -> str:
        difference, better = self.difference(policy, metric), self.describe(metric).better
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
        }


def show(value: Estimate, signed: bool = False) -> str:
    """Mean ± half-width, with the digits that the half-width supports."""
    if not isfinite(value.mean):
        return "n/a"
    if value.is_zero:
        return "0"
    if value.half_width > 0:
        decimals = min(max(1 - floor(log10(value.half_width)), 0), 5)
    else:
        decimals = min(max(3 - floor(log10(abs(value.mean))), 0), 4)
    mean = f"{value.mean:{'+' if signed else ''},.{decimals}f}"
    return f"{mean} ± {value.half_width:,.{decimals}f}" if value.half_width > 0 else mean


def referee_sentence(finding: dict[str, Any]) -> list[str]:
    if not finding["snapshots"] or finding["max_difference_pu"] is None:
        return []
    differences = [f"{finding['max_difference_pu']:.0e} p.u."]
    for key, unit in (
        ("max_losses_difference_kw", "kW of losses"),
        ("max_import_difference_kw", "kW of import"),
        ("max_loading_difference_percent", "% of a rating"),
    ):
        if key in finding:
            differences.append(f"{finding[key]:.0e} {unit}")
    steps = "most extreme step" if finding["snapshots"] == 1 else f"{finding['snapshots']} most extreme steps"
    sentence = f"{finding.get('solver', 'pandapower')} solved the {steps} again: largest difference "
    return [f"{sentence}{', '.join(differences).removesuffix('.')}."]
