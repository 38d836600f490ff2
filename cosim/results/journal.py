"""A run's finished replications, each on disk before the next is counted.

A crash can leave HDF5 unreadable, so that is written only at the end. Until then the run lives in SQLite, whose
transactions survive one. Its lock, which the system frees when a process dies, keeps a second run out.
SQLite does not notice a changed value, so each row's text begins with a checksum. A replication's covers its traces.
"""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.foundation.shell import command_line
from cosim.results.checksums import DamageError, checksum, verify

Arrays = dict[str, Floats]
SUFFIX = ".unfinished"
_TABLES = """
CREATE TABLE IF NOT EXISTS header (text);
CREATE TABLE IF NOT EXISTS entries
    (point, policy, replication, facts, arrays, PRIMARY KEY (point, policy, replication));
CREATE TABLE IF NOT EXISTS traces (point, policy, replication, name, shape, bytes);
CREATE INDEX IF NOT EXISTS by_key ON traces (point, policy, replication);
"""
_WHERE = "WHERE point = ? AND policy = ? AND replication = ?"


class Key(NamedTuple):
    """Names one replication of one policy at one point of a sweep."""

    point: int
    """Of a sweep. Zero without one."""
    policy: str
    replication: int


class _Row(NamedTuple):
    numbers: Floats
    facts: dict[str, Any]
    shapes: dict[str, list[int]]
    traces_checksum: int | None = None
    """None in a journal from an earlier release."""


def journal_path(out: Path) -> Path:
    """Where the journal of a results file lies."""
    return out.with_name(out.name + SUFFIX)


def how_to_recover(out: Path) -> str:
    """A sentence for a message about the journal of this results file."""
    command = command_line(["cosim", "recover", str(journal_path(out))])
    return f"To get a results file of what has finished: {command}"


def _seal(text: str, covered: bytes) -> str:
    return f"{zlib.crc32(text.encode() + covered)} {text}"


def _label(key: Key) -> bytes:
    """A checksum covers it, so that no row can pass for another replication's."""
    return f"{key.point} {key.policy} {key.replication}".encode()


