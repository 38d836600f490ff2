"""A run's results, for the terminal or as JSON."""

from collections.abc import Iterator
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from cosim.cli.output import WIDEST, cell, console, plain_table, print_json, print_notice, print_table, print_text
from cosim.report import sweeps
from cosim.report.cells import json_rows
from cosim.report.overview import Column, difference_text, overview
from cosim.report.tails import tails_table
from cosim.results.comparison import Comparison, referee_sentence, show
from cosim.results.hosting import Risk
from cosim.results.results import Results

_ALWAYS_SHOWN = 3
"""Columns: the policies, the objective and its difference."""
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
    """The recommendation, the table, the rest of the verdict and the referee's finding."""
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
        _print_sweep(out, results, risk)
    else:
        _print_comparison(out, results, baseline, all_metrics)
    precision = provenance.get("precision")
    if precision and precision["reached"] is not None:
        out.print(
            f"After {results.scenario['replications']} replications {precision['metric']} is known to "
            f"{precision['reached']:.2g} of the baseline's mean. {precision['asked']:g} was asked for."
        )
    for notice in results._notices():
        print_notice(out, notice)
    for sentence in referee_sentence(provenance["referee"], in_full=all_metrics):
        print_text(out, sentence, "dim")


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


def _print_sweep(out: Console, results: Results, risk: Risk) -> None:
    scenario = results.scenario
    print_text(out, f"{scenario['name']}: {scenario['replications']} replications at each point.", "dim")
    for sentence in sweeps.verdict(results, risk):
        print_text(out, sentence)
    found = sweeps.hosting(results, risk)
    if found:
        print_table(out, *found)
    print_table(out, "Means", sweeps.means(results))


def _print_comparison(out: Console, results: Results, baseline: str | None, all_metrics: bool) -> None:
    seen = overview(results, baseline)
    print_text(out, seen.heading, "dim")
    recommendation, *whatever_the_policy = seen.answer
    print_text(out, recommendation, "bold")
    for sentence in whatever_the_policy:
        print_text(out, sentence)
    remarks = seen.remarks
    if all_metrics:
        _print_every_metric(out, results, results._compare(baseline))
        remarks = [*seen.rankings, *remarks]
    else:
        out.print()
        out.print(_main_table(seen.columns, min(out.width, WIDEST)))
        print_text(out, f"{seen.legend} --all-metrics shows the rest.", "dim")
    out.print()
    for sentence in remarks:
        print_text(out, sentence)


def _main_table(columns: list[Column], width: int) -> Table:
    """With as many of the columns as fit."""
    shown: list[list[Text]] = []
    for column in columns:
        judgements = column.judgements or [""] * len(column.cells)
        cells = [cell(text, _STYLES.get(word, "")) for text, word in zip(column.cells, judgements, strict=True)]
        cells.insert(0, cell(f"{column.label}\n{column.unit}"))
        if len(shown) < _ALWAYS_SHOWN or _table_width([*shown, cells]) <= width:
            shown.append(cells)
    return _table_of(shown)


def _print_every_metric(out: Console, results: Results, comparison: Comparison) -> None:
    legend = "Means with 95 % intervals."
    if comparison.challengers:
        legend += (
            f" Rows marked Δ: paired differences from {comparison.baseline}, corrected for "
            f"{len(comparison.challengers)} comparison(s). ~ means within the noise."
        )
    out.print()
    print_text(out, legend)
    for table in _fitting_tables(comparison, comparison.metrics, out.width):
        out.print()
        out.print(table)
    print_table(out, *tails_table(results, comparison))
    for sentence in comparison.pairing_sentence(results.provenance.get("precision", {}).get("metric", "cost")):
        print_text(out, sentence)


def _fitting_tables(comparison: Comparison, metrics: list[str], width: int) -> Iterator[Table]:
    """As many tables as it takes to show every metric without folding a cell."""
    labels = {p: f"{p} (clairvoyant)" if p in comparison.clairvoyant else p for p in comparison.policies}
    first = [cell("\npolicy"), *map(cell, labels.values()), *(cell(f"Δ {labels[p]}") for p in comparison.challengers)]
    groups: list[list[list[Text]]] = [[first]]
    for metric in metrics:
        column = [cell(f"{comparison.describe(metric).label}\n{comparison.unit(metric)}")]
        column += [cell(show(comparison.mean(policy, metric))) for policy in comparison.policies]
        column += [_difference(comparison, policy, metric) for policy in comparison.challengers]
        if len(groups[-1]) > 1 and _table_width([*groups[-1], column]) > width:
            groups.append([first])
        groups[-1].append(column)
    for columns in groups:
        table = _table_of(columns)
        table.rows[len(comparison.policies) - 1].end_section = True
        yield table


def _table_of(columns: list[list[Text]]) -> Table:
    headers, *rows = zip(*columns, strict=True)
    return plain_table([header.plain for header in headers], rows)


def _table_width(columns: list[list[Text]]) -> int:
    widths = [max(line.cell_len for one in cells for line in one.split(allow_blank=True)) for cells in columns]
    return sum(widths) + 2 * (len(widths) - 1)


def _difference(comparison: Comparison, policy: str, metric: str) -> Text:
    style = _STYLES.get(comparison.judgement(policy, metric), "")
    return cell(difference_text(comparison, policy, metric), style)
