"""The tables and sentences that say what can be trusted, and how large a battery must be."""

from collections.abc import Sequence
from math import inf, nan
from typing import Any

from cosim.errors import InputError
from cosim.methods.fluid_queue.problem import SocDistribution
from cosim.methods.fluid_queue.sizing import Target
from cosim.methods.fluid_queue.validation.cases import CHECKED, FITTED, Case, Solved, cdf_error, tail_error
from cosim.methods.fluid_queue.validation.decisions import Decision
from cosim.methods.fluid_queue.validation.settings import Settings
from cosim.report.findings import Findings
from cosim.report.headings import Headings, in_percent

_RELATIVE = "The CDF's error is its largest gap. The other errors are relative: 100 % is twice the true value"
_HEADINGS: Headings = {
    **{f"{method}_cdf_error": f"{method} CDF error" for method in ("simulation", "diffusion", "model")},
    **{f"{method}_tail_error": in_percent(f"{method} tail error") for method in ("simulation", "diffusion")},
    **{f"{name}_error": in_percent(f"{name} error") for name in ("size", "spill", "shortfall")},
    **{f"diffusion_{name}_error": in_percent(f"diffusion {name} error") for name in ("size", "spill", "shortfall")},
    "trust_diffusion": "diffusion trusted",
    "trust_model": "model trusted",
    "model_spill": in_percent("model's spill"),
    "replayed_spill": in_percent("record's spill"),
    "p99_kwh": "99th percentile, kWh",
    "p_empty": in_percent("time empty"),
    "p_full": in_percent("time full"),
    "spilled_share": in_percent("spill"),
    "shortfall_share": in_percent("shortfall"),
    "its_spill_on_record": in_percent("its spill on the record"),
    "its_shortfall_on_record": in_percent("its shortfall on the record"),
}
_WORTH_SAYING = 1.1
"""A record that is repeated needs another size by this factor."""


def compare_methods(findings: Findings, settings: Settings, solved: Sequence[Solved]) -> None:
    """The simulation and the diffusion against the exact solution."""
    rows = []
    faults = {}
    for one in solved:
        row: dict[str, Any] = {"case": one.case.name, "load": one.case.load}
        for method in ("simulation", "diffusion"):
            distribution = one.methods[method]
            compared = distribution is not one.reference
            row[f"{method}_cdf_error"] = cdf_error(distribution, one.reference) if compared else nan
            row[f"{method}_tail_error"] = tail_error(distribution, one.reference) if compared else nan
        row |= {f"diffusion_{name}_error": error for name, error in one.diffusion.errors.items()}
        faults[one.case.name] = _faults(settings, one.diffusion, one.methods["diffusion"], one.reference)
        rows.append(row | {"trust_diffusion": "no" if faults[one.case.name] else "yes"})
    findings.add_table("errors", f"Against the exact solution. {_RELATIVE}", rows, headings=_HEADINGS)
    _judge(findings, "Against the exact solution, the diffusion", faults)
    findings.add_table(
        "distributions",
        "The stored energy by each method",
        [
            {"case": one.case.name, "method": method, "mean_kwh": soc.mean_kwh, "p99_kwh": float(soc.quantile(0.99))}
            | {key: getattr(soc, key) for key in ("p_empty", "p_full", "spilled_share", "shortfall_share")}
            for one in solved
            for method, soc in (one.methods | one.case.replays).items()
        ],
        printed=False,
        headings=_HEADINGS,
    )


def compare_with_record(findings: Findings, settings: Settings, solved: Sequence[Solved]) -> None:
    """Each fitted model against each period of the record."""
    rows = []
    faults: dict[str, dict[str, list[str]]] = {}
    for one in solved:
        for period, decision in one.on_record.items():
            found = _faults(settings, decision, decision.own, decision.true)
            faults.setdefault(period, {})[one.case.name] = found
            rows.append(
                {
                    "case": one.case.name,
                    "record": period,
                    "model_cdf_error": cdf_error(decision.own, decision.true),
                    "model_spill": decision.own.spilled_share,
                    "replayed_spill": decision.true.spilled_share,
                    **{f"{name}_error": error for name, error in decision.errors.items()},
                    "trust_model": "no" if found else "yes",
                }
            )
    caption = f"Each fitted model, solved exactly, against the record replayed over and over. {_RELATIVE}"
    findings.add_table("model-errors", caption, rows, headings=_HEADINGS)
    for period, by_case in faults.items():
        _judge(findings, f"On the {period}, repeated, the wind model", by_case)


