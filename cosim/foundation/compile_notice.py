"""Say once that code is being compiled, whichever process of a command is the first to do it."""

import os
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


def announce_compiling() -> None:
    """Give the notice, if it is wanted and nobody has given it."""
    if _take_ticket():
        over_progress_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
        print(over_progress_bar + NOTICE, file=sys.stderr, flush=True)


def _take_ticket() -> bool:
    try:
        Path(os.environ.pop(_TICKET_VARIABLE)).unlink()
    except (KeyError, OSError):
        return False
    return True
