"""Errors that the user can mend."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_LISTED = 12


class InputError(ValueError):
    """A scenario, a file or an argument cannot be used as it is given.

    The message names the place and the cure. It is a `ValueError`.
    """


class AccuracyWarning(UserWarning):
    """A result was returned, but the method is outside the range in which it is accurate."""


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put `where` before the message of any bad input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from error.__cause__


def suggestion(given: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid choice, and lists them all if they are few."""
    options = [choice for choice in choices if choice]
    if not options:
        return "There are none to choose from."
    numbered = [option for option in options if option.isdecimal()]
    if numbered and given.removeprefix("-").isdecimal():
        nearest = min(numbered, key=lambda option: abs(int(option) - int(given)))
    else:
        nearest = max(options, key=lambda option: _likeness(given.lower(), option.lower()))
    listed = f" Choices: {', '.join(options)}." if 1 < len(options) <= _MOST_LISTED else ""
    return f"Did you mean '{nearest}'?{listed}"


def listing(names: Iterable[str]) -> str:
    """The first few names, and a count of the rest."""
    names = list(names)
    shown = ", ".join(names[:_MOST_LISTED])
    return shown if len(names) <= _MOST_LISTED else f"{shown} and {len(names) - _MOST_LISTED:,} more"


def _likeness(given: str, option: str) -> float:
    return difflib.SequenceMatcher(None, given, option).ratio() + 0.2 * option.startswith(given)
