"""`cosim validate` and `cosim study`: run, print and save."""

import sys
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

from cosim.cli.output import console, only_json_on_stdout, print_json, print_notice, print_table, print_text
from cosim.report.findings import Findings
from cosim.report.pictures import checked_formats
from cosim.results.files import check_folder


def present(
    call: Callable[..., Findings],
    scenario: str,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    formats: list[str] | None,
    **options: Any,
) -> None:
    """Run a study, print its findings, and save them if asked."""
    kinds = checked_formats(formats or "png")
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
    findings.save(out, overwrite, kinds)
    print(f"Tables, figures and report.html are in {out}.", file=sys.stderr)


def _print(findings: Findings) -> None:
    out = console()
    print_text(out, findings.title, "bold")
    for sentence in findings.verdict:
        print_text(out, sentence)
    for table in findings.tables.values():
        if table.attrs["printed"]:
            print_table(out, table.attrs["caption"], table)
    if findings.notices:
        out.print()
    for notice in findings.notices:
        print_notice(out, notice)
