"""Turn a user's file into text, whatever saved it."""

import codecs
import gzip
import io
import zlib
from pathlib import Path

from cosim.errors import InputError
from cosim.foundation.once import once_for_each

MOST_BYTES = 300_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@once_for_each
def read_text(path: Path) -> str:
    """The text of a plain or gzipped file, with every line ending in a line feed."""
    try:
        with path.open("rb") as stream:
            packed = stream.peek(2)[:2] == b"\x1f\x8b"
            if path.stat().st_size > MOST_BYTES:
                raise _too_large(path)
            data = (gzip.GzipFile(fileobj=stream) if packed else stream).read(MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Check the path and the file.") from error
    if len(data) > MOST_BYTES:
        raise _too_large(path)
    text = _decode(data)
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as UTF-8 text, or a table as xlsx.")
    return io.StringIO(text, newline=None).read().rstrip("\x1a")


def _too_large(path: Path) -> InputError:
    return InputError(f"{path}: over {MOST_BYTES // 10**6} MB. Cut it to the columns and period you need.")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:200]
    if head.count(0) > len(head) // 3:
        return data.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")  # a code page changes labels, never digits
