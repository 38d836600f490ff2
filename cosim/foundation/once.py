"""Read each file, and make each fit, once for a run.

What is kept lasts only as long as the innermost `reading_once`, so a file that is edited between two runs is read
again. Outside one, nothing is kept. The points of a sweep share what is kept, so its arrays are made read-only, and a
caller that changes anything else must copy it first.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields, is_dataclass
from functools import partial, wraps
from typing import Any

import numpy as np

_kept: ContextVar[dict[Hashable, Any] | None] = ContextVar("kept", default=None)


@contextmanager
def reading_once() -> Iterator[None]:
    """Start with nothing kept, even within a study, which may have written new files. Also a decorator."""
    token = _kept.set({})
    try:
        yield
    finally:
        _kept.reset(token)


def once[Made](key: Hashable, make: Callable[[], Made]) -> Made:
    """What `make` gave the first time that this run asked for the key."""
    kept = _kept.get()
    if kept is None:
        return make()
    if key not in kept:
        kept[key] = make()
        _protect(kept[key])
    return kept[key]


def once_for_each[**Arguments, Made](function: Callable[Arguments, Made]) -> Callable[Arguments, Made]:
    """`once` for each set of arguments, which must show whole in their `repr`, as paths and settings do."""

    @wraps(function)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Made:
        return once((function, repr(arguments), repr(named)), partial(function, *arguments, **named))

    return call


def _protect(value: Any) -> None:
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
    elif is_dataclass(value):
        for field in fields(value):
            _protect(getattr(value, field.name))
    elif isinstance(value, list | tuple):
        for item in value:
            _protect(item)
