"""Tables as text and as JSON."""

import json
from math import floor, isinf, log10
from typing import Any

import numpy as np
import pandas as pd


def as_text(table: pd.DataFrame) -> tuple[list[str], list[list[str]], list[bool]]:
    """The headers, the rows, and which columns hold numbers."""
    numeric = [column.dtype.kind in "iuf" for _, column in table.items()]
    columns = [_column_text(column) for _, column in table.items()]
    return [str(name).replace("_", " ") for name in table], [list(row) for row in zip(*columns, strict=True)], numeric


def _column_text(column: pd.Series) -> list[str]:
    if column.dtype.kind == "b":
        return ["yes" if value else "no" for value in column]
    if column.dtype.kind != "f":
        return ["" if pd.isna(value) else str(value) for value in column]
    finite = column[np.isfinite(column)]
    largest = float(finite.abs().max()) if len(finite) else 0.0
    decimals = 0 if (finite % 1 == 0).all() else min(max(3 - floor(log10(largest)), 0), 5)
    decimals = 6 if len(finite) and 0.999 < finite.min() < 1 and largest <= 1 else decimals
    return ["" if np.isnan(v) else "∞" if isinf(v) else f"{round(v, decimals) + 0.0:,.{decimals}f}" for v in column]


def json_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Missing and infinite numbers become null."""
    return json.loads(table.to_json(orient="records", date_format="iso", double_precision=15))
