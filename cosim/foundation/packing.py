"""Users' code as bytes, for another process."""

import io
from annotationlib import Format, ForwardRef, get_annotations
from collections.abc import Callable
from functools import cache, lru_cache
from types import FunctionType
from typing import Any, TypeAliasType

import cloudpickle

_CACHED_FUNCTION = type(cache(len))


class _Packer(cloudpickle.Pickler):
    """cloudpickle would send some things by a name that the other process cannot look up."""

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, ForwardRef):
            return str, (item.__forward_arg__,)
        if isinstance(item, TypeAliasType) and _travels_as_code(item):
            return str, (item.__name__,)
        if isinstance(item, _CACHED_FUNCTION) and _travels_as_code(item):
            cached: Any = item
            return _with_cache, (cached.__wrapped__, cached.cache_parameters())
        if isinstance(item, FunctionType):
            _spell_out_unknown_types(item)
        return super().reducer_override(item)


def _travels_as_code(item: Any) -> bool:
    return item.__module__ == "__main__" or item.__module__ in cloudpickle.list_registry_pickle_by_value()


def _with_cache(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _spell_out_unknown_types(function: FunctionType) -> None:
    """cloudpickle evaluates annotations, which may name types that only a type checker imports."""
    try:
        get_annotations(function)
    except NameError:
        function.__annotations__ = get_annotations(function, format=Format.STRING)


def packed(value: Any) -> bytes:
    """`pickle.loads` turns it back."""
    stream = io.BytesIO()
    _Packer(stream).dump(value)
    return stream.getvalue()
