"""The Python calls that the command line also uses."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandapower as pp

from cosim.foundation.once import reading_once
from cosim.methods.catalogue import run_study, run_validation
from cosim.methods.job import Job
from cosim.networks.feeder import Feeder
from cosim.report.findings import Findings
from cosim.results.results import Results
from cosim.runs.experiment import given_network
from cosim.runs.running import Request, carry_out
from cosim.runs.workers import worker_count
from cosim.scenario.documents import Source
from cosim.scenario.loading import load_scenario
from cosim.scenario.own_metrics import Metrics, as_overrides


def run(
    scenario: Source,
    policies: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    replications: int | None = None,
    days: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    network: pp.pandapowerNet | Feeder | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = False,
    resume: bool = False,
    precision: float | None = None,
    sweep: Mapping[str, Any] | None = None,
    scheduler: Any = None,
    replay: int | None = None,
    batch_size: int | None = None,
    metrics: Metrics = None,
) -> Results:
    """Simulate several policies under common random numbers.

    Args:
        scenario: A bundled name, a TOML file, or a dict with the same tables.
        policies: Names, `file.py:Name`, classes, objects or functions. A dict gives them names of your own.
            The first is the baseline. If omitted, the scenario's.
        replications: How many worlds every policy meets. If omitted, the scenario's.
        days: The measured length of each replication. If omitted, the scenario's.
        seed: Fixes every random stream. If omitted, the scenario's.
        workers: How many processes. The default is one for each core.
        overrides: Changes to the scenario, such as `{"batteries.0.capacity_kwh": 200}`.
        network: A network to use in place of the scenario's feeder.
        out: An HDF5 file for the results.
        overwrite: Whether `out` may replace an existing file.
        progress: Whether to show a progress bar.
        resume: Whether to finish or extend the run in `out`.
        precision: Add replications until every paired difference is known to this share of the baseline's mean.
            `replications` is then where it starts.
        sweep: Values to run every combination of, such as `{"vehicles.home.count": [100, 200]}`.
        scheduler: A Dask client, or the address of a scheduler.
        replay: Run only the replication of this number, in this process, and let any error through.
        batch_size: The most worlds that run in lockstep. It changes no result. The default suits the free memory.
        metrics: Your own, as functions of a `Replication`. A dict gives them names, and may hold for each a dict with
            the keys of a scenario's `[metrics.NAME]`.

    Returns:
        The [`Results`](run-results.md#results), with the metrics of every policy in every replication.

    Raises:
        InputError: Before anything runs, if the input is bad. Also as soon as one of your own metrics fails.
        PolicyError: If a policy fails in every replication. Fewer failures are listed in the results.
        AgentError: If one of your own agents fails in every replication of a policy.
    """
    flags: dict[str, Any] = {"replications": replications, "days": days, "seed": seed, "precision.share": precision}
    flags |= {f"sweep.{key}": values for key, values in (sweep or {}).items()}
    changes = {**(overrides or {}), **{key: value for key, value in flags.items() if value is not None}}
    changes |= as_overrides(metrics)
    net, changes = given_network(network, changes)
    request = Request(
        scenario=scenario,
        policies=policies,
        overrides=changes,
        net=net,
        out=None if out is None else Path(out),
        resume=resume,
        overwrite=overwrite,
        workers=worker_count(workers),
        scheduler=scheduler,
        progress=progress,
        replay=replay,
        batch_size=batch_size,
    )
    return carry_out(request)


@reading_once()
def validate(
    scenario: Source, *, overrides: Mapping[str, Any] | None = None, workers: int | None = None, progress: bool = False
) -> Findings:
    """Compare the diffusion, the exact solution and a simulation of stored energy.

    Args:
        scenario: A bundled name, a TOML file, or a dict with the same tables.
        overrides: Changes to the scenario by dotted key, as for `run`.
        workers: How many processes. The default is one for each core.
        progress: Whether to show a progress bar.

    Returns:
        The [`Findings`](study.md#findings): a verdict, tables and figures. Nothing is saved until you call their
        `save`.

    Raises:
        InputError: If the scenario or its table `[validation]` is bad.
    """
    checked, source = load_scenario(scenario, overrides or {})
    return run_validation(Job(checked, worker_count(workers), progress), source)


@reading_once()
def study(
    scenario: Source, *, overrides: Mapping[str, Any] | None = None, workers: int | None = None, progress: bool = False
) -> Findings:
    """Run the study in the scenario's table `[study]`.

    Args:
        scenario: A bundled name, a TOML file, or a dict with the same tables.
        overrides: Changes to the scenario by dotted key, as for `run`.
        workers: How many processes. The default is one for each core.
        progress: Whether to show a progress bar.

    Returns:
        The [`Findings`](study.md#findings): a verdict, tables and figures. Nothing is saved until you call their
        `save`.

    Raises:
        InputError: If the scenario is bad, has no study, or lacks the devices that its study needs. Also if your own
            study returns anything but valid `Findings`.
        PolicyError: If a policy that the study runs keeps failing.
        AgentError: If one of your own agents keeps failing.
    """
    checked, source = load_scenario(scenario, overrides or {})
    job = Job(checked, worker_count(workers), progress, partial(run, scenario), overrides or {})
    return run_study(job, source)
