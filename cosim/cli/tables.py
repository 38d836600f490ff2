"""A run's results, for the terminal or as JSON."""

from collections.abc import Iterator
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from cosim.agents.kinds import SERVICES
from cosim.cli.output import cell, console, plain_table, print_json, print_table
from cosim.report import sweeps
from cosim.report.cells import json_rows
from cosim.results.comparison import Comparison, referee_sentence, show
from cosim.results.hosting import Risk
from cosim.results.results import Results

_MAIN = (
    "cost",
    "losses_kwh",
    "v_min_pu",
    "voltage_violation_hours",
    "peak_import_kw",
    "ev_unmet_kwh",
    *SERVICES,
    "v_max_pu",
    "overload_hours",
    "max_loading_percent",
    "max_unbalance_percent",
    "tap_changes",
    "capacitor_switchings",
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
_SHOWN_IF_ANY = (
    "ev_unmet_infeasible_kwh",
    "clipped_requests",
    "failed_solves",
    "timed_out_solves",
    "softened_limits",
    "diverged_steps",
)
_FACTS = ("clairvoyant", "referee", "precision", "failures")
_STYLES = {"better": "green", "worse": "red", "within the noise": "dim"}


def print_results(
    results: Results,
    baseline: str | None,
    all_metrics: bool,
    as_json: bool,
    share: float | None = None,
    period: Any = None,
) -> None:
    """The table, the verdict and the referee's finding."""
    out = console()
    provenance = results.provenance
    risk = results._risk(share, period)
    if share is not None or period is not None:
        results.hosting_capacity(share, period=period)  # refuses a run to which no risk applies
    if as_json:
        print_json(_as_json(results, baseline, risk))
        return
    if results._points:
        results.at(results._compared_points[0])._compare(baseline)  # refuses a baseline that did not run
        out.print(
            f"{results.scenario['name']}: {results.scenario['replications']} replications at each point.", style="bold"
        )
        print_table(out, "Means", sweeps.means(results))
        found = sweeps.hosting(results, risk)
        if found:
            print_table(out, *found)
        out.print("", *sweeps.verdict(results, risk), sep="\n")
    else:
        _print_comparison(out, results, baseline, all_metrics)
    precision = provenance.get("precision")
    if precision and precision["reached"] is not None:
        out.print(
            f"After {results.scenario['replications']} replications {precision['metric']} is known to "
            f"{precision['reached']:.2g} of the baseline's mean. {precision['asked']:g} was asked for."
        )
    for notice in results._notices():
        out.print(f"Notice: {notice}", style="yellow", soft_wrap=True)
    for sentence in referee_sentence(provenance["referee"]):
        out.print(sentence, style="dim")


def _as_json(results: Results, baseline: str | None, risk: Risk) -> dict[str, Any]:
    """Of a sweep, the top level holds the verdict of the whole, and the figures of the first point."""

    def figures(run: Results) -> dict[str, Any]:
        comparison = run._compare(baseline)
        found = {"replications": comparison.replications} | comparison.as_json()
        found["tails"] = json_rows(run.tails().reset_index())
        if run._contents.buses:
            found["bus_risk"] = json_rows(run.bus_risk().query("chance > 0").reset_index())
        if not run._lacks_branches:
            found["branch_risk"] = json_rows(run.branch_risk().query("chance > 0").reset_index())
        return found | {
            "recommended": run.recommended,
            "ruled_out": {name: [fault.text for fault in faults] for name, faults in run._judgement.faults.items()},
            "verdict": run._verdict(),
            "worst_bus": run._worst_bus(),
            "worst_branch": run._worst_branch(),
            "feeder_alone": run.provenance.get("feeder_alone"),
        }

    scenario = results.scenario
    provenance = results.provenance
    by_point = {point: figures(results.at(point)) for point in results._compared_points}
    document = {"scenario": scenario["name"], "days": scenario["days"], "seed": scenario["seed"]}
    document |= next(iter(by_point.values()))
    if results._points:
        document |= {"recommended": results.recommended, "verdict": sweeps.verdict(results, risk)}
        document["sweep"] = [{"values": results._points[p]["values"]} | own for p, own in by_point.items()]
        found = sweeps.hosting(results, risk)
        if found:
            document["hosting_capacity"] = json_rows(found[1])
    document |= {key: provenance[key] for key in _FACTS if key in provenance}
    return document | {"notices": results._notices()}


def _print_comparison(out: Console, results: Results, baseline: str | None, all_metrics: bool) -> None:
    comparison = results._compare(baseline)
    scenario = results.scenario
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
    if all_metrics:
        print_table(out, "The cost's 95th percentile, and its mean beyond that", results.tails().reset_index())
        for sentence in comparison.pairing_sentence(results.provenance.get("precision", {}).get("metric", "cost")):
            out.print(sentence)
    out.print("", *results._verdict(), sep="\n")


def _chosen(comparison: Comparison, all_metrics: bool) -> list[str]:
    if all_metrics:
        return comparison.metrics
    return [metric for metric in (*_MAIN, *comparison.own_metrics) if metric in comparison.metrics] + [
        metric
        for metric in _SHOWN_IF_ANY
        if metric in comparison.metrics and any(comparison.mean(policy, metric).mean for policy in comparison.policies)
    ]


def _fitting_tables(comparison: Comparison, metrics: list[str], width: int) -> Iterator[Table]:
    """As many tables as it takes to show every metric without folding a cell."""
    labels = {p: f"{p} (clairvoyant)" if p in comparison.clairvoyant else p for p in comparison.policies}
    first = [cell("\npolicy"), *map(cell, labels.values()), *(cell(f"Δ {labels[p]}") for p in comparison.challengers)]
    groups: list[list[list[Text]]] = [[first]]
    for metric in metrics:
        column = [cell(f"{comparison.describe(metric).label}\n{comparison.unit(metric)}")]
        column += [cell(show(comparison.mean(policy, metric))) for policy in comparison.policies]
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
    return max(line.cell_len for one in cells for line in one.split(allow_blank=True))


def _difference(comparison: Comparison, policy: str, metric: str) -> Text:
    judgement = comparison.judgement(policy, metric)
    mark = "~ " if judgement == "within the noise" else ""
    return cell(mark + show(comparison.difference(policy, metric), signed=True), style=_STYLES.get(judgement, ""))
