"""One call of `cosim.run`, from its request to its saved results."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import pandapower as pp

from cosim.config.documents import Source
from cosim.config.loading import load_scenario
from cosim.engine.cluster import Cluster
from cosim.engine.experiment import Experiment, Policies, prepare
from cosim.engine.gathering import gather
from cosim.engine.identity import identity
from cosim.engine.monte_carlo import MonteCarlo, attempt
from cosim.engine.progress import progress_bar
from cosim.engine.resuming import check_same, open_journal, with_earlier_policies
from cosim.engine.simulation import simulate
from cosim.engine.workers import Workers
from cosim.errors import InputError
from cosim.results import store
from cosim.results.journal import Journal, Key
from cosim.results.results import Results, load_results


@dataclass(frozen=True)
class Request:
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


def carry_out(request: Request) -> Results:
    overrides = _overrides(request)
    experiment = prepare(request.scenario, request.policies, overrides, request.net)
    journal, out, finished = open_journal(request.out, request.resume, request.overwrite), request.out, False
    try:
        header = journal.header()
        if header and list(header["references"]) != experiment.policies:
            scenario = load_scenario(request.scenario, overrides)[0]
            policies = with_earlier_policies(header, journal, request.policies, scenario)
            experiment = prepare(request.scenario, policies, overrides, request.net)
        experiment.check_swept_policies()
        network_json = experiment.points[0].feeder._json()
        _enter(request, experiment, journal, network_json)
        run, count = _run(request, experiment, journal)
        if journal.finished():
            contents = gather(experiment, journal, run, count, network_json)
            if request.replay is not None:
                del contents.provenance["identity"]  # one replication is no start for a longer run
                contents.provenance["command"] = experiment.command(replay=request.replay)
            if out:
                store.write(out, contents, request.overwrite or request.resume)
            finished = True
        if failure := run.hopeless():
            key = min(key for key, other in run.failures.items() if other is failure)
            saved = f"\nThe other policies' results are in {out}." * bool(out and finished)
            raise failure.kind(f"{failure.message}\nReplay it with: {experiment.replay_command(key)}{saved}")
    finally:
        if out:
            journal.close(finished)
    return load_results(out) if out else Results(contents)


def _overrides(request: Request) -> dict[str, Any]:
    """Settle what the request's parts mean together. A part that would do nothing is refused."""
    asked, scenario = dict(request.overrides), load_scenario(request.scenario, request.overrides)[0]
    if request.replay is not None:
        if not isinstance(request.replay, Integral) or request.replay < 0 or request.resume:
            raise InputError("replay takes the number of a replication, from 0, and does not go with --resume.")
        for key in (key for key in scenario.sweep if key not in asked):
            raise InputError(f"--replay runs one point of a sweep. Pick it with --set {key}=VALUE.")
        return asked | {"sweep": {}, "precision": {}, "replications": 1}
    if not scenario.precision.share:
        for key in asked.keys() & {"precision.metric", "precision.max_replications"}:
            raise InputError(f"{key} does nothing without a precision. Add one, such as --precision 0.01.")
    elif "replications" in asked:
        asked.setdefault("precision.min_replications", asked.pop("replications"))
    return asked


def _enter(request: Request, experiment: Experiment, journal: Journal, network_json: str) -> None:
    header, (facts, files) = journal.header(), identity(experiment, network_json)
    if header:
        check_same(header, facts, journal, request.out)
    contenders = zip(experiment.points[0].plan.contenders, experiment.scenario.policies, strict=True)
    references = {contender.name: reference if contender.by_name else None for contender, reference in contenders}
    with journal.transaction():
        fresh = {"replaces": request.overwrite}
        journal.set_header((header or fresh) | {"identity": facts, "inputs": files, "references": references})


def _run(request: Request, experiment: Experiment, journal: Journal) -> tuple[MonteCarlo, int]:
    plans = [point.plan for point in experiment.points]
    if request.replay is not None:
        run = MonteCarlo(plans, journal, None, False)
        for contender in plans[0].contenders:
            run.record(Key(0, contender.name, request.replay), simulate(plans[0], contender, request.replay))
        return run, request.replay + 1
    rule, each = experiment.scenario.precision, len(plans) * len(experiment.policies)
    count = min(request.workers, each * (rule.max_replications if rule.share else experiment.scenario.replications))
    workers = (
        Workers(attempt, plans, count) if request.scheduler is None else Cluster(attempt, plans, request.scheduler)
    )
    with workers:
        run = MonteCarlo(plans, journal, workers, request.progress)
        return run, run.run(partial(progress_bar, shown=request.progress))
