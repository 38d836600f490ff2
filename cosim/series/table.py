"""Find the table in a delimited text file: its separator, its header and its rows."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from cosim.errors import InputError, suggestion
from cosim.series.text import read_text
from cosim.series.times import looks_like_date

_SEPARATORS = "\t;|,"
_SAMPLE_CHARACTERS = 50_000
_FOOTER = re.compile(r"totals?|sum(me)?|gesamt|average|mean", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """`cells` holds trimmed text, indexed by the line of the file on which each row ends."""

    path: Path
    cells: pd.DataFrame
    separator: str

    def column(self, name: str) -> pd.Series:
        """The column of this name, whatever its case and spacing."""
        columns = list(self.cells.columns)
        matches = [index for index, column in enumerate(columns) if column == name] or [
            index for index, column in enumerate(columns) if _plain(column) == _plain(name)
        ]
        if not matches:
            raise InputError(f"{self.path}: there is no column '{name}'. {suggestion(name, columns)}")
        if len(matches) > 1:
            raise InputError(f"{self.path}: {len(matches)} columns are called '{name}'. Rename all but one.")
        return self.cells.iloc[:, matches[0]]


def read_table(path: Path) -> Table:
    """Rows of data are those with a date. The header is the last full row above them."""
    text = read_text(path)
    sample = text[:_SAMPLE_CHARACTERS]
    separator = max(_SEPARATORS, key=lambda option: sum(_is_data(row) for _, row in _rows(path, sample, option)))
    rows = _rows(path, text, separator)
    dated = [position for position, (_, row) in enumerate(rows[:1000]) if _is_data(row)]
    if not dated:
        raise InputError(
            f"{path}: found no row with a date and a value. "
            "Give a column of times such as 2024-01-31 13:00, and a column of numbers."
        )
    width = len(rows[dated[len(dated) // 2]][1])
    headers = [row for _, row in rows[: dated[0]] if len(row) >= width and sum(map(bool, row)) >= width - 1]
    header = headers[-1] if headers else [str(number + 1) for number in range(width)]
    body = {
        line: row
        for line, row in rows[dated[0] :]
        if row != header and not row[0].startswith("#") and not _FOOTER.fullmatch(row[0])
    }
    for line, row in body.items():
        if len(row) > len(header):
            raise InputError(
                f"{path}, line {line}: {len(row)} cells under a header of {len(header)}. "
                f"Put quotes around a cell that holds '{separator}', or mend the header."
            )
    padded = [row + [""] * (len(header) - len(row)) for row in body.values()]
    return Table(path, pd.DataFrame(padded, index=list(body), columns=header, dtype=object), separator)


def _rows(path: Path, text: str, separator: str) -> list[tuple[int, list[str]]]:
    """The rows that are not empty, without their trailing empty cells."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            row = [cell.strip() for cell in cells]
            while row and not row[-1]:
                row.pop()
            if row:
                rows.append((reader.line_num, row))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Look for an unclosed quote above.") from None
    return rows


def _is_data(row: list[str]) -> bool:
    return len(row) > 1 and any(map(looks_like_date, row)) and not row[0].startswith("#")


def _plain(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name).strip().casefold()
