"""Results and findings as a notebook shows them."""

from cosim.report import run_figures, sweeps
from cosim.report.findings import Findings
from cosim.report.overview import overview
from cosim.report.page import fragment
from cosim.results.results import Results

_MOST_COLUMNS = 7
_MOST_PANELS = 4


def results_as_html(results: Results) -> str:
    """The answer, the main table and one figure. `cosim.summarise` shows the rest, which takes longer to draw."""
    return fragment(_of_sweep(results) if results._points else _of_run(results))


def _of_run(results: Results) -> Findings:
    seen = overview(results, None)
    findings = Findings(seen.heading, [*seen.answer, *seen.remarks], notices=results._notices())
    table = {", ".join(filter(None, (one.label, one.unit))): one.cells for one in seen.columns[:_MOST_COLUMNS]}
    findings.add_table("means", seen.legend, table)
    comparison = results._compare(None)
    if comparison.challengers:
        metrics = [metric for metric in sweeps.METRICS if comparison.varies(metric)]
        findings.figures["differences"] = run_figures.differences(comparison, metrics[:_MOST_PANELS])
    return findings


def _of_sweep(results: Results) -> Findings:
    title = f"{results.scenario['name']}: a sweep of {len(results._points)} points"
    findings = Findings(title, sweeps.verdict(results, results._risk()), notices=results._notices())
    hosting = sweeps.hosting(results, results._risk())
    if hosting:
        findings.add_table("hosting-capacity", *hosting)
    findings.add_table("sweep", "The means at every point", sweeps.means(results))
    return findings
