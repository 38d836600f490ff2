"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn


@contextmanager
def progress_bar(title: str, total: int, shown: bool) -> Iterator[Callable[[], None]]:
    """Yield a function that counts one piece of work. A log file gets a line for each tenth, not a bar."""
    console = Console(stderr=True)
    animated = console.is_terminal or console.is_jupyter
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console, transient=True, disable=not (shown and animated)) as progress:
        task = progress.add_task(title, total=total)
        done = 0

        def advance() -> None:
            nonlocal done
            done += 1
            progress.advance(task)
            if shown and not animated and done * 10 // total > (done - 1) * 10 // total:
                console.print(f"{title}: {done}/{total}", markup=False, highlight=False, emoji=False)

        yield advance
