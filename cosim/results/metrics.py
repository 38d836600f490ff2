"""Every metric, declared once. Totals cover the measured days of one replication."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Metric:
    label: str
    unit: str
    """`money` stands for the scenario's currency."""
    better: Literal["lower", "higher", "neither"]
    meaning: str


def _bill(label: str, who: str) -> Metric:
    return Metric(f"{label} bill", "money", "neither", f"What {who} pay the aggregator. Negative is income.")


METRICS = {
    "cost": Metric(
        "cost", "money", "lower", "The energy, wear, stored energy, peak and thermal costs, less `reserve_income`."
    ),
    "losses_kwh": Metric("losses", "kWh", "lower", "Supply less demand: what lines, transformers and shunts take."),
    "v_min_pu": Metric("lowest voltage", "p.u.", "higher", "The lowest voltage of any supplied bus in any step."),
    "v_max_pu": Metric("highest voltage", "p.u.", "lower", "The highest voltage of any bus in any step."),
    "voltage_violation_hours": Metric(
        "voltage violations", "h", "lower", "Time with any bus outside the limits, or with no solution at all."
    ),
    "violation_pu_hours": Metric(
        "depth of violations", "p.u. h", "lower", "How far voltages lay outside the limits, summed over buses and time."
    ),
    "peak_import_kw": Metric(
        "peak import", "kW", "lower", "The highest mean import of a step. One without a solution counts without losses."
    ),
    "ev_unmet_kwh": Metric("unmet charging", "kWh", "lower", "Stored energy that vehicles lacked when they left."),
    "ev_unmet_infeasible_kwh": Metric(
        "unmet, infeasible", "kWh", "neither", "The part that charging flat out from arrival would also have missed."
    ),
    "ev_unmet_policy_kwh": Metric("unmet by policy", "kWh", "lower", "The rest: what the policy failed to deliver."),
    "ev_demand_kwh": Metric("charging demand", "kWh", "neither", "What the vehicles that left had asked for."),
    "ev_stranded_kwh": Metric(
        "stranded charging",
        "kWh",
        "lower",
        "Charging that the policy put out of reach of vehicles still plugged in.",
    ),
    "ev_reachable_kwh": Metric(
        "reachable charging",
        "kWh",
        "neither",
        "What charging flat out would give all vehicles, gone or plugged in.",
    ),
    "overload_hours": Metric("overload", "h", "lower", "Time with any line, transformer or switch above its rating."),
    "overload_percent_hours": Metric(
        "depth of overloads", "% h", "lower", "How far currents lay above their ratings, summed over branches and time."
    ),
    "max_loading_percent": Metric("highest loading", "%", "lower", "The highest current over its rating."),
    "max_unbalance_percent": Metric(
        "unbalance", "%", "lower", "The highest ratio of negative- to positive-sequence voltage at any bus."
    ),
    "tap_changes": Metric("tap changes", "count", "lower", "Taps moved by the regulators after the first step."),
    "renewable_use": Metric(
        "renewable use", "share", "higher", "The share of available wind and PV that was neither curtailed nor spilled."
    ),
    "renewable_kwh": Metric("renewable energy", "kWh", "neither", "Available wind and PV, a CES's turbines included."),
    "curtailed_kwh": Metric("curtailed", "kWh", "lower", "Wind and PV lost to a limit or to an outage."),
    "spilled_kwh": Metric("spilled", "kWh", "lower", "Wind that reached a full community storage."),
    "load_factor": Metric("load factor", "share", "higher", "Mean net import over peak import. Zero for an exporter."),
    "grid_std_kw": Metric("grid power spread", "kW", "lower", "The standard deviation of the net import."),
    "import_kwh": Metric("import", "kWh", "neither", "Energy bought from the grid."),
    "export_kwh": Metric("export", "kWh", "neither", "Energy sold to the grid."),
    "battery_cycles": Metric(
        "battery cycles", "cycles", "lower", "Energy taken out of the batteries over their capacity."
    ),
    "ces_cycles": Metric("CES cycles", "cycles", "lower", "The same for community storage."),
    "wear_cost": Metric("wear cost", "money", "lower", "Cycle wear of batteries, community storage and vehicles."),
    "energy_cost": Metric("energy cost", "money", "lower", "The grid's bill: imports bought, less exports sold."),
    "stored_energy_cost": Metric(
        "stored energy cost",
        "money",
        "neither",
        "The fall in usable stored energy, at [its worth](models.md#money).",
    ),
    "peak_cost": Metric("peak cost", "money", "lower", "The peak charge on the highest import."),
    "thermal_cost": Metric("thermal cost", "money", "lower", "Fuel, running and start-up costs of thermal units."),
    "thermal_starts": Metric("thermal starts", "count", "lower", "How often a thermal unit started."),
    "reserve_income": Metric("reserve income", "money", "higher", "Availability and utilisation payments."),
    "cost_before_reserve": Metric(
        "cost before reserve", "money", "lower", "`cost` without that income. Its rise is the arbitrage lost."
    ),
    "reserve_called_kwh": Metric("reserve called", "kWh", "neither", "The energy that calls asked for."),
    "reserve_delivered_kwh": Metric("reserve delivered", "kWh", "higher", "The part that the batteries delivered."),
    "reserve_delivered_share": Metric("delivered share", "share", "higher", "Their ratio. Missing without a call."),
    "saidi_hours": Metric("SAIDI", "h", "lower", "Hours without supply of the average customer. Not scaled to a year."),
    "energy_not_served_kwh": Metric("energy not served", "kWh", "lower", "Load lost to outages and cut-off buses."),
    "aggregator_profit": Metric("aggregator profit", "money", "higher", "The bills below, less `energy_cost`."),
    "loads_bill": _bill("loads", "the loads, net of the network's own generators,"),
    "vehicles_bill": _bill("vehicles", "vehicle owners"),
    "batteries_bill": _bill("batteries", "battery owners"),
    "ces_bill": _bill("CES", "owners of community storage"),
    "wind_bill": _bill("wind", "owners of turbines on a bus"),
    "pv_bill": _bill("PV", "PV owners"),
    "thermal_bill": _bill("thermal", "owners of thermal units"),
    "agents_bill": _bill("agents", "your own agents"),
    "clipped_requests": Metric(
        "clipped requests", "count", "lower", "Set-points that a device could not follow when they were given."
    ),
    "failed_solves": Metric(
        "failed solves", "count", "lower", "Optimisations that failed or reached a limit, so that a rule stood in."
    ),
    "timed_out_solves": Metric(
        "timed-out solves", "count", "lower", "Solves that `time_limit_s` cut short, those of the warm-up included."
    ),
    "softened_limits": Metric("softened limits", "count", "lower", "Limits or targets that a plan could not meet."),
    "diverged_steps": Metric("diverged steps", "count", "lower", "Steps whose power flow has no solution."),
}
