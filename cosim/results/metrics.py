"""Every metric. A kind of device declares its own. Totals cover the measured days of one replication."""

from collections.abc import Mapping
from typing import Any

from cosim.agents.kinds import KINDS
from cosim.foundation.metric import Metric

_OF_THE_SITE = {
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
    "overload_hours": Metric("overload", "h", "lower", "Time with any line, transformer or switch above its rating."),
    "overload_percent_hours": Metric(
        "depth of overloads", "% h", "lower", "How far currents lay above their ratings, summed over branches and time."
    ),
    "max_loading_percent": Metric("highest loading", "%", "lower", "The highest current over its rating."),
    "max_unbalance_percent": Metric(
        "unbalance", "%", "lower", "The highest ratio of negative- to positive-sequence voltage at any bus."
    ),
    "tap_changes": Metric("tap changes", "count", "lower", "Taps moved by the regulators after the first step."),
    "capacitor_switchings": Metric(
        "capacitor switchings", "count", "lower", "Steps of capacitors switched on or off after the first step."
    ),
    "renewable_use": Metric(
        "renewable use", "share", "higher", "The share of available wind and PV that was neither curtailed nor spilled."
    ),
    "renewable_kwh": Metric("renewable energy", "kWh", "neither", "Available wind and PV, a CES's turbines included."),
    "curtailed_kwh": Metric("curtailed", "kWh", "lower", "Wind and PV lost to a limit, an inverter or an outage."),
    "load_factor": Metric("load factor", "share", "higher", "Mean net import over peak import. Zero for an exporter."),
    "grid_std_kw": Metric("grid power spread", "kW", "lower", "The standard deviation of the net import."),
    "import_kwh": Metric("import", "kWh", "neither", "Energy bought from the grid."),
    "export_kwh": Metric("export", "kWh", "neither", "Energy sold to the grid."),
    "wear_cost": Metric("wear cost", "money", "lower", "Cycle wear of batteries, community storage and vehicles."),
    "energy_cost": Metric("energy cost", "money", "lower", "The grid's bill: imports bought, less exports sold."),
    "stored_energy_cost": Metric(
        "stored energy cost",
        "money",
        "neither",
        "The fall in usable stored energy, at [its worth](cost.md#the-worth-of-stored-energy).",
    ),
    "peak_cost": Metric("peak cost", "money", "lower", "The peak charge on the highest import."),
    "reserve_income": Metric("reserve income", "money", "higher", "Availability and utilisation payments."),
    "cost_before_reserve": Metric(
        "cost before reserve", "money", "lower", "`cost` without that income. Its rise is the arbitrage lost."
    ),
    "reserve_called_kwh": Metric("reserve called", "kWh", "neither", "The energy that calls asked for."),
    "reserve_delivered_kwh": Metric("reserve delivered", "kWh", "higher", "The part that the batteries delivered."),
    "reserve_delivered_share": Metric("delivered share", "share", "higher", "Their ratio. Missing without a call."),
    "saidi_hours": Metric("SAIDI", "h", "lower", "Hours without supply of the average customer. Not scaled to a year."),
    "energy_not_served_kwh": Metric("energy not served", "kWh", "lower", "Load lost to outages and cut-off buses."),
    "aggregator_profit": Metric("aggregator profit", "money", "higher", "All owners' bills, less `energy_cost`."),
    "clipped_requests": Metric(
        "clipped requests",
        "count",
        "lower",
        "Set-points that a device could not follow when they were given. "
        "A battery or a vehicle without a supply counts none.",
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
METRICS = _OF_THE_SITE | {name: metric for kind in KINDS for name, metric in kind.metrics.items()}


def declared_in(scenario: Mapping[str, Any]) -> dict[str, Metric]:
    """The user's own, from a scenario as a results file holds it. Their code is not needed."""
    tables = scenario.get("metrics", {})
    return {name: Metric(table["label"] or name, table["unit"], table["better"], "") for name, table in tables.items()}
