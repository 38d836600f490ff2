"""Tune the controller's terms on one period, and judge it in the simulator on the next."""

import datetime as dt
from itertools import product
from math import nan
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from cosim.agents.chance import Chance
from cosim.agents.outages import OutageSpec
from cosim.errors import InputError
from cosim.methods.fuzzy.controller import FuzzyController
from cosim.methods.fuzzy.design import expert_design
from cosim.methods.fuzzy.tuning import figures
from cosim.methods.fuzzy.tuning.fitness import Period
from cosim.methods.fuzzy.tuning.search import Genetics, Method, Start, expert_genes, tune
from cosim.methods.job import Job
from cosim.methods.plans import plan_for, straight_plan
from cosim.optimisation.evolution import Lineage
from cosim.optimisation.pareto import compromise_scores, non_dominated
from cosim.report.findings import Findings
from cosim.scenario.schema import OutputSpec
from cosim.simulation.batch import Outcome, simulate
from cosim.simulation.plan import Plan


class Settings(Genetics):
    """The study `fuzzy-tuning`. It runs straight on from the scenario's `start`, for its `days`, without outages."""

    train_days: int = Field(365, ge=1)
    """The first days are for tuning, and the rest for judging."""
    methods: list[Method] = Field(["nsga2", "aggregated", "cost", "peak"], min_length=1)
    """The [genetic searches](fuzzy.md#tuning) to run. The first gives the tuned controller."""
    starts: list[Start] = Field(["expert", "random"], min_length=1)
    """`expert` puts the untuned controller into the first generation. Each search runs from each of these starts."""


