"""Turn a user's file into text, whatever saved it."""

import gzip
import io
import re
import zlib
from dataclasses import replace
from pathlib import Path

from cosim.errors import InputError
from cosim.foundation.decoding import Decoded, DecodingError, decode, how_to_declare, wide_encoding
from cosim.foundation.once import once_for_each
from cosim.foundation.system import why_unreadable
from cosim.inputs.money import money_named
from cosim.inputs.notes import Note, NoteKind
from cosim.inputs.units import unit_in

MOST_BYTES = 300_000_000


def read_text(path: Path, encoding: str | None = None, comment: str | None = None) -> str:
    """The text of a plain or gzipped file, with every line ending in a line feed.

    `comment` starts a comment in a file that has no setting `encoding`, such as a scenario.
    """
    decoded = _decoded(path, encoding, comment)
    if decoded.is_unsure:
        cure = how_to_declare(comment) if comment else "Set encoding to the right one, or save the file as UTF-8."
        raise InputError(f"{path}: cannot tell its encoding: {decoded.choices}. {cure}")
    return decoded.text


def harmless_guess(path: Path) -> Decoded | None:
    """The likeliest reading of a table whose encoding is unsure, if the choice changes only words in one line.

    All readings must agree on the units in that line, so that no number depends on the guess.
    """
    decoded = _decoded(path, None, None)
    if not decoded.is_unsure or sum(not line.isascii() for line in decoded.text.split("\n")) > 1:
        return None
    meanings = {_units_in(reading.sample) for reading in decoded.readings}
    return decoded if len(meanings) == 1 else None


def _units_in(line: str) -> tuple[object, ...]:
    words = re.findall(r"[^\s,;|/()\[\]]+", line)
    return tuple(filter(None, [*map(unit_in, words), *(money_named(word, "") for word in words)]))


def encoding_notes(path: Path, encoding: str | None) -> list[Note]:
    """What `read_text` assumed about a table."""
    decoded = _decoded(path, encoding, None)
    if decoded.doubt:
        return [Note(NoteKind.CAUTION, f"{decoded.doubt} Set encoding to confirm or change it.")]
    if decoded.guess:
        return [Note(NoteKind.ROUTINE, f"The text was read as {decoded.guess}.")]
    if encoding and decoded.overrules_setting:
        return [Note(NoteKind.CAUTION, f"The file is Unicode, so encoding '{encoding}' was not used. Remove it.")]
    return []


@once_for_each
def _decoded(path: Path, encoding: str | None, comment: str | None) -> Decoded:
    data = _content(path)
    if b"\0" in data and not wide_encoding(data):
        raise _not_text(path)
    try:
        decoded = decode(data, encoding, comment)
    except DecodingError as error:
        raise InputError(f"{path}: {error}.") from None
    if "\0" in decoded.text:
        raise _not_text(path)
    return replace(decoded, text=io.StringIO(decoded.text, newline=None).read().rstrip("\x1a"))


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            packed = stream.peek(2)[:2] == b"\x1f\x8b"
            if path.stat().st_size > MOST_BYTES:
                raise _too_large(path)
            data = (gzip.GzipFile(fileobj=stream) if packed else stream).read(MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(why_unreadable(error, path)) from error
    if len(data) > MOST_BYTES:
        raise _too_large(path)
    return data


def _not_text(path: Path) -> InputError:
    return InputError(f"{path}: not a text file. Save it as UTF-8 text, or a table as xlsx.")


def _too_large(path: Path) -> InputError:
    return InputError(f"{path}: over {MOST_BYTES // 10**6} MB. Cut it to the columns and period you need.")
