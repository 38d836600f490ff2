"""Fill the marked regions of the docs from the code: `make docs`.

A region runs from `<!-- generated: KIND NAME -->` to `<!-- end -->`.
A docstring links to a page by its bare file name, such as `inputs.md`, so no two pages may share a name.
"""

import posixpath
import re
from pathlib import Path

from generating import api, commands, keys

_REGION = re.compile(r"(<!-- generated: (\w+) ?(\S*) -->\n).*?(<!-- end -->)", re.DOTALL)
_PAGE_LINK = re.compile(r"(?<=\]\()[\w-]+\.md")
_DOCS = Path(__file__).resolve().parent
_KINDS = {
    "keys": keys.keys,
    "policy": keys.policy,
    "metrics": keys.metrics,
    "api": api.api,
    "index": api.index,
    "columns": api.columns,
    "command": commands.command,
}


def _linked_from(path: Path, text: str) -> str:
    """Turn the bare page names in docstrings into paths that lead there from the page at `path`."""
    pages = {page.name: page.as_posix() for page in _DOCS.rglob("*.md")}
    folder = path.resolve().parent.as_posix()
    return _PAGE_LINK.sub(lambda name: posixpath.relpath(pages[name[0]], folder), text)


def render(path: Path) -> str:
    """The page at `path`, with its generated regions renewed."""

    def renewed(region: re.Match[str]) -> str:
        opening, kind, name, closing = region.groups()
        return f"{opening}{_linked_from(path, _KINDS[kind](name))}{closing}"

    return _REGION.sub(renewed, path.read_text("utf-8"))


if __name__ == "__main__":
    for path in _DOCS.rglob("*.md"):
        path.write_text(render(path), "utf-8")
