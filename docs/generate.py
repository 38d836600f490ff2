"""Fill the marked regions of the docs from the code: `make docs`.

A region runs from `<!-- generated: KIND NAME -->` to `<!-- end -->`.
A docstring links to a page by its bare file name, such as `inputs.md`, so no two pages may share a name.
"""

import ast
import dataclasses
import inspect
import json
import posixpath
import re
import textwrap
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from cosim.agents.observations import Column
from cosim.policies.built_in import BUILT_IN
from cosim.results.metrics import METRICS

_REGION = re.compile(r"(<!-- generated: (\w+) ?(\S*) -->\n).*?(<!-- end -->)", re.DOTALL)
_PAGE_LINK = re.compile(r"(?<=\]\()[\w-]+\.md")
_DOCS = Path(__file__).resolve().parent
_SHARED_KEYS = {
    "agents.placed:Placed": "[place a device](shared-keys.md#placing-devices)",
    "agents.placed:Inverting": "[describe an inverter](shared-keys.md#inverters)",
    "agents.profiles:SeriesSpec": "[every series has](series-keys.md#series)",
    "inputs.options:ReadOptions": "[say how to read a file](shared-keys.md#reading-a-file)",
}
"""Keys that many tables inherit are described once, on these pages."""
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def _table(headers: list[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "".join(f"| {' | '.join(' '.join(cell.split()) for cell in line)} |\n" for line in lines)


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
    docs = _attribute_docs(options)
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
    table = f"\n{_table(['key', 'default', 'allowed', 'meaning'], rows)}" if rows else ""
    return f"{inspect.getdoc(model)}\n{table}{pointers}"


def _attribute_docs(owner: type) -> dict[str, str]:
    docs = {}
    for ancestor in reversed(owner.__mro__[:-1]):
        if not ancestor.__module__.startswith("cosim."):
            continue
        try:
            body = ast.parse(textwrap.dedent(inspect.getsource(ancestor))).body[0].body
        except OSError:  # made from the kinds of device
            continue
        for statement, after in pairwise([*body, None]):
            if isinstance(statement, ast.Assign | ast.AnnAssign):
                target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
                if isinstance(after, ast.Expr):
                    docs[target.id] = after.value.value
                else:
                    docs.pop(target.id, None)
    return docs


def members(name: str) -> str:
    owner = resolve_name(f"cosim.{name}")
    docs = _attribute_docs(owner)
    if dataclasses.is_dataclass(owner):
        public = [field for field in dataclasses.fields(owner) if not field.name.startswith("_")]
        docs = {field.name: field.metadata.get("meaning") or docs[field.name] for field in public}
    if any(isinstance(member, Column) for member in vars(owner.__base__).values()):
        docs = {key: doc for key, doc in docs.items() if isinstance(getattr(owner, key), Column)}
    for key, member in vars(owner).items():
        if not key.startswith("_") and isinstance(member, property):
            docs[key] = inspect.getdoc(member)
        elif not key.startswith("_") and inspect.isfunction(member):
            docs[f"{key}({', '.join(list(inspect.signature(member).parameters)[1:])})"] = inspect.getdoc(member)
    return _table(["name", "meaning"], ((f"`{key}`", doc) for key, doc in docs.items()))


def policy(name: str) -> str:
    return keys(BUILT_IN[name])


def metrics(_: str) -> str:
    return _table(["metric", "unit", "meaning"], ((f"`{name}`", m.unit, m.meaning) for name, m in METRICS.items()))


def _linked_from(path: Path, text: str) -> str:
    """Turn the bare page names in docstrings into paths that lead there from the page at `path`."""
    pages = {page.name: page.as_posix() for page in _DOCS.rglob("*.md")}
    folder = path.resolve().parent.as_posix()
    return _PAGE_LINK.sub(lambda name: posixpath.relpath(pages[name[0]], folder), text)


def render(path: Path) -> str:
    """The page at `path`, with its generated regions renewed."""
    kinds = {"keys": keys, "members": members, "policy": policy, "metrics": metrics}

    def renewed(region: re.Match[str]) -> str:
        opening, kind, name, closing = region.groups()
        return f"{opening}{_linked_from(path, kinds[kind](name))}{closing}"

    return _REGION.sub(renewed, path.read_text("utf-8"))


if __name__ == "__main__":
    for path in _DOCS.rglob("*.md"):
        path.write_text(render(path), "utf-8")
