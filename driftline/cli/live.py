"""A run's progress: a live bar on a terminal, and plain lines anywhere else."""

import contextlib
import logging
import os
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from driftline.engine import progress
from driftline.report.summary import printable

REFRESHES_A_SECOND = 5
BAR_WIDTH = 20


class Lines(logging.Handler):
    """Prints each line of the log, unless a bar has taken over."""

    bar: "_Bar | None" = None

    def emit(self, record: logging.LogRecord) -> None:
        line = printable(record.getMessage())
        if self.bar is None:
            _print_while_read(line)
        elif record.levelno >= logging.WARNING:
            self.bar.keep(line)
        elif not getattr(record, "counted", False):  # A row of the bar shows such a count already.
            self.bar.note(line)


LINES = Lines()


def _print_while_read(line: str) -> None:
    """A run goes on when the reader of its progress, such as `head`, has had enough."""
    try:
        print(line, file=sys.stderr, flush=True)
    except BrokenPipeError:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stderr.fileno())


class _Bar:
    """A row for each kind of work under way, with the time left, and below them the log's latest line."""

    def __init__(self) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
        from rich.spinner import Spinner
        from rich.text import Text

        console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        name = TextColumn("{task.description}", markup=False)
        self._rows = Progress(name, BarColumn(BAR_WIDTH), MofNCompleteColumn(), TimeRemainingColumn())
        self._latest = Text("reading the options", no_wrap=True, overflow="ellipsis")
        self._row_of: dict[str, Any] = {}
        self._parts: Counter[str] = Counter()
        self._left: Counter[str] = Counter()
        self._lock = threading.Lock()
        self.live = Live(
            Group(self._rows, Spinner("dots", self._latest)),
            console=console,
            transient=True,
            refresh_per_second=REFRESHES_A_SECOND,
            redirect_stdout=False,
        )

    def keep(self, line: str) -> None:
        """Print a line above the bar, where it stays."""
        self.live.console.print(line)

    def note(self, line: str) -> None:
        """Show a line until the next one replaces it."""
        self._latest.plain = line

    def count(self, work: str, added: int, ended: int) -> None:
        """The bar's `progress.Listener`. A row goes when all its parts have ended."""
        with self._lock:
            if work not in self._row_of:
                self._row_of[work] = self._rows.add_task(work, total=added)
                self.note("working")
            self._parts[work] += added
            self._left[work] += added - ended
            self._rows.update(self._row_of[work], total=self._parts[work], advance=ended)
            if self._left[work] <= 0:
                self._rows.remove_task(self._row_of.pop(work))
                del self._parts[work], self._left[work]


@contextlib.contextmanager
def bar_on_a_terminal() -> Iterator[None]:
    """Show the bar while the block lasts, if standard error is a terminal that can redraw lines."""
    if not sys.stderr.isatty():
        yield
        return
    bar = _Bar()
    if bar.live.console.is_dumb_terminal:
        yield
        return
    LINES.bar = bar
    try:
        with bar.live, progress.listening(bar.count):
            yield
    finally:
        LINES.bar = None
