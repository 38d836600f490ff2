"""The second process that shares the first run's compiling. This module imports little, so that it can start early."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from typing import Any

import loky
from loky.backend import resource_tracker
from numba.core.registry import cpu_target

from cosim.agents.cursor import wake
from cosim.foundation.code_cache import is_worth_compiling_ahead
from cosim.foundation.garbage import collector_paused
from cosim.foundation.system import interrupt_held_back
from cosim.runs.workers import Workers, pack

_helper: ContextVar[Workers | None] = ContextVar("helper", default=None)


@contextmanager
def compile_helper() -> Iterator[None]:
    """Start one, if the cache is empty and there is a core for it. It is stopped on leaving, finished or not."""
    # Every run compiles `wake`, but late. So a first run that was stopped early gets a helper again.
    if _helper.get() or not is_worth_compiling_ahead(wake) or loky.cpu_count() < 2:
        yield
        return
    with Workers(_carry_out, None, count=1) as helper, _helper.set(helper):
        with suppress(OSError):
            resource_tracker.ensure_running()  # its start would let Ctrl-C through again
        with interrupt_held_back():
            give_to_helper(_load_compiler)
        yield


def give_to_helper(job: Callable[[], Any]) -> None:
    """If there is one. Nobody waits for the job, and if it fails, the run compiles all by itself."""
    helper = _helper.get()
    if helper:
        with suppress(Exception):
            helper.start(pack(job))


def _carry_out(_: None, parcel: bytes) -> None:
    with collector_paused():
        pickle.loads(parcel)()


def _load_compiler() -> None:
    """It needs no scenario, so it is done while the run still reads its own."""
    import_module("cosim.runs.compile_ahead")
    cpu_target.typing_context.refresh()
    cpu_target.target_context.refresh()
