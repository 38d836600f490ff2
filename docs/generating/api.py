"""The Python interface, from its signatures and docstrings."""

import ast
import dataclasses
import inspect
import re
import textwrap
from annotationlib import Format, get_annotations
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import cosim
from cosim.agents.observations import Column
from cosim.plugins import signature_of
from generating.docstrings import Docstring, attribute_docs, docstring_of, own_ancestors, statements_of
from generating.markdown import one_line, paragraphs, table

_WIDEST_SIGNATURE = 76  # what the site shows without scrolling


class UndocumentedError(Exception):
    """A public name, member or argument has no description."""


def api(name: str) -> str:
    """All about a name in `cosim`, or about `module:Class` for a class that a public function returns."""
    item = resolve_name(f"cosim.{name}") if ":" in name else getattr(cosim, name)
    doc = docstring_of(item)
    if not doc.text:
        raise UndocumentedError(f"{name} has no docstring")
    parts = [doc.text]
    if doc.args or not inspect.isclass(item):
        parts = [_signature_block(name, item), doc.text, _arguments(name, item, doc)]
    if doc.returns:
        parts.append(f"**Returns:** {one_line(doc.returns)}")
    parts += _errors(doc)
    if inspect.isclass(item):
        parts += [_attributes_table(item), _methods_list(item)]
    return paragraphs(*parts)


def index(_: str) -> str:
    """Each public name, with a link to the page that describes it."""
    homes = {}
    for page in sorted(Path(__file__).parents[1].rglob("*.md")):
        for name in re.findall(r"<!-- generated: api (\w+) -->", page.read_text("utf-8")):
            homes[name] = page.name
    rows = []
    for name in sorted(cosim.__all__, key=str.lower):
        if name not in homes:
            raise UndocumentedError(f"no page has the region <!-- generated: api {name} -->")
        opening = one_line(docstring_of(getattr(cosim, name)).text.partition("\n\n")[0])
        rows.append((f"[`{name}`]({homes[name]}#{name.lower()})", re.split(r"(?<=\.) ", opening)[0]))
    return table(["name", "what it is or does"], rows)


def columns(name: str) -> str:
    """The arrays in the view of one kind of device."""
    owner = resolve_name(f"cosim.{name}")
    docs = {key: doc for key, doc in attribute_docs(owner).items() if isinstance(getattr(owner, key), Column)}
    for key, member in vars(owner).items():
        if isinstance(member, property) and not key.startswith("_"):
            docs[key] = inspect.getdoc(member)
    return table(["name", "meaning"], ((f"`{key}`", doc) for key, doc in docs.items()))


def _parameters(function: Any) -> list[str]:
    """As the source writes them, without `self` and the annotations."""
    signature = signature_of(function)
    kept = [one for one in signature.parameters.values() if one.name not in ("self", "cls")]
    bare = inspect.Signature([one.replace(annotation=one.empty) for one in kept])
    return str(bare)[1:-1].replace("'", '"').split(", ")


def _signature_block(name: str, item: Any) -> str:
    parameters = ", ".join(_parameters(item))
    call = f"cosim.{name}({parameters})"
    if len(call) > _WIDEST_SIGNATURE:
        wrapped = textwrap.fill(parameters, _WIDEST_SIGNATURE, initial_indent="    ", subsequent_indent="    ")
        call = f"cosim.{name}(\n{wrapped}\n)"
    return f"```py\n{call}\n```"  # not `python`, which marks an example that the tests run


def _arguments(name: str, item: Any, doc: Docstring) -> str:
    taken = list(signature_of(item).parameters)
    if set(taken) != set(doc.args):
        raise UndocumentedError(f"{name}: Args and the signature differ in {sorted(set(taken) ^ set(doc.args))}")
    return table(["argument", "meaning"], ((f"`{key}`", doc.args[key]) for key in taken))


def _errors(doc: Docstring) -> list[str]:
    def sentences(verb: str, cases: Mapping[str, str]) -> list[str]:
        return [f"**{verb}** {_error_link(name)}: {one_line(when)}" for name, when in cases.items()]

    return [*sentences("Raises", doc.raises), *sentences("Warns with", doc.warns)]


def _error_link(name: str) -> str:
    return f"[`{name}`](errors.md#{name.lower()})" if name in cosim.__all__ else f"`{name}`"


def _declaring(owner: type) -> list[type]:
    """The classes whose members are listed. A base that has a section of its own is left to that."""
    described = [getattr(cosim, name) for name in cosim.__all__]
    inherited = {base for parent in owner.__mro__[1:] if parent in described for base in parent.__mro__}
    return [ancestor for ancestor in own_ancestors(owner) if ancestor not in inherited]


def _is_method(member: Any) -> bool:
    return inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)


def _attribute_names(owner: type) -> list[str]:
    """Fields, class attributes, properties, and whatever a method assigns to `self`."""
    names = [field.name for field in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
    for ancestor in _declaring(owner):
        annotations = get_annotations(ancestor, format=Format.FORWARDREF)
        own = [*annotations, *(key for key, member in vars(ancestor).items() if not _is_method(member))]
        for statement in statements_of(ancestor):
            own += [node.attr for node in ast.walk(statement) if _is_assigned_to_self(node)]
        names += [key for key in own if not isinstance(annotations.get(key), dataclasses.InitVar)]
    return [name for name in dict.fromkeys(names) if not name.startswith("_") and name != "model_config"]


def _is_assigned_to_self(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"


def _attributes_table(owner: type) -> str:
    doc = docstring_of(owner)
    docs = attribute_docs(owner) | doc.attributes
    if dataclasses.is_dataclass(owner):
        docs |= {field.name: field.metadata["meaning"] for field in dataclasses.fields(owner) if field.metadata}
    rows = []
    for name in dict.fromkeys([*doc.attributes, *_attribute_names(owner)]):
        member = inspect.getattr_static(owner, name, None)
        if isinstance(member, property | cached_property):
            own = docstring_of(member)
            docs[name] = " ".join([own.text, *_errors(own)]).strip()
        if docs.get(name):
            rows.append((f"`{name}`", docs[name]))
        elif name not in doc.args:
            raise UndocumentedError(f"{owner.__name__}.{name} has no docstring")
    return table(["attribute", "meaning"], rows) if rows else ""


def _methods_list(owner: type) -> str:
    members = {key: member for ancestor in _declaring(owner) for key, member in vars(ancestor).items()}
    lines = []
    for name, member in members.items():
        if name.startswith("_") or not _is_method(member):
            continue
        method = getattr(owner, name)
        doc = docstring_of(method)
        if not doc.text:
            raise UndocumentedError(f"{owner.__name__}.{name} has no docstring")
        called = name if inspect.isfunction(member) else f"{owner.__name__}.{name}"
        lines.append(f"- **`{called}({', '.join(_parameters(method))})`**: {one_line(doc.text)}")
        details = [f"`{key}`: {one_line(meaning)}" for key, meaning in doc.args.items()]
        if doc.returns:
            details.append(f"**Returns:** {one_line(doc.returns)}")
        lines += [f"    - {detail}" for detail in [*details, *_errors(doc)]]
    return "\n".join(lines)
