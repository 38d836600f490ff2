"""Can the diffusion be trusted for these batteries, and can the wind model?"""

from math import inf, nan
from typing import Any

from cosim.errors import InputError, located
from cosim.methods.fluid_queue.farm import joint_states
from cosim.methods.fluid_queue.methods import smallest_battery_kwh
from cosim.methods.fluid_queue.problem import Store
from cosim.methods.fluid_queue.validation import figures
from cosim.methods.fluid_queue.validation.cases import (
    LOADS,
    Case,
    Solved,
    cdf_error,
    errors_by_load,
    solve,
    tail_error,
    trust,
)
from cosim.methods.fluid_queue.validation.measured import measured_cases
from cosim.methods.fluid_queue.validation.settings import Settings
from cosim.methods.fluid_queue.validation.settling import report_settling
from cosim.methods.job import Job
from cosim.report.findings import Findings
from cosim.scenario.schema import Scenario

_PHRASES = {
    "yes": "can be trusted for",
    "body only": "has the body of the CDF right, but not the tail, for",
    "tail only": "has the tail right, but not the body of the CDF, for",
    "no": "cannot be trusted for",
}


def run(job: Job, settings: Settings) -> Findings:
    """What `cosim validate` does."""
    findings = Findings(f"{job.scenario.name}: the distribution of stored energy")
    cases = _cases(job.scenario, settings, findings)
    for case in cases:
        with located(f"case '{case.name}'"):
            case.store.check_stable(case.load * case.store.drain_kw)
        if not case.solvable:
            findings.notices.append(
                f"{case.name}: {joint_states(case.turbines):,} joint states are too many for the exact method, "
                "so the simulation is the reference."
            )
    swept = {_battery(case, settings): case for case in cases if case.solvable and case.load}
    tasks = [(False, case) for case in cases] + [(True, case) for case in swept.values()]
    answers = job.map("validating", _work, (settings, job.scenario.seed), tasks)
    solved: list[Solved] = answers[: len(cases)]
    errors = dict(zip(swept, answers[len(cases) :], strict=True))

    _compare_methods(findings, settings, solved)
    if settings.record:
        _compare_with_record(findings, settings, solved)
    if settings.max_spill is not None or settings.max_shortfall is not None:
        _size(findings, settings, cases)
    findings.notices += [f"{one.case.name}: {warning}" for one in solved for warning in one.warnings]
    findings.figures = {"cdf": figures.distributions(solved, False), "tails": figures.distributions(solved, True)}
    if errors:
        findings.add_table("error-by-load", "The diffusion's CDF error", {"load": LOADS} | errors, printed=False)
        findings.figures["error-by-load"] = figures.error_against_load(errors, settings.tolerance)
    report_settling(job, findings, solved, settings.tolerance)
    return findings


def _work(shared: tuple[Settings, int], task: tuple[bool, Case]) -> Any:
    (settings, seed) = shared
    (sweep, case) = task
    return errors_by_load(settings, case) if sweep else solve(settings, case, seed)


def _cases(scenario: Scenario, settings: Settings, findings: Findings) -> list[Case]:
    given = {case.name or f"case {number + 1}": case for number, case in enumerate(settings.cases)}
    if len(given) < len(settings.cases):
        raise InputError("validation.cases: two have the same name. Give each its own.")
    if settings.record and given:
        with located("validation.record"):
            return measured_cases(settings.record, given, findings)
    turbines = [(table.ces, table.process()) for table in scenario.turbines for _ in range(table.devices)]
    if given and turbines:
        farm = [turbine for _, turbine in turbines]
        mean_kw = sum(turbine.mean_kw for turbine in farm)
        with located("validation.cases"):
            return [Case(name, farm, case.store(mean_kw)) for name, case in given.items()]
    cases = []
    for spec in scenario.ces if not settings.record else []:
        feeding = [turbine for outlet, turbine in turbines if outlet == spec.name]
        if feeding:
            drain_kw = spec.usual_output_kw(sum(turbine.mean_kw for turbine in feeding)) / spec.efficiency
            with located(f"ces '{spec.name}'"):
                store = Store.checked(drain_kw, spec.capacity_kwh, spec.reservation, spec.reserve_kwh)
            cases.append(Case(spec.name, feeding, store))
    if not cases:
        raise InputError(
            "there is nothing to validate. Give it [[turbines]], and either a [[ces]] that they feed or "
            "[[validation.cases]]. `cosim new NAME --from changling` writes an example."
        )
    return cases


