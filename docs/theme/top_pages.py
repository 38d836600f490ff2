"""A MkDocs hook that adds the pages at the top of the repository to the site, and mends the links to and from them."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).resolve().parents[2]
_PAGES = ("CHANGELOG.md", "CONTRIBUTING.md")


def on_files(files: Files, config: Any) -> Files:
    """On the site they lie within `docs`, and not beside it."""
    for name in _PAGES:
        text = (_ROOT / name).read_text("utf-8")
        files.append(File.generated(config, name, content=text.replace("](docs/", "](")))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """A link to one of them climbs one folder less."""
    for name in _PAGES:
        markdown = markdown.replace(f"../{name}", name)
    return markdown
