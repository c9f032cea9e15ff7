"""The exceptions and the warning that rbwave raises."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the mend."""


class ConvergenceError(RuntimeError):
    """A solver did not reach its tolerance, so there is no solution to return."""


class RbwaveWarning(UserWarning):
    """The result is valid, but probably not what the user meant."""


def warn(message: str) -> None:
    warnings.warn(message, RbwaveWarning, stacklevel=3)


def suggest(word: str, choices: Iterable[str]) -> str:
    """The mend for an unknown ``word``: the nearest choice, or all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if close:
        return f"did you mean {by_lower[close[0]]!r}?"
    return "use one of " + ", ".join(by_lower.values())
