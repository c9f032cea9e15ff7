"""Shots: the sources of one fire together, and each is an experiment of its own that all receivers record."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rbwave.problem.acquisition.receivers import MAX_RECEIVERS, column_name
from rbwave.problem.tables.advice import show
from rbwave.problem.tables.schema import BadKey, check_at, given_name

#: The first separates a shot from a receiver in a trace's name, and the second from its file on the command line.
_SEPARATORS = "/="


def read_shot(table: Mapping[str, Any], key: str) -> str:
    """Return the shot that a source's table names, or "" if it names none."""
    if "shot" not in table:
        return ""
    name: str = check_at(f"{key}.shot", given_name, table["shot"])
    if any(letter in name for letter in _SEPARATORS):
        raise BadKey(f"{key}.shot", f"{show(name)} holds / or =; choose a name without them")
    return name


def shot_names(shots: Iterable[str]) -> tuple[str, ...]:
    """Return each shot that the sources name, in the order of first use."""
    return tuple(dict.fromkeys(filter(None, shots)))


def trace_names(shots: Sequence[str], receivers: Sequence[str]) -> tuple[str, ...]:
    """Return SHOT/RECEIVER shot by shot, or without shots the receivers' names."""
    return tuple(f"{shot}/{receiver}" for shot in shots for receiver in receivers) if shots else tuple(receivers)


def check_experiments(shots: Mapping[str, str], derivatives: Mapping[str, int], initial: Sequence[str]) -> None:
    """Refuse what leaves an experiment unclear.

    ``shots`` and ``derivatives`` are given by the keys of the sources and the receivers, and ``initial`` holds the keys
    of the initial data.
    """
    names = shot_names(shots.values())
    spellings: dict[str, str] = {}
    for key, name in shots.items():
        if names and not name:
            raise BadKey(key, f'has no shot, but other sources have; add one, such as shot = "{names[0]}"')
        if (first := spellings.setdefault(column_name(name), name)) != name:
            raise BadKey(f"{key}.shot", f"{show(name)} is nearly {show(first)}; spell them alike, or choose another")
    if names and initial:
        raise BadKey(initial[0], "belongs to no shot; replace it by a source, or remove the shots")
    for key, derivative in derivatives.items():
        if derivative and initial:
            raise BadKey(f"{key}.quantity", f"needs a wave that starts at rest; replace {initial[0]} by a source")


def check_trace_count(shots: int, receivers: int) -> None:
    if shots * receivers > MAX_RECEIVERS:
        message = f"{shots} shots of {receivers} receivers make too many traces; use at most {MAX_RECEIVERS} in all"
        raise BadKey("source", message)
