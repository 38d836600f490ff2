"""The one reader of time series, wind records and plug-ins."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from cosim.errors import InputError, suggestion
from cosim.foundation.once import once, reading_once
from cosim.inputs.local_time import is_night_of_change
from cosim.inputs.notes import Note, NoteKind, no_effect, sentences
from cosim.inputs.numbers import SAMPLE_ROWS, holds_numbers, parse_numbers
from cosim.inputs.options import ReadOptions
from cosim.inputs.rows import WORKBOOK
from cosim.inputs.table import Shape, Table, plain, read_table, with_periods_as_rows
from cosim.inputs.text import encoding_notes
from cosim.inputs.times import Times, read_times
from cosim.inputs.wide import PERIODS_A_DAY, Periods

_MOST_MERGED = 0.3
"""A larger share of rows at the time of another is no slip, but a column that was not understood."""


@reading_once()
def read_series(path: str | Path, column: str | None = None, timezone: str | None = None, **settings: Any) -> pd.Series:
    """Read one column of a CSV, TSV, gzip or xlsx file, as it was downloaded.

    Args:
        path: The file.
        column: The column's header. Needed when several hold numbers.
        timezone: The zone of times that carry no offset, such as "Europe/Berlin".
        settings: What the file leaves open: `day_first`, `decimal`, `stamp`, `where`, `duplicates`, `year`, `sheet`,
            `encoding`, `header_row`, `time`, `time_format`, `date`, `start`, `step_minutes`.

    Returns:
        The values in the file's own unit, by the start of each interval, with NaN where one is missing.
        `attrs["assumed"]` lists what was assumed.

    Raises:
        InputError: If the file cannot be read, or can be read in more than one way. The message names the setting that
            settles it.
    """
    file = DataFile.open(Path(path), checked_options(ReadOptions, timezone=timezone, **settings))
    series = file.frame([column]).iloc[:, 0]
    series.attrs["assumed"] = sentences(file.notes)
    return series


def checked_options[Options: ReadOptions](kind: type[Options], /, **settings: Any) -> Options:
    """The options for reading a file, or an InputError that names the wrong one."""
    try:
        return kind(**settings)
    except ValidationError as error:
        first = error.errors()[0]
        if not first["loc"]:
            raise InputError(first["msg"].removeprefix("Value error, ")) from None
        name = str(first["loc"][0])
        cure = first["msg"] if name in kind.model_fields else f"unknown. {suggestion(name, kind.model_fields)}"
        raise InputError(f"{name}: {cure.removeprefix('Value error, ')}") from None


def table_for(path: Path, options: ReadOptions) -> Table:
    """The file's table, as these options find it."""
    shape = Shape(options.header_row, tuple(options.time), has_times=options.start is None)
    return read_table(path, options.sheet, options.encoding, shape)


def decoding_notes(table: Table, options: ReadOptions) -> list[Note]:
    """What was assumed about the file's encoding."""
    return [] if table.separator == WORKBOOK else encoding_notes(table.path, options.encoding)


