"""Printing that keeps users' text as text and standard output clean."""

import json
import os
import re
import sys
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cosim.cli.narrow_encodings import readable

WIDEST = 100
"""Of running text and of a run's main table."""
_PIPED_WIDTH = 120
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
    joined = _SPACE_IN_A_QUANTITY.sub(_NO_BREAK, readable(text))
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
    widths = [max(map(len, column), default=0) for column in zip(*rows, strict=True)] or [0] * len(headers)
    stacked = [h.replace(" ", "\n") if len(h) > max(w, 9) else h for h, w in zip(headers, widths, strict=True)]
    out.print(f"\n{caption}:")
    out.print(plain_table(stacked, rows, left=[*numeric, True].index(True)))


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
