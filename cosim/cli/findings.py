"""`cosim validate` and `cosim study`: run, print and save."""

import sys
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

from cosim.cli.output import console, only_json_on_stdout, plain_table, print_json
from cosim.report.cells import as_text
from cosim.report.findings import Findings
from cosim.results.files import check_folder


def present(
    call: Callable[..., Findings], scenario: str, out: Path | None, overwrite: bool, as_json: bool, **options: Any
) -> None:
    if out is not None:
        check_folder(out, overwrite)
    with only_json_on_stdout(as_json):
        findings = call(scenario, progress=True, **options)
    if as_json:
        print_json(findings._as_json())
    else:
        _print(findings)
    if out is None:
        stem = f"{Path(scenario).stem}-results"
        folders = (Path(stem if number == 1 else f"{stem}-{number}") for number in count(1))
        out = next(folder for folder in folders if overwrite or not folder.exists())
    findings.save(out, overwrite)
    print(f"Tables and figures are in {out}.", file=sys.stderr)


def _print(findings: Findings) -> None:
    out = console()
    out.print(findings.title, style="bold")
    for table in findings.tables.values():
        if table.attrs["printed"]:
            headers, rows, numeric = as_text(table)
            widths = [max(map(len, column), default=0) for column in zip(*rows, strict=True)] or [0] * len(headers)
            stacked = [h.replace(" ", "\n") if len(h) > max(w, 9) else h for h, w in zip(headers, widths, strict=True)]
            out.print(f"\n{table.attrs['caption']}:")
            out.print(plain_table(stacked, rows, left=[*numeric, True].index(True)))
    out.print()
    for sentence in findings.verdict:
        out.print(sentence)
    for notice in findings.notices:
        out.print(f"Notice: {notice}", style="yellow")
