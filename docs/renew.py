"""Renew the manual's quoted results and pictures from real runs: `python docs/renew.py [PAGE ...]`.

The examples of each page that has a mark run at full size, in a temporary folder. CONTRIBUTING.md lists the marks.
"""

import os
import re
import shlex
import sys
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from examples import PAGES, ROOT, ExampleError, Reader, is_example, lacking_package, parts

import cosim
from cosim.report.pictures import picture

_NUMBER = re.compile(r"(?<![\w.])(\d+(?:,\d{3})*(?:\.\d+)?)")
_OF_THE_MACHINE = re.compile(r"[\d.]+e-(?:0[5-9]|[1-9]\d)\b|[\d.,]+ (?:ms|s|seconds)\b")
"""Rounding errors, such as the referee's, and times."""
_CODE_OR_LINK = re.compile(r"`[^`]*`|\]\([^)]*\)")
_QUOTED_BLOCK = re.compile(r"\s*```text\n(.*?)^```", re.DOTALL | re.MULTILINE)
_IMAGE = re.compile(r"\s*!\[[^\]]*\]\(([^)]+\.svg)\)")
_PARAGRAPH = re.compile(r"\s*(.*?)(?:\n\n|\Z)", re.DOTALL)
_DRAWN = re.compile(r"<!-- drawn: (.*?) -->")
_LARGEST_PICTURE_BYTES = 200_000


@dataclass
class Renewal:
    """What the examples give today."""

    files: dict[Path, str] = field(default_factory=dict)
    """The new text of each page and picture."""
    stale: list[str] = field(default_factory=list)
    """Where that differs from the present text by more than last digits."""
    misquoted: list[str] = field(default_factory=list)
    """Numbers in prose that the output does not bear out. These need an author."""


def chains() -> list[list[Path]]:
    """The pages that have marks. Those that follow on from each other are in one list, in their order."""
    marks = {page: [part for part in parts(page.read_text("utf-8")) if part["mark"]] for page in PAGES}
    earlier = {
        page: (page.parent / mark["argument"]).resolve()
        for page in PAGES
        for mark in marks[page]
        if mark["mark"] == "follows"
    }
    later = {before: page for page, before in earlier.items()}
    followed = [*earlier.values()]
    found = [[page] for page in PAGES if (marks[page] or page in followed) and page not in earlier]
    for chain in found:
        while chain[-1] in later:
            chain.append(later[chain[-1]])
    lost = [page.name for page in earlier if not any(page in chain for chain in found)]
    if lost:
        raise ExampleError(f"{', '.join(lost)}: a page must follow one that exists, and that no other follows.")
    return found


def renew(chain: list[Path]) -> Renewal:
    """Run these pages one after the other. Nothing is written."""
    renewal = Renewal()
    reader = Reader()
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder, reader.working_in(Path(folder).resolve()):
        for page in chain:
            try:
                _PageRun(page, reader, renewal).carry_out()
            except Exception as error:
                error.add_note(f"In {page}")
                raise
    return renewal


def agree(old: str, new: str) -> bool:
    """Whether two outputs differ only in spacing, in last digits, and in what depends on the machine."""
    old_words, old_numbers = _words_and_numbers(old)
    new_words, new_numbers = _words_and_numbers(new)
    return old_words == new_words and all(map(_are_close, old_numbers, new_numbers, strict=True))


def _words_and_numbers(text: str) -> tuple[list[list[str]], list[str]]:
    pieces = _NUMBER.split(_OF_THE_MACHINE.sub("", re.sub("─+", "─", text)))
    return [piece.split() for piece in pieces[::2]], pieces[1::2]


def _are_close(old: str, new: str) -> bool:
    """A small whole number is likely a count or a bus, so it must be exact."""
    decimals = len(old.partition(".")[2])
    gap = abs(float(old.replace(",", "")) - float(new.replace(",", "")))
    if not decimals and len(old) < 3:
        return gap == 0
    return gap < 1.5 * 10**-decimals


