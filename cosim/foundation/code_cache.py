"""Machine code on disk, keyed by all that it was compiled from.

numba's own cache watches one file's date. It misses a change in the functions and constants that a loop takes from
other files, and then runs old physics. Here each entry is one file, named by a digest and moved into place whole, so
any number of processes and versions can share a folder. Without a writable folder, code is compiled in each process.
"""

import hashlib
import inspect
import os
import pickle
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature

from cosim.foundation.compile_notice import announce_compiling
from cosim.foundation.garbage import collector_paused

_LONGEST_WAIT_S = 120
"""For another process's compiling. It may have been suspended."""


class CodeCache:
    """Takes the place of a numba dispatcher's cache."""

    def __init__(self, dispatcher: Any) -> None:
        self._function = dispatcher.py_func
        self._options = repr(sorted((name, _stable(value)) for name, value in dispatcher.targetoptions.items()))
        self._dispatcher = dispatcher
        self._compile = dispatcher.compile
        self.cache_path = cache_folder()

    def compile(self, signature: Any) -> Any:
        """In place of the dispatcher's own. Of the processes that miss an entry, one compiles and the rest wait."""
        with global_compiler_lock, collector_paused():
            if signature in self._dispatcher.overloads:
                return self._compile(signature)
            file = self._file(normalize_signature(signature)[0], self._dispatcher.targetctx.codegen())
            with nullcontext() if os.path.exists(file) else _alone(file.with_suffix(".lock")):  # noqa: PTH110, never raises
                return self._compile(signature)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            payload = pickle.loads(self._file(signature, context.codegen()).read_bytes())
        except Exception:  # missing or damaged: compile it again
            announce_compiling()
            return None
        rtsys.initialize(context)  # all that finished code needs. `context.refresh()` would import the whole compiler
        return CompileResult._rebuild(context, *payload)

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return
        file = self._file(signature, result.codegen)
        draft = file.with_suffix(f".{secrets.token_hex(4)}")
        with suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(dumps(result._reduce()))
            draft.replace(file)

    def flush(self) -> None:
        """numba calls this before compiling again. An entry is never out of date, so there is nothing to do."""

    def _file(self, signature: Any, codegen: Any) -> Path:
        types = [part for argument in signature for part in _type_parts(argument)]
        return self.cache_path / f"{self.stem}-{_digest(types, codegen.magic_tuple())}.nbc"

    @cached_property
    def stem(self) -> str:
        """How the names of its entries start. It is read at the first call, when the whole module has been defined."""
        source = list(_parts(self._function, set()))
        versions = sys.version, numba.__version__, np.__version__
        return f"{self._function.__name__}-{_digest(source, self._options, versions)}"


def is_worth_compiling_ahead(loop: Any) -> bool:
    """Whether a compiled loop has no machine code yet, and another process could leave some for it."""
    cache = getattr(loop, "_cache", None)
    if not isinstance(cache, CodeCache) or loop.overloads:
        return False
    try:
        cache.cache_path.mkdir(parents=True, exist_ok=True)
        return os.access(cache.cache_path, os.W_OK) and not any(cache.cache_path.glob(f"{cache.stem}-*.nbc"))
    except OSError:
        return False


def _digest(*facts: Any) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:20]


def cache_folder() -> Path:
    """Within `NUMBA_CACHE_DIR` if that is set, and else the user's own cache."""
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            return Path(os.environ[variable]) / "feeder-cosim"
    return Path(os.path.expanduser("~")) / ".cache" / "feeder-cosim"  # noqa: PTH111, as Path.home() may raise


@contextmanager
def _alone(lock: Path) -> Iterator[None]:
    """Wait for any other process that holds `lock`. Where files cannot be locked, each process compiles for itself."""
    with ExitStack() as stack:
        with suppress(OSError, ImportError):
            import fcntl

            lock.parent.mkdir(parents=True, exist_ok=True)
            stream = stack.enter_context(lock.open("w"))  # the lock ends with the file, or with the process
            deadline = time.monotonic() + _LONGEST_WAIT_S
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.02)
        yield
    with suppress(OSError):
        lock.unlink()


def _parts(node: Any, seen: set[int]) -> Iterator[str]:
    """A function's code, and that of everything that it names."""
    node = getattr(node, "py_func", None) or getattr(node, "_defn", node)  # compiled, or an intrinsic
    if inspect.isclass(node):
        yield f"{node.__module__}.{node.__qualname__} {getattr(node, '_fields', '')}"
    elif not inspect.isfunction(node):
        yield _stable(node)
    elif id(node) not in seen:
        seen.add(id(node))
        yield f"{node.__module__}.{node.__qualname__}"
        if node.__module__.startswith("cosim."):
            yield from _code_parts(node.__code__, node.__globals__, seen)
            for value in (*(cell.cell_contents for cell in node.__closure__ or ()), *(node.__defaults__ or ())):
                yield from _parts(value, seen)


def _code_parts(code: CodeType, namespace: dict[str, Any], seen: set[int]) -> Iterator[str]:
    yield f"{code.co_code.hex()} {code.co_names}"
    for constant in code.co_consts:
        yield from _code_parts(constant, namespace, seen) if isinstance(constant, CodeType) else [_stable(constant)]
    for value in (namespace[name] for name in code.co_names if name in namespace):
        if not isinstance(value, ModuleType):
            yield from _parts(value, seen)
        elif value.__name__.startswith("cosim."):
            for name in code.co_names:
                yield from _parts(getattr(value, name, None), seen)


def _type_parts(kind: Any) -> Iterator[str]:
    yield f"{kind} {kind.fields if isinstance(kind, numba.types.BaseNamedTuple) else ''}"
    for function in getattr(kind, "lowered_by", ()):
        yield from _parts(function, set())
    if isinstance(kind, numba.types.BaseTuple):
        for member in kind:
            yield from _type_parts(member)


def _stable(value: Any) -> str:
    """Text that is the same in every process."""
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    return repr(sorted(value) if isinstance(value, set | frozenset) else value)
