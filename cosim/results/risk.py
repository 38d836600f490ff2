"""The tails of a run: dear replications, violations by bus, and overloads by branch."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.results.statistics import chance_interval, conditional_value_at_risk, quantile_interval

TAIL = 0.95
BranchLabels = dict[str, list[Any]]
"""The columns `branch`, `kind`, `index`, `from_bus` and `to_bus`, with an entry for each rated branch."""


def cost_tails(table: pd.DataFrame) -> pd.DataFrame:
    """Each policy's 95th percentile of cost, and its mean cost beyond that."""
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