class _PageRun:
    """One page's examples and marks, from top to bottom."""

    def __init__(self, page: Path, reader: Reader, renewal: Renewal) -> None:
        self._page = page
        self._reader = reader
        self._renewal = renewal
        self._text = page.read_text("utf-8")
        self._printed = ""
        self._quoted = ""
        self._code = ""
        self._has_run = False
        self._replacements: list[tuple[re.Match[str], str]] = []

    def carry_out(self) -> None:
        actions = {"output": self._output, "picture": self._picture, "quotes": self._quotes, "same as": self._same_as}
        for part in parts(self._text):
            if is_example(part):
                self._example(part)
            elif part["mark"] in actions:
                actions[part["mark"]](part)
        text = self._text
        for block, output in reversed(self._replacements):
            text = text[: block.start(1)] + output + text[block.end(1) :]
        self._renewal.files[self._page] = text

    def _example(self, example: re.Match[str]) -> None:
        self._code += example["code"]
        if not self._has_run:
            self._printed = self._reader.follow(example).replace(f"{Path.cwd()}{os.sep}", "")
        self._has_run = False

    def _same_as(self, mark: re.Match[str]) -> None:
        words = tuple(shlex.split(mark["argument"]))
        if words not in self._reader.printed:
            raise ExampleError(f"{mark[0]}: no earlier example has this command.")
        self._printed = self._reader.printed[words]
        self._has_run = True

    def _output(self, mark: re.Match[str]) -> None:
        block = self._after(mark, _QUOTED_BLOCK, "a block that opens with ```text")
        output = _excerpt(self._printed, mark)
        self._quoted = output
        self._replacements.append((block, output))
        if not agree(block[1], output):
            self._renewal.stale.append(f"{self._place(mark)} quotes\n{block[1]}but the example prints\n{output}")

    def _picture(self, mark: re.Match[str]) -> None:
        path = (self._page.parent / self._after(mark, _IMAGE, "an SVG image")[1]).resolve()
        figure = eval(mark["argument"], {"cosim": cosim, "figures": self._reader.figures} | self._reader.names)
        drawn = _drawn(figure)
        svg = f"{_small_svg(figure)}<!-- drawn: {drawn} -->\n"
        if len(svg.encode()) > _LARGEST_PICTURE_BYTES:
            raise ExampleError(f"{path.name} would take {len(svg) // 1000} kB. Draw fewer points.")
        self._renewal.files[path] = svg
        before = _DRAWN.search(path.read_text("utf-8")) if path.exists() else None
        if not (before and agree(before[1], drawn)):
            self._renewal.stale.append(f"{self._place(mark)}: {path.name} is not what the example draws")

    def _quotes(self, mark: re.Match[str]) -> None:
        prose = _CODE_OR_LINK.sub("", self._after(mark, _PARAGRAPH, "a paragraph")[1])
        # Where the block on the page still agrees, its own last digits count too.
        on_page = [block[1] for block, output in self._replacements[-1:] if agree(block[1], output)]
        known = _NUMBER.findall(" ".join([self._quoted, *on_page, self._code, mark["argument"]]))
        unknown = [number for number in _NUMBER.findall(prose) if number not in known]
        if unknown:
            self._renewal.misquoted.append(f"{self._place(mark)}: the output above has no {' or '.join(unknown)}")

    def _after(self, mark: re.Match[str], pattern: re.Pattern[str], wanted: str) -> re.Match[str]:
        found = pattern.match(self._text, mark.end())
        if not found:
            raise ExampleError(f"{self._place(mark)}: {wanted} must follow {mark[0]}")
        return found

    def _place(self, mark: re.Match[str]) -> str:
        line = self._text.count("\n", 0, mark.start()) + 1
        return f"{self._page.name}, line {line}"


def _excerpt(printed: str, mark: re.Match[str]) -> str:
    """`from`, `to` and `before` each name a line by some of its text."""
    lines = [line.rstrip() for line in printed.splitlines()]
    words = shlex.split(mark["argument"])
    for bound, text in zip(words[::2], words[1::2], strict=True):
        found = next((number for number, line in enumerate(lines) if text in line), None)
        if found is None:
            raise ExampleError(f"{mark[0]}: no line has '{text}' in\n{printed}")
        lines = {"from": lines[found:], "to": lines[: found + 1], "before": lines[:found]}[bound]
    if not any(lines):
        raise ExampleError(f"{mark[0]}: the example above printed nothing.")
    return "\n".join(lines).strip("\n") + "\n"


def _drawn(figure: Any) -> str:
    """Each panel's labels and the size of its data. Unlike the SVG, these do not depend on fonts or on matplotlib."""
    panels = []
    for axes in figure.axes:
        arrays = [line.get_xydata() for line in axes.lines]
        arrays += [bar.get_bbox().get_points() for bar in axes.patches if hasattr(bar, "get_bbox")]
        for shapes in axes.collections:
            arrays += [shapes.get_offsets(), *(path.vertices for path in shapes.get_paths())]
        arrays += [shaded.get_array() for shaded in [*axes.collections, *axes.images] if shaded.get_array() is not None]
        size = sum(np.abs(np.ma.masked_invalid(array).compressed()).sum() for array in arrays)
        labels = [axes.get_title("left"), axes.get_xlabel(), axes.get_ylabel(), *axes.get_legend_handles_labels()[1]]
        panels.append(" ".join([*labels, f"{size:.4e}"]))
    return " ".join("; ".join(panels).replace("-", " ").split())  # a comment may not hold two hyphens


def _small_svg(figure: Any) -> str:
    """A hundredth of a point is fine enough. The metadata would change with matplotlib's version."""
    svg = re.sub("<metadata>.*</metadata>", "", picture(figure, "svg").decode(), flags=re.DOTALL)
    shortened = re.sub(r'\b(d|x|y)="[^"]*"', lambda place: re.sub(r"(\.\d\d)\d+", r"\1", place[0]), svg)
    return re.sub(r"\s+", " ", shortened).replace("> <", ">\n<").strip() + "\n"


def main(names: list[str]) -> None:
    """Renew the named pages, or all. The pages that one follows run too, and are renewed with it."""
    wanted = {Path(name).resolve() for name in names}
    found = chains()
    unmarked = wanted.difference(*found)
    if unmarked:
        sys.exit(f"No marks in {', '.join(map(str, unmarked))}.")
    misquoted = []
    for chain in found:
        while wanted and chain and chain[-1] not in wanted:
            chain.pop()
        package = lacking_package(*chain)
        if package:
            print(f"Left {chain[0].name} as it is, since {package} is not installed.")
            continue
        renewal = renew(chain)
        for path, text in renewal.files.items():
            if not path.exists() or path.read_text("utf-8") != text:
                path.write_text(text, "utf-8", newline="\n")
                print(f"Wrote {path.relative_to(ROOT)}")
        misquoted += renewal.misquoted
    if misquoted:
        sys.exit("\n".join(["Mend this prose:", *misquoted]))


if __name__ == "__main__":
    main(sys.argv[1:])
