"""What a comparison allows one to say."""

from math import comb

from cosim.results.comparison import Comparison, show
from cosim.results.statistics import Estimate

_VIOLATIONS = "voltage_violation_hours"
_JUDGED = ("cost", "losses_kwh", "voltage_violation_hours", "peak_import_kw")


def verdict(comparison: Comparison) -> list[str]:
    if not comparison.challengers:
        return [f"Only {comparison.baseline} ran, so there is nothing to compare.", *_cautions(comparison)]
    if comparison.replications < 2:
        return ["One replication cannot tell a difference from noise. Run more.", *_cautions(comparison)]
    return [_ranking(comparison, metric) for metric in _JUDGED if comparison.varies(metric)] + _cautions(comparison)


def _ranking(comparison: Comparison, metric: str) -> str:
    label = comparison.describe(metric).label.capitalize()
    honest = [policy for policy in comparison.policies if policy not in comparison.clairvoyant]
    field = honest if len(honest) > 1 else comparison.policies
    best = min(field, key=lambda policy: comparison.mean(policy, metric).mean)
    # The leader is picked after the fact, so its leads are corrected for every pair of policies.
    leads = {other: comparison._paired(other, best, metric, comb(len(field), 2)) for other in field if other != best}
    if all(lead.is_zero for lead in leads.values()):
        return f"{label}: the same for every policy."
    close = [other for other, lead in leads.items() if not lead.excludes_zero]
    if len(close) == len(leads):
        return f"{label}: no policy is clearly best. The differences from {best}, the lowest, are within the noise."
    sentence = f"{label}: {best} is {'lowest' if close else 'best'}"
    if best != comparison.baseline:
        saving, scale = comparison.difference(best, metric), abs(comparison.mean(comparison.baseline, metric).mean)
        share = f" ({-saving.mean / scale:.1%})".replace("%", " %") if scale else ""
        amount = show(Estimate(-saving.mean, saving.half_width))
        sentence += f", {amount} {comparison.unit(metric)}{share} below {comparison.baseline}"
    if tied := [other for other in close if leads[other].is_zero]:
        sentence += f". It ties with {', '.join(tied)}"
    if (
        metric == "cost"
        and best != comparison.baseline
        and _VIOLATIONS in comparison.metrics
        and comparison.judgement(best, _VIOLATIONS) == "worse"
    ):
        sentence += f", but with {show(comparison.difference(best, _VIOLATIONS))} h more of voltage violations"
    if noisy := [other for other in close if other not in tied]:
        sentence += f". Its lead over {', '.join(noisy)} is within the noise"
    return f"{sentence}."


def _cautions(comparison: Comparison) -> list[str]:
    cautions = []
    best, shares = comparison.captured()
    if shares:
        listed = ", ".join(f"{p} {show(Estimate(100 * s.mean, 100 * s.half_width))} %" for p, s in shares.items())
        cautions.append(f"Share of {best}'s saving captured: {listed}.")
    for policy in comparison.policies:
        if policy in comparison.clairvoyant:
            cautions.append(f"{policy} is clairvoyant: it saw the future, so it is a reference, not a rival.")
        if "reserve_called_kwh" in comparison.metrics and (
            called := comparison.mean(policy, "reserve_called_kwh").mean
        ):
            cautions.append(
                f"{policy} delivers {100 * comparison.mean(policy, 'reserve_delivered_kwh').mean / called:.1f} % of the "
                f"reserve called. It earns {show(comparison.mean(policy, 'reserve_income'))} {comparison._currency}, and gives "
                f"up {show(comparison.difference(policy, 'cost_before_reserve'))} of trade against {comparison.baseline}."
            )
        if diverged := int(comparison._samples[policy]["diverged_steps"].sum()):
            cautions.append(
                f"{policy} had {diverged} steps with no power-flow solution. They count as violations, "
                "and are left out of losses, voltages and peaks."
            )
    if "ev_unmet_kwh" in comparison.metrics:
        short = [policy for policy in comparison.challengers if comparison.judgement(policy, "ev_unmet_kwh") == "worse"]
        amounts = ", ".join(f"{policy} {show(comparison.difference(policy, 'ev_unmet_kwh'))} kWh" for policy in short)
        if short:
            cautions.append(f"Cost leaves out unmet charging, which is above {comparison.baseline}'s for: {amounts}.")
    return cautions
