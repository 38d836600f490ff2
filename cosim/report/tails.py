"""The dear replications as a table, for the terminal and the page alike."""

import pandas as pd

from cosim.report.headings import Heading, with_headings
from cosim.results.comparison import Comparison
from cosim.results.results import Results

_NAMES = {"p95": "95th percentile (P95)", "cvar95": "mean beyond it (CVaR)"}
_PARTS = {"value": "", "ci_low": "_low", "ci_high": "_high"}


def tails_table(run: Results, comparison: Comparison) -> tuple[str, pd.DataFrame]:
    """Its caption, and a row for each policy."""
    tails = run.tails().unstack("figure").loc[comparison.policies]
    columns = {f"{name}{part}": tails[source, name].to_numpy() for name in _NAMES for source, part in _PARTS.items()}
    table = pd.DataFrame({"policy": comparison.policies} | columns)
    headings = {
        name: Heading(f"{text}, {comparison.unit('cost')}", (f"{name}_low", f"{name}_high"))
        for name, text in _NAMES.items()
    }
    caption = "The cost that 1 replication in 20 exceeds, and the mean cost of those, with 95 % intervals"
    if table.isna().any(axis=None):
        caption += ". An interval that is missing or open needs more replications"
    return caption, with_headings(table, headings)
