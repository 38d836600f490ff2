"""A process that holds an FMU, so that a crash or a hang in native code becomes an error.

Each replication starts its own, so nothing that an FMU keeps in global variables can reach the next.
"""

import json
import shutil
import subprocess
import sys
import threading
import weakref
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any

from cosim.coupling.fmi.description import Fmu
from cosim.foundation.processes import cause_of_exit, kill_with_descendants
from cosim.runs.scratch import scratch_folder

_PROGRAM = Path(__file__).with_name("host_program.py")
_UNPACKING_S = 120.0
"""None of the FMU's code runs yet, so its own time limit does not apply."""
_FINISHING_S = 5.0


class FmuError(RuntimeError):
    """An FMU failed while it ran."""


class Host:
    """Any failure closes it."""

    def __init__(self, fmu: Fmu) -> None:
        self._name = fmu.name
        self._answers = SimpleQueue[bytes]()
        folder = scratch_folder()
        try:
            (folder / "model.fmu").write_bytes(fmu.content)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-u", str(_PROGRAM), str(folder)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,  # so that the programs that it starts can be stopped with it
            )
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        self._clear_up = weakref.finalize(self, _clear_up, self._process, folder)
        threading.Thread(target=_pass_on, args=(self._process.stdout, self._answers), daemon=True).start()
        self.ask("unpack", {}, _UNPACKING_S, "while it was unpacked")

    def ask(self, request: str, arguments: dict[str, Any], limit_s: float, when: str) -> Any:
        """The result of a method of the program's `Instances`. `when` goes into an error."""
        if not self._clear_up.alive:
            raise FmuError(f"{self._name} has been stopped, and cannot go on.")
        try:
            return self._exchange(request, arguments, limit_s, when)
        except BaseException:  # Ctrl-C too
            self._clear_up()
            raise

    def _exchange(self, request: str, arguments: dict[str, Any], limit_s: float, when: str) -> Any:
        pipe = self._process.stdin
        assert pipe is not None
        with suppress(OSError):  # it has died, which its answer shows
            pipe.write(json.dumps([request, arguments]).encode() + b"\n")
            pipe.flush()
        try:
            line = self._answers.get(timeout=limit_s)
        except Empty:
            raise FmuError(
                f"{self._name} gave no answer within {limit_s:g} s {when}, and was stopped. "
                "If it is only slow, raise timeout_s."
            ) from None
        if not line.endswith(b"\n"):
            self._clear_up()
            cause = cause_of_exit(self._process.returncode)
            raise FmuError(f"{self._name} crashed {when} ({cause}). Try it with these inputs in its own tool.")
        answer = json.loads(line)
        if "error" in answer:
            logged = f" It logged: {' '.join(answer['logged']):.600}" if answer["logged"] else ""
            raise FmuError(f"{self._name} failed {when}: {answer['error']}.{logged}")
        return answer["result"]

    def close(self) -> None:
        """The run has all that it needs by now, so a fault at this point fails nothing."""
        with suppress(FmuError):
            self.ask("finish", {}, _FINISHING_S, "at the end")
        self._clear_up()


def _pass_on(pipe: IO[bytes], answers: SimpleQueue[bytes]) -> None:
    """A pipe cannot be read with a time limit on every system, and a queue can."""
    with pipe:
        for line in pipe:
            answers.put(line)
    answers.put(b"")


def _clear_up(process: subprocess.Popen[bytes], folder: Path) -> None:
    kill_with_descendants(process.pid)
    process.kill()
    process.wait()
    if process.stdin:
        with suppress(OSError):
            process.stdin.close()
    shutil.rmtree(folder, ignore_errors=True)