def run(job: Job, settings: Settings) -> Findings:
    """The study `fuzzy-tuning`."""
    scenario = job.scenario
    feeder = job.feeder()
    if not scenario.batteries or scenario.days < settings.train_days + 1:
        raise InputError(f"this study needs [[batteries]], and days above study.train_days ({settings.train_days}).")
    common: dict[str, Any] = {
        "output": OutputSpec(traces=["import_kw", "batteries_kw"], trace_replications=2),
        "outages": OutageSpec(),
    }
    early, timeline, _ = straight_plan(job, feeder, days=settings.train_days, **common)
    later = {"start": dt.date(1970, 1, 2) + dt.timedelta(days=int(timeline.local_minutes[-1] - 720) // 1440)}
    common |= later | {"days": scenario.days - settings.train_days, "draw_weeks": False, "warmup_days": 0}
    training = Period.record(early, 0)
    testing = Period.record(plan_for(job, feeder, **common), 1)

    cases = list(product(dict.fromkeys(settings.methods), dict.fromkeys(settings.starts)))
    seed = int(Chance(scenario.seed, 0).stream("tuning").integers(2**31))
    tuned = job.map("tuning", _tune, (training, settings, seed), cases)
    lineages = {f"{method} from {start}": lineage for (method, start), (lineage, _) in zip(cases, tuned, strict=True)}
    peaks = {"expert": expert_genes(training).reshape(3, 5)}
    peaks |= {name: lineage.genes[best].reshape(3, 5) for name, (lineage, best) in zip(lineages, tuned, strict=True)}
    designs = {name: expert_design().with_peaks(values) for name, values in peaks.items()}
    trained, tested = ({n: np.array(p.judge(d.system())) for n, d in designs.items()} for p in (training, testing))

    findings = Findings(f"{scenario.name}: a fuzzy controller tuned on {settings.train_days} days")
    first = next(iter(lineages))
    table = pd.DataFrame(
        [(name, *trained[name], *tested[name]) for name in designs],
        columns=["controller", "tuning_cost", "tuning_peak_kw", "cost", "monthly_peak_kw"],
    )
    table["score"] = compromise_scores(np.array(list(tested.values())))
    currency = scenario.market.currency
    headings = {"cost": f"cost, {currency}", "monthly_peak_kw": "mean monthly peak, kW"}
    by_period = {
        "tuning_cost": f"tuning cost, {currency}",
        "tuning_peak_kw": "tuning monthly peak, kW",
        "cost": f"later cost, {currency}",
        "monthly_peak_kw": "later monthly peak, kW",
        "score": "compromise score",
    }
    caption = "Each search's choice, on the tuning period and the later one. A higher score is better"
    findings.add_table("searches", caption, table, headings=by_period)
    controllers = {"expert": FuzzyController._of(designs["expert"]), "tuned": FuzzyController._of(designs[first])}
    plans = {"no battery": plan_for(job, feeder, **common, batteries=[])}
    plans |= {name: plan_for(job, feeder, [name], **common) for name in ("self-consumption", "oracle")}
    plans |= {name: plan_for(job, feeder, {name: controller}, **common) for name, controller in controllers.items()}
    outcomes = dict(zip(plans, job.map("judging", _play, None, list(plans.values())), strict=True))
    _compare(findings, outcomes, testing, headings)
    findings.verdict.append(
        f"The fitness loop and the simulator differ by {abs(tested[first][0] - outcomes['tuned'].metrics['cost']):.1e} "
        f"{currency} on the tuned controller. Run it with --policy tuned.toml."
    )

    labels = headings["cost"], headings["monthly_peak_kw"]
    findings.files |= {"tuned.toml": designs[first].text(), "expert.toml": designs["expert"].text()}
    points = lineages[first].objectives
    front = pd.DataFrame(points[non_dominated(points)], columns=["cost", "monthly_peak_kw"]).sort_values("cost")
    findings.add_table(
        "front", "The first search's front, on the tuning period", front, printed=False, headings=headings
    )
    findings.figures |= {
        "terms": figures.terms({"expert": peaks["expert"], "tuned": peaks[first]}, currency),
        "surface": figures.surfaces(controllers, training.steps, currency),
        "convergence": figures.convergence(lineages, labels),
        "front": figures.front(lineages, trained, labels),
    }
    return findings


def _tune(shared: tuple[Period, Settings, int], case: tuple[Method, Start]) -> tuple[Lineage, int]:
    return tune(shared[0], shared[1], *case, shared[2])


def _play(_: None, plan: Plan) -> Outcome:
    return simulate(plan, plan.contenders[0], 1)


def _compare(findings: Findings, outcomes: dict[str, Outcome], period: Period, headings: dict[str, str]) -> None:
    rows = []
    for name, outcome in outcomes.items():
        metrics = outcome.metrics
        moved_kwh = np.abs(outcome.traces.get("batteries_kw", 0)).sum() * period.step_hours
        rows.append(
            {
                "controller": name,
                "cost": metrics["cost"],
                "monthly_peak_kw": period.monthly_peak_kw(outcome.traces["import_kw"]),
            }
            | {"inverse_load_factor": 1 / (metrics["load_factor"] or nan), "grid_std_kw": metrics["grid_std_kw"]}
            | {"life_cycles": moved_kwh / period.batteries["capacity_kwh"].sum()}
        )
        findings.notices += [f"{name}: {sentence}" for sentence in outcome.notices.values()]
    caption = "The later period in the simulator. Front 1 is unbeaten on cost, peak over mean and spread together"
    others = {
        "inverse_load_factor": "peak over mean import",
        "grid_std_kw": "grid power spread, kW",
        "life_cycles": "energy moved, capacities",
        "pareto_front": "Pareto front",
    }
    table = findings.add_table("controllers", caption, rows, headings=headings | others)
    indices = table[["cost", "inverse_load_factor", "grid_std_kw"]].fillna(0).to_numpy()
    ranks = np.zeros(len(rows), int)
    while (left := np.flatnonzero(ranks == 0)).size:
        ranks[left[non_dominated(indices[left])]] = ranks.max() + 1
    table["pareto_front"] = ranks
    by_name = table.set_index("controller")

    def change(name: str, base: str, column: str) -> str:
        return f"{100 * (by_name[column][name] - by_name[column][base]) / (abs(by_name[column][base]) or nan):+.1f} %"

    findings.verdict += [
        f"Against no battery, the expert controller changes cost by {change('expert', 'no battery', 'cost')} "
        f"and the spread of grid power by {change('expert', 'no battery', 'grid_std_kw')}.",
        f"Tuning changes cost by a further {change('tuned', 'expert', 'cost')} and the monthly peak by "
        f"{change('tuned', 'expert', 'monthly_peak_kw')}.",
    ]
