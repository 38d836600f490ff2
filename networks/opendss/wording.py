"""Naming a circuit's elements in notices."""

from collections.abc import Iterable

_MOST_NAMED = 4


def some(names: Iterable[str]) -> str:
    """The first few names, and a count of the rest."""
    names = list(names)
    shown = ", ".join(names[:_MOST_NAMED])
    return shown if len(names) <= _MOST_NAMED else f"{shown} and {len(names) - _MOST_NAMED:,} more"


class Remarks:
    """Collects the elements to which each sentence applies. A sentence has {} in place of their names."""

    def __init__(self) -> None:
        self._names: dict[str, list[str]] = {}

    def add(self, sentence: str, name: str = "") -> None:
        self._names.setdefault(sentence, []).append(name)

    def notices(self) -> list[str]:
        return [sentence.format(some(dict.fromkeys(names))) for sentence, names in self._names.items()]
