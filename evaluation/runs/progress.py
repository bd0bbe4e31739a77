"""Progress bars, on standard error and only in a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

REPORTS_WITHOUT_TERMINAL = 5


@contextmanager
def progress_bar(title: str, total: int, shown: bool) -> Iterator[Callable[..., None]]:
    """Yields `report(done, note="")`. Without a terminal it prints a few plain lines."""
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
    )
    printed = 0
    with Progress(
        *columns, console=console, transient=True, disable=not (shown and console.is_terminal)
    ) as bar:
        task = bar.add_task(title, total=total)

        def report(done: int, note: str = "") -> None:
            nonlocal printed
            bar.update(task, completed=done, description=f"{title} {note}")
            share = REPORTS_WITHOUT_TERMINAL * done // max(total, 1)
            if shown and not console.is_terminal and share > printed:
                printed = share
                console.out(f"{title}: {done}/{total} {note}".rstrip(), highlight=False)

        yield report
