"""Readable output where a stream is not UTF-8, as a pipe or a file on Windows is by default."""

import codecs
import io
import sys

_HANDLER = "cosim-readable"
_SPELLINGS = {
    "±": "+/-",
    "Δ": "diff",
    "°": "deg ",
    "²": "2",
    "³": "3",
    "€": "EUR",
    "£": "GBP",
    "…": "...",
    "→": "->",
    "≤": "<=",
    "≥": ">=",
    "∞": "inf",
}


def make_streams_readable() -> None:
    """From now on a character that standard output or error cannot hold is spelt out, and stops nothing."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def readable(text: str) -> str:
    """As standard output will show it, so that tables can be laid out with its true width."""
    encoding = codecs.lookup(getattr(sys.stdout, "encoding", None) or "utf-8").name
    if encoding.startswith("utf"):
        return text
    # Windows writes a pipe in one code page and reads it in another. Both have ±, but at different places.
    return text.replace("±", _SPELLINGS["±"]).encode(encoding, _HANDLER).decode(encoding)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelling, error.object[error.start : error.end])), error.end


def _spelling(character: str) -> str:
    """A user's letter becomes its escape in TOML. Names then stay apart, and can be pasted into a scenario."""
    number = ord(character)
    return _SPELLINGS.get(character) or (f"\\u{number:04x}" if number <= 0xFFFF else f"\\U{number:08x}")


codecs.register_error(_HANDLER, _spell_out)
