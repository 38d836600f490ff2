"""Read what a stopped run left, in any release's format, and change none of it."""

import json
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.foundation.system import reading_fault
from cosim.results.journal import Journal, journal_path

_UNDO_SUFFIX = "-journal"
"""SQLite keeps what it needs to undo a half-done write in a second file, whose name ends so."""


class _Reader(Journal):
    def __init__(self, out: Path, connection: sqlite3.Connection) -> None:
        self._out = out
        self._path = journal_path(out)
        self._db = connection

    @cached_property
    def _has_checksums(self) -> bool:
        return not self.lacks_checksums()

    def _unseal(self, what: str, sealed: str, covered: bytes) -> Any:
        return super()._unseal(what, sealed, covered) if self._has_checksums else json.loads(sealed)


@contextmanager
def stopped_journal(out: Path) -> Iterator[Journal]:
    """That of the results file `out`, for reading. No run can take it up meanwhile."""
    path = journal_path(out)
    with ExitStack() as stack:
        fault = reading_fault(path)
        if fault:
            raise InputError(fault)
        connection = stack.enter_context(closing(sqlite3.connect(_read_only(path), timeout=0, uri=True)))
        reader = _Reader(out, connection)
        with reader._reading():
            try:
                connection.executescript("BEGIN; SELECT count(*) FROM sqlite_master;")
            except sqlite3.Error as error:
                if error.sqlite_errorname == "SQLITE_BUSY":
                    raise InputError(f"The run of {out} is still going. Wait for it, or stop it first.") from None
                if error.sqlite_errorname != "SQLITE_READONLY_ROLLBACK":
                    raise
                # It was killed in the middle of a write. Undoing that changes the file, so a copy is used.
                copy = _copied(path, Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cosim-"))))
                reader = _Reader(out, stack.enter_context(closing(sqlite3.connect(copy))))
        yield reader


def _read_only(path: Path) -> str:
    """SQLite takes no host in an address, so that of a network share becomes part of the path."""
    address = path.absolute().as_uri()
    if not address.startswith("file:///"):
        address = address.replace("file://", "file:////", 1)
    return f"{address}?mode=ro"


def _copied(path: Path, folder: Path) -> Path:
    try:
        for suffix in ("", _UNDO_SUFFIX):
            shutil.copyfile(f"{path}{suffix}", folder / f"{path.name}{suffix}")
    except OSError as error:
        raise InputError(f"{path} cannot be copied to {folder} ({error.strerror}). Free some space there.") from error
    return folder / path.name
