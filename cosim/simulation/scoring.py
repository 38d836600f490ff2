"""The metrics of each world. `cosim.results.metrics` describes each."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.agents.group import Totals, remainder
from cosim.foundation.arrays import Floats
from cosim.results.metrics import METRICS
from cosim.scenario.schema import MarketSpec
from cosim.simulation.plan import Plan
from cosim.simulation.recorder import Recorder

COST_TOTALS = frozenset({"banked_kwh", "wear_cost", "thermal_cost", "reserve_income"})
"""All that `costs` reads of the totals."""


def costs(totals: Mapping[str, Any], grid_bill: Any, peak_kw: Any, energy_price: Any, market: MarketSpec) -> Totals:
    """The metric `cost` and its parts, for numbers or for arrays of them. Nothing else puts a cost together."""
    totals = {name: totals.get(name, 0.0) for name in COST_TOTALS}
    parts = {
        "energy_cost": grid_bill,
        "stored_energy_cost": -totals["banked_kwh"] * energy_price,
    }
    if market.peak_charge_per_kw:
        parts["peak_cost"] = market.peak_charge_per_kw * np.maximum(peak_kw, 0)
    running = totals["wear_cost"] + totals["thermal_cost"] - totals["reserve_income"]
    return parts | {"cost": sum(parts.values()) + running}


def score(plan: Plan, totals: Totals, recorder: Recorder, energy_price: Floats) -> list[dict[str, float]]:
    """For each world, the metrics that apply to the scenario, in their standard order."""
    tally = recorder.tally
    metrics = totals | costs(totals, tally["grid_bill"], tally["peak_import_kw"], energy_price, plan.scenario.market)
    metrics |= _of_feeder(plan, recorder) | _of_accounts(recorder)
    metrics |= _of_devices(plan, totals, metrics["cost"])
    names = [name for name in METRICS if name in metrics]
    table = np.array([metrics[name] for name in names], dtype=float).T + 0.0
    return [dict(zip(names, row, strict=True)) for row in np.where(np.isfinite(table), table, np.nan).tolist()]


def _of_feeder(plan: Plan, recorder: Recorder) -> Totals:
    tally = recorder.tally
    hours = np.where(tally["supplied_hours"] > 0, tally["supplied_hours"], np.nan)
    peak_kw = tally["peak_import_kw"]
    violation_depth, overload_depth = recorder.watch.depths()
    metrics = {name: tally[name] for name in ("losses_kwh", "import_kwh", "export_kwh", "v_min_pu", "v_max_pu")}
    metrics |= {
        "voltage_violation_hours": tally["violation_hours"],
        "violation_pu_hours": violation_depth,
        "diverged_steps": tally["diverged_steps"],
        "peak_import_kw": np.where(hours > 0, np.maximum(peak_kw, 0), np.nan),
        "load_factor": np.maximum(tally["mean_kw"], 0) / np.where(peak_kw > 0, peak_kw, np.inf),
        "grid_std_kw": np.sqrt(np.maximum(tally["spread"], 0) / hours),
    }
    if plan.grid.phases:
        metrics["max_unbalance_percent"] = recorder.max_unbalance_percent
    metrics |= recorder.network.operations()
    if recorder.watch.has_ratings:
        metrics["overload_hours"] = tally["overload_hours"]
        metrics["overload_percent_hours"] = overload_depth
        metrics["max_loading_percent"] = tally["max_loading_percent"]
    return metrics


def _of_accounts(recorder: Recorder) -> Totals:
    """The aggregator collects the owners' bills and pays the grid's. It keeps what netting saves, less the losses."""
    bills = {"loads": recorder.tally["loads_bill"]} | recorder.bills
    profit = sum(bills.values()) - recorder.tally["grid_bill"]
    return {f"{kind}_bill": bill for kind, bill in bills.items()} | {"aggregator_profit": profit}


def _of_devices(plan: Plan, totals: Totals, cost: Floats) -> Totals:
    """Those that join the totals of several kinds."""

    def total(name: str) -> Floats:
        return totals.get(name, np.zeros_like(cost))

    metrics = {"energy_not_served_kwh": remainder(total("unserved_kwh"), total("backup_kwh"))}
    if plan.scenario.outages.possible or not plan.grid.energised.all():
        metrics["saidi_hours"] = remainder(total("interrupted_hours"), total("spared_hours"))
    if "renewable_kwh" in totals:
        wasted_kwh = total("curtailed_kwh") + total("spilled_kwh")
        metrics["renewable_use"] = 1 - wasted_kwh / np.where(
            total("renewable_kwh") != 0, total("renewable_kwh"), np.inf
        )
    if plan.scenario.reserve:
        called_kwh = total("reserve_called_kwh")
        metrics |= {name: total(name) for name in ("reserve_income", "reserve_called_kwh", "reserve_delivered_kwh")}
        metrics["reserve_delivered_share"] = total("reserve_delivered_kwh") / np.where(
            called_kwh > 0, called_kwh, np.nan
        )
        metrics["cost_before_reserve"] = cost + total("reserve_income")
    return metrics
