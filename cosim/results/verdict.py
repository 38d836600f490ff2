"""A judgement in sentences. Only a policy that qualifies is ever called best."""

from collections.abc import Iterator
from math import comb, isfinite
from typing import NamedTuple

import numpy as np

from cosim.results.comparison import show
from cosim.results.judgement import DEPTHS, Judgement
from cosim.results.statistics import Estimate

_ALSO_RANKED = ("cost", "losses_kwh", "voltage_violation_hours", "peak_import_kw")
_MOST_EXPORT_SHARE = 0.5
_MOST_SAVED_SHARE = 0.5
_MATERIAL_STOCK_SHARE = 0.2
"""Of the money that a policy's energy costs, as bought or as taken from store."""


class Sentence(NamedTuple):
    """One statement of a verdict."""

    subject: str
    """The same at every point of a sweep, so that a long one can say each thing once."""
    text: str


def verdict(judgement: Judgement) -> list[Sentence]:
    """The recommendation, then who was ruled out, then the other metrics and every caution."""
    return [
        Sentence("recommendation", _recommendation(judgement)),
        *_exclusions(judgement),
        *_rankings(judgement),
        *_cautions(judgement),
    ]


def _recommendation(judgement: Judgement) -> str:
    comparison = judgement.comparison
    best = judgement.recommended
    if judgement.unmeasured:
        return (
            f"No policy is recommended, as the requirements name {', '.join(judgement.unmeasured)}, "
            "which this run does not measure. Remove that from [requirements]."
        )
    if best is None:
        why = "none meets the requirements" if judgement.rivals or judgement.failures else "each one is clairvoyant"
        return f"No policy is recommended, as {why}."
    if len(comparison.policies) == 1 and not judgement.failures:
        return f"Only {best} ran, so there is nothing to compare. {_standing_alone(judgement, best)}"
    if len(judgement.qualified) == 1:
        parts = [f"Recommended: {best}, the only policy that qualifies."]
    else:
        parts = [f"Recommended: {best}. Of the policies that qualify, it has the lowest {_objective_label(judgement)}."]
    parts += _saving(judgement, best)
    if comparison.replications < 2:
        parts.append("One replication cannot tell a difference from noise. Run more.")
    else:
        parts += _lead(judgement, best)
    return " ".join(parts)


def _standing_alone(judgement: Judgement, policy: str) -> str:
    """The usual requirements only ask for no worse than another policy, which says nothing of one by itself."""
    comparison = judgement.comparison
    harms = [
        comparison.describe(metric).label
        for metric in DEPTHS
        if metric in comparison.metrics and comparison.samples(policy, metric).any()
    ]
    if harms:
        return f"No requirement rules it out, but it has hours of {' and '.join(harms)}."
    return "It meets the requirements."


def _objective_label(judgement: Judgement) -> str:
    asked = judgement.requirements
    priced = {"unmet charging": asked.unmet_price_per_kwh, "unserved load": asked.unserved_price_per_kwh}
    label = judgement.comparison.describe(asked.minimise).label
    names = [name for name, price in priced.items() if price]
    if names:
        return f"{label}, with {' and '.join(names)} priced in"
    return label


def _amount(judgement: Judgement, value: Estimate) -> str:
    return f"{show(value)} {judgement.comparison.unit(judgement.requirements.minimise)}"


def _pairs(policies: list[str]) -> int:
    """A leader is picked after the fact, so its leads are corrected for every pair."""
    return max(comb(len(policies), 2), 1)


def _saving(judgement: Judgement, best: str) -> list[str]:
    other = judgement.yardstick
    if other is None or other == best or other not in judgement.uncontrolled:
        return []
    saving = judgement.lead(best, other, len(judgement.comparison.policies) - 1)
    if saving.mean <= 0:
        return []
    share = saving.mean / np.nanmean(judgement.objective(other)) if _is_solid(judgement, other) else np.inf
    percent = f" ({100 * share:.1f} %)" if share <= _MOST_SAVED_SHARE else ""
    return [f"It saves {_amount(judgement, saving)}{percent} against {other}."]


def _is_solid(judgement: Judgement, policy: str) -> bool:
    """Whether a percentage of the objective means anything. A bill that nets income against outlay can be near zero."""
    comparison = judgement.comparison
    values = judgement.objective(policy)
    if not (values > 0).all():
        return False
    if not judgement.comparison.describe(judgement.requirements.minimise).unit.startswith("money"):
        return True

    def mean(metric: str) -> float:
        return comparison.mean(policy, metric).mean if metric in comparison.metrics else 0.0

    outlay = sum(abs(mean(part)) for part in ("energy_cost", "thermal_cost", "peak_cost", "reserve_income"))
    return mean("export_kwh") <= _MOST_EXPORT_SHARE * mean("import_kwh") and values.mean() >= outlay / 2


