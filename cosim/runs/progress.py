"""Progress on standard error, with the time that is left."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, ProgressColumn, Task, TextColumn
from rich.text import Text

_LEAST_S_BETWEEN_LINES = 8.0


class Pace:
    """Work finishes in bursts, a batch at a time, so the estimate rests on the mean pace from the start."""

    def __init__(self, total: int) -> None:
        self.total = total
        self.done = 0
        self._start_s = self._latest_s = monotonic()

    def count(self, pieces: int) -> None:
        self.done += pieces
        self._latest_s = monotonic()

    def time_left(self) -> str:
        """In words. It runs down between two bursts."""
        if not self.done:
            return "estimating the time left"
        if self.done >= self.total:
            return f"done in {_duration(self._latest_s - self._start_s)}"
        whole_s = (self._latest_s - self._start_s) * self.total / self.done
        return f"about {_duration(max(self._start_s + whole_s - monotonic(), 1))} left"


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


class _TimeLeft(ProgressColumn):
    def __init__(self, pace: Pace) -> None:
        super().__init__()
        self._pace = pace

    def render(self, task: Task) -> Text:
        return Text(self._pace.time_left())


@contextmanager
def progress_bar(title: str, total: int, shown: bool) -> Iterator[Callable[..., None]]:
    """Yield a function that counts pieces of work. A log file gets no bar, but at most a line for each tenth."""
    console = Console(stderr=True)
    animated = console.is_terminal or console.is_jupyter
    pace = Pace(total)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), _TimeLeft(pace))
    with Progress(*columns, console=console, transient=True, disable=not (shown and animated)) as progress:
        task = progress.add_task(title, total=total)
        logged_tenths = 0
        logged_s = monotonic()

        def advance(pieces: int = 1) -> None:
            nonlocal logged_tenths, logged_s
            pace.count(pieces)
            progress.advance(task, pieces)
            tenths = pace.done * 10 // total
            is_due = logged_tenths < tenths and (tenths == 10 or monotonic() - logged_s >= _LEAST_S_BETWEEN_LINES)
            if shown and not animated and is_due:
                logged_tenths = tenths
                logged_s = monotonic()
                line = f"{title}: {pace.done}/{total}, {pace.time_left()}"
                console.print(line, markup=False, highlight=False, emoji=False)

        yield advance
