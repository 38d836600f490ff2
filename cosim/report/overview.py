"""A run at a glance, for the terminal and for a notebook: the answer, one table, and what to bear in mind."""

from typing import NamedTuple

from cosim.agents.kinds import SERVICES
from cosim.results.comparison import Comparison, show
from cosim.results.results import Results
from cosim.results.verdict import verdict

RECOMMENDED = "*"
RULED_OUT = "x"
WITHIN_NOISE = "~"
_USUAL = (
    "voltage_violation_hours",
    "losses_kwh",
    "peak_import_kw",
    "overload_hours",
    "ev_unmet_kwh",
    "v_min_pu",
    "battery_cycles",
    "renewable_use",
)
_TROUBLES = ("failed_solves", "timed_out_solves", "softened_limits", "diverged_steps")


class Column(NamedTuple):
    """Of the table. Its cells run over the policies."""

    label: str
    unit: str
    cells: list[str]
    judgements: list[str] | None = None
    """Of differences, as `Comparison.judgement` words them."""


class Overview(NamedTuple):
    """Of one point of a run."""

    heading: str
    answer: list[str]
    """The recommendation, and what is wrong whatever the policy."""
    columns: list[Column]
    """The policies, the objective and its difference, then other metrics with the most telling first."""
    legend: str
    remarks: list[str]
    """Every exclusion and caution, and where the feeder suffers most."""
    rankings: list[str]
    """Who is best on the other metrics, which the table shows too."""


def overview(run: Results, baseline: str | None) -> Overview:
    """`run` is no sweep."""
    comparison = run._compare(baseline)
    recommendation, *others = verdict(run._judgement)
    remarks = [sentence.text for sentence in others if sentence.subject not in comparison.metrics]
    scenario = run.scenario
    return Overview(
        heading=f"{scenario['name']}: {counted(comparison.replications, 'replication')} of "
        f"{counted(scenario['days'], 'day')}, seed {scenario['seed']}.",
        answer=[recommendation.text, *run._alone_sentences()],
        columns=_columns(run, comparison),
        legend=_legend(comparison),
        remarks=[*remarks, *_troubles(comparison), *run._place_sentences()],
        rankings=[sentence.text for sentence in others if sentence.subject in comparison.metrics],
    )


def difference_text(comparison: Comparison, policy: str, metric: str) -> str:
    """From the baseline, marked if it is within the noise."""
    shown = show(comparison.difference(policy, metric), signed=True)
    if comparison.judgement(policy, metric) == "within the noise":
        return f"{WITHIN_NOISE} {shown}"
    return shown


def counted(count: float, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,g} {noun}s"


def _columns(run: Results, comparison: Comparison) -> list[Column]:
    asked = run._judgement.requirements
    objective = asked.minimise if asked.minimise in comparison.metrics else "cost"
    columns = [Column("", "policy", [_marked(run, comparison, policy) for policy in comparison.policies])]
    columns.append(_means(comparison, objective))
    if comparison.challengers:
        columns.append(_differences(comparison, objective))
    named = ["cost", *comparison.own_metrics, *asked.at_most, *asked.at_least]
    telling = [name for name in (_USUAL[0], *SERVICES, *_USUAL[1:]) if _tells_something(comparison, name)]
    for metric in dict.fromkeys([*named, *telling]):
        if metric != objective and metric in comparison.metrics:
            columns.append(_means(comparison, metric))
    return columns


def _tells_something(comparison: Comparison, metric: str) -> bool:
    """A single bus has no losses, and one voltage."""
    if not comparison.varies(metric):
        return False
    return metric != "v_min_pu" or comparison.varies("losses_kwh")


def _marked(run: Results, comparison: Comparison, policy: str) -> str:
    mark = " "
    if policy == run.recommended:
        mark = RECOMMENDED
    elif policy in run._judgement.faults:
        mark = RULED_OUT
    name = f"{policy} (clairvoyant)" if policy in comparison.clairvoyant else policy
    return f"{mark} {name}"


def _means(comparison: Comparison, metric: str) -> Column:
    cells = [show(comparison.mean(policy, metric)) for policy in comparison.policies]
    return Column(comparison.describe(metric).label, comparison.unit(metric), cells)


def _differences(comparison: Comparison, metric: str) -> Column:
    cells = []
    judgements = []
    for policy in comparison.policies:
        is_baseline = policy == comparison.baseline
        cells.append("" if is_baseline else difference_text(comparison, policy, metric))
        judgements.append("" if is_baseline else comparison.judgement(policy, metric))
    return Column(f"Δ {comparison.describe(metric).label}", comparison.unit(metric), cells, judgements)


def _legend(comparison: Comparison) -> str:
    legend = f"{RECOMMENDED} recommended, {RULED_OUT} ruled out. Means with 95 % intervals."
    if comparison.challengers:
        legend += f" Δ is the paired difference from {comparison.baseline}, and {WITHIN_NOISE} one within the noise."
    return legend


def _troubles(comparison: Comparison) -> list[str]:
    """Counts that are zero when all goes well."""
    sentences = []
    for metric in _TROUBLES:
        if metric in comparison.metrics:
            policies = [policy for policy in comparison.policies if comparison.samples(policy, metric).any()]
            if policies:
                sentences.append(f"There were {comparison.describe(metric).label} under {', '.join(policies)}.")
    return sentences
