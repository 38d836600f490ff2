"""Australia's format for meter data, NEM12, as a table with a row for each channel and day."""

from pathlib import Path

from cosim.errors import InputError
from cosim.inputs.rows import Row

_CHANNEL = "200"
_DAY = "300"
_LABELS = ["Date (UTC+10)", "NMI", "Channel", "Unit"]
_NO_DATA = "N"


def is_nem12(rows: list[Row]) -> bool:
    """Whether the first row says so."""
    return bool(rows) and rows[0][1][:2] == ["100", "NEM12"]


def rows_of_days(path: Path, rows: list[Row]) -> list[Row]:
    """A header, and each day's values with the labels of the channel that they stand under."""
    days: list[Row] = []
    labels: list[str] = []
    counts = set[int]()
    for line, row in rows:
        if row[0] == _CHANNEL:
            if len(row) < 9 or row[8] not in ("5", "15", "30"):
                raise InputError(f"{path}, line {line}: the ninth cell must be 5, 15 or 30 minutes. Mend it.")
            labels = [row[1], row[4], row[7]]
            counts.add(1440 // int(row[8]))
            if len(counts) > 1:
                raise InputError(f"{path}, line {line}: the length of the intervals changes. Split the file there.")
        elif row[0] == _DAY and labels:
            (count,) = counts
            if len(row) <= 2 + count:
                raise InputError(f"{path}, line {line}: a day needs {count} values and their quality. Mend it.")
            values = [""] * count if row[2 + count] == _NO_DATA else row[2 : 2 + count]
            days.append((line, [row[1], *labels, *values]))
    if not days:
        raise InputError(f"{path}: found no record {_DAY} under a record {_CHANNEL}. Download it again.")
    return [(rows[0][0], [*_LABELS, *map(str, range(1, counts.pop() + 1))]), *days]
