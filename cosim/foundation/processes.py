"""What workers, and the processes that hold native code, have in common on every system."""

import os
import signal
import threading
import time
from contextlib import suppress

from cosim.foundation.system import is_windows

_LOOK_EVERY_S = 0.3
_WINDOWS_FAULTS = {
    0xC0000005: "access violation",
    0xC0000094: "division by zero",
    0xC00000FD: "stack overflow",
    0xC0000374: "heap corruption",
    0xC0000409: "aborted",
}


def end_with_parent(parent_id: int) -> None:
    """A parent that is killed outright cannot stop its children, so each stops itself. Ctrl-C is left to the parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow, args=(parent_id,), daemon=True).start()


def _follow(parent_id: int) -> None:
    if is_windows():
        _wait_for_end(parent_id)
    else:
        while os.getppid() == parent_id:
            time.sleep(_LOOK_EVERY_S)
    os._exit(1)


def _wait_for_end(parent_id: int) -> None:
    """On Windows `getppid` names the parent even after its end, or else the launcher of a virtual environment."""
    import psutil

    with suppress(psutil.NoSuchProcess, psutil.AccessDenied):
        parent = psutil.Process(parent_id)
        if parent.create_time() <= psutil.Process().create_time():  # or another process has its number by now
            parent.wait()


def kill_with_descendants(leader_id: int) -> None:
    """Of a process that was started with `start_new_session`, which Windows ignores."""
    if not is_windows():
        with suppress(OSError):
            os.killpg(leader_id, signal.SIGKILL)
        return
    import psutil

    with suppress(psutil.Error):
        leader = psutil.Process(leader_id)
        for process in (*leader.children(recursive=True), leader):
            with suppress(psutil.Error):
                process.kill()


def cause_of_exit(code: int) -> str:
    """A process's exit code in words."""
    if code < 0:
        return signal.strsignal(-code) or f"signal {-code}"
    return _WINDOWS_FAULTS.get(code, f"exit code {code}")
