"""A run's results, for the terminal or as JSON."""

from collections.abc import Iterator

from rich.table import Table
from rich.text import Text

from cosim.cli.output import console, plain_table, print_json
from cosim.results.comparison import Comparison, show
from cosim.results.results import Results

_MAIN = (
    "cost",
    "losses_kwh",
    "v_min_pu",
    "voltage_violation_hours",
    "peak_import_kw",
    "ev_unmet_kwh",
    "v_max_pu",
    "overload_hours",
    "renewable_use",
    "load_factor",
    "grid_std_kw",
    "battery_cycles",
    "wear_cost",
    "saidi_hours",
    "energy_not_served_kwh",
    "thermal_cost",
    "reserve_income",
    "cost_before_reserve",
    "reserve_delivered_share",
)
_SHOWN_IF_ANY = ("ev_unmet_infeasible_kwh", "clipped_requests", "failed_solves", "softened_limits", "diverged_steps")
_STYLES = {"better": "green", "worse": "red", "within the noise": "dim"}


def print_results(results: Results, baseline: str | None, all_metrics: bool, as_json: bool) -> None:
    comparison, scenario, provenance = results._compare(baseline), results.scenario, results.provenance
    if as_json:
        run = {key: scenario[key] for key in ("days", "seed")} | {"replications": comparison.replications}
        facts = {key: provenance[key] for key in ("clairvoyant", "referee", "notices")}
        print_json({"scenario": scenario["name"]} | run | comparison.as_json() | facts)
        return
    out = console()
    out.print(
        f"{scenario['name']}: {comparison.replications} replications of {scenario['days']:g} days, "
        f"seed {scenario['seed']}. Means with 95 % intervals.",
        style="bold",
    )
    if comparison.challengers:
        out.print(
            f"Rows marked Δ: paired differences from {comparison.baseline}, corrected for "
            f"{len(comparison.challengers)} comparison(s). ~ means within the noise."
        )
    for table in _fitting_tables(comparison, _chosen(comparison, all_metrics), out.width):
        out.print()
        out.print(table)
    out.print()
    for sentence in comparison.verdict():
        out.print(sentence)
    for notice in provenance["notices"]:
        out.print(f"Notice: {notice}", style="yellow")
    referee = provenance["referee"]
    if referee["snapshots"] and referee["max_difference_pu"] is not None:
        out.print(
            f"pandapower solved the {referee['snapshots']} most extreme steps again: "
            f"largest difference {referee['max_difference_pu']:.0e} p.u.",
            style="dim",
        )


def _chosen(comparison: Comparison, all_metrics: bool) -> list[str]:
    if all_metrics:
        return comparison.metrics
    return [metric for metric in _MAIN if metric in comparison.metrics] + [
        metric
        for metric in _SHOWN_IF_ANY
        if metric in comparison.metrics and any(comparison.mean(policy, metric).mean for policy in comparison.policies)
    ]


def _fitting_tables(comparison: Comparison, metrics: list[str], width: int) -> Iterator[Table]:
    """As many tables as it takes to show every metric without folding a cell."""
    labels = {p: f"{p} (clairvoyant)" if p in comparison.clairvoyant else p for p in comparison.policies}
    first = [Text("\npolicy"), *map(Text, labels.values()), *(Text(f"Δ {labels[p]}") for p in comparison.challengers)]
    groups: list[list[list[Text]]] = [[first]]
    for metric in metrics:
        column = [Text(f"{comparison.describe(metric).label}\n{comparison.unit(metric)}")]
        column += [Text(show(comparison.mean(policy, metric))) for policy in comparison.policies]
        column += [_difference(comparison, policy, metric) for policy in comparison.challengers]
        if len(groups[-1]) > 1 and sum(_width(cells) + 2 for cells in [*groups[-1], column]) > width:
            groups.append([first])
        groups[-1].append(column)
    for columns in groups:
        headers, *rows = zip(*columns, strict=True)
        table = plain_table([header.plain for header in headers], rows)
        table.rows[len(comparison.policies) - 1].end_section = True
        yield table


def _width(cells: list[Text]) -> int:
    return max(line.cell_len for cell in cells for line in cell.split(allow_blank=True))


def _difference(comparison: Comparison, policy: str, metric: str) -> Text:
    judgement = comparison.judgement(policy, metric)
    mark = "~ " if judgement == "within the noise" else ""
    return Text(mark + show(comparison.difference(policy, metric), signed=True), style=_STYLES.get(judgement, ""))
