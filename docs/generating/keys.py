"""The keys of a scenario, the options of a policy, and the metrics."""

import inspect
import json
from collections.abc import Iterable, Iterator
from pkgutil import resolve_name
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from cosim.policies.built_in import BUILT_IN
from cosim.results.metrics import METRICS
from generating.docstrings import attribute_docs
from generating.markdown import table

_SHARED_KEYS = {
    "agents.placed:Placed": "[place a device](shared-keys.md#placing-devices)",
    "agents.placed:Inverting": "[describe an inverter](shared-keys.md#inverters)",
    "agents.profiles:SeriesSpec": "[every series has](series-keys.md#series)",
    "inputs.options:ReadOptions": "[say how to read a file](shared-keys.md#reading-a-file)",
}
"""Keys that many tables inherit are described once, on these pages."""
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default_factory:
        return f"`{json.dumps(field.default_factory())}`"
    if field.default in (None, "", [], {}) or isinstance(field.default, BaseModel):
        return ""
    return f"`{json.dumps(field.default)}`"


def _allowed(annotation: Any, metadata: Iterable[Any] = ()) -> Iterator[str]:
    for note in metadata:
        yield from _allowed(None, getattr(note, "metadata", ()))
        for name, sign in _BOUNDS.items():
            if (bound := getattr(note, name, None)) is not None and bound < 1e9:
                yield f"{sign} {bound:.0f}" if bound >= 1000 else f"{sign} {bound:.3g}"
    if get_origin(annotation) is Literal:
        yield from (f"`{choice if isinstance(choice, str) else json.dumps(choice)}`" for choice in get_args(annotation))
    elif type(None) in get_args(annotation):
        inner = get_args(annotation)[0]
        yield from _allowed(inner, getattr(inner, "__metadata__", ()))


def _key_rows(options: Any) -> list[tuple[str, ...]]:
    docs = attribute_docs(options)
    return [
        (f"`{name}`", _default(field), ", ".join(_allowed(field.annotation, field.metadata)), docs[name])
        for name, field in options.__pydantic_fields__.items()
        if name in docs
    ]


def keys(model: Any) -> str:
    if isinstance(model, str):
        model = resolve_name(f"cosim.{model}")
    options = getattr(model, "options_type", model)
    rows = _key_rows(options)
    pointers = ""
    for name, link in _SHARED_KEYS.items():
        base = resolve_name(f"cosim.{name}")
        shared = [row for row in _key_rows(base) if row in rows]
        if base in options.__mro__[1:] and shared:
            rows = [row for row in rows if row not in shared]
            pointers += f"\nIt also takes the keys that {link}: {', '.join(row[0] for row in shared)}.\n"
    own = f"\n{table(['key', 'default', 'allowed', 'meaning'], rows)}" if rows else ""
    return f"{inspect.getdoc(model)}\n{own}{pointers}"


def policy(name: str) -> str:
    return keys(BUILT_IN[name])


def metrics(_: str) -> str:
    return table(["metric", "unit", "meaning"], ((f"`{name}`", m.unit, m.meaning) for name, m in METRICS.items()))
