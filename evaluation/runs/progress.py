"""Progress, on standard error: a bar in a terminal, and plain lines elsewhere."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from evaluation.inputs import printable

REPORTS_WITHOUT_TERMINAL = 5
LINE_EVERY_S = 10.0
LINES_IN_A_RUN = 40
"""A long run gets about this many lines, and a short one a line every `LINE_EVERY_S`."""
LONGEST_SILENCE_S = 120.0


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


class Tally:
    """The progress of a whole run of several steps, with the time that is left.

    Args:
        total: The work in all, in any unit.
        shown: Whether standard error gets it.
        log: A file that gets every line too.
    """

    def __init__(self, total: float, shown: bool, log: Path | None) -> None:
        self.total, self.shown, self.log = total, shown, log
        self.title, self.done = "Starting", 0.0
        self._marks = [(time.monotonic(), 0.0)]
        """When work ended in this process, and how much of it had ended by then."""
        self._console, self._stop = Console(stderr=True), threading.Event()
        self._bar = Progress(
            BarColumn(),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            transient=True,
            disable=not (shown and self._console.is_terminal),
        )
        self._task = self._bar.add_task(self.title, total=total)
        self._clock = threading.Thread(target=self._keep_telling, daemon=True)

    def __enter__(self) -> Self:
        self._bar.start()
        self._clock.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stop.set()
        self._clock.join()
        self._bar.stop()

    def begin(self, title: str, found_done: float) -> None:
        """A step of this `title` begins, of whose work an earlier run has left `found_done`."""
        self.done += found_done
        if title != self.title:
            self.title = title
            self._write(self.status(), self._bar.disable)

    def add(self, work: float) -> None:
        """So much `work` has ended."""
        self.done += work
        self._marks.append((time.monotonic(), self._marks[-1][1] + work))
        if len(self._marks) == 2:
            self._write(self.status(), self._bar.disable)

    def say(self, text: str) -> None:
        """Show a finding, and log it."""
        self._write(text, True)

    @property
    def past_the_start(self) -> bool:
        """Whether enough has ended to leave out the first work, whose time holds the start-up."""
        return len(self._marks) > 1 and self._marks[-1][1] > 4 * self._marks[1][1]

    @property
    def seconds_left(self) -> float | None:
        """None until some work has ended. Until it is `past_the_start`, this is too long."""
        (began, _), *marks = self._marks
        if not marks:
            return None
        (first_time, first_work), (last_time, last_work) = marks[0], marks[-1]
        if self.past_the_start:
            pace = (last_time - first_time) / (last_work - first_work)
        else:
            pace = (last_time - began) / last_work
        left = pace * max(self.total - self.done, 0.0)
        return max(left - (time.monotonic() - last_time), left / 2)

    def status(self) -> str:
        """The step, the share that is done, and the time left."""
        left = self.seconds_left
        if left is None:
            outlook = "the time left is known after the first batch"
        else:
            amount = f"{left / 60:.0f} min" if left > 90.0 else f"{left:.0f} s"
            outlook = f"about {amount} left" if self.past_the_start else f"under {amount} left"
        return (
            f"{self.title}: {min(self.done / max(self.total, 1e-9), 1.0):.0%} of the run is done, {outlook}"
        )

    def _keep_telling(self) -> None:
        told = time.monotonic()
        while not self._stop.wait(1.0):
            self._bar.update(self._task, completed=self.done, description=self.status())
            whole_s = time.monotonic() - self._marks[0][0] + (self.seconds_left or 0.0)
            if time.monotonic() - told > min(max(whole_s / LINES_IN_A_RUN, LINE_EVERY_S), LONGEST_SILENCE_S):
                told = time.monotonic()
                self._write(self.status(), self._bar.disable)

    def _write(self, text: str, to_console: bool) -> None:
        if self.shown and to_console:
            self._console.print(printable(text), markup=False, highlight=False, emoji=False, soft_wrap=True)
        if self.log:
            # A full disk is reported where results are written.
            with suppress(OSError), self.log.open("a", encoding="utf-8") as stream:
                print(time.strftime("%H:%M:%S"), printable(text), file=stream)
