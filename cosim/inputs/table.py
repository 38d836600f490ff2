"""Find the table among a file's rows: its header, and the rows that are data."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from cosim.errors import InputError, suggestion
from cosim.foundation.once import once_for_each
from cosim.inputs.json_records import is_json, read_records
from cosim.inputs.nem12 import is_nem12, rows_of_days
from cosim.inputs.notes import Note, NoteKind
from cosim.inputs.numbers import MISSING, is_number
from cosim.inputs.rows import Row, is_workbook, read_rows
from cosim.inputs.sites import Site, is_epw, read_epw, site_above
from cosim.inputs.stamps import clock_start, looks_like_date
from cosim.inputs.text import read_text
from cosim.inputs.wide import Periods, periods_in, unstacked

NO_TIMES = (
    "found no row with a date and a value. Give a column of times such as 2024-01-31 13:00, and a column of numbers. "
    "If its times are written another way, set time to their columns, and set time_format to their form. "
    "If its rows carry no times, set start and step_minutes."
)
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum(me)?|gesamt|average|avg|mean|mittel(wert)?|min(imum)?|max(imum)?)\b.*", re.IGNORECASE
)
_UNIT = re.compile(r"[(\[].*[)\]]|(\S+/)?[kmg]?wh?|.*\(\S*wh?\)|[€$£%]|eur|usd", re.IGNORECASE)
_COMMENT = ("#", "//", "%", "*")
_DATE_FORM = re.compile(r"[ymdhs]{2,4}([-/.: ][ymdhs]{2,4})+", re.IGNORECASE)
_SEARCHED_ROWS = 1000
_TITLE_ROWS = 100


@dataclass(frozen=True)
class Shape:
    """What the settings say of a table's shape."""

    header_row: int | None = None
    time_columns: tuple[str, ...] = ()
    has_times: bool = True


@dataclass(frozen=True)
class Table:
    """`cells` holds trimmed text, indexed by the line of the file on which each row ends."""

    path: Path
    cells: pd.DataFrame
    separator: str
    skipped_lines: list[int]
    title: str
    """All that stands above the header."""
    has_header: bool = True
    site: Site | None = None
    """What a weather file says of its place."""
    periods: Periods | None = None
    """Those of a table that had a column for each. It now has a row for each, indexed by line and column."""
    value_columns: tuple[str, ...] = ()
    """Of such a table. Its other columns are labels, even if they hold numbers."""
    notes: tuple[Note, ...] = ()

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
def read_table(path: Path, sheet: str | None = None, encoding: str | None = None, shape: Shape | None = None) -> Table:
    """The header and the data of a file, as text."""
    text = "" if is_workbook(path) else read_text(path, encoding)
    if is_json(text):
        cells, notes = read_records(path, text)
        return Table(path, cells, ",", [], "", notes=tuple(notes))  # its numbers are written as in a plain CSV file
    rows, separator = read_rows(path, sheet, encoding)
    return table_in(path, rows, separator, shape or Shape())


def table_in(path: Path, rows: list[Row], separator: str, shape: Shape) -> Table:
    """Find the header and the data among a file's rows."""
    if shape.header_row is None and is_epw(rows):
        return _epw_table(path, rows, separator)
    if shape.header_row is None and is_nem12(rows):
        rows = rows_of_days(path, rows)
    top = rows[:_SEARCHED_ROWS]
    header_at = _stated_header(path, rows, shape)
    periods = None
    if shape.has_times and shape.header_row != 0:
        header_at, periods = _wide_header(top, header_at)

    if header_at is None:
        first, date_at = _first_data_row(path, top, shape.has_times)
        above = [] if shape.header_row == 0 else [row for _, row in rows[:first]]
        width = Counter(len(row) for _, row in rows[first:][:_SEARCHED_ROWS]).most_common(1)[0][0]
        header = _header(above, width) if shape.has_times or not above else above[-1]
    else:
        first = header_at + 1
        header = [rows[header_at][1][0].lstrip("#%/* "), *rows[header_at][1][1:]]
        while first < len(rows) - 1 and _is_header(rows[first][1]) and first < header_at + 4:
            header = _with_units(header, rows[first][1]) or header
            first += 1
        date_at = _date_position(rows[first][1])

    has_header = header is not None
    if header is None:
        header = [str(number + 1) for number in range(max(len(row) for _, row in rows[first:]))]
    table = _table(path, rows, first, header, separator, date_at)
    title_rows = [row for _, row in rows[: max(first - has_header, 0) if header_at is None else header_at]]
    title = "\n".join(" ".join(row) for row in title_rows)
    if header_at is not None:  # further rows of headers
        table = replace(table, skipped_lines=[line for line, _ in rows[header_at + 1 : first]] + table.skipped_lines)
    table = replace(table, title=title, has_header=has_header, site=site_above(title_rows))
    if not has_header and shape.header_row is None:
        text = f"No header was found above line {rows[first][0]}, so the columns are called 1, 2 and so on."
        table = replace(table, notes=(Note(NoteKind.ROUTINE, text),))
    return with_periods_as_rows(table, periods) if periods else _with_days_as_rows(table)


