"""The one reader of time series, wind records and plug-ins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from cosim.errors import InputError, suggestion
from cosim.foundation.once import once, reading_once
from cosim.inputs.notes import Note, NoteKind, sentences
from cosim.inputs.numbers import SAMPLE_ROWS, holds_numbers, parse_numbers
from cosim.inputs.options import ReadOptions
from cosim.inputs.rows import WORKBOOK
from cosim.inputs.table import Table, plain, read_table
from cosim.inputs.text import encoding_notes
from cosim.inputs.times import Times, date_columns, read_times


@reading_once()
def read_series(path: str | Path, column: str | None = None, timezone: str | None = None, **settings: Any) -> pd.Series:
    """Read one column of a CSV, TSV, gzip or xlsx file, as it was downloaded.

    Args:
        path: The file.
        column: The column's header. Needed when several hold numbers.
        timezone: The zone of times that carry no offset, such as "Europe/Berlin".
        settings: What the file leaves open: `day_first`, `decimal`, `stamp`, `where`, `duplicates`, `year`, `sheet`,
            `encoding`.

    Returns:
        The values in the file's own unit, by the start of each interval, with NaN where one is missing.
        `attrs["assumed"]` lists what was assumed.
    """
    file = DataFile.open(Path(path), checked_options(timezone=timezone, **settings))
    series = file.frame([column]).iloc[:, 0]
    series.attrs["assumed"] = sentences(file.notes)
    return series


def checked_options(**settings: Any) -> ReadOptions:
    """The options for reading a file, or an InputError that names the wrong one."""
    try:
        return ReadOptions(**settings)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        cure = (
            first["msg"]
            if name in ReadOptions.model_fields
            else f"unknown. {suggestion(name, ReadOptions.model_fields)}"
        )
        raise InputError(f"{name}: {cure.removeprefix('Value error, ')}") from None


@dataclass(frozen=True)
class DataFile:
    """A user's table with its times, from which columns are read as numbers."""

    table: Table
    times: Times
    options: ReadOptions
    group: pd.Series | None
    """In a long table, the column that says whose each row is."""
    notes: list[Note]
    """What was assumed."""

    @classmethod
    def open(cls, path: Path, options: ReadOptions) -> "DataFile":
        key = ("times", path, options.model_dump_json(include=set(ReadOptions.model_fields)))
        shared = once(key, lambda: cls.of(read_table(path, options.sheet, options.encoding), options))
        decoding = [] if shared.table.separator == WORKBOOK else encoding_notes(path, options.encoding)
        return replace(shared, options=options, notes=[*decoding, *shared.notes])

    @classmethod
    def of(cls, table: Table, options: ReadOptions) -> "DataFile":
        path = table.path
        notes = list[Note]()
        lines = table.skipped_lines
        if lines:
            notes.append(
                Note(
                    NoteKind.ROUTINE,
                    f"{len(lines)} rows of totals, comments or headers were left out, the first on line {lines[0]}.",
                )
            )
        for name, wanted in options.where.items():
            cells = table.column(name)
            kept = cells.isin([v for v in cells.unique() if plain(v) == plain(wanted)])
            if not kept.any():
                raise InputError(
                    f"{path}: where: no row has {name} '{wanted}'. {suggestion(wanted, cells.unique()[:500])}"
                )
            table = replace(table, cells=table.cells[kept])
        group = _group_column(table)
        return cls(table, read_times(table, options, group, notes), options, group, notes)

    def number_columns(self) -> list[pd.Series]:
        columns = (cells for name, cells in self.table.cells.items() if name not in self.times.columns)
        return [cells for cells in columns if holds_numbers(cells) and cells.name not in self.options.where]

    @cached_property
    def _sample(self) -> pd.DataFrame:
        """The cells that may show the decimal mark."""
        return self.table.cells.head(SAMPLE_ROWS).drop(columns=self.times.columns)

    def numbers(self, column: str | None) -> pd.Series:
        """By line."""
        table = self.table
        if column is None and len(candidates := self.number_columns()) != 1:
            if not candidates:
                raise InputError(f"{table.path}: no column holds numbers. Remove units and text from the values.")
            names = ", ".join(f"'{cells.name}'" for cells in candidates[:30])
            raise InputError(f"{table.path}: several columns hold numbers. Set column to one of {names}.")
        cells = candidates[0] if column is None else table.column(column)
        values = parse_numbers(table.path, cells, self._sample, table.separator, self.options.decimal, self.notes)
        if values.isna().all():
            raise InputError(f"{table.path}: column '{cells.name}' holds no numbers. Choose another with column.")
        return values

    def frame(self, columns: Sequence[str | None]) -> pd.DataFrame:
        """In time order, with each time once."""
        path = self.table.path
        stamps = self.times.cells
        how = self.options.duplicates
        values = pd.concat([self.numbers(column) for column in columns], axis=1)
        rows = values.set_axis(range(len(columns)), axis=1).assign(time=self.times.starts)
        skipped = rows.time.isna() & values.notna().any(axis=1)
        if skipped.any():
            line = skipped.idxmax()
            raise InputError(
                f"{path}, line {line}: clocks in {self.times.starts.tz} skip '{stamps[line]}'. "
                "If the file ignores daylight saving, set timezone to a fixed one, such as UTC or Etc/GMT-1."
            )
        rows = rows[rows.time.notna()]
        if not rows.time.is_monotonic_increasing:
            self.notes.append(Note(NoteKind.ROUTINE, "The rows were put in time order."))
        if how:
            grouped = rows.groupby("time", as_index=False)
            rows = grouped.sum(min_count=1) if how == "sum" else grouped.agg(how)
        elif not self.times.are_events:
            twice = rows.duplicated()
            if twice.any():
                self.notes.append(Note(NoteKind.CAUTION, f"{twice.sum()} rows repeat an earlier one, and count once."))
            rows = rows[~twice]
            repeated = rows.time.duplicated()
            if repeated.any():
                line = repeated.idxmax()
                raise InputError(
                    f"{path}, line {line}: '{stamps[line]}' comes again with another value. "
                    f"{self._cure(rows.time[line])}"
                )
        return rows.set_index("time").sort_index(kind="stable").set_axis(values.columns, axis=1)

    def _cure(self, time: pd.Timestamp) -> str:
        merge = 'set duplicates to "first", "last", "mean" or "sum".'
        if self.group is not None:
            return (
                "The table is long. Pick one series with where = "
                f'{{ "{self.group.name}" = "{self.group.iloc[0]}" }}, or {merge}'
            )
        if time.weekday() == 6 and time.hour < 4 and time.month in (4, 10, 11):
            return f"If clocks went back then, set timezone to the file's. Otherwise {merge}"
        return f"Mend the file, or {merge}"


def _group_column(table: Table) -> pd.Series | None:
    """A column of a few labels, each of which comes with the same dates."""
    dates = date_columns(table)
    if not dates or dates[0].duplicated().mean() < 0.3:
        return None
    for _, cells in table.cells.items():
        labels = cells.value_counts()
        few = 1 < len(labels) <= len(cells) / 2 and labels.min() > labels.max() / 10
        if few and not cells.iloc[0].lstrip("-")[:1].isdigit() and not holds_numbers(cells):
            return cells
    return None
