"""What a validation or a study returns."""

import json
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cosim.errors import InputError
from cosim.report.cells import json_rows
from cosim.report.headings import Headings
from cosim.report.page import fragment, page
from cosim.report.pictures import checked_formats, picture, report_missing_letters
from cosim.results.files import KeptAsideError, check_folder, check_writable, write_csv, write_text, written_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(repr=False)
class Findings:
    """The verdict, tables and figures of a study, a validation or a summary.

    `cosim.summarise`, `cosim.validate` and `cosim.study` return them. A `Study` makes them with `Findings(title)`.
    In a notebook, they show as their tables and figures.

    Attributes:
        title: What was studied.
        verdict: The outcome, in plain sentences.
        tables: DataFrames by name. Each has its caption in `attrs["caption"]`.
        figures: matplotlib figures by name. A figure's label is its caption.
        files: The text of files that other commands accept, by file name.
        notices: What to bear in mind.
        scenario: The scenario as it ran.
    """

    title: str
    verdict: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, "Figure"] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    scenario: dict[str, Any] = field(default_factory=dict)
    _sections: dict[str, list[str]] = field(default_factory=dict)
    """The page's headings, each with the names of its tables and figures. Without them, all follow in order."""
    _repeat: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return "\n".join([self.title, *self.verdict, *self.notices])

    def _repr_html_(self) -> str:
        return fragment(self)

    def save(self, folder: str | Path, overwrite: bool = False, formats: str | Iterable[str] = "png") -> None:
        """Write each table as CSV, each figure, the files, findings.json, and all of it as report.html.

        Args:
            folder: A new or empty one, unless `overwrite` is set.
            overwrite: Whether files in it may be replaced.
            formats: Of the figures: one or several of `"png"`, `"svg"` and `"pdf"`.

        Raises:
            InputError: If the folder holds files and `overwrite` is false, or if a file cannot be written.
        """
        folder = Path(folder)
        kinds = checked_formats(formats)
        texts = {"findings.json": json.dumps(self._as_json(), indent=2)} | self.files
        self._check_file_names(kinds)
        check_folder(folder, overwrite)
        writers = [partial(write_text, text, folder / name) for name, text in texts.items()]
        writers.append(partial(self.save_page, folder / "report.html"))
        writers += [partial(write_csv, table, folder / f"{name}.csv") for name, table in self.tables.items()]
        _write_all([*writers, *self._figure_writers(folder, kinds)], folder, overwrite)
        report_missing_letters(self.figures.values(), kinds)

    def _save_figures(self, folder: Path, overwrite: bool, kinds: list[str]) -> None:
        _write_all(self._figure_writers(folder, kinds), folder, overwrite)
        report_missing_letters(self.figures.values(), kinds)

    def _figure_writers(self, folder: Path, kinds: list[str]) -> list[Callable[[bool], None]]:
        return [
            partial(_write_figure, figure, folder / f"{name}.{kind}")
            for name, figure in self.figures.items()
            for kind in kinds
        ]

    def save_page(self, path: str | Path, overwrite: bool = False) -> None:
        """Write one self-contained HTML page.

        Raises:
            InputError: If the file exists and `overwrite` is false, or if it cannot be written.
        """
        check_writable(Path(path), overwrite)
        write_text(page(self), Path(path), overwrite)

    def add_table(
        self, name: str, caption: str, rows: Any, printed: bool = True, headings: Headings | None = None
    ) -> pd.DataFrame:
        """Add a table, and return it.

        Args:
            name: Its key in `tables`, and the name of its CSV file.
            caption: Shown above it.
            rows: Anything that `pandas.DataFrame` takes. An index with names or text becomes the first columns.
            printed: If false, the terminal leaves it out and the page folds it away.
            headings: What the terminal and the page show above some columns, such as `{"cost": "cost, EUR"}`. By
                default `peak_kw` is headed "peak, kW". The DataFrame, CSV and JSON keep the columns' own names.
        """
        table = pd.DataFrame(rows)
        is_numbering = not any(table.index.names) and table.index.dtype.kind in "iu"
        if len(table) and not is_numbering:
            table = table.reset_index()
        carried = getattr(rows, "attrs", {}).get("headings", {})
        table.attrs.update(caption=caption, printed=printed, headings={**carried, **(headings or {})})
        self.tables[name] = table
        return table

    def _check(self) -> None:
        """What a user's study filled in, before anything is printed or saved."""
        for part in ("verdict", "notices"):
            sentences = getattr(self, part)
            if not isinstance(sentences, list) or not all(isinstance(sentence, str) for sentence in sentences):
                raise InputError(f"findings.{part} is {sentences!r:.60}. Give a list of sentences.")
        for name in (*self.tables, *self.figures, *self.files):
            if not (isinstance(name, str) and re.fullmatch(r"\w[\w .-]*", name)):
                raise InputError(f"findings: {name!r} cannot name a file. Use letters, digits and hyphens.")
        for name, table in self.tables.items():
            if not {"caption", "printed"} <= getattr(table, "attrs", {}).keys():
                raise InputError(f"findings.tables['{name}'] has no caption. Add it with findings.add_table.")
        for name, figure in self.figures.items():
            if not hasattr(figure, "savefig"):
                raise InputError(f"findings.figures['{name}'] is no matplotlib Figure. Of axes, give axes.figure.")
        self._check_file_names(["png"])

    def _check_file_names(self, kinds: list[str]) -> None:
        written = {"findings.json", "report.html", *(f"{name}.csv" for name in self.tables)}
        written |= {f"{name}.{kind}" for name in self.figures for kind in kinds}
        taken = sorted(written & self.files.keys())
        if taken:
            raise InputError(f"findings.files['{taken[0]}']: another part is saved under this name. Choose another.")

    def _as_json(self) -> dict[str, Any]:
        return {
            "title": self.title,
            "verdict": self.verdict,
            "notices": self.notices,
            "tables": {name: json_rows(table) for name, table in self.tables.items()},
            "scenario": json.loads(json.dumps(self.scenario), parse_constant=str),
        }


def _write_all(writers: list[Callable[[bool], None]], folder: Path, overwrite: bool) -> None:
    kept_aside = []
    for write in writers:
        try:
            write(overwrite)
        except KeptAsideError as error:  # one locked table must not cost the others
            kept_aside.append(str(error))
    if kept_aside:
        raise InputError("\n".join([*kept_aside, f"All else is saved in {folder}."]))


def _write_figure(figure: Figure, path: Path, overwrite: bool) -> None:
    with written_whole(path, overwrite) as draft:
        draft.write_bytes(picture(figure, path.suffix.removeprefix("."), for_print=True))
