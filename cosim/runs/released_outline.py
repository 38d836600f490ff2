"""The outline of a run whose journal an earlier release wrote, which kept only what resuming must compare.

That is the scenario, with a fingerprint in place of each file's path. No policy or other code that it names is loaded.
"""

import copy
import hashlib
import re
from contextlib import suppress
from itertools import product
from pathlib import Path, PureWindowsPath
from typing import Any

from cosim.errors import InputError
from cosim.networks.feeder import Feeder
from cosim.networks.flow import NetworkError
from cosim.networks.names import FEEDERS
from cosim.policies.built_in import BUILT_IN
from cosim.runs.gathering import Outline
from cosim.scenario.feeders import is_table_file, load_feeder, load_network, table_files
from cosim.scenario.overrides import apply_overrides
from cosim.scenario.schema import Scenario

_FINGERPRINT = re.compile(r"the file (?P<name>.*?)(?P<member>:[^:]*)? with SHA-256 (?P<digest>[0-9a-f]{16})")


def released_outline(header: dict[str, Any], out: Path, bus_counts: dict[int, int]) -> Outline:
    """`out` is the results file that the run was to write. `bus_counts` has each point that finished something."""
    identity = _with_paths(header["identity"], header.get("inputs", {}))
    scenario = _scenario(identity, header["references"], out.stem)
    version = identity["scenario"]["feeder-cosim's version"]
    used = {name: scenario["policy"].get(name, {}).get("use") or given for name, given in header["references"].items()}
    provenance = {
        "versions": {"feeder-cosim": version},
        "inputs": header.get("inputs", {}),
        "references": header["references"],
        "clairvoyant": [name for name, use in used.items() if use in BUILT_IN and BUILT_IN[use].clairvoyant],
        "notices": [f"Release {version} computed these figures. Its journal kept no notices about the inputs."],
    }
    own = [name for name, use in used.items() if use not in BUILT_IN]
    if own:
        provenance["notices"].append(
            f"The journal does not say whether a policy of your own saw the future, and none is taken to have: "
            f"{', '.join(own)}."
        )

    networks = _Networks(provenance["inputs"], out.parent)
    points: list[dict[str, Any]] = []
    for number, combination in enumerate(product(*scenario["sweep"].values())):
        values = dict(zip(scenario["sweep"], combination, strict=True))
        point = {"values": values, "scenario": _at_point(scenario, values)}
        if number in bus_counts:
            point |= networks.names_and_map(point["scenario"]["network"]["feeder"], bus_counts[number])
        points.append(point)
    provenance["notices"] += networks.notices

    first = points[min(bus_counts)]
    provenance["bus_names"] = first["bus_names"]
    network_json = first["network"]
    for point in points:
        if (point.get("bus_names"), point.get("network")) == (provenance["bus_names"], network_json):
            del point["bus_names"], point["network"]
    if scenario["sweep"]:
        provenance["sweep"] = points
    return Outline(scenario, provenance, network_json)


def _with_paths(node: Any, digests: dict[str, str]) -> Any:
    if isinstance(node, dict):
        return {key: _with_paths(value, digests) for key, value in node.items()}
    if isinstance(node, list):
        return [_with_paths(item, digests) for item in node]
    found = _FINGERPRINT.fullmatch(node) if isinstance(node, str) else None
    if found:
        for path, digest in digests.items():
            if digest.startswith(found["digest"]) and path.endswith(found["name"]):
                return path + (found["member"] or "")
    return node


def _scenario(identity: dict[str, Any], references: dict[str, Any], name: str) -> dict[str, Any]:
    scenario: dict[str, Any] = {"name": name} | {
        key: item for key, item in identity["scenario"].items() if key in Scenario.model_fields
    }
    if isinstance(scenario["network"]["feeder"], list):  # the tables of buses and lines
        scenario["network"]["feeder"] = scenario["network"]["feeder"][0]
    scenario["policies"] = [reference or policy for policy, reference in references.items()]
    scenario["policy"] = {}
    for policy, facts in identity["policies"].items():
        options = {key: value for key, value in facts.items() if key not in ("policy", "code and state")}
        if options:
            scenario["policy"][policy] = options
    return scenario


def _at_point(scenario: dict[str, Any], values: dict[str, Any]) -> dict[str, Any]:
    own = copy.deepcopy(scenario)
    own["sweep"] = {}
    for key, value in values.items():
        with suppress(InputError):  # within a table that only the sweep adds. The point's `values` still have it
            apply_overrides(own, {key: value})
    for table in ("network", "market", "outages", "output"):  # a sweep may replace one by a few of its keys
        defaults = Scenario.model_fields[table].get_default(call_default_factory=True)
        own[table] = defaults.model_dump(mode="json") | own[table]
    return own


class _Networks:
    """Each is read again for its buses' names and its map, if it is bundled or its file is unchanged."""

    def __init__(self, digests: dict[str, str], folder: Path) -> None:
        self._digests = digests
        self._folder = folder
        self._known: dict[str, dict[str, Any]] = {}
        self.notices: list[str] = []

    def names_and_map(self, source: str, bus_count: int) -> dict[str, Any]:
        if source not in self._known:
            feeder = self._feeder(source)
            if feeder is not None and len(feeder.bus_names) == bus_count:
                self._known[source] = {"bus_names": list(feeder.bus_names), "network": feeder._json()}
            else:
                self._known[source] = {"bus_names": [f"#{place}" for place in range(bus_count)], "network": ""}
                self.notices.append(
                    f"The network {source} cannot be read as it was, so there is no map, and buses go by their place "
                    "in its table, from #0. If it was a file, put it beside the journal and recover the run again."
                )
        return self._known[source]

    def _feeder(self, source: str) -> Feeder | None:
        if source in FEEDERS:
            return load_feeder(source)
        for path in (self._folder / PureWindowsPath(source).name, Path(source)):
            with suppress(OSError, InputError, NetworkError):
                if source in self._digests and path.is_file() and self._is_unchanged(path):
                    return Feeder(load_network(path))
        return None

    def _is_unchanged(self, path: Path) -> bool:
        files = table_files(path)[:2] if is_table_file(path) else [path]
        for file in files:
            with file.open("rb") as stream:
                if hashlib.file_digest(stream, "sha256").hexdigest() not in self._digests.values():
                    return False
        return True
