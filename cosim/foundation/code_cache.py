"""Machine code on disk, keyed by all that it was compiled from.

numba's own cache watches one file's date. It misses a change in the functions and constants that a loop takes from
other files, and then runs old physics. Here each entry is one file, named by a digest and moved into place whole, so
any number of processes and versions can share a folder. Without a writable folder, code is compiled in each process.
"""

import os
import pickle
import secrets
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature

from cosim.foundation.code_digest import function_digest, signature_digest
from cosim.foundation.compile_notice import announce_compiling, announce_unkept_code
from cosim.foundation.garbage import collector_paused
from cosim.foundation.system import is_windows

_LONGEST_WAIT_S = 120
"""For another process's compiling. It may have been suspended."""
_CHECKSUM_BYTES = 4


class CodeCache:
    """Takes the place of a numba dispatcher's cache."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._compile = dispatcher.compile
        self.cache_path = cache_folder()

    def compile(self, signature: Any) -> Any:
        """In place of the dispatcher's own. Of the processes that miss an entry, one compiles and the rest wait."""
        with global_compiler_lock, collector_paused():
            if signature in self._dispatcher.overloads:
                return self._compile(signature)
            file = self._file(normalize_signature(signature)[0])
            with nullcontext() if os.path.exists(file) else _alone(file.with_suffix(".lock")):  # noqa: PTH110, never raises
                return self._compile(signature)

    def load_overload(self, signature: Any, context: Any) -> Any:
        payload = _read_entry(self._file(signature))
        if payload is None:
            if _is_writable(self.cache_path):
                announce_compiling()
            else:
                announce_unkept_code(self.cache_path)
            return None
        rtsys.initialize(context)  # all that finished code needs. `context.refresh()` would import the whole compiler
        return CompileResult._rebuild(context, *payload)

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return
        file = self._file(signature)
        draft = file.with_suffix(f".{secrets.token_hex(4)}")
        content = dumps(result._reduce())
        with suppress(OSError):
            try:
                file.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(_checksum(content) + content)
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)

    def flush(self) -> None:
        """numba calls this before compiling again. An entry is never out of date, so there is nothing to do."""

    def _file(self, signature: Any) -> Path:
        return self.cache_path / f"{self.stem}-{signature_digest(signature)}.nbc"

    @cached_property
    def stem(self) -> str:
        """How the names of its entries start. It is read at the first call, when the whole module has been defined."""
        name = self._dispatcher.py_func.__name__.strip("<>")  # Windows allows no file to be called <lambda>
        return f"{name}-{function_digest(self._dispatcher)}"


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


def _read_entry(file: Path) -> Any:
    """None if it is missing or damaged. Machine code with a changed byte would still run."""
    with suppress(Exception):
        stored = file.read_bytes()
        content = stored[_CHECKSUM_BYTES:]
        if stored[:_CHECKSUM_BYTES] == _checksum(content):
            return pickle.loads(content)
    return None


def is_worth_compiling_ahead(loop: Any) -> bool:
    """Whether a compiled loop has no machine code yet, and another process could leave some for it.

    If none can be left, that is said here, before there are workers that would each say it.
    """
    cache = getattr(loop, "_cache", None)
    if not isinstance(cache, CodeCache) or loop.overloads:
        return False
    with suppress(OSError):
        if any(cache.cache_path.glob(f"{cache.stem}-*.nbc")):
            return False
    if _is_writable(cache.cache_path):
        return True
    announce_unkept_code(cache.cache_path)
    return False


def _is_writable(folder: Path) -> bool:
    """By trying, as `os.access` knows neither a full disk nor Windows's permissions."""
    probe = folder / f"probe.{secrets.token_hex(4)}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            probe.write_bytes(b"?")
        finally:
            probe.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def cache_folder() -> Path:
    """Within `NUMBA_CACHE_DIR` if that is set, and else the user's own cache."""
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            return Path(os.environ[variable]).absolute() / "feeder-cosim"
    try:
        home = Path.home()
    except RuntimeError:  # a container's user may have none
        home = Path(os.sep)
    return home / ".cache" / "feeder-cosim"


@contextmanager
def _alone(lock: Path) -> Iterator[None]:
    """Wait for any other process that holds `lock`. Where files cannot be locked, each process compiles for itself."""
    with ExitStack() as stack:
        with suppress(OSError, ImportError):
            lock.parent.mkdir(parents=True, exist_ok=True)
            stream = stack.enter_context(lock.open("ab"))  # the lock ends with the file, or with the process
            deadline = time.monotonic() + _LONGEST_WAIT_S
            while not _take_lock(stream) and time.monotonic() < deadline:
                time.sleep(0.02)
        yield
    with suppress(OSError):
        lock.unlink()


def _take_lock(stream: IO[bytes]) -> bool:
    """False while another process has it."""
    try:
        if is_windows():
            msvcrt = import_module("msvcrt")
            msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            fcntl = import_module("fcntl")
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError, PermissionError:
        return False
    return True
