"""Tables as text and as JSON."""

import json
import re
from math import floor, isinf, log10
from typing import Any

import numpy as np
import pandas as pd

from cosim.report.headings import MISSING, Heading, headings_of

_ESTIMATE = re.compile(r"(~ )?[+-]?[\d,.]+ [±(]")


def as_text(table: pd.DataFrame) -> tuple[list[str], list[list[str]], list[bool]]:
    """The headers, the rows, and which columns hold numbers. A column without any value is left out."""
    headers = []
    columns = []
    numeric = []
    for position, heading in headings_of(table).items():
        column = table.iloc[:, position]
        cells = _cells(table, column, heading)
        if not cells or set(cells) - {"", MISSING}:
            headers.append(heading.text)
            columns.append(cells)
            numeric.append(column.dtype.kind in "iuf" or any(map(_ESTIMATE.match, cells)))
    return headers, [list(row) for row in zip(*columns, strict=True)], numeric


def _cells(table: pd.DataFrame, column: pd.Series, heading: Heading) -> list[str]:
    if column.dtype.kind == "b":
        return ["yes" if value else "no" for value in column]
    if column.dtype.kind != "f" and not (heading.bounds or heading.is_share):
        words = heading.words or {}
        return ["" if pd.isna(value) else words.get(str(value), str(value)) for value in column]
    numbers = np.column_stack([column, *(table[bound] for bound in heading.bounds or ())]).astype(float)
    if heading.is_share:
        numbers = (100 * numbers).round(10)
    decimals = _decimals(numbers[np.isfinite(numbers)], digits=3 if heading.is_share else 4)
    values = [heading.missing if np.isnan(value) else _number(value, decimals) for value in numbers[:, 0]]
    return [value + _interval(bounds, decimals) for value, bounds in zip(values, numbers[:, 1:], strict=True)]


def _decimals(values: np.ndarray, digits: int) -> int:
    if (values % 1 == 0).all():
        return 0
    largest = np.abs(values).max()
    if values.min() > 0.999 and largest <= 1:  # a reliability
        return 6
    most = min(max(digits - 1 - floor(log10(largest)), 0), 5)
    # Round values, such as those of a sweep, need no trailing zeros.
    return next((fewer for fewer in range(1, most) if (values.round(fewer) == values).all()), most)


def _number(value: float, decimals: int) -> str:
    if isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def _interval(bounds: np.ndarray, decimals: int) -> str:
    """Either end may be open."""
    is_closed = np.isfinite(bounds)
    if not is_closed.any():
        return ""
    low, high = (_number(bound, decimals) for bound in bounds)
    if is_closed.all():
        return f" ({low} to {high})"
    return f" (at least {low})" if is_closed[0] else f" (at most {high})"


def json_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Missing and infinite numbers become null."""
    return json.loads(table.to_json(orient="records", date_format="iso", double_precision=15))
