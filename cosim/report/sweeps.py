"""A sweep as tables and sentences, for the terminal and the page alike."""

import pandas as pd

from cosim.errors import listing
from cosim.report.headings import Heading, verbatim, with_headings
from cosim.results.comparison import complete
from cosim.results.hosting import YEAR_DAYS, Risk, period_words, vehicle_key
from cosim.results.results import Results
from cosim.results.verdict import verdict as verdict_at

METRICS = ("cost", "losses_kwh", "voltage_violation_hours", "peak_import_kw", "ev_unmet_kwh")
_MOST_POINTS_IN_FULL = 4


def describe_point(results: Results, point: int) -> str:
    """The swept keys with their values at one point."""
    return ", ".join(f"{key} = {value}" for key, value in results._points[point]["values"].items())


def means(results: Results) -> pd.DataFrame:
    """The mean of the main metrics, and the verdict, for each point and policy."""
    labels = ["point", *results.scenario["sweep"], "policy"]
    metrics = [metric for metric in (*METRICS, *results.scenario.get("metrics", {})) if metric in results.table]
    table = complete(results.table).groupby(labels, sort=False, dropna=False)[metrics].mean().reset_index()
    rows = zip(table["point"], table["policy"], strict=True)
    table["verdict"] = [results.at(point)._judgement.standing(policy) for point, policy in rows]
    comparison = results.at(results._compared_points[0])._judgement.comparison
    return with_headings(table, verbatim(*labels) | {metric: comparison.heading(metric) for metric in metrics})


def hosting(results: Results, risk: Risk) -> tuple[str, pd.DataFrame] | None:
    """The caption and table of hosting capacity, or None if no number of vehicles is swept."""
    key = vehicle_key(list(results.scenario["sweep"]))
    if not key:
        return None
    caption = (
        f"Hosting capacity: the highest {key} at which a policy meets the requirements, with at most "
        f"{_risk_words(results, risk)}. It is assured where the chance's whole interval is that low"
    )
    table = results.hosting_capacity(risk.share, period=risk.period)
    headings = {name: Heading(f"{name}, vehicles", missing="none") for name in ("capacity", "assured")}
    return caption, with_headings(table, verbatim(*results.scenario["sweep"]) | headings | {"period_days": None})


def _risk_words(results: Results, risk: Risk) -> str:
    return risk.words(results.scenario["days"])


def verdict(results: Results, risk: Risk) -> list[str]:
    """The sentences that sum up a sweep."""
    points = results._compared_points
    sentences = [*results._alone_sentences(), _overall(results), *_hosting_sentences(results, risk)]
    if len(points) <= _MOST_POINTS_IN_FULL:
        for point in points:
            run = results.at(point)
            said = [*(sentence.text for sentence in verdict_at(run._judgement)), *run._place_sentences()]
            sentences.append(f"At {describe_point(results, point)}: {' '.join(said)}")
    else:
        sentences += _each_subject_once(results)
    lost = [point for point in range(len(results._points)) if point not in points]
    if lost:
        sentences.append(
            f"Failures leave nothing to compare at {len(lost)} point(s), the first at "
            f"{describe_point(results, lost[0])}."
        )
    return sentences


def _overall(results: Results) -> str:
    if results.recommended:
        return f"Recommended at every point: {results.recommended}."
    points: dict[str | None, list[str]] = {}
    for point in results._compared_points:
        points.setdefault(results.at(point).recommended, []).append(f"({describe_point(results, point)})")
    parts = [f"{policy or 'No policy'} is recommended at {listing(places)}." for policy, places in points.items()]
    return " ".join(["No one policy is recommended at every point.", *parts])


def _each_subject_once(results: Results) -> list[str]:
    """The recommendation at both ends, and each exclusion and caution at the first point that has it."""
    points = results._compared_points
    found: dict[str, list[tuple[int, str]]] = {}
    for point in points:
        for sentence in verdict_at(results.at(point)._judgement):
            found.setdefault(sentence.subject, []).append((point, sentence.text))
    recommendations = dict(found.pop("recommendation"))
    sentences = []
    for point in (points[0], points[-1]):
        said = [recommendations[point], *results.at(point)._place_sentences()]
        sentences.append(f"At {describe_point(results, point)}: {' '.join(said)}")
    for subject, ((point, text), *others) in found.items():
        if subject not in METRICS:
            more = f" The like holds at {len(others)} more point(s)." if others else ""
            sentences.append(f"At {describe_point(results, point)}: {text}{more}")
    return sentences


def _hosting_sentences(results: Results, risk: Risk) -> list[str]:
    found = hosting(results, risk)
    if found is None:
        return []
    sentences = []
    days = results.scenario["days"]
    if len(results.scenario["sweep"]) == 1:
        rivals = found[1][~found[1]["policy"].isin(results.provenance["clairvoyant"])]
        ranked = rivals.sort_values(["capacity", "policy"], ascending=[False, True])
        listed = ", ".join(f"{row.policy} {_size(row.capacity, row.limited_by)}" for row in ranked.itertuples())
        if listed:
            sentences.append(f"Vehicles that the feeder can host, at {_risk_words(results, risk)}: {listed}.")
    if risk.period == "replication" and days < YEAR_DAYS and risk.share:
        sentences.append(
            f"A chance of {100 * risk.share:g} % in {period_words(days)} is one of {100 * risk.in_year(days):.0f} % in "
            'a year. To state the risk for a year, set output.hosting_period = "year".'
        )
    needed = risk.replications_to_assure(days)
    if results.scenario["replications"] < needed and risk.share:
        sentences.append(
            f"{results.scenario['replications']:,} replications cannot assure so low a risk, so the true capacity may "
            f"be smaller. That takes at least {needed:,} of {period_words(days)}."
        )
    comparisons = [results.at(point)._judgement.comparison for point in results._compared_points]
    short = [own.independent_trials for own in comparisons if own.independent_trials < min(needed, own.replications)]
    if short and risk.share:
        sentences.append(
            f"The measured weeks fill only {min(short):.0f} independent replications, too few to assure so low a risk. "
            "Give longer series, or set output.these_weeks_only."
        )
    if risk.period == "year" and days < YEAR_DAYS and not results.provenance.get("draws_weeks", True):
        sentences.append(
            "Every replication covers the same days, which may not stand for a year. Set draw_weeks = true."
        )
    return sentences


def _size(capacity: float, limited_by: str) -> str:
    if pd.isna(capacity):
        return "none of those tried"
    return f"{capacity:,.0f} or more" if limited_by == "the sweep's end" else f"{capacity:,.0f}"
