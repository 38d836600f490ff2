"""Where Windows differs from other systems."""

import errno
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_PLATFORM = sys.platform
"""Tests change this, as other libraries must go on seeing the true one."""


def is_windows() -> bool:
    """Whether this runs on Windows."""
    return _PLATFORM == "win32"


def is_locked(error: BaseException, path: Path) -> bool:
    """Whether another program holds the file. Windows reports that as it does a lack of permission."""
    if not isinstance(error, OSError) or not os.path.isfile(path):  # noqa: PTH113, never raises
        return False
    return error.errno == errno.EBUSY or (is_windows() and isinstance(error, PermissionError))


def locked_sentence(path: Path) -> str:
    """Starts a message about a file that `is_locked`."""
    return f"{path} is locked, most likely because it is open in Excel or another program."


def why_unreadable(error: BaseException, path: Path) -> str:
    """The message for a file that cannot be opened."""
    if is_locked(error, path):
        return f"{locked_sentence(path)} Close it there. If it is not open, check that you may read it."
    reason = getattr(error, "strerror", None) or error
    return f"{path}: cannot be read ({reason}). Check the path and the file."


def reading_fault(path: Path) -> str | None:
    """Ask before a library opens the file, as it would call a locked or forbidden one damaged."""
    try:
        with path.open("rb") as stream:
            stream.read(1)
    except OSError as error:
        return why_unreadable(error, path)
    return None


@contextmanager
def interrupt_held_back() -> Iterator[None]:
    """Ctrl-C takes effect on leaving, and never reaches a process that starts within. Windows cannot do this."""
    if is_windows():
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
