"""The metrics of one replication. `cosim.results.metrics` describes each."""

from math import isfinite, nan, sqrt

from cosim.agents.accounts import Accounts
from cosim.engine.plan import Plan
from cosim.engine.recorder import Tally
from cosim.results.metrics import METRICS


def device_cost(totals: dict[str, float], energy_price: float) -> float:
    """All of the cost but the grid's bill and the peak charge."""
    weights = {"wear_cost": 1, "thermal_cost": 1, "banked_kwh": -energy_price, "reserve_income": -1}
    return sum(weight * totals.get(name, 0.0) for name, weight in weights.items())


def score(
    plan: Plan, totals: dict[str, float], tally: Tally, accounts: Accounts, energy_price: float
) -> dict[str, float]:
    """Only the metrics that apply to the scenario, in their standard order."""

    def total(name: str) -> float:
        return totals.get(name, 0.0)

    stored_energy_cost = -total("banked_kwh") * energy_price
    peak_charge = plan.scenario.market.peak_charge_per_kw
    peak_cost = peak_charge * max(tally.peak_import_kw, 0)
    metrics = totals | {
        "cost": accounts.grid_bill + device_cost(totals, energy_price) + peak_cost,
        "energy_cost": accounts.grid_bill,
        "stored_energy_cost": stored_energy_cost,
        "aggregator_profit": accounts.aggregator_profit,
        "losses_kwh": tally.losses_kwh,
        "import_kwh": tally.import_kwh,
        "export_kwh": tally.export_kwh,
        "v_min_pu": tally.v_min_pu,
        "v_max_pu": tally.v_max_pu,
        "voltage_violation_hours": tally.violation_hours,
        "peak_import_kw": max(tally.peak_import_kw, 0) if tally.supplied_hours else nan,
        "load_factor": max(tally.mean_kw, 0) / tally.peak_import_kw if tally.peak_import_kw > 0 else 0.0,
        "grid_std_kw": sqrt(tally.spread / tally.supplied_hours) if tally.supplied_hours else nan,
        "energy_not_served_kwh": _remainder(total("unserved_kwh"), total("backup_kwh")),
        "diverged_steps": tally.diverged_steps,
    }
    metrics |= {f"{kind}_bill": bill for kind, bill in accounts.bills.items()}
    if peak_charge:
        metrics["peak_cost"] = peak_cost
    if plan.scenario.reserve:
        metrics |= {name: total(name) for name in ("reserve_income", "reserve_called_kwh", "reserve_delivered_kwh")}
        metrics["reserve_delivered_share"] = total("reserve_delivered_kwh") / (total("reserve_called_kwh") or nan)
        metrics["cost_before_reserve"] = metrics["cost"] + total("reserve_income")
    if plan.grid.phases:
        metrics["max_unbalance_percent"] = tally.max_unbalance_percent
    if plan.scenario.network.regulators == "controlled":
        metrics["tap_changes"] = tally.tap_changes
    if tally.has_ratings:
        metrics |= {"overload_hours": tally.overload_hours, "max_loading_percent": tally.max_loading_percent}
    else:
        del metrics["overload_percent_hours"]
    if "ev_unmet_kwh" in totals:
        metrics["ev_unmet_policy_kwh"] = _remainder(totals["ev_unmet_kwh"], totals["ev_unmet_infeasible_kwh"])
    if "renewable_kwh" in totals:
        wasted_kwh = total("curtailed_kwh") + total("spilled_kwh")
        metrics["renewable_use"] = 1 - wasted_kwh / totals["renewable_kwh"] if totals["renewable_kwh"] else 1.0
    if plan.scenario.outages.possible or not plan.grid.energised.all():
        metrics["saidi_hours"] = _remainder(total("interrupted_hours"), total("spared_hours"))
    return {name: float(metrics[name]) + 0.0 if isfinite(metrics[name]) else nan for name in METRICS if name in metrics}


def _remainder(whole: float, part: float) -> float:
    """The difference of two long sums, without their rounding."""
    return whole - part if whole - part > 1e-9 * max(whole, 1) else 0.0