def _lead(judgement: Judgement, best: str) -> list[str]:
    leads = {other: judgement.lead(best, other, _pairs(judgement.qualified)) for other in judgement.qualified[1:]}
    tied = [other for other, lead in leads.items() if lead.is_zero]
    close = [other for other, lead in leads.items() if not lead.is_zero and not lead.excludes_zero]
    sentences = []
    if tied:
        sentences.append(f"It ties with {', '.join(tied)}.")
    if close and isfinite(leads[close[0]].half_width):
        sentences.append(f"Its lead over {', '.join(close)} is within the noise.")
    elif close:
        sentences.append(f"The data cannot tell its lead over {', '.join(close)} from noise.")
    elif runner_up := next((other for other in leads if other not in tied), None):
        is_stated = runner_up == judgement.yardstick and runner_up in judgement.uncontrolled  # as its saving
        amount = "" if is_stated else f", {_amount(judgement, leads[runner_up])},"
        sentences.append(f"Its lead over {runner_up}{amount} is beyond the noise.")
    return sentences


def _exclusions(judgement: Judgement) -> Iterator[Sentence]:
    for policy, faults in judgement.faults.items():
        kinds = ", ".join(fault.kind for fault in faults)
        yield Sentence(f"{policy}: {kinds}", f"Ruled out: {policy} {'. It '.join(fault.text for fault in faults)}.")
    best = judgement.recommended
    if best is not None and best != (forgone := judgement.rivals[0]):
        price = _amount(judgement, judgement.lead(forgone, best))
        yield Sentence(
            "price", f"The requirements cost {price}: {forgone}, which is ruled out, is that far below {best}."
        )
    if set(judgement.uncontrolled).isdisjoint(judgement.rivals) and judgement.yardstick and judgement.compared_metrics:
        yield Sentence(
            "stand-in",
            f"uncontrolled is not in the comparison, so {judgement.yardstick} stands in for it: no policy that does "
            "its job has fewer hours of violation and overload. Add uncontrolled to see whether no control is safer.",
        )


def _rankings(judgement: Judgement) -> Iterator[Sentence]:
    comparison = judgement.comparison
    field = judgement.qualified
    if len(field) < 2 or comparison.replications < 2:
        return
    among = " of those that qualify" if len(field) < len(comparison.policies) else ""
    for metric in _ALSO_RANKED:
        if metric == judgement.requirements.minimise or metric not in comparison.metrics:
            continue
        samples = {policy: comparison.samples(policy, metric) for policy in field}
        best = min(field, key=lambda policy: float(f"{comparison.mean(policy, metric).mean:.11g}"))
        leads = {p: comparison.gap(samples[p], samples[best], metric, _pairs(field)) for p in field if p != best}
        close = [other for other, lead in leads.items() if not lead.excludes_zero]
        label = comparison.describe(metric).label.capitalize()
        if all(lead.mean == 0 for lead in leads.values()):
            continue
        if len(close) == len(leads):
            yield Sentence(metric, f"{label}: the differences between the policies that qualify are within the noise.")
        elif close and all(leads[other].mean == 0 for other in close):
            yield Sentence(metric, f"{label}: {best} is lowest{among}, level with {', '.join(close)}.")
        elif close:
            yield Sentence(metric, f"{label}: {best} is lowest{among}, but not clearly below {', '.join(close)}.")
        else:
            yield Sentence(metric, f"{label}: {best} is best{among}.")


def _cautions(judgement: Judgement) -> Iterator[Sentence]:
    comparison = judgement.comparison
    if judgement.recommended:
        yield from _doubts(judgement, judgement.recommended)
        yield from _own_harm(judgement, judgement.recommended)
        yield from _one_off(judgement, judgement.recommended)
    for policy in sorted(comparison.clairvoyant):
        yield Sentence(
            f"{policy} saw", f"{policy} is clairvoyant: it saw the future, so it is a reference, not a rival."
        )
    yield from _captured(judgement)
    for policy in sorted(comparison.policies):
        yield from _reserve(judgement, policy)
    if judgement.failures and judgement.rivals:
        yield Sentence(
            "failures",
            "This verdict judges the policies that never failed on all of their replications. "
            "The table holds only those that every policy finished.",
        )
    for caveat in comparison.caveats():
        yield Sentence(caveat, caveat)


