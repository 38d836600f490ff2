"""Pieces of Markdown."""

from collections.abc import Iterable


def one_line(text: str) -> str:
    return " ".join(text.split())


def table(headers: list[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "".join(f"| {' | '.join(map(one_line, line))} |\n" for line in lines)


def paragraphs(*parts: str) -> str:
    """Those that are not empty, with a blank line between them."""
    return "\n\n".join(part.strip("\n") for part in parts if part) + "\n"
