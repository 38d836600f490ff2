"""One day of the aggregator's dispatch: the payoff table, three scenarios, a sweep, and an AC replay."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cosim.agents.view import View
from cosim.errors import InputError, located
from cosim.foundation.arrays import Floats
from cosim.foundation.spec import Share, Spec
from cosim.methods.commitment import figures
from cosim.methods.commitment.day import Day, day_of
from cosim.methods.commitment.dispatch import Commitment, Conflict, Dispatch
from cosim.methods.commitment.options import CommitmentOptions
from cosim.methods.job import Job
from cosim.methods.plans import idle_controls, straight_plan
from cosim.optimisation.outlook import true_outlook
from cosim.report.findings import Findings
from cosim.report.headings import Heading, Headings
from cosim.scenario.validation import validate
from cosim.simulation.batch import simulate
from cosim.simulation.plan import Plan

_OBJECTIVES = ("system_profit", "owners_profit", "renewable_kwh")
_THERMAL = "1: thermal units"
_RENEWABLE = "2: and renewables"
_WHOLE = "3: and storage"


class Settings(Spec):
    """The study `aggregator`. It plans the day `start` on its true series, with the options of [policy.aggregator]."""

    initial_socs: list[Share] = [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
    """The day is also planned with each of these as the initial charge of the batteries that are not clusters."""


@dataclass(frozen=True)
class _Solved:
    day: Day
    series: Floats
    answer: Dispatch | Conflict | None


def run(job: Job, settings: Settings) -> Findings:
    """The study `aggregator`."""
    scenario = job.scenario
    feeder = job.feeder()
    table = job.scenario.policy.get("aggregator")
    options = validate(CommitmentOptions, (table.model_extra or {}) if table else {}, "policy", ("aggregator",))
    with located("policy.aggregator"):
        options.check_names(scenario)
    idle = [kind for kind in ("vehicles", "ces", "agents") if getattr(scenario, kind)]
    if idle:
        raise InputError(
            f"this study has no place for [[{idle[0]}]]. Remove it: a vehicle cluster is one of [[batteries]]."
        )
    variants: dict[Any, dict[str, Any]] = {
        _THERMAL: {"batteries": [], "turbines": [], "pv": []},
        _RENEWABLE: {"batteries": []},
        _WHOLE: {},
    }
    stores = [b for b in scenario.batteries if b.name not in options.clusters]
    for soc in settings.initial_socs:
        if stores and all(b.min_soc <= soc <= b.max_soc for b in stores):
            start = {"initial_soc": soc}
            variants[soc] = {
                "batteries": [b.model_copy(update=start) if b in stores else b for b in scenario.batteries]
            }
    one_day = {"days": 25 / 24, "step_minutes": 60, "outages": type(scenario.outages)()}
    plans = {key: straight_plan(job, feeder, **one_day, **changes)[0] for key, changes in variants.items()}
    solved = dict(zip(plans, job.map("dispatching", _solve, options, list(plans.values())), strict=True))
    whole = solved[_WHOLE].answer
    if not isinstance(whole, Dispatch):
        why = whole.sentence if whole else "A solve hit its limit: raise policy.aggregator.max_nodes or time_limit_s."
        raise InputError(f"the day has no schedule. {why}")

    findings = Findings(f"{scenario.name}: a day's dispatch for three objectives")
    currency = scenario.market.currency
    dispatches = {key: s.answer for key, s in solved.items() if isinstance(s.answer, Dispatch)}
    for key, case in solved.items():
        name = f"Scenario {key}" if isinstance(key, str) else f"An initial state of charge of {key:g}"
        if key not in dispatches:
            findings.notices.append(f"{name} has no schedule. {getattr(case.answer, 'sentence', 'A solve failed.')}")
        elif dispatches[key].stopped_early:
            findings.notices.append(f"{name}: the solve for its schedule stopped at its limit, short of the gap.")
    rows = pd.DataFrame([*whole.payoff, whole.objectives], columns=_OBJECTIVES).round(2)
    rows.insert(0, "maximised", [*(name.replace("_", " ") for name in _OBJECTIVES), "the weighted sum"])
    headings = _headings(currency)
    findings.add_table(
        "payoff",
        "The day's results when each objective is maximised alone, and then all together",
        rows,
        headings=headings,
    )
    listed = [
        {"scenario": key} | _figures_of(d) | {"thermal_swing_kw": np.ptp(d.thermal_kw.sum(axis=0))}
        for key, d in dispatches.items()
        if isinstance(key, str)
    ]
    findings.add_table(
        "scenarios", "Thermal units alone, with renewables, and with storage too", listed, headings=headings
    )
    swept = {key: d for key, d in dispatches.items() if not isinstance(key, str)}
    sweep = [{"initial_soc": soc} | _figures_of(d) | {"owners_best": d.payoff[1, 1]} for soc, d in swept.items()]
    day = solved[_WHOLE].day
    plan = plans[_WHOLE]
    findings.add_table(
        "schedule",
        "The dispatch. Positive power is drawn",
        _schedule(plan, day, whole),
        printed=False,
        headings=headings,
    )
    shares = 100 * (whole.objectives - whole.payoff.min(axis=0) + 1e-9) / (np.ptp(whole.payoff, axis=0) + 1e-9)
    findings.verdict.append(
        f"The system earns {whole.objectives[0]:,.0f} {currency} and the owners {whole.objectives[1]:,.0f}, with "
        f"{whole.objectives[2]:,.0f} kWh of renewables. "
        f"That is {', '.join(f'{share:.0f} %' for share in shares.clip(0, 100))} of their ranges."
    )
    _replay(findings, plan, solved[_WHOLE], whole)

    clustered = np.array([b.spec.name in options.clusters for b in plan.placement.batteries], dtype=bool)
    names = np.array([battery.name for battery in plan.placement.batteries])
    for key, caption, chosen in (
        ("storage", "The storage's schedule", ~clustered),
        ("clusters", "The vehicles' schedule", clustered),
    ):
        if chosen.any():
            findings.figures[key] = figures.stores(caption, day, names[chosen], {"": whole.store_kw[chosen]}, currency)
    findings.figures["thermal"] = figures.thermal(day, {k: d for k, d in dispatches.items() if isinstance(k, str)})
    if swept:
        by_soc = findings.add_table(
            "initial-soc", "The results by the storage's initial state of charge", sweep, headings=headings
        )
        findings.figures["initial-soc"] = figures.sweep(by_soc, currency)
        pair = (min(swept, key=lambda soc, aim=aim: abs(soc - aim)) for aim in (0.3, 0.7))  # type: ignore[misc]
        cases = {f"initial state of charge {soc:g}": swept[soc].store_kw[~clustered] for soc in pair}
        findings.figures["two-starts"] = figures.stores(
            "The storage's schedule from two initial charges", day, names[~clustered], cases, currency
        )
    return findings


def _headings(currency: str) -> Headings:
    objectives = {"system profit": "system's profit", "owners profit": "owners' profit", "renewable kwh": "renewables"}
    return {
        "maximised": Heading("maximised", words=objectives),
        "system_profit": f"system's profit, {currency}",
        "owners_profit": f"owners' profit, {currency}",
        "owners_best": f"owners' best profit, {currency}",
        "renewable_kwh": "renewables, kWh",
        "initial_soc": "initial state of charge",
        "price": f"price, {currency}/kWh",
    }


def _figures_of(dispatch: Dispatch) -> dict[str, float]:
    return dict(zip(_OBJECTIVES, dispatch.objectives.round(2).tolist(), strict=True))


def _solve(options: CommitmentOptions, plan: Plan) -> _Solved:
    """The day is read from a policy's first view, so the study and the policy cannot drift apart."""
    views: list[View] = []
    simulate(plan, replace(plan.contenders[0].with_function(views.append), clairvoyant=True), 0)
    site = plan.site()
    clock_h = np.array([view.hour_of_day for view in views if view.weekday == views[0].weekday])
    outlook = true_outlook(site, views[0], len(clock_h))
    day = day_of(site, views[0], outlook, clock_h, options)
    return _Solved(day, outlook.series, Commitment(day, site.feeder.shift_factors(), options).solve())


