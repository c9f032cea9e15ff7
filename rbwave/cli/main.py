"""The ``rbwave`` command. Exit 0 is success, 1 a tolerance or certificate that is not met, and 2 bad input."""

import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from cyclopts import App, CycloptsError, Parameter

import rbwave
from rbwave.cli.certify import certify
from rbwave.cli.demo import demo
from rbwave.cli.fit import fit
from rbwave.cli.query import query
from rbwave.cli.solve import solve
from rbwave.cli.train import info, train
from rbwave.errors import ConvergenceError, InputError, RbwaveWarning
from rbwave.progress import show_progress


def _app() -> App:
    app = App(
        name="rbwave",
        help="Train a fast model of a wave once, then get the wave for any parameters with a guaranteed error bound."
        "\n\nExample: `rbwave demo`",
        version=lambda: rbwave.__version__,
        default_parameter=Parameter(negative=()),
        result_action="return_value",
    )
    commands: list[Callable[..., Any]] = [demo, solve, train, query, certify, fit, info]
    for rank, command in enumerate(commands):
        app.command(command, sort_key=rank)
    return app


def _print_diagnostic(kind: str, message: Any) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status."""
    # The demo is short, and a log of it should hold only its results.
    with_progress = sys.stderr.isatty() or list(arguments[:1]) != ["demo"]
    try:
        with warnings.catch_warnings(), show_progress(with_progress):
            warnings.simplefilter("default", RbwaveWarning)
            warnings.showwarning = lambda message, *where, **more: _print_diagnostic("warning", message)
            status = _app()(list(arguments), exit_on_error=False, print_error=False)
        sys.stdout.flush()
        return status or 0
    except CycloptsError as error:
        _print_diagnostic("error", f"{error} See `rbwave --help`.")
        return 2
    except (InputError, ConvergenceError) as error:
        _print_diagnostic("error", error)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        _print_diagnostic("error", "out of memory; use a coarser mesh or a shorter duration")
        return 2
    except KeyboardInterrupt as stop:
        _print_diagnostic("interrupted", str(stop) or "nothing was overwritten")
        return 130
    except BrokenPipeError:
        # Python flushes standard output as it exits, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def main() -> None:
    # Names may be in any script, whatever the terminal can show.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.exit(run(sys.argv[1:]))
