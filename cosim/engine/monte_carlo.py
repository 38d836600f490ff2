"""Every policy through every replication, gathered into results."""

import hashlib
import platform
from collections.abc import Callable
from importlib.metadata import PackageNotFoundError, version
from itertools import product
from pathlib import Path

import pandapower as pp
import pandas as pd

from cosim import plugins
from cosim.config.schema import Scenario
from cosim.engine.plan import Plan
from cosim.engine.preparation import notices
from cosim.engine.referee import AGREEMENT_PU, Referee
from cosim.engine.simulation import Outcome, simulate
from cosim.engine.workers import run_tasks
from cosim.networks.feeder import Feeder
from cosim.networks.names import FEEDERS
from cosim.results.metrics import METRICS
from cosim.results.results import Results
from cosim.series.measured import MeasuredSeries

_LIBRARIES = ("feeder-cosim", "numpy", "scipy", "numba", "simpy", "pandas", "pandapower", "h5py")


def run_plan(plan: Plan, feeder: Feeder, workers: int, advance: Callable[[], None]) -> Results:
    scenario = plan.scenario
    names = [contender.name for contender in plan.contenders]
    inputs = _fingerprints(scenario)
    tasks = product(range(scenario.replications), range(len(names)))
    rows, traces, referee = {}, {}, Referee(feeder)
    said: dict[tuple[int, str], tuple[int, str]] = {}
    for (replication, policy), outcome in run_tasks(
        _simulate, plan, tasks, min(workers, scenario.replications * len(names))
    ):
        rows[names[policy], replication] = outcome.metrics
        if outcome.traces:
            traces[names[policy], replication] = outcome.traces
        referee.consider(names[policy], replication, outcome.extremes)
        for subject, sentence in outcome.notices.items():
            said[policy, subject] = min(said.get((policy, subject), (replication, sentence)), (replication, sentence))
        advance()

    index = pd.MultiIndex.from_product([names, range(scenario.replications)], names=["policy", "replication"])
    table = pd.DataFrame([rows[key] for key in index], index=index)
    checked, difference_pu = referee.judge()
    found = feeder._notices + notices(plan)
    found += [f"{names[policy]}, first in replication {r}: {text}" for (policy, _), (r, text) in sorted(said.items())]
    if difference_pu is None or difference_pu > AGREEMENT_PU:
        by = "finds no solution for" if difference_pu is None else f"differs by {difference_pu:.1e} p.u. on"
        found.append(f"pandapower {by} one of this run's most extreme steps. Do not trust its voltages.")
    return Results(
        table=table[[name for name in METRICS if name in table]].reset_index(),
        scenario=scenario.model_dump(mode="json", fallback=repr),
        provenance={
            "versions": _versions(),
            "inputs": inputs,
            "bus_names": list(plan.grid.bus_names),
            "clairvoyant": [contender.name for contender in plan.contenders if contender.clairvoyant],
            "referee": {"snapshots": checked, "max_difference_pu": difference_pu},
            "notices": found,
        },
        traces=traces,
        network_json=pp.to_json(feeder.net),
    )


def _simulate(plan: Plan, task: tuple[int, int]) -> Outcome:
    replication, policy = task
    return simulate(plan, plan.contenders[policy], replication)


def _fingerprints(scenario: Scenario) -> dict[str, str]:
    """The SHA-256 of every file that the run reads."""
    paths = [spec.file for spec in scenario.series.values() if isinstance(spec, MeasuredSeries)]
    if scenario.network.feeder not in FEEDERS:
        paths.append(Path(scenario.network.feeder))
    code = [
        scenario.forecast.use,
        *scenario.policies,
        *(table.use for table in scenario.policy.values()),
        *(a.kind for a in scenario.agents),
    ]
    paths += [place[0] for item in code if isinstance(item, str) and (place := plugins.split_reference(item))]
    return {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths if path.is_file()}


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            versions[library] = version(library)
        except PackageNotFoundError:
            versions[library] = "not installed"
    return versions
