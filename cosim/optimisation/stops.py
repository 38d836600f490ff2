"""Count the solves that a limit cut short, however deep in a planner they happen."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

Stop = Literal["clock", "work"]
SENTENCES: dict[Stop, str] = {
    "clock": (
        "A solve was stopped by the clock, so these results depend on the machine and its load. "
        "Leave out time_limit_s to limit work instead."
    ),
    "work": (
        "A solve reached its limit of work before its gap, so a better plan may exist. The results still repeat. "
        "See 'Limits on a solve' in docs/guides/planners.md."
    ),
}

_counter: ContextVar[Counter[Stop] | None] = ContextVar("stops", default=None)


@contextmanager
def counted_stops() -> Iterator[Counter[Stop]]:
    """Only the innermost block counts. It may hand its counts on with `report_stops`."""
    stops: Counter[Stop] = Counter()
    token = _counter.set(stops)
    try:
        yield stops
    finally:
        _counter.reset(token)


def report_stops(stops: Counter[Stop]) -> None:
    """Add these stops to the count that is being taken, if there is one."""
    counter = _counter.get()
    if counter is not None:
        counter.update(stops)