class Journal:
    """Without a results file it is a nameless one that vanishes with the process, so memory still stays level."""

    def __init__(self, out: Path | None) -> None:
        self._out = out
        self._path = journal_path(out) if out else None
        self.is_copy = False
        """Whether all that it holds is in the results file too."""
        with self._reading():
            self._db = sqlite3.connect(self._path or "", timeout=0, check_same_thread=False)
            try:
                self._db.executescript(f"PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; {_TABLES} COMMIT;")
            except sqlite3.Error:
                self._db.close()
                raise

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorname", "")
            if code.startswith("SQLITE_BUSY"):
                raise InputError(f"Another run is writing {self._out}. Wait for it, or choose another name.") from None
            if not code or code.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT", "SQLITE_ERROR")):
                raise self._damaged(error) from None
            cure = (
                "Free some space, then add --resume: what had finished is kept." if self._path else "Free some space."
            )
            raise InputError(f"{self._path or 'A temporary file'} cannot be written ({error}). {cure}") from None

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """A damaged row can hold a value of any type."""
        with self._explained():
            try:
                yield
            except InputError:
                raise
            except (ValueError, TypeError, AttributeError) as error:
                raise self._damaged(error) from None

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self._path or 'A temporary file'} is damaged ({error}). Move it away to start again.")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._explained(), self._db:
            yield

    def _unseal(self, what: str, sealed: str, covered: bytes) -> Any:
        text = sealed.partition(" ")[2]
        if sealed != _seal(text, covered):
            raise DamageError(f"the checksum of {what} is wrong")
        return json.loads(text)

    def lacks_checksums(self) -> bool:
        """As one from an earlier release does."""
        with self._reading():
            row = self._db.execute("SELECT text FROM header").fetchone()
            return row is not None and row[0].startswith("{")

    def check(self) -> None:
        """Read everything, so that damage shows before more work is put in."""
        with self._reading():
            (finding,) = self._db.execute("PRAGMA integrity_check(1)").fetchone()
            if finding != "ok":
                raise DamageError(" ".join(finding.split()))
            finished = self.finished()
            if self.header() is None and finished:
                raise DamageError("its header is missing")
            if not set(finished).issuperset(self.finished("traces")):
                raise DamageError("a replication is missing")
        for key in finished:
            self.traces(key)

    def header(self) -> dict[str, Any] | None:
        with self._reading():
            row = self._db.execute("SELECT text FROM header").fetchone()
            return row and self._unseal("its header", row[0], b"")

    def set_header(self, header: dict[str, Any]) -> None:
        self._db.execute("DELETE FROM header")
        self._db.execute("INSERT INTO header VALUES (?)", (_seal(json.dumps(header), b""),))

    def clear(self) -> None:
        for table in ("header", "entries", "traces"):
            self._db.execute(f"DELETE FROM {table}")

    def add(self, key: Key, facts: dict[str, Any], arrays: Arrays, traces: Arrays) -> None:
        self.is_copy = False
        traces = {name: np.ascontiguousarray(values, "<f8") for name, values in traces.items()}
        text = json.dumps([facts, {name: values.shape for name, values in arrays.items()}, checksum(traces)])
        packed = b"".join(values.astype("<f8").tobytes() for values in arrays.values())
        sealed = _seal(text, _label(key) + packed)
        self._db.execute("INSERT INTO entries VALUES (?, ?, ?, ?, ?)", (*key, sealed, packed))
        for name, values in traces.items():
            data = values.data.cast("B")
            row = self._db.execute(
                "INSERT INTO traces VALUES (?, ?, ?, ?, ?, zeroblob(?))",
                (*key, name, json.dumps(values.shape), len(data)),
            )
            with self._db.blobopen("traces", "bytes", row.lastrowid or 0) as blob:  # a plain insert would copy it twice
                blob.write(data)

    def finished(self, table: str = "entries") -> list[Key]:
        with self._reading():
            return [Key(*row) for row in self._db.execute(f"SELECT DISTINCT point, policy, replication FROM {table}")]

    def _row(self, key: Key) -> _Row:
        with self._reading():
            sealed, packed = self._db.execute(f"SELECT facts, arrays FROM entries {_WHERE}", key).fetchone()
            what = f"replication {key.replication} of {key.policy!r}"
            return _Row(np.frombuffer(packed, "<f8"), *self._unseal(what, sealed, _label(key) + packed))

    def entry(self, key: Key) -> tuple[dict[str, Any], Arrays]:
        row = self._row(key)
        parts = np.split(row.numbers, np.cumsum([prod(shape) for shape in row.shapes.values()], dtype=int))
        shaped = zip(row.shapes.items(), parts, strict=False)
        return row.facts, {name: part.reshape(shape) for (name, shape), part in shaped}

    def traces(self, key: Key) -> Arrays:
        stored = self._row(key).traces_checksum
        found = {}
        with self._reading():
            rows = self._db.execute(f"SELECT rowid, name, shape FROM traces {_WHERE} ORDER BY rowid", key)
            for row, name, shape in rows:
                with self._db.blobopen("traces", "bytes", row, readonly=True) as blob:
                    found[name] = np.frombuffer(blob.read(), "<f8").reshape(json.loads(shape))
            if stored is not None:
                verify(f"the traces of replication {key.replication} of {key.policy!r}", checksum(found), stored)
        return found

    def _holds_work(self) -> bool:
        try:
            return not self.is_copy and bool(self.finished() or self.finished("traces"))
        except InputError:  # a damaged journal is the user's to remove
            return True

    def close(self, spent: bool = False) -> None:
        """A finished or empty journal is removed. Where the system allows, that happens while it is still locked."""
        path = self._path if self._path and (spent or not self._holds_work()) else None
        try:
            if path:
                path.unlink(missing_ok=True)
        except PermissionError:
            self._db.close()
            with suppress(PermissionError):  # a backup program has it open. That must not fail a finished run
                path.unlink()  # type: ignore[union-attr]
        self._db.close()

    def __del__(self) -> None:
        if hasattr(self, "_db"):
            self._db.close()
