"""Hosting capacity: the most of something that each policy serves at a stated risk."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil, inf, log, nan
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Floats
from cosim.results.judgement import Judgement
from cosim.results.statistics import CONFIDENCE, chance_interval

Period = Literal["replication", "year"]
YEAR_DAYS = 365
_PERIODS: dict[float, str] = {1: "a day", 7: "a week", 365: "a year", 366: "a year"}


@dataclass(frozen=True)
class Risk:
    """The accepted chance of any violation or overload in a period. A year is made of independent replications."""

    share: float
    period: Period

    def __post_init__(self) -> None:
        if not 0 <= self.share < 1:
            raise InputError(f"risk must be a share from 0 up to 1, such as 0.05, not {self.share:g}.")
        if self.period not in ("replication", "year"):
            raise InputError(f'the period of a risk is "replication" or "year", not {self.period!r}.')

    def in_replication(self, days: float) -> float:
        return 1 - (1 - self.share) ** (days / YEAR_DAYS) if self.period == "year" else self.share

    def in_year(self, days: float) -> float:
        return self.share if self.period == "year" else _in_year(self.share, days)

    def in_period(self, chance: float, days: float) -> float:
        """The chance of a replication, as one of this risk's period."""
        return _in_year(chance, days) if self.period == "year" else chance

    def words(self, days: float) -> str:
        """For a sentence."""
        period = "a year" if self.period == "year" else period_words(days)
        return f"a {100 * self.share:g} % chance of a violation or overload in {period}"

    def replications_to_assure(self, days: float) -> float:
        """How many, all without a violation, put the whole interval of the chance under this risk."""
        allowed = self.in_replication(days)
        return ceil(log((1 - CONFIDENCE) / 2) / log(1 - allowed)) if allowed else inf


def _in_year(chance: float, days: float) -> float:
    return 1 - (1 - chance) ** (YEAR_DAYS / days)


def breaks_a_limit(metrics: Any) -> Any:
    """Whether a replication had any violation or overload. Given a table, the same for each row."""
    return (metrics["voltage_violation_hours"] > 0) | (metrics.get("overload_hours", 0) > 0)


def risk_interval(chance: ArrayLike, independent_trials: float) -> tuple[Floats, Floats]:
    """Of the share of replications that broke a limit. A measured week counts once, however often it was drawn."""
    _, low, high = chance_interval(np.asarray(chance) * independent_trials, np.array(independent_trials))
    return low, high


class SweptPoint(NamedTuple):
    """One point of a sweep, with its judgement."""

    values: dict[str, Any]
    days: float
    table: pd.DataFrame
    """The replications that finished there."""
    judgement: Judgement | None
    """None where none did."""


def period_words(days: float) -> str:
    """How long a replication is, for a sentence on a chance."""
    return _PERIODS.get(days, f"{days:g} days")


def vehicle_key(keys: list[str]) -> str | None:
    """The first swept key that is a number of vehicles."""
    return next((key for key in keys if key.startswith("vehicles") and key.endswith("count")), None)


def hosting_capacity(
    points: list[SweptPoint], sweep: Mapping[str, list[Any]], risk: Risk, key: str | None, clairvoyant: list[str]
) -> pd.DataFrame:
    """A row for each policy, at each combination of the other swept keys."""
    key = _checked_key(sweep, key)
    others = [other for other in sweep if other != key]
    families: dict[str, list[SweptPoint]] = {}
    for point in points:
        families.setdefault(repr([point.values[other] for other in others]), []).append(point)
    policies = dict.fromkeys(policy for point in points for policy in point.table["policy"])

    rows = []
    for family in families.values():
        rising = sorted(family, key=lambda point: point.values[key])
        labels = {other: _cell(rising[0].values[other]) for other in others}
        period_days = YEAR_DAYS if risk.period == "year" else rising[0].days
        for policy in policies:
            capacity = _capacity(policy, rising, key, risk)
            rows.append(labels | capacity | {"period_days": period_days, "clairvoyant": policy in clairvoyant})
    table = pd.DataFrame(rows)
    return table if clairvoyant else table.drop(columns="clairvoyant")


def _checked_key(sweep: Mapping[str, list[Any]], key: str | None) -> str:
    keys = list(sweep)
    key = key or vehicle_key(keys)
    if key is None or key not in keys:
        offer = suggestion(key, keys) if key and keys else "Sweep one, such as vehicles.home.count."
        raise InputError(f"Hosting capacity needs a swept number of vehicles. {offer}")
    if not all(isinstance(level, int | float) for level in sweep[key]):
        raise InputError(f"Hosting capacity needs a swept number, and {key} is not one. Choose another key.")
    return key


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value


def _capacity(policy: str, rising: list[SweptPoint], key: str, risk: Risk) -> dict[str, Any]:
    """Counting stops at the first failure, so that a lucky larger fleet cannot raise the figure."""
    capacity = assured = nan
    is_assured = True
    limit = "the sweep's end"
    for point in rising:
        runs = point.table[point.table["policy"] == policy]
        if runs.empty:
            limit = "failed replications"
            break
        chance = breaks_a_limit(runs).mean()
        trials = point.judgement.comparison.independent_trials if point.judgement else len(runs)
        _, highest = risk_interval(chance, trials)
        if chance > risk.in_replication(point.days):
            limit = "violations"
            break
        if point.judgement and (faults := point.judgement.faults.get(policy)):
            limit = faults[0].kind
            break
        capacity = point.values[key]
        is_assured = is_assured and bool(highest <= risk.in_replication(point.days))
        assured = capacity if is_assured else assured
    return {"policy": policy, "capacity": capacity, "assured": assured, "limited_by": limit}
