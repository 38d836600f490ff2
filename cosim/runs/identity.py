"""What a run's results depend on, so that resuming can refuse a run that is no longer the same."""

import hashlib
import inspect
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from cosim import plugins
from cosim.networks.opendss.feeder import OpenDssFeeder
from cosim.runs.experiment import Experiment
from cosim.runs.object_digest import metric_digest, object_digest
from cosim.scenario.feeders import is_table_file, table_files
from cosim.simulation.elements.simbench import profile_tables

_FREE_TO_CHANGE = {
    "name",
    "description",
    "replications",
    "precision",
    "policies",
    "policy",
    "helics",
    "study",
    "validation",
    "requirements",
}


class Fingerprints:
    """A file counts by its content, so a folder may move."""

    def __init__(self) -> None:
        self.files: dict[str, str] = {}

    def of(self, node: Any) -> Any:
        if isinstance(node, dict):
            return {key: self.of(value) for key, value in node.items()}
        if isinstance(node, list):
            return [self.of(item) for item in node]
        if isinstance(node, str):
            path, member = plugins.split_reference(node) or (Path(node), "")
            with suppress(OSError, ValueError):
                if path.is_absolute() and path.is_file():
                    if str(path) not in self.files:
                        with path.open("rb") as stream:
                            self.files[str(path)] = hashlib.file_digest(stream, "sha256").hexdigest()
                    return f"the file {path.name}{':' * bool(member)}{member} with SHA-256 {self.files[str(path)][:16]}"
        return node


def identity(experiment: Experiment, network_json: str) -> tuple[dict[str, Any], dict[str, str]]:
    """Also the SHA-256 of every file that the run reads."""
    scenario = experiment.scenario
    prints = Fingerprints()
    dump = scenario.model_dump(mode="json", fallback=repr)
    feeder = Path(scenario.network.feeder)
    if is_table_file(feeder):
        dump["network"]["feeder"] = [str(file) for file in table_files(feeder)]
    del dump["output"]["hosting_risk"], dump["output"]["hosting_period"]
    del dump["output"]["these_weeks_only"]
    policies = {}
    for contender, reference in zip(experiment.points[0].plan.contenders, scenario.policies, strict=True):
        options = dump["policy"].get(contender.name) or dump["policy"].get(contender.reference, {})
        policies[contender.name] = prints.of(options | {"policy": reference})
        if not contender.by_name:
            policies[contender.name]["code and state"] = object_digest(contender.template)
    del dump["metrics"]
    facts = prints.of({key: value for key, value in dump.items() if key not in _FREE_TO_CHANGE})
    facts |= _of_metrics(experiment, prints)
    facts["the order of the swept keys"] = ", ".join(scenario.sweep)  # it numbers the points
    facts["feeder-cosim's version"] = version("feeder-cosim")
    scripts = [point.feeder._script for point in experiment.points if isinstance(point.feeder, OpenDssFeeder)]
    if scripts:
        files = dict.fromkeys(str(file) for script in scripts for file in script.files)
        facts["the circuit's files"] = prints.of(list(files))
    if scenario.network.feeder == "(given)":
        facts["the given network"] = object_digest(network_json)
        profiles = profile_tables(experiment.points[0].feeder.net)
        if profiles:
            facts["the given network's profiles"] = _table_digest(profiles)
    return {"scenario": facts, "policies": policies}, prints.files


def _of_metrics(experiment: Experiment, prints: Fingerprints) -> dict[str, Any]:
    """Their code and options. A label, a unit and the better side change no value, so they may be edited."""
    facts = {}
    plan = experiment.points[0].plan
    for name, function in plan.own_metrics.functions.items():
        use = plan.scenario.metrics[name].use
        own = {"code": metric_digest(function.func), "options": object_digest(function.keywords)}
        if isinstance(use, str):
            own["use"] = prints.of(use)
            if not plugins.split_reference(use):  # an entry point, whose package may have been upgraded
                own["module"] = prints.of(getattr(inspect.getmodule(function.func), "__file__", None))
        facts[f"metrics.{name}"] = own
    return facts


def _table_digest(tables: dict[str, pd.DataFrame]) -> str:
    parts = []
    for name, table in tables.items():
        numbers = table.select_dtypes("number")
        times = table.drop(columns=numbers.columns).iloc[[0, -1]].astype(str).to_numpy().tolist()
        parts.append([name, list(map(str, table.columns)), times, numbers.to_numpy(float)])
    return object_digest(parts)


def changes(old: Any, new: Any, place: str = "") -> Iterator[str]:
    """Each place at which two identities differ."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from changes(old.get(key), new.get(key), f"{place}.{key}" if place else key)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True)):
            yield from changes(*pair, f"{place}[{number}]")
    elif place.startswith("metrics.") and place.count(".") == 1 and None in (old, new):
        yield f"{place} was in the run, and is not given now" if new is None else f"{place} was not in the run"
    elif old != new:
        yield f"{place} was {old!r:.100}, and is now {new!r:.100}"
