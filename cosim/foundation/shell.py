"""Commands that can be pasted: into a POSIX shell, or on Windows into cmd and PowerShell alike."""

import json
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress

from cosim.foundation.system import is_windows

_BARE_ON_WINDOWS = re.compile(r"[\w+=:./\\-]+")
_ACTS_WITHIN_QUOTES = re.compile(r'["`\u201c-\u201e]|\$[\w{(?^$:]|\\$')
"""PowerShell acts on these even between double quotes, and a last backslash takes the closing quote with it."""
_WINDOWS_WORD = re.compile(r'"([^"]*)"|(\S+)')
_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')


def command_line(words: Sequence[str]) -> str:
    """For this system. Where cmd and PowerShell have no spelling in common, it is PowerShell's."""
    if not is_windows():
        return shlex.join(words)
    return " ".join(map(_for_windows, _without_double_quotes(words)))


def suits_every_shell(words: Sequence[str]) -> bool:
    """Whether each of this system's shells reads `command_line(words)` rightly."""
    if not is_windows():
        return True
    has_variable = "".join(words).count("%") > 1  # cmd expands %NAME%, whatever the quotes
    return not has_variable and not any(map(_ACTS_WITHIN_QUOTES.search, _without_double_quotes(words)))


def words_of(command: str) -> list[str] | None:
    """The reverse of `command_line` on any system. None for text that it would not write, such as two commands."""
    with suppress(ValueError):
        words = shlex.split(command)
        if shlex.join(words) == command:
            return words
    words = [quoted or bare for quoted, bare in _WINDOWS_WORD.findall(command)]
    return words if " ".join(map(_for_windows, words)) == command else None


def _for_windows(word: str) -> str:
    if _BARE_ON_WINDOWS.fullmatch(word):
        return word
    if _ACTS_WITHIN_QUOTES.search(word):
        return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) + "'"
    return f'"{word}"'


def _without_double_quotes(words: Sequence[str]) -> list[str]:
    """The two shells escape them differently. A value of --set is TOML, which also has strings in single quotes."""
    flags = ["", *words]
    return [_STRING.sub(_literal, word) if flag == "--set" else word for flag, word in zip(flags, words, strict=False)]


def _literal(string: re.Match[str]) -> str:
    try:
        text = json.loads(string[0])
    except ValueError:
        return string[0]
    if not text.isprintable() or "'''" in text:
        return string[0]
    quotes = "'''" if "'" in text else "'"
    return quotes + text + quotes