def _epw_table(path: Path, rows: list[Row], separator: str) -> Table:
    cells, site, is_in_utc = read_epw(rows)
    text = "Its irradiance shows that its hours are in UTC, and not in the zone that it states, so they were read so."
    return Table(path, cells, separator, [], "", site=site, notes=(Note(NoteKind.CAUTION, text),) if is_in_utc else ())


def _stated_header(path: Path, rows: list[Row], shape: Shape) -> int | None:
    """The row that the settings point to, by its line or by the names in it."""
    if shape.header_row:
        at = next((at for at, (line, _) in enumerate(rows[:-1]) if line >= shape.header_row), None)
        if at is None:
            raise InputError(f"{path}: no data follow line {shape.header_row}. Set header_row to the headers' line.")
        return at
    names = {_squeezed(name) for name in shape.time_columns}
    if shape.header_row == 0 or all(name.isdigit() for name in names):
        return None
    for at, (_, row) in enumerate(rows[:-1][:_SEARCHED_ROWS]):
        if len(row) > 1 and names <= {_squeezed(cell.lstrip("#%/* ")) for cell in row} and _is_header(row[:12]):
            return at
    return None


def _wide_header(rows: list[Row], header_at: int | None) -> tuple[int | None, Periods | None]:
    """The header of a table with a column for each period of the day, if it is one."""
    places = range(len(rows) - 1)
    candidates = places[:_TITLE_ROWS] if header_at is None else places[header_at : header_at + 1]
    for at in candidates:
        row = rows[at][1]
        below = rows[at + 1][1]
        is_dated = _date_position(row) is not None
        if len(row) > 2 and is_dated and _date_position(below) is not None:
            break
        periods = periods_in(row)
        if periods:
            # With times of day in its rows, the numbers in the header are those of meters or loads.
            labels = [cell for _, row in rows[at + 1 :][:50] for cell in row[: periods.first_column]]
            has_clock = any(re.search(r"(?<![\d:+-])(?!0?0:00)\d\d?:\d\d", cell) for cell in labels)
            return (header_at, None) if has_clock else (at, periods)
    return header_at, None


def _with_days_as_rows(table: Table) -> Table:
    """A table with a column for each day and a row for each period. Any other is left as it is."""
    cells = table.cells
    days = list(cells.columns[1:])
    if len(days) < 2 or len(cells) > 310 or not all(map(looks_like_date, days)):
        return table
    header = ["date", *cells.iloc[:, 0]]
    periods = periods_in(header)
    if periods is None or periods.first_column != 1 or len(periods.numbers) != len(cells):
        return table
    turned = pd.DataFrame([[day, *cells.iloc[:, at + 1]] for at, day in enumerate(days)], columns=header, dtype=object)
    table = with_periods_as_rows(replace(table, cells=turned), periods)
    places = (map(int, re.findall(r"\d+", place)) for place in table.cells.index)
    lines = [f"{cells.index[column - 2]}, column {day + 2}" for day, column in places]
    note = Note(NoteKind.ROUTINE, f"Each column was taken as a day, and each row as {periods.minutes} minutes of it.")
    return replace(table, cells=table.cells.set_axis(lines), notes=(note,))


def with_periods_as_rows(table: Table, periods: Periods) -> Table:
    """A table that has a column for each of these periods, with a row for each."""
    headers = table.cells.columns[periods.first_column :][: len(periods.numbers)]
    corner = " ".join(table.cells.columns[: periods.first_column])
    title = f"{table.title}\n{corner}"
    cells, names = unstacked(table.cells, periods, title)
    if cells.empty:
        raise InputError(f"{table.path}: the columns '{headers[0]}' to '{headers[-1]}' hold no values. Fill them.")
    text = f"The columns '{headers[0]}' to '{headers[-1]}' were taken as a day's periods of {periods.minutes} minutes."
    notes = (Note(NoteKind.ROUTINE, text),)
    return replace(table, cells=cells, title=title, periods=periods, value_columns=tuple(names), notes=notes)


def plain_table(path: Path, rows: list[Row], separator: str, first_names: set[str]) -> Table:
    """A table without times. Its header is the first row that holds one of these names."""
    for number, (_, row) in enumerate(rows[:_SEARCHED_ROWS]):
        if first_names & set(map(plain, row)) and rows[number + 1 :]:
            return _table(path, rows, number + 1, row, separator, None)
    raise InputError(f"{path}: found no table with a column {' or '.join(sorted(first_names))}. Add a header row.")


def _date_position(row: list[str]) -> int | None:
    if row[0].startswith(_COMMENT):
        return None
    return next((at for at, cell in enumerate(row[:40]) if looks_like_date(cell, at < 2)), None)


