"""The tails of a run: dear replications, violations by bus, overloads by branch, and hosting capacity."""

from math import nan
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError, suggestion
from cosim.results.statistics import chance_interval, conditional_value_at_risk, quantile_interval

TAIL = 0.95
_SERVED_SHARE = 0.99
BranchLabels = dict[str, list[Any]]
"""The columns `branch`, `kind`, `index`, `from_bus` and `to_bus`, with an entry for each rated branch."""


def cost_tails(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for policy, cost in table.groupby("policy", sort=False)["cost"]:
        cvar = conditional_value_at_risk(cost.to_numpy(float), TAIL)
        figures = {"p95": quantile_interval(cost.to_numpy(float), TAIL), "cvar95": (cvar.mean, cvar.low, cvar.high)}
        rows += [(policy, name, *values) for name, values in figures.items()]
    return pd.DataFrame(rows, columns=["policy", "figure", "value", "ci_low", "ci_high"])


def bus_risks(figures: dict[str, np.ndarray], bus_names: list[str]) -> pd.DataFrame:
    """`figures` holds [replications, 3, buses] for each policy."""
    frames = []
    for policy, (hours, v_min_pu, v_max_pu) in ((p, values.transpose(1, 0, 2)) for p, values in figures.items()):
        columns: dict[str, Any] = {"policy": policy, "bus": bus_names}
        columns |= _chances(hours)
        columns |= {
            "violation_hours": hours.mean(axis=0),
            "v_min_pu": np.fmin.reduce(v_min_pu),
            "v_max_pu": np.fmax.reduce(v_max_pu),
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def branch_risks(figures: dict[str, np.ndarray], labels: BranchLabels) -> pd.DataFrame:
    """`figures` holds [replications, 2, rated branches] for each policy."""
    frames = []
    for policy, values in figures.items():
        hours, loading_percent = values.transpose(1, 0, 2)
        columns: dict[str, Any] = {"policy": policy, "branch": labels["branch"]}
        columns |= _chances(hours)
        columns |= {"overload_hours": hours.mean(axis=0), "max_loading_percent": np.fmax.reduce(loading_percent)}
        frames.append(pd.DataFrame(columns | labels))
    return pd.concat(frames, ignore_index=True)


def _chances(hours: np.ndarray) -> dict[str, np.ndarray]:
    """That a place has any hours in a replication, from [replications, places]."""
    chance, low, high = chance_interval((hours > 0).sum(axis=0), len(hours))
    return {"chance": chance, "ci_low": low, "ci_high": high}


def vehicle_key(keys: list[str]) -> str | None:
    return next((key for key in keys if key.startswith("vehicles") and key.endswith("count")), None)


def hosting_capacity(table: pd.DataFrame, sweep: dict[str, list[Any]], risk: float, key: str | None) -> pd.DataFrame:
    keys = list(sweep)
    if not 0 <= risk < 1:
        raise InputError(f"risk must be a share from 0 up to 1, such as 0.05, not {risk:g}.")
    if (key := key or vehicle_key(keys)) not in keys:
        offer = suggestion(key, keys) if key and keys else "Sweep one, such as vehicles.home.count."
        raise InputError(f"Hosting capacity needs a swept number of vehicles. {offer}")
    if not all(isinstance(level, int | float) for level in sweep[key]):
        raise InputError(f"Hosting capacity needs a swept number, and {key} is not one. Choose another key.")
    broken = (table["voltage_violation_hours"] > 0) | (table.get("overload_hours", 0) > 0)
    short_kwh = table.get("ev_unmet_policy_kwh", 0) - (1 - _SERVED_SHARE) * table.get("ev_demand_kwh", 0)
    labels, rows = [*(other for other in keys if other != key), "policy"], []
    for names, runs in table.assign(broken=broken, short_kwh=short_kwh).groupby(labels, sort=False):
        sums = runs.groupby(key).agg(broken=("broken", "sum"), runs=("broken", "size"), short_kwh=("short_kwh", "sum"))
        failed_from = min(set(sweep[key]) - set(sums.index), default=None)
        sums = sums if failed_from is None else sums[sums.index < failed_from]
        chance, _, highest = chance_interval(sums.broken.to_numpy(), sums.runs.to_numpy())
        served = sums.short_kwh.to_numpy() <= 0
        # Counting stops at the first failure, so that a lucky larger fleet cannot raise the figure.
        likely, assured = (int(np.cumprod((bound <= risk) & served).sum()) for bound in (chance, highest))
        if likely < len(sums):
            limit = "violations" if chance[likely] > risk else "unmet charging"
        else:
            limit = "the sweep's end" if failed_from is None else "failed replications"
        levels = [nan, *sums.index]
        rows.append((*names, levels[likely], levels[assured], limit))
    return pd.DataFrame(rows, columns=[*labels, "capacity", "assured", "limited_by"])
