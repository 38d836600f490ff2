"""Read a scenario file into plain tables: follow `extends`, and anchor its paths."""

import copy
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim import plugins
from cosim.errors import InputError, located, suggestion
from cosim.inputs.text import read_text
from cosim.networks.names import FEEDERS
from cosim.scenario.bundled import bundled_records, bundled_scenarios
from cosim.scenario.schema import FORMAT_VERSION, series_kind

Document = dict[str, Any]
Source = str | Path | Mapping[str, Any]


def read_document(source: Source) -> tuple[Document, str]:
    """The tables of a bundled name, a file or a mapping, and what to call it in messages."""
    if isinstance(source, Mapping):
        return _expand(copy.deepcopy(dict(source)), Path.cwd(), "scenario", ()), "scenario"
    return _read_file(_locate(source, Path()), ()), str(source)


def _locate(source: str | Path, folder: Path) -> Path:
    bundled = bundled_scenarios()
    if isinstance(source, str) and source in bundled:
        return bundled[source]
    path = folder / source
    if not path.is_file():
        nearby = [str(file) for file in path.parent.glob("*.toml")]
        raise InputError(
            f"'{path}' is neither a file nor a bundled scenario. {suggestion(str(path), [*bundled, *nearby])}"
        )
    return path


def _read_file(path: Path, visited: tuple[Path, ...]) -> Document:
    if path.resolve() in visited:
        raise InputError(f"{path}: extends leads back to this file. Remove one of the links.")
    text = read_text(path, comment="#")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = " Write a Windows path in 'single quotes', or with forward slashes." if "\\" in text else ""
        raise InputError(f"{path}: not valid TOML: {error}. Mend that line.{hint}") from None
    if not document:
        raise InputError(f"{path}: it is empty. Start from the file that `cosim new NAME` writes.")
    document.setdefault("name", path.stem)
    return _expand(document, path.parent, str(path), (*visited, path.resolve()))


def _expand(document: Document, folder: Path, label: str, visited: tuple[Path, ...]) -> Document:
    version = document.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{label}: format_version {version} is newer than this release reads ({FORMAT_VERSION}). "
            "Upgrade feeder-cosim."
        )
    anchor_paths(document, folder)
    if "extends" not in document:
        return document
    with located(f"{label}: extends"):
        base = _read_file(_locate(str(document.pop("extends")), folder), visited)
    merge(base, document)
    return base


def merge(base: Document, changes: Document, key: str = "") -> None:
    """Tables merge key by key. Lists are replaced, and so is a series that changes its kind."""
    for name, value in changes.items():
        old = base.get(name)
        if not (isinstance(value, dict) and isinstance(old, dict)) or (
            key == "series" and {"kind", "file"} & value.keys() and series_kind(name, value) != series_kind(name, old)
        ):
            base[name] = value
        else:
            merge(old, value, name)


def anchor_paths(node: Any, folder: Path, key: str = "") -> Any:
    """Make every path absolute, in place, so that it means the same wherever the tables travel."""
    if isinstance(node, list):
        node[:] = [anchor_paths(item, folder, key) for item in node]
    elif isinstance(node, dict) and key != "options":
        node.update({name: anchor_paths(value, folder, str(name).rpartition(".")[2]) for name, value in node.items()})
    elif isinstance(node, str | Path):
        if (key == "file" and node not in bundled_records()) or (key == "feeder" and node not in FEEDERS):
            return _absolute(node, folder)
        if key in ("use", "policies") and str(node).endswith(".toml"):
            return _absolute(node, folder)
        if key in ("use", "kind", "policies") and plugins.is_fmu(node):
            return _absolute(node, folder)
        if key in ("use", "kind", "policies", "models", "system") and (place := plugins.split_reference(str(node))):
            return f"{_absolute(place[0], folder)}:{place[1]}"
    return node


def _absolute(path: str | Path, folder: Path) -> str:
    return str((folder / Path(str(path).replace("\\", "/")).expanduser()).resolve())
