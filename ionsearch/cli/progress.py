"""Progress and notices on standard error: a bar on a terminal, plain lines in a log."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Self

from numba.core import event
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from ionsearch.cli.text import printable
from ionsearch.core.compiler import cache_notices
from ionsearch.core.journal import Journal, log

COMPILING = "Compiling kernels for this machine. This happens once and takes under a minute."
SECONDS_BETWEEN_LINES = 10.0  # a guess


def plain_console(*, stderr: bool = False) -> Console:
    """Prints text as it is: brackets and colons in a file's name are not markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


@dataclass
class _Stage:
    title: str
    total: int | None
    bar: TaskID
    done: int = 0
    last_line: float = field(default_factory=time.monotonic)

    @property
    def count(self) -> str:
        return f"{self.done:,} of {self.total:,}" if self.total else f"{self.done:,}" if self.done else ""


class ConsoleJournal(Journal):
    """Draws while it is open as a context manager."""

    def __init__(self, console: Console | None = None) -> None:
        super().__init__()
        self._console = console or plain_console(stderr=True)
        self._draws = self._console.is_interactive
        self._stages: list[_Stage] = []
        self._said: set[str] = set()
        self._bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[count]}"),
            TimeElapsedColumn(),
            TimeRemainingColumn(),
            console=self._console,
            transient=True,
            refresh_per_second=4,
        )

    def __enter__(self) -> Self:
        self._open = ExitStack()
        # With no handler, logging would print each notice a second time.
        log.addHandler(silence := logging.NullHandler())
        self._open.callback(log.removeHandler, silence)
        self._open.enter_context(event.install_listener("numba:compile", _CompileListener(self)))
        if self._draws:
            self._open.enter_context(self._bars)
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def say_once(self, line: str, style: str | None = None) -> None:
        if line not in self._said:
            self._said.add(line)
            self._console.print(printable(line), style=style)

    def notice(self, text: str) -> None:
        super().notice(text)
        self.say_once(f"notice: {text}", "yellow")

    def inform(self, text: str) -> None:
        self.say_once(text)

    @contextmanager
    def stage(self, name: str, total: int | None = None) -> Iterator[None]:
        title = printable(name[:1].upper() + name[1:])
        stage = _Stage(title, total, self._bars.add_task(title, total=total, count=""))
        self._stages.append(stage)
        if not self._draws:
            self.say_once(f"{title}...")
        try:
            with super().stage(name, total):
                yield
        finally:
            self._stages.remove(stage)
            self._bars.remove_task(stage.bar)

    def advance(self, units: int) -> None:
        if not self._stages:
            return
        stage = self._stages[-1]
        stage.done += units
        self._bars.update(stage.bar, completed=stage.done, count=stage.count)
        if not self._draws and time.monotonic() - stage.last_line >= SECONDS_BETWEEN_LINES:
            stage.last_line = time.monotonic()
            self._console.print(f"{stage.title}: {stage.count}")


class _CompileListener(event.Listener):
    """Numba sends this event only after it has missed its cache."""

    def __init__(self, journal: ConsoleJournal) -> None:
        self._journal = journal
        self._done, self._last_line = 0, time.monotonic()

    def on_start(self, _: event.Event) -> None:
        self._journal.absorb(cache_notices, ())
        self._journal.say_once(COMPILING)

    def on_end(self, _: event.Event) -> None:
        self._done += 1
        if time.monotonic() - self._last_line >= SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            self._journal.say_once(f"Compiling kernels: {self._done} functions so far")