def _doubts(judgement: Judgement, best: str) -> Iterator[Sentence]:
    """What the recommended policy may do worse, though no requirement rules it out."""
    comparison = judgement.comparison
    asked = judgement.requirements
    missing_kwh = float(judgement.undelivered_kwh(best).mean())
    if judgement.charging_share(best) < 1 and not asked.unmet_price_per_kwh:
        percent = np.floor(1e4 * judgement.charging_share(best)) / 100
        yield Sentence(
            "unmet",
            f"{best} delivers {percent:.2f} % of the reachable charging. Its cost leaves out the other "
            f"{show(Estimate(missing_kwh, 0.0))} kWh. Set requirements.unmet_price_per_kwh to count them.",
        )
    watched = [*judgement.compared_metrics]
    if "energy_not_served_kwh" in comparison.metrics and not asked.unserved_price_per_kwh:
        watched.append("energy_not_served_kwh")
    for metric in dict.fromkeys(watched):
        why = "That is not clear of the noise" if metric in judgement.compared_metrics else "That has no price"
        worse = float(np.nanmean(judgement.worsening(best, metric)))
        if worse <= 1e-6 and DEPTHS.get(metric) in comparison.metrics:
            metric = DEPTHS[metric]
            why = "That is small, or not clear of the noise"
            worse = float(np.nanmean(judgement.worsening(best, metric)))
        if worse > 1e-6:
            yield Sentence(
                f"doubt {metric}",
                f"Caution: {best} is {show(Estimate(worse, 0.0))} {comparison.unit(metric)} worse than "
                f"{judgement.yardstick} on {comparison.describe(metric).label}. {why}, so it is not ruled out.",
            )
    for metric, limit in (*asked.at_most.items(), *asked.at_least.items()):
        mean = comparison.mean(best, metric)
        if mean.too_few is None and mean.low < limit < mean.high:
            label = comparison.describe(metric).label
            yield Sentence(f"limit {metric}", f"Caution: {best} meets the limit on {label} only within the noise.")


def _own_harm(judgement: Judgement, best: str) -> Iterator[Sentence]:
    """Without `uncontrolled`, being no worse than the yardstick says little."""
    comparison = judgement.comparison
    if judgement.yardstick in judgement.uncontrolled:
        return
    for metric in DEPTHS:
        if metric in comparison.metrics and (hours := comparison.mean(best, metric).mean) > 1e-6:
            yield Sentence(
                f"own {metric}",
                f"Caution: {best} itself has {show(Estimate(hours, 0.0))} h of {comparison.describe(metric).label} "
                "per replication.",
            )


def _one_off(judgement: Judgement, best: str) -> Iterator[Sentence]:
    """A store can be filled or emptied only once, so a result that rests on that does not hold for a longer time."""
    comparison = judgement.comparison
    if not {"stored_energy_cost", "energy_cost"} <= set(comparison.metrics):
        return

    def stock_cost(policy: str) -> float:
        return comparison.mean(policy, "stored_energy_cost").mean

    own = stock_cost(best)
    turnover = abs(own) + abs(comparison.mean(best, "energy_cost").mean)
    others = [stock_cost(other) for other in judgement.qualified[1:]]
    if any(abs(own) - abs(other) > _MATERIAL_STOCK_SHARE * turnover for other in others):
        worth = f"{show(Estimate(abs(own), 0.0))} {comparison.unit('stored_energy_cost')}"
        change = "more" if own < 0 else "less"
        yield Sentence(
            "one-off",
            f"Caution: {best} ends with {change} stored energy than it had when the measured days began, worth "
            f"{worth}. It can do that only once, so its lead may not last. Raise days until that part is small.",
        )


def _captured(judgement: Judgement) -> Iterator[Sentence]:
    comparison = judgement.comparison
    start = judgement.yardstick
    if start is None or not comparison.clairvoyant:
        return
    savings = {p: comparison.samples(start, "cost") - comparison.samples(p, "cost") for p in comparison.policies}
    reference = max(sorted(comparison.clairvoyant), key=lambda policy: savings[policy].mean())
    if savings[reference].mean() <= 1e-9:
        return
    parts = []
    for policy in judgement.rivals:
        if policy != start:
            share = comparison.share(savings[policy], savings[reference])
            mark = " (ruled out)" if policy in judgement.faults else ""
            parts.append(f"{policy} {show(Estimate(100 * share.mean, 100 * share.half_width))} %{mark}")
    if parts:
        yield Sentence("captured", f"Share of {reference}'s saving captured, from {start}: {', '.join(parts)}.")


def _reserve(judgement: Judgement, policy: str) -> Iterator[Sentence]:
    comparison = judgement.comparison
    other = judgement.yardstick or policy
    if "reserve_called_kwh" not in comparison.metrics:
        return
    called_kwh = comparison.mean(policy, "reserve_called_kwh").mean
    if not called_kwh:
        return
    share = comparison.mean(policy, "reserve_delivered_kwh").mean / called_kwh
    income = f"{show(comparison.mean(policy, 'reserve_income'))} {comparison.unit('reserve_income')}"
    text = f"{policy} delivers {100 * share:.1f} % of the reserve called. It earns {income}"
    if other != policy:
        metric = "cost_before_reserve"
        given_up = comparison.gap(comparison.samples(policy, metric), comparison.samples(other, metric), metric)
        text += f", and gives up {show(given_up)} of trade against {other}"
    yield Sentence(f"{policy} reserve", f"{text}.")
