"""One call of `cosim.run`, from its request to its saved results."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import pandapower as pp

from cosim.errors import InputError
from cosim.foundation.once import reading_once
from cosim.policies.built_in import is_built_in
from cosim.results import store
from cosim.results.journal import Journal
from cosim.results.results import Results, load_results
from cosim.runs import memory
from cosim.runs.batches import Task, Workbench, attempt
from cosim.runs.cluster import Cluster
from cosim.runs.compile_ahead import compiling_ahead
from cosim.runs.experiment import Experiment, Policies, prepare
from cosim.runs.gathering import gather, keep_outline
from cosim.runs.identity import identity
from cosim.runs.mixing import check_keeps_worlds_apart
from cosim.runs.monte_carlo import MonteCarlo
from cosim.runs.progress import progress_bar
from cosim.runs.resuming import check_same, open_journal, with_earlier_policies
from cosim.runs.schedule import MOST_WORLDS, Schedule
from cosim.runs.workers import Workers
from cosim.scenario.documents import Source
from cosim.scenario.loading import load_scenario
from cosim.simulation.batch import Outcome, runs_alone, simulate

_USUAL_CLUSTER_WORKERS = 16
"""A cluster may grow during a run, so batches are made small enough to keep this many busy."""


@dataclass(frozen=True)
class Request:
    """The arguments of `cosim.run`."""

    scenario: Source
    policies: Policies
    overrides: Mapping[str, Any]
    net: pp.pandapowerNet | None
    out: Path | None
    resume: bool
    overwrite: bool
    workers: int
    scheduler: Any
    progress: bool
    replay: int | None
    batch_size: int | None


def carry_out(request: Request) -> Results:
    """Prepare, run and save. Whatever has finished survives an error."""
    experiment, journal = _prepared(request)
    out = request.out
    finished = False
    try:
        experiment.check_swept_policies()
        network_json = experiment.points[0].feeder._json()
        _enter(experiment, journal, network_json, request.out, request.overwrite)
        if out:
            keep_outline(experiment, journal, network_json, request.replay)
        with compiling_ahead(experiment.points[0].plan):
            run, count = _run(request, experiment, journal)
        if journal.finished():
            contents = gather(experiment, journal, run, count, network_json)
            if request.replay is not None:
                del contents.provenance["identity"]  # one replication is no start for a longer run
                contents.provenance["command"] = experiment.command(replay=request.replay)
            if out:
                store.write(out, contents, request.overwrite or request.resume)
            finished = True
        failure = run.hopeless()
        if failure:
            key = min(key for key, other in run.failures.items() if other is failure)
            saved = f"\nThe other policies' results are in {out}." if out and finished else ""
            command = experiment.replay_command(key, has_results=False)
            raise failure.kind(f"{failure.message}\nReplay it with: {command}{saved}")
    finally:
        if out:
            journal.close(finished)
    return load_results(out) if out else Results(contents)


@reading_once()
def _prepared(request: Request) -> tuple[Experiment, Journal]:
    """All files are read here, so their text is let go before the run needs the memory."""
    overrides = _overrides(request)
    experiment = prepare(request.scenario, request.policies, overrides, request.net)
    journal = open_journal(request.out, request.resume, request.overwrite)
    try:
        header = journal.header()
        if header and list(header["references"]) != experiment.policies:
            scenario = load_scenario(request.scenario, overrides)[0]
            policies = with_earlier_policies(header, journal, request.policies, scenario)
            experiment = prepare(request.scenario, policies, overrides, request.net)
    except BaseException:
        if request.out:
            journal.close(False)
        raise
    return experiment, journal


def contents_of_one(experiment: Experiment, replication: int, outcome: Outcome) -> store.Contents:
    """The results of one replication of one policy, which has run already."""
    point = experiment.points[0]
    journal = Journal(None)
    network_json = point.feeder._json()
    _enter(experiment, journal, network_json, out=None, overwrite=False)
    run = MonteCarlo([point.plan], journal, None, False)
    run.record(Task(0, experiment.policies[0], (replication,)), [outcome])
    contents = gather(experiment, journal, run, replication + 1, network_json)
    del contents.provenance["identity"]  # one replication is no start for a longer run
    return contents


def _overrides(request: Request) -> dict[str, Any]:
    """Settle what the request's parts mean together. A part that would do nothing is refused."""
    asked = dict(request.overrides)
    scenario = load_scenario(request.scenario, request.overrides)[0]
    if request.batch_size is not None and (not isinstance(request.batch_size, Integral) or request.batch_size < 1):
        raise InputError(
            f"batch_size must be a whole number from 1, not {request.batch_size}. Leave it out to have it chosen."
        )
    if request.replay is not None:
        if not isinstance(request.replay, Integral) or request.replay < 0 or request.resume:
            raise InputError("replay takes the number of a replication, from 0, and does not go with --resume.")
        unpicked = [key for key in scenario.sweep if key not in asked]
        if unpicked:
            raise InputError(f"--replay runs one point of a sweep. Pick it with --set {unpicked[0]}=VALUE.")
        return asked | {"sweep": {}, "precision": {}, "replications": 1}
    if not scenario.precision.share:
        idle = asked.keys() & {"precision.metric", "precision.max_replications"}
        if idle:
            raise InputError(f"{min(idle)} does nothing without a precision. Add one, such as --precision 0.01.")
    elif "replications" in asked:
        asked.setdefault("precision.min_replications", asked.pop("replications"))
    return asked


def _enter(experiment: Experiment, journal: Journal, network_json: str, out: Path | None, overwrite: bool) -> None:
    header = journal.header()
    (facts, files) = identity(experiment, network_json)
    if header:
        check_same(header, facts, journal, out)
    contenders = zip(experiment.points[0].plan.contenders, experiment.scenario.policies, strict=True)
    references = {contender.name: reference if contender.by_name else None for contender, reference in contenders}
    with journal.transaction():
        fresh = {"replaces": overwrite}
        journal.set_header((header or fresh) | {"identity": facts, "inputs": files, "references": references})


def _run(request: Request, experiment: Experiment, journal: Journal) -> tuple[MonteCarlo, int]:
    plans = [point.plan for point in experiment.points]
    if request.replay is not None:
        run = MonteCarlo(plans, journal, None, False)
        for contender in plans[0].contenders:
            run.record(Task(0, contender.name, (request.replay,)), [simulate(plans[0], contender, request.replay)])
        return run, request.replay + 1

    rule = experiment.scenario.precision
    replications = rule.max_replications if rule.share else experiment.scenario.replications
    most_worlds = min(request.batch_size or MOST_WORLDS, replications)
    fit = memory.Fit(_USUAL_CLUSTER_WORKERS, memory.worlds_on_cluster(plans, most_worlds))
    if request.scheduler is None:
        fit = memory.fit(plans, min(request.workers, len(plans) * len(experiment.policies) * replications), most_worlds)
    for contender in plans[0].contenders if fit.worlds > 1 else ():
        if not runs_alone(plans[0], contender) and not is_built_in(contender.template):
            check_keeps_worlds_apart(plans[0], contender, fit.worlds)

    bench = Workbench(plans)
    workers = (
        Workers(attempt, bench, fit.workers)
        if request.scheduler is None
        else Cluster(attempt, bench, request.scheduler)
    )
    with workers:
        run = MonteCarlo(plans, journal, workers, request.progress)
        return run, run.run(Schedule(plans, fit.worlds, fit.workers), partial(progress_bar, shown=request.progress))
