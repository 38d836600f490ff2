"""Printing that keeps users' text as text and standard output clean."""

import json
import os
import re
import sys
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any, NamedTuple

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cosim.cli.narrow_encodings import readable

WIDEST = 100
"""Of running text and of a run's main table."""
_PIPED_WIDTH = 120
_WIDEST_COLUMN = 36
_NARROWEST_HEADER = 10
_NO_BREAK = "\x00"
_SPACE_IN_A_QUANTITY = re.compile(r" (?=±|%|p\.u\.)|(?<=±) ")


class _ReadableConsole(Console):
    def render_str(self, text: str, **options: Any) -> Text:
        return super().render_str(readable(text), **options)


def console() -> Console:
    """One that reads no markup."""
    width = None if sys.stdout.isatty() else _PIPED_WIDTH
    return _ReadableConsole(markup=False, highlight=False, emoji=False, width=width)


def cell(text: str, style: str = "") -> Text:
    """Of a table."""
    return Text(readable(text), style=style)


def print_text(out: Console, text: str, style: str = "") -> None:
    """A paragraph. Its later lines are indented, and no name, path or quantity is cut in two."""
    width = min(out.width, WIDEST)
    joined = readable(_SPACE_IN_A_QUANTITY.sub(_NO_BREAK, text))
    lines = textwrap.wrap(joined, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    out.print("\n".join(lines).replace(_NO_BREAK, " "), style=style, soft_wrap=True)


def print_notice(out: Console, notice: str) -> None:
    """On one line, so that a command in it can be copied."""
    out.print(f"Notice: {notice}", style="yellow", soft_wrap=True)


def plain_table(headers: Sequence[str], rows: Sequence[Sequence[str | Text]], left: int = 1) -> Table:
    """The first `left` columns are aligned left, and the rest right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for number, header in enumerate(headers):
        table.add_column(cell(header), justify="left" if number < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(cell(item) if isinstance(item, str) else item for item in row))
    return table


def print_table(out: Console, caption: str, table: Any) -> None:
    """A data frame under its caption."""
    from cosim.report.cells import as_text

    headers, rows, numeric = as_text(table)
    out.print()
    print_text(out, f"{caption}:")
    cells = [[readable(row[number]) for row in rows] for number in range(len(headers))]
    columns = [
        _Column(_stacked(header, own), own, is_numeric)
        for header, own, is_numeric in zip(headers, cells, numeric, strict=True)
    ]
    names = [*numeric, True].index(True)
    for number, part in enumerate(_parts(columns, max(names, 1), out.width)):
        if number:
            out.print()
        part_rows = list(zip(*(column.cells for column in part), strict=True))
        shown = plain_table([column.header for column in part], part_rows)
        for own, column in zip(shown.columns, part, strict=True):
            own.justify = "right" if column.is_numeric else "left"
        out.print(shown)


class _Column(NamedTuple):
    header: str
    cells: list[str]
    is_numeric: bool

    @property
    def width(self) -> int:
        """Long text is given less, as it can wrap at its spaces."""
        widest = max(map(cell_len, [*self.header.split("\n"), *self.cells]))
        return min(widest, _WIDEST_COLUMN)


def _stacked(header: str, cells: list[str]) -> str:
    """On as many lines as keep the column narrow."""
    width = max([_NARROWEST_HEADER, *map(cell_len, cells)])
    joined = _SPACE_IN_A_QUANTITY.sub(_NO_BREAK, readable(header))
    return textwrap.fill(joined, width, break_long_words=False, break_on_hyphens=False).replace(_NO_BREAK, " ")


def _parts(columns: list[_Column], names: int, width: int) -> list[list[_Column]]:
    """As many tables as it takes to fold no number. Each repeats the first `names` columns, which tell rows apart."""
    parts = [columns[:names]]
    for column in columns[names:]:
        needed = sum(other.width + 2 for other in parts[-1]) + column.width
        if needed > width and len(parts[-1]) > names:
            parts.append(columns[:names])
        parts[-1].append(column)
    return parts


def print_json(document: Any) -> None:
    """Strict JSON, which has no NaN."""
    print(json.dumps(document, indent=2, allow_nan=False))


@contextmanager
def only_json_on_stdout(active: bool) -> Iterator[None]:
    """Send whatever a user's code prints, in this process or a worker, to standard error."""
    if not active:
        yield
        return
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
