"""The headings of the study's tables."""

from itertools import product

from cosim.report.headings import Heading, Headings, in_money, in_percent

LIMITS = ("spill", "reliability", "voltage")


def headings(currency: str) -> Headings:
    """A column means the same in every table."""
    found: dict[str, str | Heading] = {
        "form": "plan",
        "wear": "counts wear",
        "ces": "store",
        "unmet": "limits not met",
        "wind_bias": in_percent("wind above its mean"),
        "output_kw": "mean output, kW",
        "spill": in_percent("spill"),
        "spill_days_broken": in_percent("days above the spill limit"),
        "spilled_share": in_percent("wind spilled"),
        "planned_stored_kwh": "planned store, kWh",
        "real_stored_kwh": "simulated store, kWh",
        "above_rule": f"cost above the rule, {currency}",
        "above_ces_plan": f"cost above ces-plan, {currency}",
    }
    found |= in_money(currency, "cost", "energy_cost", "wear_cost", "planned_energy_cost", "planned_wear_cost")
    found |= {f"real_{part}_cost": f"simulated {part} cost, {currency}" for part in ("energy", "wear")}
    found |= {f"{limit}_broken": in_percent(f"{limit} limit broken") for limit in LIMITS}
    for limit, form in product(LIMITS, ("nominal", "robust")):
        found[f"{limit}_{form}"] = in_percent(f"{limit}, {form} plan")
    return found
