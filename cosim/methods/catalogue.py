"""Find and start a scenario's study. A study's package has `Settings` and `run`, and loads only when needed."""

import shlex
from importlib import import_module
from types import ModuleType
from typing import Any

from cosim.errors import InputError, located, suggestion
from cosim.methods.job import Job
from cosim.optimisation.stops import SENTENCES, counted_stops
from cosim.report.findings import Findings
from cosim.scenario.validation import validate

STUDIES = {
    "aggregator": "commitment",
    "ces-dispatch": "ces_dispatch",
    "day-ahead-value": "day_ahead_value",
    "forecast": "forecast_skill",
    "fuzzy-tuning": "fuzzy.tuning",
    "siting": "siting",
    "smartpark": "smartpark",
}
"""The package of each kind of study."""


def run_study(job: Job, source: str) -> Findings:
    table = dict(job.scenario.study or {})
    if "kind" not in table:
        raise InputError(f"{source}: it has no study. Add a table [study] with kind = one of {', '.join(STUDIES)}.")
    kind = table.pop("kind")
    if not isinstance(kind, str) or kind not in STUDIES:
        raise InputError(f"{source}: study.kind: '{kind}' is not known. {suggestion(str(kind), STUDIES)}")
    findings = _run(import_module(f"cosim.methods.{STUDIES[kind]}.study"), job, source, "study", table)
    findings.scenario["study"]["kind"] = kind
    return findings


def run_validation(job: Job, source: str) -> Findings:
    module = import_module("cosim.methods.fluid_queue.validation.study")
    return _run(module, job, source, "validation", job.scenario.validation or {})


def _run(module: ModuleType, job: Job, source: str, key: str, table: dict[str, Any]) -> Findings:
    settings = validate(module.Settings, table, source, (key,))
    with located(source), counted_stops() as stops:
        findings: Findings = module.run(job, settings)
    findings.notices += [f"{SENTENCES[stop]} Solves stopped so: {count:,}." for stop, count in sorted(stops.items())]
    findings.scenario = job.scenario.model_dump(mode="json", fallback=repr) | {key: settings.model_dump(mode="json")}
    findings._repeat = [
        f"cosim {key.replace('validation', 'validate')} {shlex.quote(source)}  # with any changes shown below"
    ]
    return findings
