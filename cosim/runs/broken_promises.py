"""Hold each policy's promises against what really happened."""

from collections.abc import Iterator, Sequence

import pandas as pd

from cosim.policies.oracle import Oracle, why_no_bound
from cosim.results.metrics import METRICS
from cosim.runs.experiment import Point
from cosim.simulation.plan import Plan

_ROUNDING = 1e-6
_SOLVER_ROUNDING = 1e-3
"""In kW and kWh."""
_ORACLE_ROUNDING = 1e-4
"""As a share of the cost: its solver stops at this gap."""


def broken_promises(points: Sequence[Point], table: pd.DataFrame) -> list[str]:
    """Notices, from a table with a row for each policy and replication, and in a sweep for each point."""
    if "point" not in table:
        return list(_of_run(points[0].plan, table))
    notices = []
    for number, rows in table.groupby("point"):
        values = ", ".join(f"{key} = {value}" for key, value in points[number].values.items())
        notices += [f"At point {number} ({values}): {text}" for text in _of_run(points[number].plan, rows)]
    return notices


def _of_run(plan: Plan, table: pd.DataFrame) -> Iterator[str]:
    if table.empty:
        return
    for contender in plan.contenders:
        rows = table[table["policy"] == contender.name].set_index("replication")
        for metric, limit in contender.promises.items():
            if metric in rows:
                yield from _breach(contender.name, rows, metric, limit, plan.scenario.market.currency)
        if isinstance(contender.template, Oracle) and len(rows):
            yield from _beaten(contender.name, plan, table)


def _breach(policy: str, rows: pd.DataFrame, metric: str, limit: float, currency: str) -> Iterator[str]:
    declared = METRICS[metric]
    is_floor = declared.better == "higher"
    beyond = limit - rows[metric] if is_floor else rows[metric] - limit
    broken = beyond[beyond > (_SOLVER_ROUNDING if declared.unit in ("kW", "kWh") else _ROUNDING)]
    if broken.empty:
        return
    unit = {"money": f" {currency}", "share": "", "count": "", "": ""}.get(declared.unit, f" {declared.unit}")
    yield (
        f"{policy} broke its promise that {metric} is at {'least' if is_floor else 'most'} {limit:g}{unit} in "
        f"{len(broken)} of {len(rows)} replications: by {_amount(broken.mean())}{unit} on average in those, and by "
        f"{_amount(broken.max())}{unit} in replication {broken.idxmax()}.{_depth(metric, rows)}"
    )


def _depth(metric: str, rows: pd.DataFrame) -> str:
    """Hours beyond a limit do not say how far beyond."""
    if metric == "voltage_violation_hours":
        return f" Voltages ranged from {rows['v_min_pu'].min():.4f} to {rows['v_max_pu'].max():.4f} p.u."
    if metric == "overload_hours":
        return f" The loading reached {rows['max_loading_percent'].max():.1f} %."
    return ""


def _beaten(oracle: str, plan: Plan, table: pd.DataFrame) -> Iterator[str]:
    """The oracle's own promise is that nothing which serves the vehicles as well costs less."""
    by_policy = table.pivot(index="replication", columns="policy")
    cost = by_policy["cost"]
    lead = cost.rsub(cost[oracle], axis=0)
    counts = lead.gt(_ORACLE_ROUNDING * cost[oracle].abs().clip(lower=10), axis=0)
    for metric in {"ev_unmet_kwh", "ev_stranded_kwh"} & set(table):
        counts &= by_policy[metric].le(by_policy[metric][oracle] + _SOLVER_ROUNDING, axis=0)
    if not counts.any(axis=None):
        return
    reasons = why_no_bound(plan.site(), plan.scenario.outages.possible) or [
        "a policy can act within a step, and a solve can stop short"
    ]
    yield (
        f"{oracle} is no bound here: {' or '.join(counts.columns[counts.any()])} cost less in "
        f"{counts.any(axis=1).sum()} of {cost[oracle].count()} replications, by up to "
        f"{_amount(lead[counts].max(axis=None))} {plan.scenario.market.currency}. "
        f"That can happen as {'; '.join(reasons)}."
    )


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
