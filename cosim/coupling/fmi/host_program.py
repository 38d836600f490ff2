"""The program that runs an FMU, in a process of its own. It answers each line of JSON with one line.

It is started by its path and imports nothing of the project's, so that it is quick to start.
"""

import json
import os
import shutil
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TextIO

_WARNING = 1
_MESSAGES_KEPT = 3
Slot = tuple[str, int, int]
"""A variable's type, its value reference and its length."""
Values = list[tuple[Slot, list[Any]]]


class Instances:
    """Of one FMU. Each public method is a request."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._instances: list[Any] = []
        self.logged: list[str] = []

    def unpack(self) -> None:
        import fmpy

        self._unpacked = str(fmpy.extract(self._folder / "model.fmu", self._folder / "unpacked"))
        self._description = fmpy.read_model_description(self._unpacked, validate=False)
        self._is_fmi2 = self._description.fmiVersion == "2.0"

    def start(self, parameters: Values, inputs: Values, outputs: list[Slot], stop_s: float) -> list[Any]:
        """The number of a new instance, and its first outputs."""
        import fmpy

        # Some FMUs give the reason for an error only while their logging is on.
        instance = fmpy.instantiate_fmu(
            self._unpacked, self._description, "CoSimulation", debug_logging=True, logger=self._log
        )
        self._instances.append(instance)
        self._stop_s = stop_s
        self._set(instance, parameters)
        if self._is_fmi2:
            instance.setupExperiment(startTime=0.0, stopTime=stop_s)
            instance.enterInitializationMode()
        else:
            instance.enterInitializationMode(startTime=0.0, stopTime=stop_s)
        self._set(instance, inputs)
        instance.exitInitializationMode()
        return [len(self._instances) - 1, self._get(instance, outputs)]

    def step(
        self, number: int, inputs: Values, outputs: list[Slot], read_at: str, first: int, count: int, step_s: float
    ) -> list[list[float]]:
        """Hold the inputs for `count` steps."""
        instance = self._instances[number]
        self._set(instance, inputs)
        before = self._get(instance, outputs) if read_at == "start" else None
        for step in range(first, first + count):
            outcome = instance.doStep(step * step_s, step_s)
            if not self._is_fmi2:
                _, wants_to_end, _, reached_s = outcome
                if wants_to_end and reached_s < self._stop_s - step_s / 2:
                    raise RuntimeError(f"it asked to end the simulation at {reached_s:g} s")
        return self._get(instance, outputs) if before is None else before

    def finish(self) -> None:
        """Let each instance close its files. The library stays loaded, as many crash while they unload."""
        for instance in self._instances:
            instance.terminate()
            free = instance.fmi2FreeInstance if self._is_fmi2 else instance.fmi3FreeInstance
            free(instance.component)

    def _accessor(self, instance: Any, verb: str, type_name: str) -> Any:
        if type_name == "Enumeration":
            type_name = "Integer" if self._is_fmi2 else "Int64"
        return getattr(instance, verb + type_name)

    def _set(self, instance: Any, given: Values) -> None:
        for (type_name, reference, _), values in given:
            if type_name not in ("Real", "Float32", "Float64", "String"):
                values = [round(value) for value in values]
            self._accessor(instance, "set", type_name)([reference], values)

    def _get(self, instance: Any, slots: list[Slot]) -> list[list[float]]:
        found = []
        for type_name, reference, length in slots:
            get = self._accessor(instance, "get", type_name)
            values = get([reference]) if self._is_fmi2 else get([reference], length)
            found.append([float(value) for value in values])
        return found

    def _log(self, *arguments: Any) -> None:
        *_, status, _, message = arguments
        if status >= _WARNING:
            text = " ".join((message or b"").decode(errors="replace").split())
            print(f"{self._description.modelName}: {text}", file=sys.stderr, flush=True)
            self.logged = [*self.logged, text][-_MESSAGES_KEPT:]


def _listen(source: TextIO, requests: SimpleQueue[str], folder: Path) -> None:
    """The input ends only if the run was killed. Nobody else would then clear up, even while the FMU hangs."""
    for line in source:
        requests.put(line)
    shutil.rmtree(folder, ignore_errors=True)
    try:
        _kill_started_programs()
    finally:
        os._exit(1)


def _kill_started_programs() -> None:
    if hasattr(os, "killpg"):
        os.killpg(os.getpid(), signal.SIGKILL)  # the group that it leads
        return
    import psutil

    for program in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            program.kill()


def _serve(folder: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Windows Ctrl-C reaches it too, and is the run's to handle
    # Whatever the FMU reads or prints must stay out of the conversation.
    source = os.fdopen(os.dup(0), encoding="utf-8")
    answers = os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests = SimpleQueue[str]()
    listener = threading.Thread(target=_listen, args=(source, requests, folder))
    listener.start()
    instances = Instances(folder)
    with os.fdopen(answers, "w", encoding="utf-8") as sink:
        while True:
            request, arguments = json.loads(requests.get())
            instances.logged = []
            try:
                answer = {"result": getattr(instances, request)(**arguments)}
            except Exception as error:
                answer = {"error": str(error).rstrip("."), "logged": instances.logged}
            print(json.dumps(answer), file=sink, flush=True)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