def _battery(case: Case, settings: Settings) -> str:
    store = case.store
    size = "unbounded" if store.capacity_kwh == inf else f"{store.capacity_kwh:g} kWh"
    reserve = f", {'soft' if store.soft else 'hard'} reserve {store.reserve_kwh:g}" if store.reserve_kwh else ""
    wind = f", {case.name.rpartition(', ')[2]}" if settings.record or not settings.cases else ""
    return size + reserve + wind


def _compare_methods(findings: Findings, settings: Settings, solved: list[Solved]) -> None:
    rows = []
    for one in solved:
        row: dict[str, Any] = {"case": one.case.name, "load": one.case.load}
        for method in ("simulation", "diffusion"):
            distribution = one.methods[method]
            compared = distribution is not one.reference
            row[f"{method}_cdf_error"] = cdf_error(distribution, one.reference) if compared else nan
            row[f"{method}_tail_error"] = tail_error(distribution, one.reference) if compared else nan
        rows.append(row | {"trust_diffusion": trust(settings, one.methods["diffusion"], one.reference)})
    caption = "Errors against the exact solution. A tail error is relative: +1 is twice the true chance"
    _judge(findings, "The diffusion", findings.add_table("errors", caption, rows), "trust_diffusion")
    findings.add_table(
        "distributions",
        "Each method's figures",
        [
            {"case": one.case.name, "method": method, "mean_kwh": soc.mean_kwh, "p99_kwh": float(soc.quantile(0.99))}
            | {key: getattr(soc, key) for key in ("p_empty", "p_full", "spilled_share", "shortfall_share")}
            for one in solved
            for method, soc in (one.methods | one.case.replays).items()
        ],
        printed=False,
    )


def _compare_with_record(findings: Findings, settings: Settings, solved: list[Solved]) -> None:
    rows = [
        {
            "case": one.case.name,
            "record": period.removeprefix("replay, "),
            "model_cdf_error": cdf_error(one.reference, replayed),
            "model_spill": one.reference.spilled_share,
            "replayed_spill": replayed.spilled_share,
            "trust_model": trust(settings, one.reference, replayed),
        }
        for one in solved
        for period, replayed in one.case.replays.items()
    ]
    table = findings.add_table("model-errors", "The fitted model, solved exactly, against the replayed record", rows)
    period = table.record.iloc[-1]
    _judge(findings, f"On the {period}, the wind model", table[table.record == period], "trust_model")


def _judge(findings: Findings, subject: str, table: Any, column: str) -> None:
    for answer, phrase in _PHRASES.items():
        names = table.case[table[column] == answer].tolist()
        if names:
            findings.verdict.append(f"{subject} {phrase}: {'; '.join(names)}.")


def _size(findings: Findings, settings: Settings, cases: list[Case]) -> None:
    rows = []
    for case in cases:
        row: dict[str, Any] = {"case": case.name}
        for method in ("exact" if case.solvable else "simulation", "diffusion"):
            try:
                row[f"{method}_kwh"] = smallest_battery_kwh(
                    case.turbines,
                    case.store.drain_kw,
                    max_spill=settings.max_spill,
                    max_shortfall=settings.max_shortfall,
                    method=method,
                    reservation="soft" if case.store.soft else "hard",
                    reserve_kwh=case.store.reserve_kwh,
                )
            except InputError as error:
                row[f"{method}_kwh"] = nan
                findings.notices.append(f"{case.name}: {error}")
                break
        rows.append(row)
    findings.add_table("smallest-battery", "The smallest battery that meets the target, reserve included", rows)
