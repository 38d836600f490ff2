"""A delimited text file or a workbook as rows of trimmed text."""

import csv
import datetime as dt
import io
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cosim.errors import InputError, suggestion
from cosim.foundation.once import once_for_each
from cosim.inputs.numbers import is_number
from cosim.inputs.stamps import looks_like_date
from cosim.inputs.text import MOST_BYTES, read_text

Row = tuple[int, list[str]]
"""The line on which it ends, and its cells without the empty ones at its end."""
MOST_ROWS = 5_000_000
MOST_CELLS = 40_000_000
WORKBOOK = "xlsx"
_SEPARATORS = "\t;|,"
_SAMPLE_CHARACTERS = 50_000


def read_rows(path: Path, sheet: str | None = None, encoding: str | None = None) -> tuple[list[Row], str]:
    """Also the separator."""
    if is_workbook(path):
        return _sheet_rows(path, sheet), WORKBOOK
    text = read_text(path, encoding)
    sample = text[:_SAMPLE_CHARACTERS]
    separator = max(_SEPARATORS, key=lambda option: _fit([row for _, row in _split(path, sample, option)]))
    if _is_aligned(path, sample, separator):
        separator = " "
    _check_size(path, text.count("\n"), len(text.split()) if separator == " " else text.count(separator))
    return _split(path, text, separator), separator


def _is_aligned(path: Path, sample: str, separator: str) -> bool:
    """Whether only spaces part the cells."""
    if 2 * sample.count(separator) >= sample.count("\n"):
        return False
    rows = [row for _, row in _split(path, sample, " ")][:200]
    return 2 * sum(len(row) > 1 and is_number(row[-1]) and not is_number(" ".join(row)) for row in rows) > len(rows)


def _check_size(path: Path, rows: int, cells: int) -> None:
    if rows > MOST_ROWS or cells > MOST_CELLS:
        raise InputError(
            f"{path}: it has {rows:,} rows and {cells:,} cells, and the limits are {MOST_ROWS:,} and {MOST_CELLS:,}. "
            "Cut it to the columns and period you need."
        )


def _fit(rows: list[list[str]]) -> tuple[int, ...]:
    """How many rows, split this way, have a date, have a number, and have several cells."""
    rows = [row for row in rows[:200] if len(row) > 1]
    mostly_numbers = sum(2 * sum(map(is_number, row)) >= len(row) for row in rows)
    return sum(any(map(looks_like_date, row[:8])) for row in rows), mostly_numbers, len(rows)


def _split(path: Path, text: str, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return list(_trimmed((reader.line_num, cells) for cells in reader))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Look for an unclosed quote above.") from None


def _trimmed(rows: Iterable[tuple[int, Iterable[str]]]) -> Iterator[Row]:
    for line, cells in rows:
        row = [cell.strip() for cell in cells]
        while row and not row[-1]:
            row.pop()
        if row:
            yield line, row


def is_workbook(path: Path) -> bool:
    """Whether the file is a spreadsheet, and not delimited text."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise InputError(f"{path}: it unpacks to over {MOST_BYTES // 10**6} MB. Cut it, or save it as CSV.")
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{path}: this is an archive, not an xlsx workbook. Unpack it, or save it as xlsx or CSV.")
    return True


def sheet_names(path: Path) -> list[str]:
    """Without reading their cells."""
    with _workbook(path) as book:
        return book.sheetnames


@once_for_each
def sheets(path: Path) -> dict[str, list[Row]]:
    """Those that are not empty. Formulas count by their stored values, and are never run."""
    found = {}
    with _workbook(path) as book:
        for page in book.worksheets:
            page.reset_dimensions()  # some writers state them wrongly
            found[page.title] = list(
                _trimmed((n, map(_as_text, cells)) for n, cells in enumerate(page.values, start=1))
            )
    return {name: rows for name, rows in found.items() if rows}


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    import openpyxl

    try:
        with path.open("rb") as stream:
            yield openpyxl.load_workbook(stream, read_only=True, data_only=True)
    except Exception as error:  # the library raises whatever the damaged part happens to cause
        raise InputError(f"{path}: the workbook cannot be read ({error}). Save it again as xlsx or CSV.") from error


def _sheet_rows(path: Path, sheet: str | None) -> list[Row]:
    found = sheets(path)
    if sheet is not None:
        if sheet not in found:
            raise InputError(f"{path}: there is no sheet '{sheet}' with data. {suggestion(sheet, found)}")
        return found[sheet]
    timed = [name for name, rows in found.items() if _fit([row for _, row in rows])[0] > 1] or list(found)
    if len(timed) > 1:
        raise InputError(f"{path}: several sheets hold data. Set sheet to one of {', '.join(map(repr, timed))}.")
    return found[timed[0]] if timed else []


def _as_text(value: Any) -> str:
    if isinstance(value, dt.datetime):  # a spreadsheet's days are fractions, so an hour can be a hair short
        return (value + dt.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, dt.timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value)
