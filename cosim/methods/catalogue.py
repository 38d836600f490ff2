"""Find and start a scenario's study. A built-in one's package has `Settings` and `run`, and loads only when needed."""

import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any

from cosim import plugins
from cosim.errors import InputError, located
from cosim.foundation.shell import command_line
from cosim.foundation.spec import Spec
from cosim.methods.job import Job, Study
from cosim.optimisation.stops import SENTENCES, counted_stops
from cosim.report.findings import Findings
from cosim.scenario.validation import validate

ENTRY_POINTS = "cosim.studies"
STUDIES = {
    "aggregator": "commitment",
    "battery-log": "battery_log",
    "ces-dispatch": "ces_dispatch",
    "day-ahead-value": "day_ahead_value",
    "forecast": "forecast_skill",
    "fuzzy-tuning": "fuzzy.tuning",
    "hosting": "hosting",
    "siting": "siting",
    "smartpark": "smartpark",
}
"""The package of each kind of study."""


def run_study(job: Job, source: str) -> Findings:
    """Run the study that the scenario's table [study] names."""
    table = dict(job.scenario.study or {})
    if "kind" not in table:
        kinds = ", ".join([*STUDIES, *plugins.installed(ENTRY_POINTS)])
        raise InputError(f"{source}: it has no study. Add a table [study] with kind = one of {kinds}.")
    kind = table.pop("kind")
    if isinstance(kind, str) and kind in STUDIES:
        module = import_module(f"cosim.methods.{STUDIES[kind]}.study")
        findings = _run(module.Settings, module.run, job, source, "study", table)
        if job.scenario.metrics:
            findings.notices.append("This study leaves out the scenario's own metrics. `cosim run` computes them.")
    else:
        with located(f"{source}: study.kind"):
            study = _own_study(kind)
        findings = _run(study, _run_own, job, source, "study", table)
    findings.scenario["study"]["kind"] = getattr(kind, "__name__", kind)
    return findings


def run_validation(job: Job, source: str) -> Findings:
    """Run the cases of the scenario's table [validation]."""
    module = import_module("cosim.methods.fluid_queue.validation.study")
    return _run(module.Settings, module.run, job, source, "validation", job.scenario.validation or {})


def _own_study(kind: Any) -> type[Study]:
    study = kind if inspect.isclass(kind) else plugins.load(str(kind), ENTRY_POINTS, STUDIES)
    if not (inspect.isclass(study) and issubclass(study, Study)):
        raise InputError(f"'{kind}' is not a subclass of cosim.Study. Make it one.")
    if study.run is Study.run:
        raise InputError(f"{study.__name__} has no method run(job). Add it.")
    if "kind" in study.model_fields:
        raise InputError(f"{study.__name__} has a setting called kind, which is the key that picks a study. Rename it.")
    return study


def _run_own(job: Job, study: Study) -> Findings:
    findings = study.run(job)
    if not isinstance(findings, Findings):
        raise InputError(f"{type(study).__name__}.run returned {findings!r:.60}. Return a cosim.Findings.")
    findings._check()
    return findings


def _run(
    model: type[Spec], run: Callable[[Job, Any], Findings], job: Job, source: str, key: str, table: dict[str, Any]
) -> Findings:
    settings = validate(model, table, source, (key,))
    with located(source), counted_stops() as stops:
        findings = run(job, settings)
    findings.notices += [f"{SENTENCES[stop]} Solves stopped so: {count:,}." for stop, count in sorted(stops.items())]
    findings.scenario = job.scenario.model_dump(mode="json", fallback=repr) | {
        key: settings.model_dump(mode="json", fallback=repr)
    }
    command = command_line(["cosim", key.replace("validation", "validate"), source])
    findings._repeat = [command, "Make any changes that the scenario below shows."]
    return findings
