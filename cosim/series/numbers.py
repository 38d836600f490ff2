"""Read a column of numbers, however its decimals and thousands are marked."""

from pathlib import Path
from typing import Literal

import pandas as pd

from cosim.errors import InputError

Decimal = Literal[".", ","]
MISSING = frozenset({"", "-", "--", "\u2013", "na", "n/a", "n/e", "#n/a", "nan", "null", "none"})


def _pattern(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+"
    return rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d{{1,2}})?"


_PATTERNS: dict[Decimal, str] = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _tidy(cells: pd.Series) -> pd.Series:
    present = cells[~cells.str.lower().isin(MISSING)]
    return present.str.replace("\u2212", "-").str.replace(r"(?<=\d)[\s'\u2019](?=\d{3})", "", regex=True)


def holds_numbers(cells: pd.Series) -> bool:
    present = _tidy(cells).head(200)
    return bool(len(present)) and present.str.fullmatch("|".join(_PATTERNS.values())).mean() > 0.5


def parse_numbers(path: Path, cells: pd.Series, separator: str, decimal: Decimal | None) -> pd.Series:
    """Floats, with NaN where a cell is empty or marked as missing."""
    present = _tidy(cells)
    fits = {mark: present.str.fullmatch(pattern).astype(bool) for mark, pattern in _PATTERNS.items()}
    mark = decimal or max(fits, key=lambda option: fits[option].sum())
    if not fits[mark].all():
        line = fits[mark].idxmin()
        raise InputError(
            f"{path}, line {line}: '{cells[line]}' in column '{cells.name}' is not a number with '{mark}' "
            "as its decimal mark. Mend it, or empty the cell."
        )
    marked = present[present.str.contains("[.,]").astype(bool)]
    plain_csv = separator == "," and not marked.str.contains(",").any()
    if decimal is None and len(marked) and all(fit.all() for fit in fits.values()) and not plain_csv:
        raise InputError(
            f"{path}, line {marked.index[0]}: the mark in '{marked.iloc[0]}' may be for decimals or thousands. "
            'Set decimal to "." or ",".'
        )
    values = present.str.replace("," if mark == "." else ".", "").str.replace(",", ".")
    return values.astype(float).reindex(cells.index)
