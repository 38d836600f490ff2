"""Run a function over many tasks, here or on all cores. Results do not depend on which."""

import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from typing import Any, TypeVar

import cloudpickle
import loky
from threadpoolctl import threadpool_limits

from cosim.errors import InputError

_Shared = TypeVar("_Shared")
_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_QUEUED_PER_WORKER = 8
_shared: Any = None


def worker_count(workers: int | None) -> int:
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}. Leave it out to use every core.")
    return workers or loky.cpu_count()


def run_tasks(
    function: Callable[[_Shared, _Task], _Result], shared: _Shared, tasks: Iterable[_Task], workers: int
) -> Iterator[tuple[_Task, _Result]]:
    """Yield each task with `function(shared, task)`, as they finish. `shared` travels once to each worker."""
    if workers == 1:
        with threadpool_limits(1):
            for task in tasks:
                yield task, function(shared, task)
        return
    try:
        parcel = cloudpickle.dumps(shared)
    except Exception as error:
        raise InputError(
            f"A policy or agent cannot be sent to worker processes ({error}). Mend that, or use one worker."
        ) from error
    pool = loky.ProcessPoolExecutor(workers, initializer=_receive, initargs=(parcel,), env=_ONE_THREAD)
    waiting = iter(tasks)
    running: dict[Future[_Result], _Task] = {}
    try:
        while True:
            for task in islice(waiting, workers * _QUEUED_PER_WORKER - len(running)):
                running[pool.submit(_work, function, task)] = task
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        pool.shutdown(kill_workers=bool(running))


def _receive(parcel: bytes) -> None:
    global _shared
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    _shared = cloudpickle.loads(parcel)


def _work(function: Callable[[Any, _Task], _Result], task: _Task) -> _Result:
    return function(_shared, task)
