"""Can the diffusion be trusted for these batteries, and can the wind model?"""

from math import inf
from typing import Any

from threadpoolctl import threadpool_limits

from cosim.errors import InputError, located
from cosim.methods.fluid_queue.farm import joint_states
from cosim.methods.fluid_queue.problem import Store
from cosim.methods.fluid_queue.validation import figures
from cosim.methods.fluid_queue.validation.cases import (
    LOADS,
    Case,
    Solved,
    errors_by_load,
    solve,
)
from cosim.methods.fluid_queue.validation.measured import measured_cases
from cosim.methods.fluid_queue.validation.settings import Settings
from cosim.methods.fluid_queue.validation.settling import report_settling
from cosim.methods.fluid_queue.validation.verdicts import compare_methods, compare_with_record, report_sizes
from cosim.methods.job import Job
from cosim.report.findings import Findings
from cosim.report.headings import verbatim
from cosim.scenario.schema import Scenario

_REPLAY_INSTEAD = "Give the file of that power as [validation.record], which replays it."


def run(job: Job, settings: Settings) -> Findings:
    """What `cosim validate` does."""
    with threadpool_limits(1):  # on these small matrices, more threads only spin
        return _validate(job, settings)


def _validate(job: Job, settings: Settings) -> Findings:
    findings = Findings(f"{job.scenario.name}: the distribution of stored energy")
    cases = _cases(job.scenario, settings, findings)
    for case in cases:
        with located(f"case '{case.name}'"):
            case.store.check_stable(case.load * case.store.drain_kw)
        if not case.solvable:
            findings.notices.append(
                f"{case.name}: {joint_states(case.long_run):,} joint states are too many for the exact method, "
                "so the simulation is the reference."
            )
    swept = {_battery(case, settings): case for case in cases if case.solvable and case.load}
    tasks = [(False, case) for case in cases] + [(True, case) for case in swept.values()]
    answers = job.map("validating", _work, (settings, job.scenario.seed), tasks)
    solved: list[Solved] = answers[: len(cases)]
    errors = dict(zip(swept, answers[len(cases) :], strict=True))

    if settings.record:
        compare_with_record(findings, settings, solved)
    compare_methods(findings, settings, solved)
    if settings.target:
        report_sizes(findings, settings.target, solved)
    findings.notices += [f"{one.case.name}: {warning}" for one in solved for warning in one.warnings]
    findings.figures = {"cdf": figures.distributions(solved, False), "tails": figures.distributions(solved, True)}
    if errors:
        findings.add_table(
            "error-by-load",
            "The diffusion's largest CDF error for each battery, at other loads",
            {"load": LOADS} | errors,
            printed=False,
            headings=verbatim(*errors),
        )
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
    driven = [table for table in (*scenario.turbines, *scenario.pv) if table.profile and table.devices]
    if given and turbines:
        if any(table.profile for table in scenario.turbines):
            raise InputError(f"validation.cases: a turbine follows a series. {_REPLAY_INSTEAD}")
        farm = [turbine for _, turbine in turbines]
        mean_kw = sum(turbine.mean_kw for turbine in farm)
        with located("validation.cases"):
            return [Case(name, farm, case.store(mean_kw)) for name, case in given.items()]
    cases = []
    for spec in scenario.ces if not settings.record else []:
        feeding = [turbine for outlet, turbine in turbines if outlet == spec.name]
        if any(table.ces == spec.name for table in driven):
            findings.notices.append(f"ces '{spec.name}' is left out, as a series feeds it. {_REPLAY_INSTEAD}")
        elif feeding:
            drain_kw = spec.usual_output_kw(sum(turbine.mean_kw for turbine in feeding)) / spec.efficiency
            with located(f"ces '{spec.name}'"):
                store = Store.checked(drain_kw, spec.capacity_kwh, spec.reservation, spec.reserve_kwh)
            cases.append(Case(spec.name, feeding, store))
    if not cases and findings.notices:
        raise InputError(findings.notices[0])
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
