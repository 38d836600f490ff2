"""Find the table among a file's rows: its header, and the rows that are data."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from cosim.errors import InputError, suggestion
from cosim.foundation.once import once_for_each
from cosim.inputs.numbers import MISSING, is_number
from cosim.inputs.rows import Row, read_rows
from cosim.inputs.stamps import looks_like_date

NO_TIMES = (
    "found no row with a date and a value. Give a column of times such as 2024-01-31 13:00, and a column of numbers."
)
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum(me)?|gesamt|average|avg|mean|mittel(wert)?|min(imum)?|max(imum)?)\b.*", re.IGNORECASE
)
_UNIT = re.compile(r"[(\[].*[)\]]|(\S+/)?[kmg]?wh?|.*\(\S*wh?\)|[€$£%]|eur|usd", re.IGNORECASE)
_COMMENT = ("#", "//", "%", "*")
_SEARCHED_ROWS = 1000


@dataclass(frozen=True)
class Table:
    """`cells` holds trimmed text, indexed by the line of the file on which each row ends."""

    path: Path
    cells: pd.DataFrame
    separator: str
    skipped_lines: list[int]
    title: str
    """All that stands above the header."""

    def column(self, name: str) -> pd.Series:
        """The column of this name, whatever its case and spacing. The start of one name will do."""
        columns = list(self.cells.columns)
        matches = (
            [index for index, column in enumerate(columns) if column == name]
            or [index for index, column in enumerate(columns) if _squeezed(column) == _squeezed(name)]
            or [
                index
                for index, column in enumerate(columns)
                if re.match(rf"{re.escape(plain(name))} ?[(\[]", plain(column))
            ]
        )
        if not matches:
            raise InputError(f"{self.path}: there is no column '{name}'. {suggestion(name, columns)}")
        if len(matches) > 1:
            raise InputError(
                f"{self.path}: {len(matches)} columns are called '{name}'. Give its full name, or rename one."
            )
        return self.cells.iloc[:, matches[0]]


def plain(name: object) -> str:
    """A name without the differences of case, spaces and underscores."""
    return re.sub(r"[\s_]+", " ", str(name)).strip().casefold()


def _squeezed(name: str) -> str:
    return plain(name).replace(" ", "")


@once_for_each
def read_table(path: Path, sheet: str | None = None, encoding: str | None = None) -> Table:
    """The header and the data of a file, as text."""
    rows, separator = read_rows(path, sheet, encoding)
    first, date_at = _first_data_row(path, rows[:_SEARCHED_ROWS])
    width = Counter(len(row) for _, row in rows[first:][:_SEARCHED_ROWS]).most_common(1)[0][0]
    return _table(path, rows, first, _header([row for _, row in rows[:first]], width), separator, date_at)


def plain_table(path: Path, rows: list[Row], separator: str, first_names: set[str]) -> Table:
    """A table without times. Its header is the first row that holds one of these names."""
    for number, (_, row) in enumerate(rows[:_SEARCHED_ROWS]):
        if first_names & set(map(plain, row)) and rows[number + 1 :]:
            return _table(path, rows, number + 1, row, separator, None)
    raise InputError(f"{path}: found no table with a column {' or '.join(sorted(first_names))}. Add a header row.")


def _date_position(row: list[str]) -> int | None:
    if row[0].startswith(_COMMENT):
        return None
    return next((at for at, cell in enumerate(row[:12]) if looks_like_date(cell, at < 2)), None)


def _first_data_row(path: Path, rows: list[Row]) -> tuple[int, int | None]:
    """Data rows have a date in one column, or else only numbers. A title may have a date too, but no number."""
    positions = [_date_position(row) for _, row in rows]
    numeric = [len(row) > 2 and all(is_number(cell) or cell.lower() in MISSING for cell in row) for _, row in rows]
    counted = [
        any(is_number(cell) for n, cell in enumerate(row) if n != at)
        for at, (_, row) in zip(positions, rows, strict=True)
    ]
    common = Counter(
        at for at, has_value in zip(positions, counted, strict=True) if at is not None and has_value
    ).most_common(1)
    date_at = common[0][0] if common and common[0][1] >= sum(numeric) / 2 else None
    shaped = numeric if date_at is None else [at == date_at for at in positions]
    valued = [number for number, has_value in enumerate(counted) if has_value and shaped[number]]
    if not valued:
        raise InputError(f"{path}: {NO_TIMES}")
    first = valued[0]
    # A line of a title can look like data. It is none if the only header comes after it.
    if len(valued) > 1 and not (first and _is_header(rows[first - 1][1])) and _is_header(rows[valued[1] - 1][1]):
        first = valued[1]
    while first and shaped[first - 1]:
        first -= 1
    return first, date_at


def _is_header(row: list[str]) -> bool:
    return len(row) > 1 and not any(is_number(cell) or looks_like_date(cell) for cell in row)


def _header(above: list[list[str]], width: int) -> list[str]:
    """The last full row above the data. A row of units is joined to the names over it."""
    full = [row for row in above if len(row) >= width and sum(map(bool, row)) >= max(width - 2, 1)]
    if not full:
        return [str(number + 1) for number in range(width)]
    names = [full[-1][0].lstrip("#%/* "), *full[-1][1:]]
    unnamed = plain(names[0]) in ("", "unit", "units", "einheit") or _UNIT.fullmatch(names[0])
    if len(full) > 1 and unnamed and all(_UNIT.fullmatch(cell) for cell in names[1:] if cell):
        units = [f" [{unit.strip('[]')}]" if unit else "" for unit in names] + [""] * len(full[-2])
        return [name + unit for name, unit in zip(full[-2], units, strict=False)]
    return names


def _table(path: Path, rows: list[Row], first: int, header: list[str], separator: str, date_at: int | None) -> Table:
    last = len(rows)
    while last > first + 1 and not any(is_number(c) or looks_like_date(c) for c in rows[last - 1][1]):
        last -= 1  # notes under the table
    body = {}
    for line, row in rows[first:last]:
        if not row[0][:1].isdigit() and _is_no_data(row, header, date_at):
            continue
        if len(row) > len(header):
            raise InputError(
                f"{path}, line {line}: {len(row)} cells under a header of {len(header)}. "
                f"Put quotes around a cell that holds '{separator}', or mend the header."
            )
        body[line] = row + [""] * (len(header) - len(row))
    title = "\n".join(" ".join(row) for _, row in rows[: max(first - 1, 0)])
    cells = pd.DataFrame(list(body.values()), index=list(body), columns=header, dtype=object)
    return Table(path, cells, separator, [line for line, _ in rows[first:] if line not in body], title)


def _is_no_data(row: list[str], header: list[str], date_at: int | None) -> bool:
    if row == header or row[0].startswith(_COMMENT):
        return True
    dated = date_at is not None and date_at < len(row) and looks_like_date(row[date_at])
    return not dated and bool(_SUMMARY.fullmatch(next(cell for cell in row if cell)))
