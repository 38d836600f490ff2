"""A sweep as tables and sentences, for the terminal and the page alike."""

import pandas as pd

from cosim.results.comparison import complete
from cosim.results.results import Results
from cosim.results.risk import vehicle_key
from cosim.results.verdict import verdict as verdict_of

METRICS = ("cost", "losses_kwh", "voltage_violation_hours", "peak_import_kw", "ev_unmet_kwh")


def describe_point(results: Results, point: int) -> str:
    return ", ".join(f"{key} = {value}" for key, value in results._points[point]["values"].items())


def means(results: Results) -> pd.DataFrame:
    labels = ["point", *results.scenario["sweep"], "policy"]
    return (
        complete(results.table)
        .groupby(labels, sort=False, dropna=False)[[m for m in METRICS if m in results.table]]
        .mean()
        .reset_index()
    )


def hosting(results: Results, risk: float | None) -> tuple[str, pd.DataFrame] | None:
    if not (key := vehicle_key(list(results.scenario["sweep"]))):
        return None
    share = results.scenario["output"]["hosting_risk"] if risk is None else risk
    caption = (
        f"Hosting capacity: the highest {key} with at most a {100 * share:g} % chance of a violation or overload. "
        "It is assured where the chance's whole interval is that low"
    )
    return caption, results.hosting_capacity(share)


def verdict(results: Results, baseline: str | None, risk: float | None) -> list[str]:
    points = results._compared_points
    sentences = results._alone_sentences()
    if (found := hosting(results, risk)) and len(results.scenario["sweep"]) == 1:
        ranked = found[1].sort_values("capacity", ascending=False, kind="stable")
        listed = [
            f"{row.policy} "
            + ("none of those tried" if pd.isna(row.capacity) else f"{row.capacity:,.0f}")
            + " or more" * (row.limited_by == "the sweep's end")
            for row in ranked.itertuples()
        ]
        sentences.append(f"Vehicles that the feeder can host: {', '.join(listed)}.")
    for point in points if len(points) <= 4 else (points[0], points[-1]):
        run = results.at(point)
        said = [verdict_of(run._compare(baseline))[0], *run._place_sentences()]
        sentences.append(f"At {describe_point(results, point)}: {' '.join(said)}")
    if lost := [point for point in range(len(results._points)) if point not in points]:
        sentences.append(
            f"Failures leave nothing to compare at {len(lost)} point(s), the first at "
            f"{describe_point(results, lost[0])}."
        )
    return sentences
