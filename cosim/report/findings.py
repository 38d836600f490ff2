"""What a validation or a study returns."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cosim.report.cells import json_rows
from cosim.report.page import page
from cosim.results.files import check_folder, check_writable, write_csv, write_text, written_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(repr=False)
class Findings:
    """Returned by `cosim.summarise`, `cosim.validate` and `cosim.study`.

    Attributes:
        title: What was studied.
        verdict: The outcome, in plain sentences.
        tables: DataFrames by name. Each has its caption in `attrs["caption"]`.
        figures: matplotlib figures by name.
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

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write each table as CSV, each figure as PNG, the files, findings.json, and all of it as report.html."""
        folder = Path(folder)
        check_folder(folder, overwrite)
        for name, text in ({"findings.json": json.dumps(self._as_json(), indent=2)} | self.files).items():
            write_text(text, folder / name, overwrite)
        self.save_page(folder / "report.html", overwrite)
        for name, table in self.tables.items():
            write_csv(table, folder / f"{name}.csv", overwrite)
        for name, figure in self.figures.items():
            with written_whole(folder / f"{name}.png", overwrite) as draft:
                figure.savefig(draft, format="png")

    def save_page(self, path: str | Path, overwrite: bool = False) -> None:
        """Write one self-contained HTML page."""
        check_writable(Path(path), overwrite)
        write_text(page(self), Path(path), overwrite)

    def _add_table(self, name: str, caption: str, rows: Any, printed: bool = True) -> pd.DataFrame:
        table = self.tables[name] = pd.DataFrame(rows)
        table.attrs.update(caption=caption, printed=printed)
        return table

    def _as_json(self) -> dict[str, Any]:
        return {
            "title": self.title,
            "verdict": self.verdict,
            "notices": self.notices,
            "tables": {name: json_rows(table) for name, table in self.tables.items()},
            "scenario": json.loads(json.dumps(self.scenario), parse_constant=str),
        }
