"""A run's finished replications, each on disk before the next is counted.

A crash can leave HDF5 unreadable, so that is written only at the end. Until then the run lives in SQLite, whose
transactions survive one. Its lock, which the system frees when a process dies, keeps a second run out.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.agents.compiling import Floats
from cosim.errors import InputError

Arrays = dict[str, Floats]
_TABLES = """
CREATE TABLE IF NOT EXISTS header (text);
CREATE TABLE IF NOT EXISTS entries
    (point, policy, replication, facts, arrays, PRIMARY KEY (point, policy, replication));
CREATE TABLE IF NOT EXISTS traces (point, policy, replication, name, shape, bytes);
CREATE INDEX IF NOT EXISTS by_key ON traces (point, policy, replication);
"""
_WHERE = "WHERE point = ? AND policy = ? AND replication = ?"


class Key(NamedTuple):
    point: int
    """Of a sweep. Zero without one."""
    policy: str
    replication: int


def journal_path(out: Path) -> Path:
    return out.with_name(f"{out.name}.unfinished")


class Journal:
    """Without a results file it is a nameless one that vanishes with the process, so memory still stays level."""

    def __init__(self, out: Path | None) -> None:
        self._out, self._path = out, journal_path(out) if out else None
        with self._explained():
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
            if code.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
                raise InputError(f"{self._path} is damaged ({error}). Move it away to start again.") from None
            cure = (
                "Free some space, then add --resume: what had finished is kept." if self._path else "Free some space."
            )
            raise InputError(f"{self._path or 'A temporary file'} cannot be written ({error}). {cure}") from None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._explained(), self._db:
            yield

    def header(self) -> dict[str, Any] | None:
        row = self._db.execute("SELECT text FROM header").fetchone()
        return row and json.loads(row[0])

    def set_header(self, header: dict[str, Any]) -> None:
        self._db.execute("DELETE FROM header")
        self._db.execute("INSERT INTO header VALUES (?)", (json.dumps(header),))

    def clear(self) -> None:
        for table in ("header", "entries", "traces"):
            self._db.execute(f"DELETE FROM {table}")

    def add(self, key: Key, facts: dict[str, Any], arrays: Arrays, traces: Arrays) -> None:
        text = json.dumps([facts, {name: values.shape for name, values in arrays.items()}])
        packed = b"".join(values.astype("<f8").tobytes() for values in arrays.values())
        self._db.execute("INSERT INTO entries VALUES (?, ?, ?, ?, ?)", (*key, text, packed))
        for name, values in traces.items():
            data = np.ascontiguousarray(values, "<f8").data.cast("B")
            row = self._db.execute(
                "INSERT INTO traces VALUES (?, ?, ?, ?, ?, zeroblob(?))",
                (*key, name, json.dumps(values.shape), len(data)),
            )
            with self._db.blobopen("traces", "bytes", row.lastrowid or 0) as blob:  # a plain insert would copy it twice
                blob.write(data)

    def finished(self, table: str = "entries") -> list[Key]:
        return [Key(*row) for row in self._db.execute(f"SELECT DISTINCT point, policy, replication FROM {table}")]

    def entry(self, key: Key) -> tuple[dict[str, Any], Arrays]:
        text, packed = self._db.execute(f"SELECT facts, arrays FROM entries {_WHERE}", key).fetchone()
        (facts, shapes), numbers = json.loads(text), np.frombuffer(packed, "<f8")
        parts = np.split(numbers, np.cumsum([prod(shape) for shape in shapes.values()], dtype=int))
        return facts, {name: part.reshape(shape) for (name, shape), part in zip(shapes.items(), parts, strict=False)}

    def traces(self, key: Key) -> Arrays:
        found = {}
        for row, name, shape in self._db.execute(f"SELECT rowid, name, shape FROM traces {_WHERE} ORDER BY rowid", key):
            with self._db.blobopen("traces", "bytes", row, readonly=True) as blob:
                found[name] = np.frombuffer(blob.read(), "<f8").reshape(json.loads(shape))
        return found

    def close(self, spent: bool = False) -> None:
        """A finished or empty journal is removed. Where the system allows, that happens while it is still locked."""
        path = self._path if self._path and (spent or not self.finished()) else None
        try:
            if path:
                path.unlink(missing_ok=True)
        except PermissionError:
            self._db.close()
            path.unlink()  # type: ignore[union-attr]
        self._db.close()

    def __del__(self) -> None:
        if hasattr(self, "_db"):
            self._db.close()
