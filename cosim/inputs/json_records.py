"""The records of a JSON file as a table's cells: a list of objects, such a list under a key, or an object a line."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.errors import InputError, listing
from cosim.inputs.notes import Note, NoteKind

_OPENING = re.compile(r'\s*(\[\s*[{\]]|\{\s*")')
_LIST_OF_OBJECTS = re.compile(r"\[\s*\{")
_OBJECT_A_LINE = re.compile(r"\s*\{.*\}[ \t]*\n\s*\{")
_BETWEEN = re.compile(r"[\s,:]*")
_USUAL_KEYS = ("_items", "items", "data", "sessions", "results", "records", "features")
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=lambda _: "")


def is_json(text: str) -> bool:
    """Whether it opens as JSON with objects does."""
    return bool(_OPENING.match(text))


def holds_records(text: str) -> bool:
    """Whether it is JSON with rows of data, and not a saved network."""
    has_rows = _LIST_OF_OBJECTS.search(text) or _OBJECT_A_LINE.match(text) or '"_items"' in text
    return (
        is_json(text) and bool(has_rows) and '"_module"' not in text and not re.search(r'"bus"\s*:\s*["{]', text[:9999])
    )


@dataclass
class _Scanner:
    """Reads one record at a time, so that a download that was cut off keeps those that are whole."""

    text: str
    at: int = 0
    lists: dict[str, dict[int, Any]] = field(default_factory=dict)
    """By key, each record under its place in the text. Records that stand alone or in a bare list have no key."""

    def scan(self) -> None:
        has_lines = bool(_OBJECT_A_LINE.match(self.text))
        while self._next():
            if self._next() == "[":
                self._list("")
            elif has_lines and '"_items"' not in self.text[self.at : self.at + 2000]:
                self._record("")
            else:
                self._object()

    def _next(self) -> str:
        between = _BETWEEN.match(self.text, self.at)
        self.at = between.end() if between else self.at
        return self.text[self.at : self.at + 1]

    def _value(self) -> Any:
        self._next()
        value, self.at = _DECODER.raw_decode(self.text, self.at)
        return value

    def _record(self, key: str) -> None:
        start = self.at
        value = self._value()
        self.lists.setdefault(key, {})[start] = value if isinstance(value, dict) else {}

    def _list(self, key: str) -> None:
        self.at += 1
        while self._next() != "]":
            self._record(key)
        self.at += 1

    def _object(self) -> None:
        if self._next() != "{":
            raise json.JSONDecodeError("Expecting an object", self.text, self.at)
        self.at += 1
        while self._next() != "}":
            key = str(self._value())
            self._next()
            if _LIST_OF_OBJECTS.match(self.text, self.at):
                self._list(key)
            else:
                self._value()
        self.at += 1


def read_records(path: Path, text: str) -> tuple[pd.DataFrame, list[Note]]:
    """Text cells, indexed by the line on which each record starts. A nested key is named as in `user.id`."""
    scanner = _Scanner(text)
    notes = []
    try:
        scanner.scan()
    except json.JSONDecodeError as error:
        if "{" in text[error.pos :].lstrip("{") or not scanner.lists:
            raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}). Mend it there.") from None
        said = f"The file breaks off on line {error.lineno}, as an unfinished download does. Whole records were read."
        notes.append(Note(NoteKind.CAUTION, said))
    except RecursionError:
        raise InputError(f"{path}: its JSON is nested too deeply. Save it as a list of plain objects.") from None

    keys = [key for key in scanner.lists if key in _USUAL_KEYS] or list(scanner.lists)
    if len(keys) != 1:
        found = f"several lists of records: {listing(keys)}" if keys else "no record"
        raise InputError(f"{path}: it holds {found}. Save it as one list of objects, with one for each row.")
    records = scanner.lists[keys[0]]
    cells = pd.DataFrame([_flat(record) for record in records.values()], _lines(text, list(records)), dtype=object)
    return cells.where(cells.notna(), ""), notes


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, str]:
    """A list within a record, such as a driver's requests, fits no cell."""
    cells: dict[str, str] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            cells |= _flat(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            cells[prefix + key] = "" if value is None else str(value).strip()
    return cells


def _lines(text: str, starts: list[int]) -> list[int] | list[str]:
    lines = []
    line = 1
    for previous, start in zip([0, *starts], starts, strict=False):
        line += text.count("\n", previous, start)
        lines.append(line)
    if len(set(lines)) == len(lines):
        return lines
    return [f"{line}, record {number}" for number, line in enumerate(lines, start=1)]