def _faults(settings: Settings, decision: Decision, own: SocDistribution, true: SocDistribution) -> list[str]:
    """Each way in which a method is further off than the settings allow."""
    faults = []
    for name, error in decision.errors.items():
        if abs(error) > settings.decision_tolerance:
            subject = "size for the target" if name == "size" and settings.target else name
            faults.append(f"{subject} {_in_words(error)}")
    gap = cdf_error(own, true)
    if gap > settings.tolerance:
        faults.append(f"CDF off by {gap:.2g}")
    tail = tail_error(own, true)
    is_far_off = tail + 1 > settings.tail_factor or tail + 1 < 1 / settings.tail_factor
    if is_far_off and not faults:
        faults.append(f"tail {_in_words(tail)}")
    return faults


def _in_words(error: float) -> str:
    if error == inf:
        return "out of reach"
    if error > 999:
        return "over 1,000 times too large"
    if error >= 1:
        return f"{1 + error:.3g} times too large"
    if error < -0.999:
        return "next to zero"
    if error <= -0.5:
        return f"{1 / (1 + error):.3g} times too small"
    return f"{100 * abs(error):.0f} % too {'large' if error > 0 else 'small'}"


def _judge(findings: Findings, subject: str, faults: dict[str, list[str]]) -> None:
    trusted = [name for name, found in faults.items() if not found]
    others = [f"{name} ({', '.join(found)})" for name, found in faults.items() if found]
    if trusted:
        findings.verdict.append(f"{subject} can be trusted for: {'; '.join(trusted)}.")
    if others:
        findings.verdict.append(f"{subject} cannot be trusted for: {'; '.join(others)}.")


def report_sizes(findings: Findings, target: Target, solved: Sequence[Solved]) -> None:
    """The smallest battery by each method. With a record, its replay comes first, and checks the others."""
    rows = []
    answers: dict[str, None] = {}
    for one in solved:
        case = one.case
        row: dict[str, Any] = {"case": case.name}
        if case.records:
            row |= _record_sizes(findings, target, case)
            answers[_record_answer(case, row)] = None
        try:
            target.check(case.load * case.store.drain_kw, case.store.drain_kw)
            sizes_kwh = [one.diffusion.true_size_kwh, one.diffusion.own_size_kwh]
        except InputError as error:
            findings.notices.append(f"{case.name}: {error}")
            sizes_kwh = [nan, nan]
        row |= {f"{next(iter(one.methods))}_kwh": sizes_kwh[0], "diffusion_kwh": sizes_kwh[1]}
        if case.records and sizes_kwh[0] < inf:
            replayed = case.records[FITTED].replayed(case.store.sized(sizes_kwh[0]), repeated=False)
            row |= {"its_spill_on_record": replayed.spilled_share, "its_shortfall_on_record": replayed.shortfall_share}
        rows.append(row)
    caption = "The smallest battery that meets the target, reserve included"
    if answers:
        caption += ": on the record, and on each fitted model. The last columns replay the battery that the model picks"
    findings.add_table("smallest-battery", caption, rows, headings=_HEADINGS)
    findings.verdict[:0] = [answer for answer in answers if answer]


def _record_sizes(findings: Findings, target: Target, case: Case) -> dict[str, float]:
    sizes_kwh = {}
    for column, period, repeated in (
        ("record_kwh", FITTED, False),
        ("record_repeated_kwh", FITTED, True),
        ("check_period_kwh", CHECKED, False),
    ):
        if period not in case.records:
            continue
        try:
            sizes_kwh[column] = case.records[period].smallest_kwh(case.store, target, repeated)
        except InputError as error:
            sizes_kwh[column] = nan
            notice = f"On the {period}: {error}"
            if notice not in findings.notices:
                findings.notices.append(notice)
    return sizes_kwh


def _record_answer(case: Case, sizes_kwh: dict[str, Any]) -> str:
    """Empty if the record cannot meet the target."""
    once_kwh = sizes_kwh["record_kwh"]
    repeated_kwh = sizes_kwh["record_repeated_kwh"]
    parts = []
    if once_kwh < inf:
        parts.append(f"the fitted period needs {once_kwh:,.0f} kWh if the battery starts empty")
    if repeated_kwh < inf and not once_kwh / _WORTH_SAYING <= repeated_kwh <= once_kwh * _WORTH_SAYING:
        parts.append(f"repeated with its charge carried over, the fitted period needs {repeated_kwh:,.0f} kWh")
    if sizes_kwh.get("check_period_kwh", nan) < inf:
        parts.append(f"the check period needs {sizes_kwh['check_period_kwh']:,.0f} kWh from empty")
    if not parts:
        return ""
    store = case.store
    reserve = f" and a {'soft' if store.soft else 'hard'} reserve of {store.reserve_kwh:g} kWh"
    subject = f"a drain of {store.drain_kw:,.0f} kW{reserve if store.reserve_kwh else ''}"
    return f"Size by the replayed record. With {subject}, {'; '.join(parts)}."
