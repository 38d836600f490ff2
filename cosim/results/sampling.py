"""What a run's replications are a sample of: which measured weeks, and which events they could have met."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

import pandas as pd

from cosim.results.metrics import METRICS
from cosim.results.weeks import DrawnWeeks

OUTAGE_METRICS = ("saidi_hours", "energy_not_served_kwh")
_NEVER_NEGATIVE_MONEY = ("wear_cost", "peak_cost", "thermal_cost", "reserve_income")
_DRIVEN_BY = {
    "voltage_violation_hours": ("v_min_pu", "v_max_pu"),
    "violation_pu_hours": ("v_min_pu", "v_max_pu"),
    "diverged_steps": ("v_min_pu", "v_max_pu"),
    "overload_hours": ("max_loading_percent",),
    "overload_percent_hours": ("max_loading_percent",),
    "ev_unmet_kwh": ("ev_demand_kwh",),
    "ev_unmet_infeasible_kwh": ("ev_demand_kwh",),
    "ev_unmet_policy_kwh": ("ev_demand_kwh",),
}
"""An event can be a matter of chance only if what drives it differs between replications."""
_ROUNDING = 1e-9


def limits(metric: str) -> tuple[float, float]:
    """The lowest and the highest value that a metric can have."""
    if metric not in METRICS or (METRICS[metric].unit == "money" and metric not in _NEVER_NEGATIVE_MONEY):
        return -inf, inf
    return 0.0, 1.0 if METRICS[metric].unit == "share" else inf


@dataclass(frozen=True)
class Sampling:
    """The default stands for independent replications of an unknown scenario."""

    scenario: dict[str, Any] = field(default_factory=dict)
    record: dict[str, Any] | None = None
    """None without measured series. Otherwise `weeks` is how many could be drawn, or None for a run straight through,
    and `drawn` has the weeks of each of `replications`. Earlier releases kept none of that, which leaves it empty."""

    @classmethod
    def of_results(cls, scenario: dict[str, Any], provenance: dict[str, Any]) -> Sampling:
        if "record" in provenance:
            return cls(scenario, provenance["record"])
        has_files = any(series.get("kind") == "file" for series in scenario["series"].values())
        replays = any((cars.get("plug_ins") or {}).get("use") == "replay" for cars in scenario["vehicles"])
        if not (has_files or replays):
            return cls(scenario, None)
        return cls(scenario, {"weeks": None} if scenario["draw_weeks"] is False else {})

    def weeks(self, replications: Sequence[int]) -> DrawnWeeks | None:
        """Those that these replications drew, if intervals are to allow for them."""
        if not self.record or not self.record["weeks"] or self._these_weeks_only:
            return None
        drawn = dict(zip(self.record["replications"], self.record["drawn"], strict=True))
        return DrawnWeeks.of([drawn[number] for number in replications], self.scenario["days"], self.record["weeks"])

    def chance_events(self, table: pd.DataFrame) -> set[str]:
        """The metrics that may be zero in every replication by luck alone. Any other such zero is taken as exact."""

        def varies(metric: str) -> bool:
            if metric not in table:
                return False
            by_policy = table.groupby("policy")[metric]
            return bool((by_policy.max() - by_policy.min() > _ROUNDING).any())

        events = {metric for metric, drivers in _DRIVEN_BY.items() if any(map(varies, drivers))}
        # What drives a user's metric is not known, so any difference between replications might.
        if self.scenario.get("metrics") and (self.scenario["outages"]["per_year"] or any(map(varies, METRICS))):
            events.update(self.scenario["metrics"])
        if self.scenario.get("outages", {}).get("per_year"):
            events.update(OUTAGE_METRICS)
            if "renewable_kwh" in table and table["renewable_kwh"].any():
                events.update(("curtailed_kwh", "renewable_use"))
        if self.scenario.get("ces") and varies("renewable_kwh"):
            events.update(("spilled_kwh", "renewable_use"))
        # Once any policy was called, one that never was does not offer reserve.
        if self.scenario.get("reserve") and "reserve_called_kwh" in table and not table["reserve_called_kwh"].any():
            events.update(("reserve_called_kwh", "reserve_delivered_kwh"))
        return events

    @property
    def period(self) -> str:
        """What a chance is for."""
        if "days" not in self.scenario:
            return "a replication"
        days = self.scenario["days"]
        return "one day" if days == 1 else f"{days:g} days"

    def record_sentences(self, weeks: DrawnWeeks | None) -> list[str]:
        """What the intervals make of the measured record. `weeks` are those of the compared replications."""
        if self.record is None:
            return []
        if not self.record:
            return [
                "This file is from an earlier release, which did not keep the measured weeks that were drawn. Its "
                "intervals speak of those weeks alone, and leave out how others would differ. Run the scenario again."
            ]
        count = self.record["weeks"]
        if count is None:
            return [
                "Every replication runs through the same measured dates, so the intervals speak of those dates alone. "
                "To allow for how other weeks would differ, set draw_weeks = true."
            ]
        held = "one measured week" if count == 1 else f"{count} measured weeks"
        if weeks is None:
            return [f"As asked, the intervals speak of the {held} alone, and leave out how others would differ."]
        narrower = "set output.these_weeks_only = true, or add --these-weeks to compare or report"
        if count == 1:
            return [
                "The series hold only one whole week, so no interval is possible: nothing shows how weeks differ. "
                f"Give longer series. For that week alone, {narrower}."
            ]
        if not weeks.degrees_of_freedom:
            return [f"Every replication drew the same of the {held}, so no interval is possible. Run more."]
        return [
            f"The intervals allow for having only {held}, which more replications cannot make up for. Chances by "
            "place and the cost's tails speak of those weeks alone."
        ]

    @property
    def _these_weeks_only(self) -> bool:
        return bool(self.scenario.get("output", {}).get("these_weeks_only"))
