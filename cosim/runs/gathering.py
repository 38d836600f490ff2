"""From a finished journal to results, with all that is needed to trust and repeat them."""

import platform
from collections.abc import Sequence
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from itertools import groupby, product
from math import isfinite
from typing import Any, NamedTuple

from cosim.results import store
from cosim.results.journal import Journal, Key
from cosim.results.precision import shortfall_sentences
from cosim.runs.broken_promises import broken_promises
from cosim.runs.experiment import Experiment, Point
from cosim.runs.monte_carlo import MonteCarlo, record_of
from cosim.runs.tabulating import Tabulation
from cosim.simulation import bare_feeder
from cosim.simulation.preparation import notices
from cosim.simulation.referee import Referee, from_arrays

_LIBRARIES = ("feeder-cosim", "numpy", "scipy", "numba", "simpy", "pandas", "pandapower", "h5py", "highspy")


class Outline(NamedTuple):
    """The part of a results file that is known before anything has run."""

    scenario: dict[str, Any]
    provenance: dict[str, Any]
    network_json: str


def keep_outline(experiment: Experiment, journal: Journal, network_json: str, replay: int | None) -> None:
    """With it in its header, a journal can become a results file without the scenario, its files or its code."""
    scenario = experiment.scenario
    count = scenario.precision.max_replications if scenario.precision.share else scenario.replications
    count = max([count, *(key.replication + 1 for key in journal.finished())])
    header = journal.header() or {}
    outline = _outline(experiment, header, network_json, count, range(count) if replay is None else [replay])
    with journal.transaction():
        journal.set_header(header | {"outline": outline})


def _outline(
    experiment: Experiment, header: dict[str, Any], network_json: str, count: int, replications: Sequence[int]
) -> Outline:
    points = experiment.points
    found = (text for point in points for text in point.feeder._notices + notices(point.plan))
    provenance: dict[str, Any] = {
        "versions": _versions(),
        "inputs": header["inputs"],
        "bus_names": list(points[0].plan.grid.bus_names),
        "branches": bare_feeder.branch_labels(points[0].feeder),
        "clairvoyant": [contender.name for contender in points[0].plan.contenders if contender.clairvoyant],
        "draws_weeks": points[0].plan.calendar.mondays is not None,
        "notices": list(dict.fromkeys(found)),
        "command": experiment.command(count),
        "references": header["references"],
    }
    if experiment.scenario.sweep:
        provenance["sweep"] = [
            {"values": point.values, "scenario": _dump(point.plan.scenario, count)}
            | {"record": record_of(point.plan, replications)}
            | _own_network(point, points[0])
            for point in points
        ]
    else:
        provenance["record"] = record_of(points[0].plan, replications)
    return Outline(_dump(experiment.scenario, count), provenance, network_json)


def gather(experiment: Experiment, journal: Journal, run: MonteCarlo, count: int, network_json: str) -> store.Contents:
    """The contents of the results file."""
    header = journal.header() or {}
    points = experiment.points
    done = set(journal.finished())
    every = (Key(*key) for key in product(range(len(points)), experiment.policies, range(count)))
    keys = [key for key in every if key in done]
    referee = Referee()
    rows = Tabulation(keys, (name for point in points for name in point.plan.scenario.metrics), header)
    for key in keys:
        facts, arrays = journal.entry(key)
        rows.add(key, facts, arrays)
        referee.consider(points[key.point].feeder, key, from_arrays(arrays))
    table = rows.table(is_sweep=bool(experiment.scenario.sweep))
    alone = _feeders_alone(points, keys, journal)

    finding, doubt = referee.judge(header.get("referee"))
    outline = _outline(experiment, header, network_json, count, sorted({key.replication for key in keys}))
    provenance = outline.provenance
    found = provenance["notices"] + doubt + rows.policy_sentences()
    found += broken_promises(points, table)
    failures = [
        key._asdict() | {"message": run.failures[key].message, "command": experiment.replay_command(key)}
        for key in sorted(run.failures)
    ]
    if failures:
        found.append(
            f"{len(failures)} replications failed, and are left out of the comparison for every policy. "
            f"{failures[0]['message']} Replay it with: {failures[0]['command']}"
        )
    provenance |= {
        "referee": finding,
        "notices": found,
        "failures": failures,
        "identity": header["identity"],
        "policy_notices": rows.policy_notices,
    }
    rule = experiment.scenario.precision
    if rule.share and keys:
        worst = run.precision(count, rule.share)
        provenance["precision"] = {
            "metric": rule.metric,
            "asked": rule.share,
            "reached": worst.reached if isfinite(worst.reached) else None,
            "limited_by": worst.limited_by,
        }
        found += shortfall_sentences(worst, rule.metric, rule.share, count)
    for number, holder in enumerate(provenance.get("sweep", [provenance])):
        holder["feeder_alone"] = alone.get(number)
    traces = store.Traces(journal.finished("traces"), journal.traces)
    return store.Contents(
        store.with_swept_values(table, provenance),
        outline.scenario,
        provenance,
        traces,
        network_json,
        rows.buses,
        rows.branches,
    )


def _feeders_alone(points: list[Point], keys: list[Key], journal: Journal) -> dict[int, dict[str, Any]]:
    """The finding for each point that finished a replication. Points that differ only in devices share one."""
    findings = {}
    shared: dict[tuple[str, tuple[int, ...]], dict[str, Any]] = {}
    for number, group in groupby(keys, lambda key: key.point):
        plan = points[number].plan
        feeder = points[number].feeder
        finished = list(group)
        replications = sorted({key.replication for key in finished})[: bare_feeder.affordable(plan)]
        stand_in = bare_feeder.stand_in(plan)
        figures = [_recorded(journal, key) for key in finished if key.policy == stand_in]
        if figures:
            findings[number] = bare_feeder.finding(plan, feeder, figures)
            continue
        case = bare_feeder.depends_on(plan.scenario), tuple(replications)
        if case not in shared:
            figures = [bare_feeder.solve_alone(plan, replication) for replication in replications]
            shared[case] = bare_feeder.finding(plan, feeder, figures)
        findings[number] = shared[case]
    return findings


def _recorded(journal: Journal, key: Key) -> bare_feeder.Figures:
    facts, arrays = journal.entry(key)
    diverged_steps = int(facts["metrics"]["diverged_steps"])
    return bare_feeder.Figures(arrays["buses"].copy(), arrays["branches"].copy(), diverged_steps)


def _dump(scenario: Any, replications: int) -> dict[str, Any]:
    return scenario.model_dump(mode="json", fallback=repr) | {"replications": replications}


def _own_network(point: Point, first: Point) -> dict[str, Any]:
    """Nothing if the first point's names and map serve this one too."""
    feeder = point.feeder
    same_source = point.plan.scenario.network.feeder == first.plan.scenario.network.feeder
    if same_source and feeder.bus_names == first.feeder.bus_names and feeder._branches == first.feeder._branches:
        return {}
    return {
        "bus_names": list(feeder.bus_names),
        "branches": bare_feeder.branch_labels(feeder),
        "network": feeder._json(),
    }


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = version(library)
        except PackageNotFoundError:
            versions[library] = "not installed"
    return versions
