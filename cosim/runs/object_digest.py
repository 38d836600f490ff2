"""A digest of a policy given as an object: its code and its state. It is the same in every process."""

import hashlib
import inspect
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from cosim.optimisation.site import Site

_PLAIN = bool | int | float | str | bytes | np.generic | PurePath | None
_DEEPEST = 12


def object_digest(policy: Any) -> str:
    """Sixteen hexadecimal digits that change with the policy."""
    digest = hashlib.sha256()
    for part in _parts(policy, ()):
        digest.update(part.encode(errors="replace") + b"\0")
    return digest.hexdigest()[:16]


def metric_digest(function: Any) -> str:
    """Also of the tables that it reads from its module. A policy's are left out, as it may log to them."""
    if not inspect.isfunction(function):
        return object_digest(function)
    named = (function.__globals__.get(name) for name in _names_in(function.__code__))
    tables = _PLAIN | tuple | list | dict | set | np.ndarray | pd.Series | pd.DataFrame
    read = [value for value in named if isinstance(value, tables) or inspect.isfunction(value)]
    return object_digest([_function_parts(function), read])


def _names_in(code: Any) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if inspect.iscode(constant):
            yield from _names_in(constant)


def _parts(node: Any, above: tuple[int, ...]) -> Iterator[str]:
    if isinstance(node, _PLAIN):
        yield repr(node)
    elif isinstance(node, np.ndarray) and not node.dtype.hasobject:
        yield f"{node.shape} {hashlib.sha256(node.tobytes()).hexdigest()}"
    elif isinstance(node, set | frozenset):
        yield from sorted("".join(_parts(item, above)) for item in node)
    elif id(node) not in above and len(above) < _DEEPEST:
        yield type(node).__qualname__
        for child in _children(node):
            yield from _parts(child, (*above, id(node)))


def _children(node: Any) -> list[Any]:
    if isinstance(node, Mapping):
        return [part for pair in node.items() for part in pair]
    if isinstance(node, list | tuple | deque | np.ndarray):
        return list(node)
    if isinstance(node, pd.Series | pd.DataFrame):
        return [node.index.to_numpy(), node.to_numpy()]
    if isinstance(node, partial):
        return [node.func, node.args, node.keywords]
    if inspect.ismethod(node):
        return [node.__func__, node.__self__]
    if inspect.iscode(node):  # a function typed at a prompt has no source
        return [node.co_code, node.co_consts, node.co_names]
    if inspect.isfunction(node):
        return [node.__qualname__] if _is_library(node) else _function_parts(node)
    if inspect.isclass(node):
        members = {name: value for name, value in vars(node).items() if callable(value) or not name.startswith("__")}
        members.pop("__annotate_func__", None)  # it holds the line on which the class starts
        return [] if _is_library(node) else [node.__bases__, members]
    if isinstance(node, staticmethod | classmethod):
        return [node.__func__]
    if isinstance(node, property):
        return [node.fget]
    ours = type(node).__module__.startswith("cosim.") and not isinstance(node, Site)
    # A library's objects hold clocks, addresses and caches, which would refuse an honest resume.
    return [type(node), getattr(node, "__dict__", {})] if ours or not _is_library(type(node)) else []


def _function_parts(function: Any) -> list[Any]:
    enclosed = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            enclosed.append(cell.cell_contents)
    named = (function.__globals__.get(name) for name in function.__code__.co_names)
    constants = [value for value in named if isinstance(value, _PLAIN | tuple) or inspect.isfunction(value)]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, enclosed, constants]


def _is_library(definition: Any) -> bool:
    module = definition.__module__ or ""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return module.partition(".")[0] in {"cosim", *sys.stdlib_module_names} or "-packages" in file
