"""All that decides a compiled function's machine code, as text that is the same in every process."""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.dispatcher import Dispatcher

_COMPILER_FILES = ("column_types.py", "compiling.py", "pipelines.py")
"""They change how numba translates a function, though the function names nothing in them."""
_NUMBA_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE", "USING_SVML")


def _digest(*facts: Any) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:20]


# These are read on import, as an upgrade may replace the files under a running process.
_COMPILER = _digest(
    [Path(__file__).with_name(name).read_bytes() for name in _COMPILER_FILES],
    [sys.version, numba.__version__, llvmlite.__version__, np.__version__],
)


def function_digest(dispatcher: Any) -> str:
    """Of a compiled function, all that it names, the compiler and the processor."""
    settings = [getattr(numba.config, name, None) for name in _NUMBA_SETTINGS]
    processor = dispatcher.targetctx.codegen().magic_tuple()
    return _digest(list(_Reading(dispatcher.py_func).parts(dispatcher)), _COMPILER, settings, processor)


def signature_digest(signature: Any) -> str:
    """Of the types of a call's arguments."""
    return _digest([part for argument in signature for part in _type_parts(argument)])


def _type_parts(kind: Any) -> Iterator[str]:
    yield f"{kind} {kind.fields if isinstance(kind, numba.types.BaseNamedTuple) else ''}"
    if isinstance(kind, numba.types.BaseTuple):
        for member in kind:
            yield from _type_parts(member)


class _Reading:
    """One walk through a function and what it names. Other libraries count by their names and versions alone."""

    def __init__(self, function: FunctionType) -> None:
        self._own_packages = {"cosim", function.__module__.partition(".")[0]}
        self._seen = set[tuple[int, tuple[str, ...]]]()

    def parts(self, node: Any, names: tuple[str, ...] = ()) -> Iterator[str]:
        """`names` are the attributes that the code may take from a module."""
        if isinstance(node, Dispatcher):
            yield from self.parts(dict(sorted(node.targetoptions.items())))
            yield from self.parts(node.py_func)
        elif isinstance(node, FunctionType):
            yield from self._function_parts(node)
        elif hasattr(node, "cache_info"):  # of `functools`, whose text holds an address
            yield from self.parts(node.__wrapped__)
        elif isinstance(node, ModuleType):
            yield from self._module_parts(node, names)
        elif inspect.isclass(node):
            yield from self._class_parts(node)
        elif hasattr(node, "_defn"):  # an intrinsic
            yield from self.parts(node._defn)
        elif isinstance(node, tuple | list | dict):
            yield f"{type(node).__name__} {len(node)} {getattr(node, '_fields', '')}"
            for item in node.items() if isinstance(node, dict) else node:
                yield from self.parts(item, names)
        elif isinstance(node, np.ndarray):
            yield f"{node.dtype} {node.shape} {node.tobytes().hex()}"
        else:
            yield repr(sorted(node) if isinstance(node, set | frozenset) else node)

    def _is_to_read(self, node: Any, module_name: str, names: tuple[str, ...]) -> bool:
        is_new = (id(node), names) not in self._seen
        self._seen.add((id(node), names))
        return is_new and module_name.partition(".")[0] in self._own_packages

    def _module_parts(self, module: ModuleType, names: tuple[str, ...]) -> Iterator[str]:
        yield module.__name__
        if self._is_to_read(module, module.__name__, names):
            for name in names:
                if name in vars(module):
                    yield from self.parts(vars(module)[name], names)

    def _class_parts(self, kind: type) -> Iterator[str]:
        yield f"{kind.__module__}.{kind.__qualname__} {getattr(kind, '_fields', '')}"
        if issubclass(kind, Enum):
            yield repr({name: member.value for name, member in kind.__members__.items()})

    def _function_parts(self, function: FunctionType) -> Iterator[str]:
        yield f"{function.__module__}.{function.__qualname__}"
        if self._is_to_read(function, function.__module__, ()):
            cells = (cell.cell_contents for cell in function.__closure__ or ())
            enclosed = dict(zip(function.__code__.co_freevars, cells, strict=True))
            yield from self._code_parts(function.__code__, function.__globals__ | enclosed)
            yield from self.parts([function.__defaults__, function.__kwdefaults__])

    def _code_parts(self, code: CodeType, namespace: dict[str, Any]) -> Iterator[str]:
        yield f"{code.co_code.hex()} {code.co_exceptiontable.hex()} {code.co_names} {code.co_varnames}"
        for constant in code.co_consts:
            yield from self._code_parts(constant, namespace) if isinstance(constant, CodeType) else self.parts(constant)
        for name in (*code.co_names, *code.co_freevars):
            if name in namespace:
                yield from self.parts(namespace[name], code.co_names)
