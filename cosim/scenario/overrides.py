"""Change single values of a scenario, as `--set KEY=VALUE` does."""

import copy
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.errors import InputError, suggestion
from cosim.scenario.documents import Document, anchor_paths, merge


def parse_assignment(text: str) -> tuple[str, Any]:
    """The value is TOML if it reads as TOML, and plain text otherwise."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write KEY=VALUE, such as --set batteries.0.capacity_kwh=200.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value


def parse_sweep(text: str) -> tuple[str, list[Any]]:
    """The key and the values in `KEY=A,B,C`."""
    key, equals, values = text.partition("=")
    if not equals:
        raise InputError(f"--sweep {text}: write KEY=A,B,..., such as --sweep vehicles.home.count=100,200.")
    parsed = parse_assignment(f"{key}={values}")[1]
    parsed = parsed if isinstance(parsed, list) else parse_assignment(f"{key}=[{values}]")[1]
    if not isinstance(parsed, list):  # some are bare words
        parsed = [parse_assignment(f"{key}={value.strip()}")[1] for value in values.split(",")]
    return key.strip(), parsed


def apply_overrides(document: Document, overrides: Mapping[str, Any]) -> None:
    """Keys are dotted. A table in a list is picked by its number from 0 or by its name, and `*` picks all."""
    merged_last: Document = {}
    for key, value in overrides.items():
        path = re.sub(r"\[([^]]*)]", r".\1", key).split(".")
        path = [path[0], ".".join(path[1:])] if path[0] == "sweep" and len(path) > 1 else path
        value = anchor_paths(copy.deepcopy(value), Path.cwd(), key.rpartition(".")[2])
        # Keys of one series arrive together, so that their order cannot matter when its kind changes.
        _assign(merged_last if path[0] == "series" and len(path) == 3 else document, path, value, key)
    merge(document, merged_last)


def _assign(node: Any, path: list[str], value: Any, key: str) -> None:
    head = path[0]
    rest = path[1:]
    if isinstance(node, dict):
        if rest and head not in node and (rest[0].isdigit() or rest[0] == "*"):
            raise InputError(f"--set {key}: the scenario has no list '{head}'. {suggestion(head, node)}")
        slots: list[Any] = [head]
        node.setdefault(head, {})
    elif isinstance(node, list):
        slots = _pick(node, head, key)
    else:
        raise InputError(f"--set {key}: '{head}' is looked for in {node!r}, which is not a table. Shorten the key.")
    for slot in slots:
        if rest:
            _assign(node[slot], rest, value, key)
        else:
            node[slot] = copy.deepcopy(value)


def _pick(items: list[Any], choice: str, key: str) -> list[int]:
    names = {item["name"]: slot for slot, item in enumerate(items) if isinstance(item, dict) and "name" in item}
    slots = {str(slot): slot for slot in range(len(items))} | names
    if choice == "*":
        return list(range(len(items)))
    if choice not in slots:
        raise InputError(
            f"--set {key}: '{choice}' picks no item of the list. {suggestion(choice, [*map(str, slots), '*'])}"
        )
    return [slots[choice]]
