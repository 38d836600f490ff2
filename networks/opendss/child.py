"""Run a function in a process of its own, so that a crash or a hang in native code becomes an error.

The child is a new interpreter that talks through pipes. Unlike one from `multiprocessing`, it can be started by a
worker, and it does not run the user's main script again.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle

from cosim.foundation.processes import cause_of_exit
from cosim.networks.flow import NetworkError

_CHILD = """
import os, pickle, sys, traceback

answer = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)  # whatever is printed must stay out of the answer
sys.path[:], parent_id = pickle.load(sys.stdin.buffer)
from cosim.foundation.processes import end_with_parent

end_with_parent(parent_id)
try:
    function, arguments = pickle.load(sys.stdin.buffer)
    outcome = pickle.dumps((function(*arguments), None))
except Exception as error:
    details = traceback.format_exc()
    try:
        outcome = pickle.dumps((details, error))
        pickle.loads(outcome)
    except Exception:
        outcome = pickle.dumps((details, RuntimeError(f"{type(error).__name__}: {error}")))
answer.write(outcome)
answer.close()
os._exit(0)  # a native library can crash while it unloads
"""


def in_child[Result](function: Callable[..., Result], *arguments: Any, limit_s: float = 120) -> Result:
    """The result of `function(*arguments)`, which must be plain data. An exception in it is raised again here."""
    import_path = [str(Path(folder).absolute()) for folder in sys.path]
    request = pickle.dumps((import_path, os.getpid())) + cloudpickle.dumps((function, arguments))
    # Without -P, a file such as pickle.py in the current folder would be run.
    command = [sys.executable, "-P", "-c", _CHILD]
    try:
        child = subprocess.run(command, input=request, capture_output=True, timeout=limit_s, check=False)
    except subprocess.TimeoutExpired:
        raise NetworkError(
            f"OpenDSS did not finish within {limit_s:g} s, and was stopped. "
            "Check that the script solves in OpenDSS itself, and lower any very large limit on iterations."
        ) from None
    if child.returncode != 0 or not child.stdout:
        raise NetworkError(_crash_message(child.returncode, child.stderr))
    result, error = pickle.loads(child.stdout)
    if error is not None:
        raise error from RuntimeError(f"In the child process:\n{result}")
    return result


def _crash_message(exit_code: int, printed: bytes) -> str:
    cause = cause_of_exit(exit_code)
    message = f"OpenDSS crashed ({cause}). Check that the script compiles in OpenDSS itself, and that memory suffices."
    lines = printed.decode(errors="replace").strip().splitlines()
    if lines:
        return f"{message} It last printed: {lines[-1]:.200}"
    return message
