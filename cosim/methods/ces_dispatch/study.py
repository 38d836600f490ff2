"""Nominal beside robust dispatch: the plans, sweeps of load and capacity, and the plans put to the test."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pydantic import Field

from cosim.errors import InputError
from cosim.foundation.spec import Positive, Spec
from cosim.methods.ces_dispatch.choices import CesOptions
from cosim.methods.ces_dispatch.headings import LIMITS, headings
from cosim.methods.ces_dispatch.planner import HourPlan
from cosim.methods.ces_dispatch.plans import Playback, Variant, altered, plan_day, play
from cosim.methods.ces_dispatch.rivals import report_rivals
from cosim.methods.job import Job
from cosim.methods.plans import plan_for
from cosim.report import style
from cosim.report.findings import Findings
from cosim.report.headings import with_headings
from cosim.results.comparison import show
from cosim.results.statistics import estimate
from cosim.scenario.validation import validate
from cosim.simulation.batch import simulate
from cosim.simulation.plan import Plan

_VARIANTS = [Variant(*choice) for choice in product(("soft", "hard"), (False, True), (False, True))]
_RIVAL = "price-threshold"


class Settings(Spec):
    """The study `ces-dispatch`. Its limits are those of the table [policy.ces-robust]."""

    load_factors: list[Positive] = [0.8, 0.9, 1.0, 1.1, 1.2]
    """The factors on the load at which the planned losses are plotted."""
    capacity_factors: list[Positive] = [0.5, 0.75, 1.0, 1.25, 1.5]
    """The factors on the stores' capacity at which the planned cost is plotted."""
    wind_bias: float = Field(0.2, gt=0, lt=1)
    """Each plan is played with this much less wind, the mean wind, and this much more."""
    compare_policies: bool = True
    """Whether `ces-plan`, full stores and doing nothing are played in those winds too."""


def run(job: Job, settings: Settings) -> Findings:
    """The study `ces-dispatch`."""
    scenario = job.scenario
    if not scenario.ces or scenario.days < 2:
        raise InputError("this study needs a [[ces]] with its turbines, and days of at least 2.")
    table = scenario.policy.get("ces-robust")
    limits = validate(CesOptions, (table.model_extra or {}) if table else {}, "policy", ("ces-robust",))
    plan = plan_for(job, job.feeder(), [_RIVAL], output=scenario.output.model_copy(update={"traces": []}))
    findings = Findings(f"{scenario.name}: nominal and robust dispatch of community storage")

    points = sorted(
        {(1.0, 1.0), *((f, 1.0) for f in settings.load_factors), *((1.0, f) for f in settings.capacity_factors)}
    )
    tasks = list(product(_VARIANTS, points))
    days = dict(zip(tasks, job.map("planning", _plan, (plan, limits), tasks), strict=True))
    _report_plans(findings, plan, days)

    biases = (-settings.wind_bias, 0.0, settings.wind_bias)
    replications = range(scenario.replications)
    games: list[Any] = [(v, days[v, (1.0, 1.0)], bias, r) for v, bias, r in product(_VARIANTS, biases, replications)]
    rivals = [(Variant(mode, False, True), None, 0.0, r) for mode in ("soft", "hard") for r in replications]
    played = job.map("playing", _play, (plan, limits), games + rivals)
    rows = [v.labels | {"wind_bias": bias} | row for (v, _, bias, _), row in zip(games + rivals, played, strict=True)]
    _report_play(findings, pd.DataFrame(rows[: len(games)]), pd.DataFrame(rows[len(games) :]), scenario.market.currency)
    if settings.compare_policies:
        report_rivals(job, findings, altered(plan, "hard"), limits, biases)
    for found in findings.tables.values():
        with_headings(found, headings(scenario.market.currency))
    return findings


def _plan(shared: tuple[Plan, CesOptions], task: tuple[Variant, tuple[float, float]]) -> list[HourPlan]:
    (plan, limits) = shared
    (variant, (load, capacity)) = task
    return plan_day(altered(plan, variant.reservation, load, capacity), variant.options(limits))


def _play(shared: tuple[Plan, CesOptions], task: tuple[Variant, Any, float, int]) -> dict[str, float]:
    (plan, limits) = shared
    (variant, day, bias, replication) = task
    plan = altered(plan, variant.reservation)
    if day is not None:
        return play(plan, Playback(day), bias, limits, replication)
    return {"cost": simulate(plan, plan.contenders[0], replication).metrics["cost"] / plan.scenario.days}