def chosen_rows(table: Table, options: ReadOptions, notes: list[Note]) -> Table:
    """Those that `where` keeps. What was assumed in finding the table goes into `notes`."""
    path = table.path
    notes += table.notes
    if options.sheet is not None and table.separator != WORKBOOK:
        notes.append(no_effect("sheet", "the file is no workbook"))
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
            raise InputError(f"{path}: where: no row has {name} '{wanted}'. {suggestion(wanted, cells.unique()[:500])}")
        table = replace(table, cells=table.cells[kept])
    return table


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
    def open(cls, path: Path, options: ReadOptions) -> DataFile:
        key = ("times", path, options.model_dump_json(include=set(ReadOptions.model_fields)))
        shared = once(key, lambda: cls.of(table_for(path, options), options))
        return replace(shared, options=options, notes=[*decoding_notes(shared.table, options), *shared.notes])

    @classmethod
    def of(cls, table: Table, options: ReadOptions) -> DataFile:
        notes = list[Note]()
        table = chosen_rows(table, options, notes)
        times = read_times(table, options, None, notes)
        file = cls(table, times, options, times.group, notes)
        periods = file._periods_in_columns() if options.step_minutes and options.start is None else None
        if periods and periods.minutes == options.step_minutes:
            return cls.of(with_periods_as_rows(table, periods), options)
        return file

    def _periods_in_columns(self) -> Periods | None:
        """Where each row is a day, and has as many numbers side by side as a day has hours or the like."""
        starts = self.times.starts
        if self.table.periods or self.table.cells.columns.has_duplicates or (starts != starts.normalize()).any():
            return None
        places = [self.table.cells.columns.get_loc(cells.name) for cells in self.number_columns()]
        count = len(places)
        if count not in PERIODS_A_DAY or places[-1] - places[0] >= count:
            return None
        headers = self.table.cells.columns[places]
        numbers = [int(digits[0]) for header in headers if (digits := re.findall(r"\d+", header))]
        if ":" in headers[0] or numbers != sorted(numbers):  # their headers show that they do not run from midnight
            return None
        return Periods(places[0], tuple(map(str, range(1, count + 1))), 1440 // count, from_one=True)

    def number_columns(self) -> list[pd.Series]:
        names = set(self.table.value_columns or self.table.cells.columns) - set(self.times.columns)
        columns = (cells for name, cells in self.table.cells.items() if name in names)
        return [cells for cells in columns if holds_numbers(cells) and cells.name not in self.options.where]

    @cached_property
    def _sample(self) -> pd.DataFrame:
        """The cells that may show the decimal mark."""
        return self.table.cells.head(SAMPLE_ROWS).drop(columns=self.times.columns)

    def numbers(self, column: str | None) -> pd.Series:
        """By line."""
        table = self.table
        candidates = self.number_columns() if column is None else []
        if column is None and len(candidates) != 1:
            if not candidates:
                raise InputError(f"{table.path}: no column holds numbers. Remove units and text from the values.")
            names = ", ".join(f"'{cells.name}'" for cells in candidates[:30])
            periods = self._periods_in_columns()
            if periods:
                raise InputError(
                    f"{table.path}: each day has {len(candidates)} numbers. If they are its periods from midnight on, "
                    f"set step_minutes = {periods.minutes}. If they are series, set column to one of {names}."
                )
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
        if self.options.decimal and not any(self._has_marks(name) for name in values.columns):
            self.notes.append(no_effect("decimal", "the values have no decimal or thousands marks"))
        skipped = rows.time.isna() & values.notna().any(axis=1)
        if skipped.any():
            line = skipped.idxmax()
            raise InputError(
                f"{path}, line {line}: clocks in {self.times.zone} skip '{stamps[line]}'. {self.times.clock_cure}"
            )
        rows = rows[rows.time.notna()]
        if not rows.time.is_monotonic_increasing:
            self.notes.append(Note(NoteKind.ROUTINE, "The rows were put in time order."))
        if how:
            self.notes.append(_merging(rows.time, how))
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
                    f"{path}, line {line}: '{stamps[line]}' comes again with another value. {self._cure()}"
                )
        return rows.set_index("time").sort_index(kind="stable").set_axis(values.columns, axis=1)

    def _has_marks(self, column: str) -> bool:
        written = "".join(self.table.column(column).tolist())
        return "." in written or "," in written

    def cure_of_long_table(self, cure: str) -> str:
        """A column of small numbers may name series, or may be a part of the time that was not understood."""
        assert self.group is not None
        if not all(re.fullmatch(r"[A-Za-z]{0,2}\d{1,3}", label) for label in self.group.unique()):
            return f"The table is long, so {cure}"
        names = ", ".join(f'"{name}"' for name in [*dict.fromkeys(self.times.columns), self.group.name])
        return (
            f"If column '{self.group.name}' is a part of the time, set time = [{names}]. "
            f"If it tells several series apart, {cure}"
        )

    def _cure(self) -> str:
        """Merging rows is offered last, and only where few would be merged or the table is known to be long."""
        merge = 'set duplicates to "first", "last", "mean" or "sum".'
        times = self.times.starts.dropna()
        repeated = times[times.duplicated()]
        if self.group is not None:
            picks = self.options.where | {str(self.group.name): self.group.iloc[0]}
            where = ", ".join(f'"{name}" = "{label}"' for name, label in picks.items())
            pick = f'one series with where = {{ {where} }}, or add all up with duplicates = "sum".'
            return self.cure_of_long_table(f"pick {pick}")
        are_many = len(repeated) >= _MOST_MERGED * len(times) and len(repeated) > 1
        if are_many and not is_night_of_change(repeated).all():
            return (
                f"So do {len(repeated):,} of {len(times):,} rows. If another column tells their times apart, set time "
                "to all the columns of the time. If it tells several series apart, pick one with where."
            )
        if self.times.clock_cure:
            return self.times.clock_cure
        if is_night_of_change(repeated).all():
            return f"If clocks went back then, set timezone to the zone that the file follows. If not, {merge}"
        return f"Mend the file, or {merge}"


def _merging(times: pd.Series, how: str) -> Note:
    count = times.duplicated().sum()
    if not count:
        return no_effect("duplicates", "no time comes twice")
    kind = NoteKind.CAUTION if how != "sum" and count > _MOST_MERGED * len(times) else NoteKind.ROUTINE
    return Note(kind, f"{len(times):,} rows were merged into {len(times) - count:,}, by taking the {how} at each time.")
