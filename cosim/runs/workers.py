"""Run a function over many tasks, here or on all cores. Results do not depend on which."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from itertools import islice
from typing import Any, Self

import cloudpickle
import loky
from threadpoolctl import threadpool_limits

from cosim.errors import InputError
from cosim.foundation.packing import packed
from cosim.foundation.processes import end_with_parent
from cosim.runs.scratch import PoolScratch

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_QUEUED_PER_WORKER = 3
_LONGEST_WAIT_S = 0.5
"""On Windows, Ctrl-C is noticed only between waits."""
_shared: Any = None


class WorkerDiedError(RuntimeError):
    """Given in place of the result of a task that kills every worker that tries it."""


def worker_count(workers: int | None) -> int:
    """As many as were asked for, or else one for each core."""
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}. Leave it out to use every core.")
    return workers or loky.cpu_count()


def pack(shared: Any) -> bytes:
    """What the workers share, as bytes."""
    try:
        return packed(shared)
    except Exception as error:
        raise _cannot_be_sent(error) from error


def _cannot_be_sent(error: Exception) -> InputError:
    return InputError(
        f"A policy, agent or metric cannot be sent to worker processes ({error}). Mend that, or use one worker."
    )


class Workers:
    """They compute `function(shared, task)`. `shared` travels once to each, and a dead one is replaced."""

    def __init__(self, function: Callable[[Any, Any], Any], shared: Any, count: int) -> None:
        self._function = function
        self._shared = shared
        self._count = count
        self._pool: Any = None
        self._scratch = PoolScratch()
        self._running: dict[Future[Any], Any] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def map(self, tasks: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        """Yield each task with its result, as they finish."""
        if self._count == 1:
            with threadpool_limits(1):
                for task in tasks:
                    yield task, self._function(self._shared, task)
            return
        waiting = iter(tasks)
        while suspects := (yield from self._until_one_dies(waiting)):
            for task in suspects:  # alone, so that the blame is sure
                for _ in range(2):
                    if not (yield from self._until_one_dies(iter([task]))):
                        break
                else:
                    yield task, WorkerDiedError("Its worker process died twice, as when memory runs out.")

    def start(self, task: Any) -> None:
        """Set a task going in another process, whose result nobody waits for."""
        self._running[self._submit(task)] = task

    def _until_one_dies(self, waiting: Iterator[Any]) -> Any:
        """Return the tasks that were under way then."""
        running = self._running
        unsent = []
        try:
            while True:
                for task in islice(waiting, self._count * _QUEUED_PER_WORKER - len(running)):
                    unsent = [task]
                    running[self._submit(task)] = unsent.pop()
                if not running:
                    return []
                for future in wait(running, _LONGEST_WAIT_S, FIRST_COMPLETED).done:
                    result = future.result()
                    yield running.pop(future), result
        except BrokenExecutor:
            suspects = [*running.values(), *unsent]
            self._stop()
            return suspects

    def _submit(self, task: Any) -> Future[Any]:
        if self._pool is None:
            given = pack(self._shared), os.getpid()
            variables = _ONE_THREAD | self._scratch.variables
            self._pool = loky.ProcessPoolExecutor(self._count, initializer=_receive, initargs=given, env=variables)
        return self._pool.submit(_work, self._function, task)

    def _stop(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=bool(self._running))
            self._scratch.clear()
        self._pool = None
        self._running = {}


def _receive(parcel: bytes, parent: int) -> None:
    global _shared
    end_with_parent(parent)
    try:
        _shared = cloudpickle.loads(parcel)
    except Exception as error:  # raised here, it would pass for the worker's death
        _shared = _cannot_be_sent(error)


def _work(function: Callable[[Any, Any], Any], task: Any) -> Any:
    if isinstance(_shared, InputError):
        raise _shared
    return function(_shared, task)
