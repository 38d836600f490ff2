"""A run as findings: its verdict, tables and figures."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.networks.flow import NetworkError
from cosim.networks.pandapower_json import network_from_json
from cosim.report import run_figures, sweeps
from cosim.report.findings import Findings
from cosim.report.headings import in_percent, verbatim
from cosim.report.overview import counted, difference_text
from cosim.report.risk_map import risk_map
from cosim.report.tails import tails_table
from cosim.results import places
from cosim.results.comparison import Comparison, complete, referee_sentence, show
from cosim.results.hosting import period_words
from cosim.results.results import Results

_WORST_BRANCHES = 10
_PLACE_HEADINGS = {
    "chance": in_percent("chance (95 % interval)", ("ci_low", "ci_high")),
    "violation_hours": "mean violation, h",
    "overload_hours": "mean overload, h",
    "index": None,
}
_SECTIONS = {
    "Differences between the policies": ["means", "differences", "all-metrics", "trade-offs"],
    "Risk": ["tails", "worst-branches", "feeder-risk", "voltage-profile", "bus-risk", "branch-risk"],
    "Day by day": ["typical-day", "worst-day"],
    "Convergence": ["convergence"],
}


def summarise(results: Results, baseline: str | None = None, point: int | None = None) -> Findings:
    """Make the tables and figures that `cosim report` shows, for a notebook or a paper.

    Args:
        results: A run.
        baseline: The policy that the others are compared with. The default is the first.
        point: Of a sweep, the one shown in detail. The default is the last.

    Returns:
        The [`Findings`](study.md#findings): a verdict, tables and figures. Nothing is saved until you call their
        `save`.

    Raises:
        InputError: If the run has no such baseline, or no such point.
    """
    point = results._compared_points[-1] if point is None else point
    run = results.at(point)
    scenario = results.scenario
    provenance = results.provenance
    comparison = run._compare(baseline)
    metric = provenance.get("precision", {}).get("metric", "cost")
    days = counted(run.scenario["days"], "day")
    title = f"{scenario['name']}: {counted(comparison.replications, 'replication')} of {days}"
    findings = Findings(title, run._verdict(), notices=results._notices(), scenario=scenario)
    varied = [m for m in sweeps.METRICS if m in comparison.metrics and (m == "cost" or comparison.varies(m))]
    varied[1:1] = comparison.own_metrics  # next to the cost, as the figures draw only the first few
    _compare(findings, run, comparison, varied)
    if comparison.challengers and comparison.replications > 2:
        findings.figures["convergence"] = run_figures.convergence(comparison, metric)
    findings.add_table("tails", *tails_table(run, comparison))
    _places(findings, run, comparison)
    _days(findings, run, comparison)
    findings._sections = dict(_SECTIONS)
    if results._points:
        _sweep(findings, results, comparison, varied, point)
    findings._repeat = _how_to_repeat(provenance)
    return findings


def _compare(findings: Findings, run: Results, comparison: Comparison, metrics: list[str]) -> None:
    rows = [
        {"policy": p}
        | {comparison.heading(m): show(comparison.mean(p, m)) for m in metrics}
        | {"verdict": run._judgement.standing(p)}
        for p in comparison.policies
    ]
    findings.add_table("means", "Means, with 95 % intervals", rows)
    every = [
        [comparison.heading(m), *(show(comparison.mean(p, m)) for p in comparison.policies)] for m in comparison.metrics
    ]
    findings.add_table(
        "all-metrics",
        "Every metric's mean, with its 95 % interval",
        pd.DataFrame(every, columns=["", *comparison.policies]),
        printed=False,
        headings={"": "metric"} | verbatim(*comparison.policies),
    )
    if comparison.challengers:
        rows = [
            {"policy": p} | {comparison.heading(m): difference_text(comparison, p, m) for m in metrics}
            for p in comparison.challengers
        ]
        caption = f"Paired differences from {comparison.baseline}, with 95 % intervals. ~ marks one within the noise"
        findings.add_table("differences", caption, rows)
        findings.figures["differences"] = run_figures.differences(comparison, metrics[:4])
        against: list[str] = [m for m in ("losses_kwh", "voltage_violation_hours") if m in metrics] or [
            "peak_import_kw"
        ]
        findings.figures["trade-offs"] = run_figures.trade_offs(comparison, against)


def _places(findings: Findings, run: Results, comparison: Comparison) -> None:
    names = run.provenance["bus_names"]
    if len(names) == 1 or not run._contents.buses:
        return
    risks = run.bus_risk()
    period = period_words(run.scenario["days"])
    buses = places.buses_worst_first(risks.reset_index(), *run._band_pu)
    findings.add_table(
        "bus-risk",
        f"Each bus's chance of a violation in {period}, the worst first",
        buses,
        printed=False,
        headings=_PLACE_HEADINGS,
    )
    drawn = [comparison.baseline, run.recommended or comparison.baseline]
    for worst in (run._worst_bus(), run._worst_branch()):
        if worst and worst["beyond_limit"] and set(drawn).isdisjoint(worst["policies"]):
            drawn.append(worst["policies"][0])
    branches = _branches(findings, run, period) if run._contents.branches else None
    if not run._contents.network_json:  # recovered from a journal whose network is gone
        return
    try:
        net = network_from_json(run._contents.network_json, "the results' network")
    except NetworkError as error:
        raise InputError(str(error)) from None
    findings.figures["feeder-risk"] = risk_map(net, names, buses, branches, list(dict.fromkeys(drawn)), period)
    findings.figures["voltage-profile"] = run_figures.voltage_profile(net, risks, comparison, run._band_pu)


def _branches(findings: Findings, run: Results, period: str) -> pd.DataFrame:
    """Add their tables, and return every row with the worst first."""
    branches = places.branches_worst_first(run.branch_risk().reset_index())
    findings.add_table(
        "branch-risk",
        f"Each branch's chance of an overload in {period}, the worst first",
        branches,
        printed=False,
        headings=_PLACE_HEADINGS,
    )
    worst = branches.drop_duplicates("branch").head(_WORST_BRANCHES)
    which = "worst" if worst.chance.any() else "most loaded"
    columns = ["branch", "kind", "from_bus", "to_bus", "policy", "chance", "overload_hours", "max_loading_percent"]
    findings.add_table(
        "worst-branches",
        f"The {which} branches, each under its worst policy. The chance is for {period}",
        worst[columns],
        headings=_PLACE_HEADINGS | {"chance": in_percent("chance of an overload")},
    )
    return branches


def _days(findings: Findings, run: Results, comparison: Comparison) -> None:
    """Days are ranked by the baseline's lowest voltage, or on one bus by its peak."""
    kept = run._contents.traces
    scores = dict[tuple[int, int], float]()
    day_steps = 1440 // run.scenario["step_minutes"]
    for key in kept:
        if key.policy == comparison.baseline and all(key._replace(policy=p) in kept for p in comparison.policies):
            trace = run.trace(key.policy, key.replication)
            by_voltage = "v_min_pu" in trace and len(run.provenance["bus_names"]) > 1
            stress = -trace["v_min_pu"] if by_voltage else trace.get("import_kw")
            if stress is not None:
                daily = stress.groupby(np.arange(len(trace)) // day_steps).max().dropna()
                scores |= {(key.replication, day): value for day, value in daily.items()}
    if not scores:
        findings.notices.append("No day is drawn, as the run kept no traces of the import or the voltage.")
        return
    ranked = sorted(scores, key=scores.__getitem__)
    measure = "lowest voltage" if by_voltage else "peak"
    for name, (replication, day) in (("typical", ranked[len(ranked) // 2]), ("worst", ranked[-1])):
        traces = {
            p: run.trace(p, replication).iloc[day * day_steps :].head(day_steps).copy() for p in comparison.policies
        }
        rank = "median" if name == "typical" else name
        caption = (
            f"The {rank} of the {len(ranked)} traced days, ranked by the {measure} under {comparison.baseline}: "
            f"{traces[comparison.baseline].time.iloc[0]:%A %d %B}, in replication {replication}"
        )
        findings.figures[f"{name}-day"] = run_figures.day(caption, traces, comparison, 24 / day_steps)


def _sweep(findings: Findings, results: Results, comparison: Comparison, metrics: list[str], point: int) -> None:
    keys = list(results.scenario["sweep"])
    findings.verdict = sweeps.verdict(results, results._risk())
    findings.verdict.append(f"After the sweep, this page shows the point {sweeps.describe_point(results, point)}.")
    found = sweeps.hosting(results, results._risk())
    if found:
        findings.add_table("hosting-capacity", *found)
    findings.add_table("sweep", "The means at every point", sweeps.means(results), printed=False)
    at_points = {p: results.at(p)._compare(None) for p in results._compared_points} if len(keys) == 1 else None
    for number, key in enumerate(keys):
        findings.figures[f"sweep-{number}"] = run_figures.sweep(
            complete(results.table), key, comparison, metrics[:4], at_points
        )
    findings._sections = {
        "The sweep": ["hosting-capacity", "sweep", *(f"sweep-{n}" for n in range(len(keys)))]
    } | _SECTIONS


def _how_to_repeat(provenance: dict[str, Any]) -> list[str]:
    lines = [", ".join(f"{name} {number}" for name, number in provenance["versions"].items())]
    lines += [f"{path}: SHA-256 {digest}" for path, digest in provenance["inputs"].items()]
    lines += referee_sentence(provenance["referee"])
    return [provenance.get("command", "cosim.run(results.scenario)"), "\n".join(lines)]