def _schedule(plan: Plan, day: Day, dispatch: Dispatch) -> dict[str, Any]:
    placed = plan.placement
    names = [
        f"{kind} {device.name}" for kind in ("thermal", "wind", "pv", "batteries") for device in getattr(placed, kind)
    ]
    columns: dict[str, Any] = {"hour": day.clock_h, "price": day.buy, "demand_kw": day.demand_kw.sum(axis=0)}
    columns |= {f"{name} kw": kw for name, kw in zip(names, dispatch.drawn_kw, strict=True)}
    stored = zip(placed.batteries, dispatch.energy_kwh, strict=True)
    return columns | {f"batteries {battery.name} soc": kwh / battery.spec.capacity_kwh for battery, kwh in stored}


def _replay(findings: Findings, plan: Plan, solved: _Solved, dispatch: Dispatch) -> None:
    """The slack bus supplies the losses, and the network's generators hold their voltages."""
    site = plan.site()
    day = solved.day
    network = plan.scenario.network
    p_kw, q_kvar, load_scale = plan.briefing().background(solved.series)
    drawn_kw = np.zeros_like(day.demand_kw)
    lines = site.feeder.shift_factors()
    np.add.at(drawn_kw, day.bus, dispatch.drawn_kw)
    flow = plan.grid.solve(p_kw + drawn_kw.T, q_kvar, load_scale)
    findings.notices += idle_controls(plan)
    dc_percent = 100 * np.abs(lines.factors @ (day.demand_kw + drawn_kw)) / lines.limit_kw[:, None]
    voltages = pd.DataFrame(flow.vm_pu)
    columns = {"hour": day.clock_h, "losses_kw": flow.losses_kw, "v_min_pu": voltages.min(axis=1)}
    columns |= {"v_max_pu": voltages.max(axis=1), "dc_loading_percent": dc_percent.max(axis=0, initial=0)}
    columns["ac_loading_percent"] = flow.loading_percent.max(axis=1, initial=0)
    headings = {f"{model}_loading_percent": f"highest {model.upper()} loading, %" for model in ("dc", "ac")}
    replay = findings.add_table(
        "ac-replay", "The dispatch in the AC power flow", columns, printed=False, headings=headings
    )
    outside = (replay.v_min_pu < network.v_min_pu) | (replay.v_max_pu > network.v_max_pu)
    findings.verdict.append(
        f"The DC model hides {replay.losses_kw.sum():,.0f} kWh of losses, voltages from {replay.v_min_pu.min():.3f} to "
        f"{replay.v_max_pu.max():.3f} p.u. ({outside.sum()} h outside the limits), and "
        f"{(replay.ac_loading_percent > 100).sum()} h of overload: the highest loading is "
        f"{replay.ac_loading_percent.max():.0f} %, where it plans {replay.dc_loading_percent.max():.0f} %."
    )
    if not flow.converged.all():
        findings.notices.append(
            f"{np.sum(~flow.converged)} hours have no AC solution, and are left out of those figures."
        )
    findings.figures["ac-replay"] = figures.replay(replay, (network.v_min_pu, network.v_max_pu))
