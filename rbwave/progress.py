"""Progress of long work. Nothing is shown outside `show_progress`."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")

_wanted: ContextVar[bool] = ContextVar("wanted", default=False)
_display: ContextVar[Any] = ContextVar("display", default=None)


@contextmanager
def show_progress(wanted: bool = True) -> Iterator[None]:
    """Draw progress bars on standard error, if that is a terminal."""
    token = _wanted.set(_wanted.get() or (wanted and sys.stderr.isatty()))
    try:
        yield
    finally:
        _wanted.reset(token)


@contextmanager
def _shared_display() -> Iterator[Any]:
    """The outermost task owns the display, so the terminal is free between tasks."""
    if _display.get() is not None:
        yield _display.get()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        _display.set(display)
        try:
            yield display
        finally:
            _display.set(None)


@contextmanager
def task(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of the work that is done."""
    if not _wanted.get():
        yield lambda share: None
        return
    with _shared_display() as display:
        bar = display.add_task(label, total=None)
        try:
            yield lambda share: display.update(bar, completed=share, total=1.0)
        finally:
            display.remove_task(bar)


def track(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    with task(label) as report:
        for done, item in enumerate(items, 1):
            yield item
            report(done / total)