def _report_plans(findings: Findings, plan: Plan, days: dict[Any, list[HourPlan]]) -> None:
    rows = []
    hours = []
    unmet: dict[str, str] = {}
    for (variant, (load, capacity)), day in days.items():
        limits = {limit: sentence for hour in day for limit, sentence in hour.unmet.items()}
        rows.append(
            variant.labels
            | {"load_factor": load, "capacity_factor": capacity}
            | {key: sum(getattr(hour, key) for hour in day) for key in ("energy_cost", "wear_cost")}
            | {
                "losses_kwh": sum(hour.losses_kw for hour in day),
                "output_kw": np.mean([hour.output_kw.sum() for hour in day]),
                "reserve_kwh": np.mean([hour.reserve_kwh.sum() for hour in day]),
                "stored_kwh": np.mean([hour.stored_kwh.sum() for hour in day]),
                "unmet": ", ".join(limits),
            }
        )
        if (load, capacity) == (1, 1):
            unmet |= {f"{variant.labels['form']}, {variant.reservation}: {k}": text for k, text in limits.items()}
            hours += [
                variant.labels
                | {"hour": number, "ces": store.name, "reliability": hour.reliability}
                | {key: getattr(hour, key)[s] for key in ("output_kw", "reserve_kwh", "delivered_kw", "spill")}
                for number, hour in enumerate(day)
                for s, store in enumerate(plan.placement.ces)
            ]
    sweeps = pd.DataFrame(rows)
    base = sweeps.query("load_factor == 1 and capacity_factor == 1").drop(columns=["load_factor", "capacity_factor"])
    findings.add_table("plans", "A day as the formulas predict it, for all stores together", base)
    findings.add_table("hours", "Each store's plan", hours, printed=False)
    findings.add_table("sweeps", "The plans at other loads and capacities", sweeps, printed=False)
    findings.verdict += [f"Infeasible ({case.partition(':')[0]}). {sentence}" for case, sentence in unmet.items()]
    sweeps = sweeps.assign(cost=sweeps.energy_cost + sweeps.wear_cost)
    findings.figures["losses-by-load"] = _sweep_figure(
        "Planned losses against the load",
        sweeps.query("capacity_factor == 1"),
        ("load_factor", "losses_kwh", "losses, kWh a day"),
    )
    findings.figures["cost-by-capacity"] = _sweep_figure(
        "Planned cost, wear included, against the capacity",
        sweeps.query("load_factor == 1"),
        ("capacity_factor", "cost", f"cost, {plan.scenario.market.currency} a day"),
    )


def _sweep_figure(caption: str, sweep: pd.DataFrame, plotted: tuple[str, str, str]) -> Figure:
    x, y, y_label = plotted
    figure, panels = style.panels(caption, 2, height=3.2, sharey=True)
    for axes, (reservation, part) in zip(panels, sweep.groupby("reservation", sort=False), strict=True):
        for number, ((form, wear), line) in enumerate(part.groupby(["form", "wear"])):
            name = f"{form}, {'with' if wear else 'without'} wear"
            axes.plot(line[x], line[y], fillstyle="none", label=name, **(style.line(number) | style.mark(number)))
        missed = part[part.unmet != ""]
        if len(missed):
            axes.plot(missed[x], missed[y], "kx", markersize=9, label="a limit cannot be met")
        style.label(
            axes,
            f"factor on the {x.removesuffix('_factor')}",
            y_label if axes is panels[0] else "",
            f"{reservation} reservation",
        )
    style.legend(figure)
    return figure


def _report_play(findings: Findings, played: pd.DataFrame, rival: pd.DataFrame, currency: str) -> None:
    keys = ["reservation", "wear", "wind_bias"]
    means = played.groupby([*keys, "form"], sort=False).mean()
    broken = {
        f"{limit}_{form}": means[f"{limit}_broken"].xs(form, level="form")
        for limit in LIMITS
        for form in ("nominal", "robust")
    }
    caption = (
        "How often each limit is broken in the simulator. For spill this is the share of a store's runs, "
        "and otherwise the share of hours"
    )
    table = findings.add_table("broken-limits", caption, pd.DataFrame(broken).reset_index())
    findings.add_table("played", "Every replication of every plan", played, printed=False)
    for limit in LIMITS:
        nominal, robust = (100 * table[f"{limit}_{form}"].max() for form in ("nominal", "robust"))
        findings.verdict.append(
            f"At worst, the {limit} limit is broken {nominal:.0f} % of the time under a nominal plan, "
            f"and {robust:.0f} % under a robust one."
        )

    rows = []
    for planned in findings.tables["plans"].itertuples():
        same = (
            (played.reservation == planned.reservation) & (played.form == planned.form) & (played.wear == planned.wear)
        )
        own = played[same & (played.wind_bias == 0)]
        cost = (own.energy_cost + own.wear_cost).to_numpy()
        rows.append(
            {"reservation": planned.reservation, "form": planned.form, "wear": planned.wear}
            | {
                f"{source}_{key}": value
                for key in ("energy_cost", "wear_cost", "stored_kwh")
                for source, value in (("planned", getattr(planned, key)), ("real", own[key].mean()))
            }
            | {
                "above_rule": show(
                    estimate(cost - rival.cost[rival.reservation == planned.reservation].to_numpy()), True
                )
            }
        )
    caption = f"The steady state against the simulator, for a day at the mean wind. The rule is {_RIVAL}"
    steady = findings.add_table("steady-state", caption, rows)
    error = (steady.planned_energy_cost / steady.real_energy_cost - 1).abs().max()
    findings.verdict.append(
        f"The steady-state formulas miss the energy cost by up to {100 * error:.1f} %, and the stored energy by up to "
        f"{(steady.planned_stored_kwh - steady.real_stored_kwh).abs().max():,.0f} kWh. They cannot see that energy "
        f"held back now can be sold later: the robust plan with wear and a hard reserve costs "
        f"{steady.above_rule.iloc[-1]} {currency} a day against {_RIVAL}, which heeds none of the limits."
    )
