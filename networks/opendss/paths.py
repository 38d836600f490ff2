"""Find and read the files that a script names, wherever it was saved."""

import codecs
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from cosim.foundation.decoding import (
    DecodingError,
    declared_encoding,
    decode,
    has_foreign_code,
    how_to_declare,
    wide_encoding,
)
from cosim.foundation.system import why_unreadable
from cosim.networks.flow import NetworkError
from cosim.networks.opendss.skipped import Reason, Skipped

MOST_BYTES = 300_000_000
_COMMENT = "!|//"
_ABSOLUTE = re.compile(r"[A-Za-z]:|/")


class MissingFileError(NetworkError):
    """A script names a file that is not there."""


class Files:
    """OpenDSS's current folder, and the files that have been found."""

    def __init__(self, folder: Path, skipped: Skipped) -> None:
        self.folder = folder
        self.found: dict[Path, None] = {}
        self._master_folder = folder
        self._skipped = skipped
        self._code_page: str | None = None

    def lines_of(self, path: Path) -> list[str]:
        """The lines of a script, without the padding that old editors and converters leave at their ends."""
        data = _first_bytes(path, MOST_BYTES + 1)
        if len(data) > MOST_BYTES:
            raise NetworkError(f"{path} is over {MOST_BYTES // 10**6} MB. Split it into files joined by Redirect.")
        return [line.strip("\0\x1a\x0c\ufeff \t\xa0") for line in re.split(r"\r\n|\r|\n", self._text_of(path, data))]

    def _text_of(self, path: Path, data: bytes) -> str:
        """One code page serves the whole circuit. With a guess for each script, a bus could get two names."""
        try:
            decoded = decode(data, self._code_page, comment=_COMMENT)
            self._code_page = self._code_page or declared_encoding(data)
        except DecodingError as error:
            if self._code_page and not has_foreign_code(data, _COMMENT):
                return data.decode(self._code_page, errors="replace")
            raise NetworkError(f"{path}: {error}. {how_to_declare('!')}") from None
        if decoded.guess and has_foreign_code(data, _COMMENT):
            self._code_page = decoded.guess
        if decoded.doubt:
            self._skipped.place = path.name
            self._skipped.add(Reason.ENCODING, decoded.choices)
        return decoded.text

    def file(self, written: str, default_suffix: str = "") -> Path:
        """The ordinary file that is meant. A device or a pipe, which might never end, does not count."""
        path = self._find(written, os.path.isfile) or self._find(written + default_suffix, os.path.isfile)
        if path is None:
            raise MissingFileError(f"the file '{written}' is not in {self.folder}. Put it there, or mend the path.")
        self.found[path] = None
        return path

    def change_folder(self, written: str) -> None:
        """Follow `CD` or `Set DataPath`. Both often name a folder of the author's own computer."""
        folder = self._find(written, os.path.isdir)
        if folder is None:
            self._skipped.add(Reason.MOVED, f"'{written}' as {self.folder}")
        else:
            self.folder = folder

    def _find(self, written: str, is_wanted: Callable[[Path], bool]) -> Path | None:
        path = Path(written.strip().replace("\\", "/"))
        start = Path(path.anchor) if path.anchor else self.folder
        parts = path.parts[1:] if path.anchor else path.parts
        found = _descend(start, parts)
        if found is not None and is_wanted(found):
            return found
        if not _ABSOLUTE.match(path.as_posix()):
            return None
        # The circuit has been moved from another computer. The longest end of the path is the likeliest.
        for first in range(len(parts)):
            for folder in (self.folder, self._master_folder):
                found = _descend(folder, parts[first:])
                if found is not None and is_wanted(found):
                    self._skipped.add(Reason.MOVED, f"'{written}' as {found}")
                    return found
        return None


def _descend(folder: Path, parts: Sequence[str]) -> Path | None:
    """Follow a path as Windows does, whatever its letter case."""
    path = folder
    try:
        for part in parts:
            if part == "..":
                path = path.parent
            elif (path / part).exists():
                path = path / part
            else:
                matches = sorted(entry for entry in path.iterdir() if entry.name.lower() == part.lower())
                if not matches:
                    return None
                if len(matches) > 1:
                    raise NetworkError(f"'{part}' could be {matches[0]} or {matches[1]}. Write its exact letter case.")
                path = matches[0]
    except OSError:
        return None
    return path


def is_plain_text(path: Path) -> bool:
    """Whether OpenDSS can read a data file. It knows neither a byte-order mark nor UTF-16."""
    head = _first_bytes(path, 200)
    return not head.startswith(codecs.BOM_UTF8) and wide_encoding(head) is None


def _first_bytes(path: Path, count: int) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(min(count, path.stat().st_size))
    except OSError as error:
        raise NetworkError(why_unreadable(error, path)) from error
