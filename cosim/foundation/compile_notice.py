"""Say once that code is being compiled, whichever process of a command is the first to do it."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

NOTICE = "Compiling the simulation for this machine. Later runs will start sooner."
_TICKET_VARIABLE = "COSIM_COMPILE_TICKET"
"""Names an empty file. Workers inherit the name, and the one process that can remove the file gives the notice."""


@contextmanager
def announcing_compiling() -> Iterator[None]:
    """Within this, the first compiling here or in a worker prints a line on standard error."""
    with suppress(OSError):  # without a temporary folder, the command still runs
        descriptor, os.environ[_TICKET_VARIABLE] = tempfile.mkstemp(prefix="cosim-")
        os.close(descriptor)
    try:
        yield
    finally:
        _take_ticket()
        os.environ.pop(_TICKET_VARIABLE, None)


def announce_compiling() -> None:
    """Give the notice, if it is wanted and nobody has given it."""
    if _take_ticket():
        _say(NOTICE)


def announce_unkept_code(folder: Path) -> None:
    """In place of that notice, where the cache cannot be written. A Python program is told too, once."""
    if _take_ticket() or _TICKET_VARIABLE not in os.environ:
        os.environ[_TICKET_VARIABLE] = ""  # workers that start later inherit that it has been said
        _say(
            f"Notice: {folder} cannot be written, so every run compiles the simulation again. "
            "To start sooner, set NUMBA_CACHE_DIR to a folder that you may write to."
        )


def _say(notice: str) -> None:
    if sys.stderr.isatty():  # blank any progress bar with spaces, as an old Windows console knows no escape codes
        notice = "\r" + " " * (shutil.get_terminal_size().columns - 1) + "\r" + notice
    print(notice, file=sys.stderr, flush=True)


def _take_ticket() -> bool:
    try:
        Path(os.environ[_TICKET_VARIABLE]).unlink()
    except KeyError, OSError:
        return False
    return True
