"""The one reader of time series."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from cosim.errors import InputError
from cosim.series.numbers import Decimal, holds_numbers, parse_numbers
from cosim.series.table import Table, read_table
from cosim.series.times import check_timezone, looks_like_clock, looks_like_date, parse_times


def read_series(
    path: str | Path,
    column: str | None = None,
    timezone: str | None = None,
    *,
    day_first: bool | None = None,
    decimal: Decimal | None = None,
) -> pd.Series:
    """Read one column of a CSV or TSV file, plain or gzipped.

    Args:
        path: The file. Its first column of dates gives the start of each interval.
        column: The column's header. Needed when several hold numbers.
        timezone: The zone of times that carry no offset, such as "Europe/Berlin".
        day_first: Whether 01/02/2024 is 1 February. Needed only when the file leaves it open.
        decimal: The decimal mark. Needed only when the file leaves it open.

    Returns:
        The values in the file's own unit, in time order, with NaN where one is missing.
    """
    return read_columns(Path(path), [column], timezone, day_first=day_first, decimal=decimal).iloc[:, 0]


def read_columns(
    path: Path,
    columns: Sequence[str | None],
    timezone: str | None,
    *,
    day_first: bool | None = None,
    decimal: Decimal | None = None,
) -> pd.DataFrame:
    table = read_table(path)
    chosen = [_only_numbers(table) if column is None else table.column(column) for column in columns]
    values = pd.concat([parse_numbers(path, cells, table.separator, decimal) for cells in chosen], axis=1)
    for name in values.columns[values.isna().all()]:
        raise InputError(f"{path}: column '{name}' holds no numbers. Choose another with column.")
    stamps = _time_cells(table)
    times = parse_times(table.path, stamps, timezone and check_timezone(timezone), day_first)
    rows = values.set_axis(range(len(chosen)), axis=1).assign(time=times)

    skipped = rows.time.isna() & values.notna().any(axis=1)
    if skipped.any():
        line = skipped.idxmax()
        raise InputError(
            f"{path}, line {line}: clocks in {timezone} skip '{stamps[line]}'. "
            "If the file ignores daylight saving, set timezone to a fixed one, such as UTC or Etc/GMT-1."
        )
    rows = rows[rows.time.notna()].drop_duplicates()
    if (repeated := rows.time.duplicated()).any():
        line = repeated.idxmax()
        cure = "If clocks went back, set timezone. Otherwise remove" if times.tz is None else "Remove"
        raise InputError(f"{path}, line {line}: '{stamps[line]}' comes again with another value. {cure} one row.")
    return rows.set_index("time").sort_index().set_axis([cells.name for cells in chosen], axis=1)


def _only_numbers(table: Table) -> pd.Series:
    candidates = [cells for _, cells in table.cells.items() if holds_numbers(cells)]
    if not candidates:
        raise InputError(f"{table.path}: no column holds numbers. Remove units and text from the values.")
    if len(candidates) > 1:
        names = ", ".join(f"'{cells.name}'" for cells in candidates)
        raise InputError(f"{table.path}: several columns hold numbers. Set column to one of {names}.")
    return candidates[0]


def _time_cells(table: Table) -> pd.Series:
    columns = [cells for _, cells in table.cells.items()]
    dates = next(cells for cells in columns if looks_like_date(cells.iloc[0]))
    clocks = [cells for cells in columns if looks_like_clock(cells.iloc[0])]
    if clocks and not dates.str.contains(":").any():
        return (dates + " " + clocks[0]).rename(f"{dates.name} {clocks[0].name}")
    return dates
