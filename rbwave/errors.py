"""rbwave raises these exceptions and this warning."""

import difflib
import inspect
import sys
import warnings
from collections.abc import Iterable

#: Frames of these packages may lie between the caller's line and a warning.
_LIBRARIES = sys.stdlib_module_names | {"rbwave", "pymor", "pydantic", "numpy", "scipy"}


class InputError(ValueError):
    """The input is invalid. The message is one line that names the cause and the fix."""


class ConvergenceError(RuntimeError):
    """A solver did not reach its tolerance, so there is no solution to return."""


class RbwaveWarning(UserWarning):
    """The result is valid, but probably not what the user meant."""


def warn(message: str) -> None:
    """Warn at the caller's own line, however deep inside rbwave this is."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _LIBRARIES:
        frame = frame.f_back
        level += 1
    warnings.warn(message, RbwaveWarning, stacklevel=level)


def suggest(word: str, choices: Iterable[str]) -> str:
    """Suggest a fix for an unknown ``word``: the nearest choice, or all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if close:
        return f"did you mean {by_lower[close[0]]!r}?"
    return "use one of " + ", ".join(by_lower.values())
