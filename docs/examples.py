"""Read a page of the manual as a row of examples and marks, and run the examples as a reader would."""

import io
import re
import runpy
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

import cosim
import cosim.api  # the whole of pandapower loads now, as it would in a reader's own program
from cosim.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]

_PART = re.compile(
    r"^```(?P<language>\w*)\n(?P<code>.*?)^```"
    r"|^<!-- (?P<mark>output|picture|quotes|follows|same as)\b:? ?(?P<argument>[^\n]*?) ?-->$",
    re.DOTALL | re.MULTILINE,
)
_FILE_NAME = re.compile(r"[#!] file: (\S+)")
_PARALLEL_COMMANDS = ("run", "study", "validate")
_OPTIONAL_PACKAGES = {"```dss": "opendssdirect", "import simbench": "simbench"}
"""By the text that shows a page's need. `simbench` takes 400 MB, so no extra installs it."""


class ExampleError(Exception):
    """An example failed, or a mark cannot be carried out."""


def parts(text: str) -> list[re.Match[str]]:
    """The fenced blocks and the marks of a page, in order. A mark within a block is only text."""
    return list(_PART.finditer(text))


def is_example(part: re.Match[str]) -> bool:
    """Blocks in any other language, or in none, are only shown."""
    return part["language"] in ("python", "sh", "toml", "csv", "dss")


def lacking_package(*pages: Path) -> str | None:
    """A package that these pages' examples need, and that is not installed."""
    text = "".join(page.read_text("utf-8") for page in pages)
    needed = [package for sign, package in _OPTIONAL_PACKAGES.items() if sign in text]
    return next((package for package in needed if not find_spec(package)), None)


def on_one_worker(*arguments: str) -> list[str]:
    """A command at its full size. No result depends on the workers."""
    return [*arguments, "--workers", "1"] if arguments[0] in _PARALLEL_COMMANDS else list(arguments)


class Reader:
    """Someone who follows the examples, with one folder and one Python session.

    Attributes:
        names: The Python session's.
        figures: Those of the latest report, study or validation, by name.
        printed: What each command printed, by its words.
    """

    def __init__(self, adapt: Callable[..., list[str]] = on_one_worker) -> None:
        self._adapt = adapt
        self.names: dict[str, Any] = {}
        self.figures: dict[str, Any] = {}
        self.printed: dict[tuple[str, ...], str] = {}

    @contextmanager
    def working_in(self, folder: Path) -> Iterator[None]:
        """Examples run within this. Modules that they import from the folder are forgotten afterwards."""
        save_page = cosim.Findings.save_page

        def keep_figures(findings: cosim.Findings, *arguments: Any, **options: Any) -> None:
            self.figures = findings.figures
            save_page(findings, *arguments, **options)

        with (
            chdir(folder),
            patch.object(sys, "path", [str(folder), *sys.path]),
            patch.object(cosim.Findings, "save_page", keep_figures),
        ):
            try:
                yield
            finally:
                for script in folder.glob("*.py"):
                    sys.modules.pop(script.stem, None)

    def follow(self, example: re.Match[str]) -> str:
        """Save a block that starts with `# file: NAME`, or else run it. Return its standard output."""
        code = example["code"]
        named = _FILE_NAME.match(code)
        if named:
            Path(named[1]).write_text(code, "utf-8")
        elif example["language"] == "python":
            with redirect_stdout(io.StringIO()) as out:
                exec(compile(code, "example", "exec"), self.names)
            return out.getvalue()
        elif example["language"] == "sh":
            return "".join(self._line(line) for line in code.replace("\\\n", "").splitlines())
        return ""

    def _line(self, line: str) -> str:
        """Only `cosim` runs, and `python` on a file that an example has saved."""
        script = re.match(r"python (\w+\.py)\s*(#|$)", line)
        if script and Path(script[1]).exists():
            with redirect_stdout(io.StringIO()) as out:
                runpy.run_path(script[1], run_name="__main__")
            return out.getvalue()
        return self._command(line) if line.startswith("cosim ") else ""

    def _command(self, line: str) -> str:
        words = shlex.split(line, comments=True)
        with (
            patch.object(sys, "argv", ["cosim", *self._adapt(*words[1:])]),
            redirect_stdout(io.StringIO()) as out,
            redirect_stderr(io.StringIO()) as errors,
        ):
            try:
                main()
            except SystemExit as stop:
                if stop.code:
                    raise ExampleError(f"{line}: {errors.getvalue()}") from None
        self.printed[tuple(words)] = out.getvalue()
        return out.getvalue()
