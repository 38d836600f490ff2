"""Read a column of numbers, however its decimals and thousands are marked."""

import re
from pathlib import Path
from typing import Literal

import pandas as pd

from cosim.errors import InputError
from cosim.inputs.notes import Note, NoteKind

Decimal = Literal[".", ","]
MISSING = frozenset(
    {
        "",
        "-",
        "--",
        "\u2013",
        "na",
        "n/a",
        "n/e",
        "#n/a",
        "nan",
        "null",
        "none",
        "n.a.",
        "k.a.",
        "?",
        "*",
        "x",
        "missing",
        "#value!",
        "#div/0!",
        "\u2014",
        ".",
    }
)
UNSURE_MARK = 'Set decimal to "." or ",".'
SAMPLE_ROWS = 2000
_PLAIN_CHARACTERS = re.compile(r"[-+.0-9eE]*")
_SENTINELS = (-999, -999.9, -9900, -9999, -9999.9, -99999)


def _pattern(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+"
    return rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d{{1,3}})?"


_PATTERNS: dict[Decimal, str] = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_ANY = re.compile("|".join(_PATTERNS.values()))
_SPACED = r"(?<=\d)[\s'\u2019](?=\d{3})|\s*[$€£]\s*"


def _tidy(cells: pd.Series) -> pd.Series:
    present = cells[~cells.str.lower().isin(MISSING)]
    return present.str.replace("\u2212", "-").str.replace(_SPACED, "", regex=True)


def is_number(cell: str) -> bool:
    """In any of the spellings that the reader knows."""
    return bool(_ANY.fullmatch(re.sub(_SPACED, "", cell.replace("\u2212", "-"))))


def holds_numbers(cells: pd.Series) -> bool:
    """Whether most of the cells that are filled are numbers."""
    present = cells[~cells.isin(MISSING)].head(SAMPLE_ROWS)
    present = _tidy(present).head(200)
    return bool(len(present)) and bool(present.str.fullmatch(_ANY).mean() > 0.5)


def parse_numbers(
    path: Path, cells: pd.Series, others: pd.DataFrame, separator: str, decimal: Decimal | None, notes: list[Note]
) -> pd.Series:
    """Floats, with NaN where a cell is empty or marked as missing. `others` may show the decimal mark."""
    numbers = _plain_numbers(cells) if separator in (",", "xlsx") and decimal != "," else None
    if numbers is None:
        numbers = _marked_numbers(path, cells, others, separator, decimal, notes)
    endless = numbers.abs() == float("inf")
    if endless.any():
        raise InputError(f"{path}, line {endless.idxmax()}: '{cells[endless.idxmax()]}' is too large. Mend it.")
    flagged = numbers.isin(_SENTINELS) & (numbers[~numbers.isin(_SENTINELS)].min() > -900)
    if flagged.any():
        notes.append(
            Note(
                NoteKind.CAUTION,
                f"In '{cells.name}', {numbers[flagged].iloc[0]:g} was taken as the mark of a missing value.",
            )
        )
    return numbers.mask(flagged).reindex(cells.index)


def _plain_numbers(cells: pd.Series) -> pd.Series | None:
    """The quick way for a column as programs write it, which tables of many meters need. None for any other."""
    present = cells[cells != ""]
    if not _PLAIN_CHARACTERS.fullmatch("".join(present.tolist())):
        return None
    try:
        return present.astype(float)
    except ValueError:
        return None


def _marked_numbers(
    path: Path, cells: pd.Series, others: pd.DataFrame, separator: str, decimal: Decimal | None, notes: list[Note]
) -> pd.Series:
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
    plain_csv = separator in (",", "xlsx") and not marked.str.contains(",").any()
    if decimal is None and len(marked) and all(fit.all() for fit in fits.values()) and not plain_csv:
        sample = _tidy(pd.Series(others.head(SAMPLE_ROWS).to_numpy().ravel()))
        dots, commas = (sample.str.fullmatch(pattern).astype(bool) for pattern in _PATTERNS.values())
        if (dots & ~commas).any() == (commas & ~dots).any():
            raise InputError(
                f"{path}, line {marked.index[0]}: the mark in '{marked.iloc[0]}' may be for decimals or thousands. "
                + UNSURE_MARK
            )
        mark = "." if (dots & ~commas).any() else ","
    if mark == "," and decimal is None:
        notes.append(Note(NoteKind.ROUTINE, "The comma is the decimal mark."))
    values = present.str.replace("," if mark == "." else ".", "").str.replace(",", ".")
    return values.astype(float)
