"""Split a line as OpenDSS does, and write values so that it can split them in only one way."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from cosim.networks.flow import NetworkError

_CLOSERS = {'"': '"', "[": "]", "(": ")", "{": "}", "'": "'"}
_BARE = re.compile(r"(?:[^ \t,=!/]+|/(?!/))*")
_BLANKS = re.compile(r"[ \t]*")
_NEEDS_NO_QUOTES = re.compile(r"[\w.%+*-]+")
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f]")


class Setting(NamedTuple):
    """A value, and the name before its equals sign. The name is empty if the value stands alone."""

    name: str
    value: str


class _Cursor:
    """A place in a line, with the delimiter that was passed last."""

    def __init__(self, line: str) -> None:
        self.line = line
        self.position = 0
        self.delimiter = " "
        self._skip_blanks()

    @property
    def at_end(self) -> bool:
        return self.position >= len(self.line) or self.line.startswith(("!", "//"), self.position)

    def token(self) -> str:
        if self.at_end:
            return ""
        token = self._quoted() if self.line[self.position] in _CLOSERS else self._bare()
        # After `name=[...]`, OpenDSS sees a comma only if no blank comes first.
        if self.delimiter == " ":
            self._skip_blanks()
        if self.line.startswith((",", "="), self.position):
            self.delimiter = self.line[self.position]
            self.position += 1
        self._skip_blanks()
        return token

    def _quoted(self) -> str:
        """Quotes do not nest, and one that is never closed runs to the end of the line."""
        start = self.position + 1
        end = self.line.find(_CLOSERS[self.line[self.position]], start)
        if end < 0:
            end = len(self.line)
        self.position = end + 1
        return self.line[start:end]

    def _bare(self) -> str:
        self.delimiter = " "
        return self._take(_BARE)

    def _skip_blanks(self) -> None:
        self._take(_BLANKS)

    def _take(self, pattern: re.Pattern[str]) -> str:
        found = pattern.match(self.line, self.position)
        if found is None:
            return ""
        self.position = found.end()
        return found.group()


def split(line: str) -> list[Setting]:
    """The values on a line, up to any comment. An empty one is kept."""
    cursor = _Cursor(line)
    settings = []
    while not cursor.at_end:
        cursor.delimiter = " "
        token = cursor.token()
        if cursor.delimiter == "=":
            settings.append(Setting(token, cursor.token()))
        else:
            settings.append(Setting("", token))
    return settings


def quoted(value: str) -> str:
    """The value, in quotes that nothing in it can close."""
    if _NEEDS_NO_QUOTES.fullmatch(value):
        return value
    if _CONTROL.search(value):
        raise NetworkError(f"{value!r:.60} holds a control character. Type it again.")
    for opener, closer in _CLOSERS.items():
        if closer not in value:
            return f"{opener}{value}{closer}"
    raise NetworkError(f"{value:.60} holds every kind of quote and bracket, so OpenDSS cannot read it. Remove one.")


def joined(settings: Iterable[Setting]) -> str:
    """The text that splits into these settings."""
    return " ".join(f"{name}={quoted(value)}" if name else quoted(value) for name, value in settings)