def _first_data_row(path: Path, rows: list[Row], has_times: bool) -> tuple[int, int | None]:
    """Data rows have a date in one column, or else mostly numbers. A title may have a date too, but no number."""
    positions = [_date_position(row) for _, row in rows]
    counted = [
        any(is_number(cell) for n, cell in enumerate(row) if n != at)
        for at, (_, row) in zip(positions, rows, strict=True)
    ]
    dated = [number for number, at in enumerate(positions) if at is not None and counted[number]]
    date_at, count = Counter(positions[number] for number in dated).most_common(1)[0] if dated else (None, 0)
    # Undated rows of numbers are a title's if they come before the dated ones, and the data if many come after.
    after = [row for _, row in rows[dated[-1] + 1 if dated else 0 :]]
    if count <= 3 and sum(map(_is_undated_data, after)) > count:
        date_at = None
    if date_at is None:
        shaped = [_is_undated_data(row) for _, row in rows]
        widths = Counter(len(row) for (_, row), is_data in zip(rows, shaped, strict=True) if is_data)
        width = widths.most_common(1)[0][0] if widths else 0
        valued = [number for number, (_, row) in enumerate(rows) if shaped[number] and len(row) == width]
    else:
        shaped = [at == date_at for at in positions]
        valued = [number for number in dated if shaped[number]]
    if not valued:
        raise InputError(f"{path}: {NO_TIMES if has_times else 'found no row of numbers. Check the file.'}")
    # Lines of a title can look like data. They are none if a header as wide as the data comes after them.
    first = valued[0]
    if date_at is None:
        headers = [at for at in valued[1:_TITLE_ROWS] if _is_header(rows[at - 1][1]) and len(rows[at - 1][1]) >= width]
        if headers and not any(rows[headers[0] - 1][1] == row for _, row in rows[:first]):
            first = headers[0]
    elif len(valued) > 1 and not (first and _is_header(rows[first - 1][1])) and _is_header(rows[valued[1] - 1][1]):
        first = valued[1]
    while first and shaped[first - 1]:
        first -= 1
    return first, date_at


def _is_undated_data(row: list[str]) -> bool:
    """A time of day with a number, or mostly numbers. A name and its number is a title's, but for a clock."""
    numbers = sum(map(is_number, row))
    if not numbers or row[0].startswith(_COMMENT) or (row[0] == "" and row[1:3] in (["0"], ["0", "1"])):
        return False
    is_timed = any(clock_start(cell) for cell in row[:3]) or row[0][:1].isdigit()
    return is_timed or 2 * (numbers + sum(cell.lower() in MISSING for cell in row)) > len(row)


def _is_header(row: list[str]) -> bool:
    is_data = (
        any(is_number(cell) or looks_like_date(cell) for cell in row) or clock_start(row[0]) or row[0][:1].isdigit()
    )
    return len(row) > 1 and not is_data


def _header(above: list[list[str]], width: int) -> list[str] | None:
    """The last full row above the data. A row of units is joined to the names over it."""
    full = [row for row in above if len(row) >= width and sum(map(bool, row)) >= max(width - 2, 1)]
    if not full:
        return None
    names = [full[-1][0].lstrip("#%/* "), *full[-1][1:]]
    return (len(full) > 1 and _with_units(full[-2], names)) or names


def _with_units(names: list[str], below: list[str]) -> list[str] | None:
    """The names with the units that stand under them. None if that row holds more than units and forms of dates."""
    cells = below[1:] if plain(below[0]) in ("unit", "units", "einheit") else below
    filled = [cell for cell in cells if cell.strip("-")]
    are_both_tagged = below[0] == names[0] == "H"
    if not are_both_tagged and not all(_UNIT.fullmatch(cell) or _DATE_FORM.fullmatch(cell) for cell in filled):
        return None
    units = [f" [{cell.strip('[]')}]" if _UNIT.fullmatch(cell) else "" for cell in below] + [""] * len(names)
    return [name + unit for name, unit in zip(names, units, strict=False)]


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
    if not body:
        raise InputError(f"{path}: found no data from line {rows[first][0]} on. Check the file, or set header_row.")
    title = "\n".join(" ".join(row) for _, row in rows[: max(first - 1, 0)])
    cells = pd.DataFrame(list(body.values()), index=list(body), columns=header, dtype=object)
    return Table(path, cells, separator, [line for line, _ in rows[first:] if line not in body], title)


def _is_no_data(row: list[str], header: list[str], date_at: int | None) -> bool:
    if row == header or row[0].startswith(_COMMENT):
        return True
    if header[0] in ("H", "I") and row[0] in ("C", "H", "I", "T"):  # markets that tag each row, and their data with D
        return True
    dated = date_at is not None and date_at < len(row) and looks_like_date(row[date_at])
    return not dated and bool(_SUMMARY.fullmatch(next(cell for cell in row if cell)))
