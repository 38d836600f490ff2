"""The same work as `Workers` does, on a Dask cluster that shares no disk."""

import secrets
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from importlib.metadata import packages_distributions, version
from itertools import islice
from typing import Any, Self

import cloudpickle
from threadpoolctl import threadpool_limits

from cosim.errors import InputError
from cosim.runs.workers import WorkerDiedError, pack

_CONNECT_S = 15
_QUEUED_PER_THREAD = 3
_unpacked = threading.local()


class Cluster:
    """Maps a function over tasks on a Dask cluster."""

    def __init__(self, function: Callable[[Any, Any], Any], shared: Any, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('A scheduler needs Dask. Install it: pip install "feeder-cosim[dask]".') from None
        self._dask = distributed
        self._closing = ExitStack()
        self._name = secrets.token_hex(8)
        parcel = _pack_with_users_modules((function, shared))
        self._client = scheduler
        if isinstance(scheduler, str):
            try:
                client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"No scheduler answers at {scheduler} ({error}). Start one: dask scheduler.") from None
            self._client = self._closing.enter_context(client)
        # As a task, not as scattered data, the scheduler can make it again when the workers that hold it die.
        self._parcel = self._client.submit(bytes, parcel, key=f"cosim-inputs-{self._name}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def map(self, tasks: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        waiting = iter(tasks)
        running = dict[Any, Any]()
        ours = version("feeder-cosim")
        finished = self._dask.as_completed(loop=self._client.loop)
        if not self._client.nthreads():
            print("The scheduler has no workers yet. Waiting for one.", file=sys.stderr)
        try:
            while True:
                room = _QUEUED_PER_THREAD * max(sum(self._client.nthreads().values()), 1) - len(running)
                for task in islice(waiting, max(room, 0)):
                    future = self._client.submit(_work, self._name, self._parcel, ours, _Opaque(task), pure=False)
                    running[future] = task
                    finished.add(future)
                if not running:
                    return
                for future in finished.next_batch():
                    try:
                        result = future.result()
                    except self._dask.KilledWorker:
                        result = WorkerDiedError("Every worker that tried it died, as when memory runs out.")
                    yield running.pop(future), result
        except (OSError, self._dask.client.FutureCancelledError) as error:
            raise InputError(f"The scheduler was lost ({error}). Start it again, and add --resume.") from None


class _Opaque:
    """Dask would look for its own keys inside a tuple."""

    def __init__(self, task: Any) -> None:
        self.task = task


def _pack_with_users_modules(shared: Any) -> bytes:
    """Modules that are not installed travel as code."""
    libraries = tuple({*sysconfig.get_paths().values()} - {sysconfig.get_path("data")})
    installed = packages_distributions()
    skipped = {*installed, *sys.stdlib_module_names, "cosim", "__main__"}
    added = [
        module
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] not in skipped
        and (file := vars(module).get("__file__") if isinstance(module, type(sys)) else None)
        and not file.startswith(libraries)
        and module.__name__ == name
        and name not in cloudpickle.list_registry_pickle_by_value()
    ]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        return pack(shared)
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _work(name: str, parcel: bytes, ours: str, given: _Opaque) -> Any:
    if getattr(_unpacked, "name", None) != name:
        theirs = version("feeder-cosim")
        if theirs != ours:
            raise InputError(f"A worker has feeder-cosim {theirs}, and this machine {ours}. Install the same on both.")
        _unpacked.work = cloudpickle.loads(parcel)
        _unpacked.name = name
        threadpool_limits(1)
    function, shared = _unpacked.work
    return function(shared, given.task)
