"""What a battery earns on a forecast schedule and on a perfect one, with and without a cap on the import."""

from itertools import product

import numpy as np
from matplotlib.figure import Figure

from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.foundation.spec import Spec
from cosim.methods.job import Job
from cosim.methods.plans import plan_for
from cosim.policies.day_ahead import Cap, DayAhead
from cosim.report import style
from cosim.report.findings import Findings
from cosim.results.comparison import show
from cosim.results.statistics import estimate
from cosim.scenario.schema import OutputSpec
from cosim.simulation.batch import Outcome, simulate
from cosim.simulation.plan import Plan

_BARE = "no battery"
_FORECAST = "forecast schedule"
_OPTIMAL = "optimal schedule"
_Case = tuple[str, bool]
"""A schedule, and whether it is capped."""


class Settings(Spec):
    """The study `day-ahead-value`."""

    peak_cap_kw: Cap = "lowest"
    """The cap on the import, or `"lowest"` for the lowest that each day's plan can meet."""


class _Foreseeing(DayAhead):
    clairvoyant = True


def run(job: Job, settings: Settings) -> Findings:
    """The study `day-ahead-value`."""
    scenario = job.scenario
    feeder = job.feeder()
    if not scenario.batteries or scenario.days < 1:
        raise InputError("this study needs a table [[batteries]], and days of at least 1.")
    output = OutputSpec(traces=["import_kw", "batteries_kw"], trace_replications=scenario.replications)
    plans = {(_BARE, False): plan_for(job, feeder, batteries=[], output=output)}
    for capped, (name, policy) in product((False, True), ((_FORECAST, DayAhead), (_OPTIMAL, _Foreseeing))):
        contender = {name: policy(peak_cap_kw=settings.peak_cap_kw if capped else None)}
        plans[name, capped] = plan_for(job, feeder, contender, output=output)
    tasks = list(product(plans, range(scenario.replications)))
    played = iter(job.map("scheduling", _play, plans, tasks))
    outcomes = {case: [next(played) for _ in range(scenario.replications)] for case in plans}
    outcomes[_BARE, True] = outcomes[_BARE, False]

    day_steps = 1440 // scenario.step_minutes
    currency = scenario.market.currency
    cost = {case: np.array([run.metrics["cost"] for run in runs]) / scenario.days for case, runs in outcomes.items()}
    peak_kw = {case: np.array([_daily_peak_kw(run, day_steps) for run in runs]) for case, runs in outcomes.items()}
    findings = Findings(f"{scenario.name}: the value of a day-ahead schedule")
    headings = {
        "cost": f"cost, {currency} a day",
        "saving": f"saving, {currency} a day",
        "saving_half_width": f"its 95 % half-width, {currency} a day",
        "daily_peak_kw": "mean daily peak, kW",
    }
    for name, aim, capped in (
        ("cost", "Schedules of least cost", False),
        ("cap", "Schedules under the cap on the import", True),
    ):
        rows = [
            {
                "schedule": case[0],
                "cost": cost[case].mean(),
                "saving": (saving := estimate(cost[_BARE, False] - cost[case])).mean,
                "saving_half_width": saving.half_width,
                "daily_peak_kw": peak_kw[case].mean(),
                "highest_peak_kw": max(run.metrics["peak_import_kw"] for run in outcomes[case]),
                "failed_solves": sum(run.metrics.get("failed_solves", 0) for run in outcomes[case]),
            }
            for case in product((_BARE, _FORECAST, _OPTIMAL), [capped])
        ]
        findings.add_table(name, f"{aim}. The saving is against no battery", rows, headings=headings)

    def gap(values: dict[_Case, Floats], case: _Case, other: _Case) -> str:
        return show(estimate(values[case] - values[other]))

    forecast = (_FORECAST, False)
    optimal = (_OPTIMAL, False)
    findings.verdict += [
        f"A forecast schedule saves {gap(cost, (_BARE, False), forecast)} {currency} a day. "
        f"Forecast error costs {gap(cost, forecast, optimal)}.",
        f"With perfect forecasts the cap cuts the daily peak by {gap(peak_kw, optimal, (_OPTIMAL, True))} kW, "
        f"for {gap(cost, (_OPTIMAL, True), optimal)} {currency} a day.",
        f"Forecast error adds {gap(peak_kw, (_FORECAST, True), (_OPTIMAL, True))} kW to the capped peak.",
    ]
    for (name, capped), runs in outcomes.items():
        said = {subject: sentence for run in reversed(runs) for subject, sentence in run.notices.items()}
        findings.notices += [f"{name}{', capped' * capped}: {sentence}" for sentence in said.values()]
    findings.figures["first-day"] = _figure({case: runs[0] for case, runs in outcomes.items()}, day_steps)
    return findings


def _play(plans: dict[_Case, Plan], task: tuple[_Case, int]) -> Outcome:
    plan = plans[task[0]]
    return simulate(plan, plan.contenders[0], task[1])


def _daily_peak_kw(run: Outcome, day_steps: int) -> float:
    import_kw = run.traces["import_kw"]
    return float(import_kw[: len(import_kw) // day_steps * day_steps].reshape(-1, day_steps).max(axis=1).mean())


def _figure(runs: dict[_Case, Outcome], day_steps: int) -> Figure:
    figure, panels = style.panels(
        "The first day of the first replication, without and with the cap on the import",
        4,
        height=2.4,
        sharex=True,
        sharey="row",
    )
    rows = (("import_kw", "import, kW"), ("batteries_kw", "battery charging, kW"))
    for axes, ((trace, label), capped) in zip(panels, product(rows, (False, True)), strict=True):
        for number, name in enumerate((_BARE, _FORECAST, _OPTIMAL)):
            values = runs[name, capped].traces.get(trace)
            if values is not None:
                edges = np.linspace(0, 24, day_steps + 1)
                axes.stairs(values[:day_steps], edges, baseline=None, linewidth=1.4, label=name, **style.line(number))
        style.hours_along(axes)
        if axes in panels[:2]:
            style.label(axes, y="" if capped else label, title="under the cap" if capped else "least cost")
        else:
            style.label(axes, "hour of the day", "" if capped else label)
    style.legend(figure)
    return figure
