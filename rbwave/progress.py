"""Show the progress of long work: as bars in a terminal, a line in a notebook, or now and then a line in a log.

Nothing is shown outside `show_progress`, nor from the threads of a pool.
"""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

Item = TypeVar("Item")

_SECONDS_BETWEEN_LINES = 30.0
_SECONDS_BETWEEN_REWRITES = 0.3
_display: ContextVar["_Log | None"] = ContextVar("display", default=None)


class Report(Protocol):
    def __call__(self, fraction: float, detail: str = "") -> None:
        """Report the fraction of the work that is done, and its state in words."""


def duration_text(seconds: float) -> str:
    """Format a duration with two significant digits."""
    size, unit = (1, "s") if seconds < 90 else (60, "min") if seconds < 5400 else (3600, "h")
    return f"{float(f'{max(seconds / size, 1):.2g}'):.0f} {unit}"


class _Log:
    def __init__(self) -> None:
        self._due = time.monotonic() + _SECONDS_BETWEEN_LINES

    def say(self, text: str) -> None:
        print(f"progress: {text}", file=sys.stderr, flush=True)

    def _show(self, text: str) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _SECONDS_BETWEEN_LINES
            self.say(text)

    @contextmanager
    def task(self, label: str) -> Iterator[Report]:
        self._show(label)
        yield lambda fraction, detail="": self._show(f"{label}: {detail or f'{fraction:.0%}'}")


class _Notebook(_Log):
    """This display rewrites one line, and needs no widgets."""

    _line: Any = None

    def _show(self, text: str) -> None:
        if self._line is None:
            self._line = sys.modules["IPython"].display.display({"text/plain": text}, raw=True, display_id=True)
        elif time.monotonic() >= self._due or not text:
            self._line.update({"text/plain": text}, raw=True)
        else:
            return
        self._due = time.monotonic() + _SECONDS_BETWEEN_REWRITES

    def clear(self) -> None:
        if self._line is not None:
            self._show("")


class _Terminal(_Log):
    """The outermost task owns the bars, so the terminal is free between tasks."""

    _bars: Any = None

    @contextmanager
    def task(self, label: str) -> Iterator[Report]:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        with ExitStack() as stack:
            if self._bars is None:
                name = TextColumn("{task.description}", markup=False)
                state = TextColumn("{task.fields[state]}", markup=False)
                options: dict[str, Any] = {"console": Console(stderr=True), "transient": True, "redirect_stdout": False}
                self._bars = stack.enter_context(Progress(name, BarColumn(12), TimeElapsedColumn(), state, **options))
                stack.callback(setattr, self, "_bars", None)
            bars = self._bars
            bar = bars.add_task(label, total=None, state="")
            stack.callback(bars.remove_task, bar)
            # A bar that is full stops its clock.
            yield lambda fraction, detail="": bars.update(bar, completed=min(fraction, 0.999), total=1.0, state=detail)


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextmanager
def show_progress(wanted: bool = True) -> Iterator[None]:
    """Show the tasks that run inside this context, in the way that suits where the output goes."""
    with ExitStack() as stack:
        if wanted and _display.get() is None:
            display = _Notebook() if _in_notebook() else _Terminal() if sys.stderr.isatty() else _Log()
            stack.callback(_display.reset, _display.set(display))
            stack.callback(getattr(display, "clear", lambda: None))
        yield


def announce(text: str) -> None:
    """Print a line that stays."""
    if display := _display.get():
        display.say(text)


@contextmanager
def task(label: str) -> Iterator[Report]:
    """Open a task, and yield the function that reports on it."""
    if display := _display.get():
        with display.task(label) as report:
            yield report
    else:
        yield lambda fraction, detail="": None


def track(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """Yield the ``total`` items as a task, with an estimate of the time left."""
    with task(label) as report:
        start = time.monotonic()
        for done, item in enumerate(items, 1):
            yield item
            left = (time.monotonic() - start) / done * (total - done)
            forecast = f", about {duration_text(left)} left" if done < total else ""
            report(done / total, f"{done} of {total}{forecast}")
