"""The metrics and the results of a simulation that was stepped from outside, finished or not."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from cosim.agents.group import Totals
from cosim.results.results import Results
from cosim.runs.experiment import Experiment
from cosim.runs.running import contents_of_one
from cosim.simulation.batch import Batch, Outcome
from cosim.simulation.plan import Plan


class Summary(NamedTuple):
    """What is kept of a simulation."""

    outcome: Outcome
    days: float
    """Of the measured steps that are done."""
    notices: list[str]


def summed_up(plan: Plan, batch: Batch, totals: Totals | None, has_agents: bool, replaced: Collection[str]) -> Summary:
    """`totals` are as for `Batch.outcomes`. `has_agents` says whether there are users' agents or outside demand."""
    scenario = plan.scenario
    outcome = batch.outcomes(totals)[0]
    if not has_agents:
        outcome.metrics.pop("agents_bill")
        outcome.traces.pop("agents_kw", None)
    notices = ["This replication was stepped from outside, so its scenario alone does not repeat it."]
    if replaced:
        notices.append(f"These series were replaced from outside: {', '.join(sorted(replaced))}.")
    done = batch.recorder.booked_steps
    planned = scenario.steps - scenario.warmup_steps
    if done == planned:
        return Summary(outcome, scenario.days, notices)
    notices.append(f"It stopped after {done} of {planned} measured steps. Every figure is of those steps alone.")
    return Summary(outcome, done * scenario.step_minutes / 1440, notices)


def results_of(experiment: Experiment, replication: int, summary: Summary) -> Results:
    """With the scenario cut to the days that were run, so that figures for each day are right."""
    point = experiment.points[0]
    scenario = experiment.scenario.model_copy(update={"days": summary.days})
    plan = replace(point.plan, scenario=scenario)
    shortened = replace(experiment, scenario=scenario, points=[replace(point, plan=plan)])
    outcome = replace(summary.outcome, traces=dict(summary.outcome.traces))
    contents = contents_of_one(shortened, replication, outcome)
    contents.provenance["notices"] += summary.notices
    contents.provenance["command"] = f"cosim.Simulation(results.scenario, replication={replication})"
    return Results(contents)
