"""Reading what the source says of a class, a function or an attribute."""

import ast
import inspect
import re
import textwrap
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Warns):\n((?: {4}.*\n?)+)", re.MULTILINE)
_ENTRY = re.compile(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", re.MULTILINE)


class Docstring(NamedTuple):
    """One in Google's style."""

    text: str
    args: dict[str, str]
    attributes: dict[str, str]
    returns: str
    raises: dict[str, str]
    warns: dict[str, str]


def docstring_of(item: Any) -> Docstring:
    """Its own, as an inherited docstring describes something else."""
    whole = inspect.cleandoc(item.__doc__ or "")
    sections = dict(_SECTION.findall(whole))

    def entries(title: str) -> dict[str, str]:
        return dict(_ENTRY.findall(sections.get(title, "")))

    return Docstring(
        text=re.sub(r"\n{3,}", "\n\n", _SECTION.sub("", whole)).strip(),
        args=entries("Args"),
        attributes=entries("Attributes"),
        returns=sections.get("Returns", ""),
        raises=entries("Raises"),
        warns=entries("Warns"),
    )


def own_ancestors(owner: type) -> list[type]:
    """The class and those of its bases that are ours, with the bases first."""
    return [ancestor for ancestor in reversed(owner.__mro__) if ancestor.__module__.startswith("cosim.")]


@cache
def statements_of(owner: type) -> list[ast.stmt]:
    """The body of a class. One that is made from the kinds of device has none."""
    try:
        return ast.parse(textwrap.dedent(inspect.getsource(owner))).body[0].body
    except OSError:
        return []


def attribute_docs(owner: type) -> dict[str, str]:
    """The string below each attribute. A subclass hides an attribute by repeating it without one."""
    docs = {}
    for ancestor in own_ancestors(owner):
        for statement, after in pairwise([*statements_of(ancestor), None]):
            if isinstance(statement, ast.Assign | ast.AnnAssign):
                target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
                if isinstance(after, ast.Expr):
                    docs[target.id] = after.value.value
                else:
                    docs.pop(target.id, None)
    return docs
