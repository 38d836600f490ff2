"""What a validation or a study returns."""

import json
import re
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cosim.errors import InputError
from cosim.report.cells import json_rows
from cosim.report.page import fragment, page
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

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write each table as CSV, each figure as PNG, the files, findings.json, and all of it as report.html.

        Raises:
            InputError: If the folder holds files and `overwrite` is false, or if a file cannot be written.
        """
        folder = Path(folder)
        check_folder(folder, overwrite)
        texts = {"findings.json": json.dumps(self._as_json(), indent=2)} | self.files
        writers = [partial(write_text, text, folder / name) for name, text in texts.items()]
        writers.append(partial(self.save_page, folder / "report.html"))
        writers += [partial(write_csv, table, folder / f"{name}.csv") for name, table in self.tables.items()]
        writers += [partial(_write_png, figure, folder / f"{name}.png") for name, figure in self.figures.items()]
        kept_aside = []
        for write in writers:
            try:
                write(overwrite)
            except KeptAsideError as error:  # one locked table must not cost the others
                kept_aside.append(str(error))
        if kept_aside:
            raise InputError("\n".join([*kept_aside, f"All else is saved in {folder}."]))

    def save_page(self, path: str | Path, overwrite: bool = False) -> None:
        """Write one self-contained HTML page.

        Raises:
            InputError: If the file exists and `overwrite` is false, or if it cannot be written.
        """
        check_writable(Path(path), overwrite)
        write_text(page(self), Path(path), overwrite)

    def add_table(self, name: str, caption: str, rows: Any, printed: bool = True) -> pd.DataFrame:
        """Add a table, and return it.

        Args:
            name: Its key in `tables`, and the name of its CSV file.
            caption: Shown above it.
            rows: Anything that `pandas.DataFrame` takes. An index with names or text becomes the first columns.
            printed: If false, the terminal leaves it out and the page folds it away.
        """
        table = pd.DataFrame(rows)
        is_numbering = not any(table.index.names) and table.index.dtype.kind in "iu"
        if len(table) and not is_numbering:
            table = table.reset_index()
        table.attrs.update(caption=caption, printed=printed)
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
        written = {"findings.json", "report.html", *(f"{name}.csv" for name in self.tables)}
        written |= {f"{name}.png" for name in self.figures}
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


def _write_png(figure: "Figure", path: Path, overwrite: bool) -> None:
    with written_whole(path, overwrite) as draft:
        figure.savefig(draft, format="png")
