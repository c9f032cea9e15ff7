"""The kinds of value in a problem, and the step from a user's table to a checked, frozen object.

A checker such as `number` or `positive` returns the clean value, or raises a ValueError with the cause and the fix.
"""

import dataclasses
import json
import math
import numbers
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import PlainValidator, ValidationError

from rbwave.errors import InputError, suggest
from rbwave.problem.tables.advice import show

AXES = "xyz"
MAX_NAME = 200
#: Positions on an axis that differ by less than this fraction of its length are the same.
SAME_PLACE = 1e-9
#: The thinnest layer or region, as a fraction of the box.
THINNEST = 1e-6

T = TypeVar("T")


class BadKey(InputError):
    """A mistake at one key. Whoever knows the file puts its name in front."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(f"{key}: {message}" if key else message)


@contextmanager
def errors_in(label: str) -> Iterator[None]:
    """Put the file's name in front of a `BadKey`."""
    try:
        yield
    except BadKey as error:
        raise InputError(f"{label}: {error}") from None


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def number(value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        fix = "; write it without quotes or units" if isinstance(value, str) else ""
        raise ValueError(f"must be a number, not {show(value)}{fix}")
    try:
        result = float(value) + 0.0  # The sum turns -0.0 into 0.0.
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise ValueError(f"must be a finite number, not {show(value)}")
    return result


def within(value: Any, low: float, high: float) -> float:
    if not low <= (result := number(value)) <= high:
        raise ValueError(f"must be from {low:g} to {high:g}, not {show(value)}")
    return result


def positive(value: Any) -> float:
    if (result := number(value)) <= 0:
        raise ValueError(f"must be positive, not {show(value)}")
    if not 1e-15 <= result <= 1e15:
        raise ValueError(f"must be from 1e-15 to 1e15, not {show(value)}; choose other units")
    return result


def not_negative(value: Any) -> float:
    if (result := number(value)) < 0:
        raise ValueError(f"must be zero or positive, not {show(value)}")
    return result and positive(value)


def count(value: Any, low: int, high: int) -> int:
    if not (low <= (result := number(value)) <= high and result.is_integer()):
        raise ValueError(f"must be a whole number from {low} to {high}, not {show(value)}")
    return int(result)


def per_axis(value: Any) -> list[Any]:
    """Return one entry for each axis. A bare value stands for a list of one."""
    entries = value if is_list(value) else [value]
    if not 1 <= len(entries) <= len(AXES):
        raise ValueError(f"has {len(entries)} entries; give one per axis, for 1 to 3 axes")
    return list(entries)


def choice(value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be one of {', '.join(choices)}, not {show(value)}")
    if (word := value.strip().lower()) not in choices:
        raise ValueError(f"{show(value)} is unknown; {suggest(value, choices)}")
    return word


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be text in quotes, not {show(value)}")
    if len(value) > MAX_NAME:
        raise ValueError(f"has {len(value)} characters; use at most {MAX_NAME}")
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in value):
        raise ValueError(f"{show(value)} holds a line break or a control character; use printable text")
    return value.strip()


def given_name(value: Any) -> str:
    if not (result := text(value)):
        raise ValueError("is empty; give a name")
    return result


def is_scaled_well(magnitude: float) -> bool:
    """Return whether data of this size are zero, or so far from overflow and underflow that products are safe."""
    return not magnitude or 1e-60 <= magnitude <= 1e60


def _amplitude(value: Any) -> float:
    if not is_scaled_well(abs(result := number(value))):
        raise ValueError(f"must be from 1e-60 to 1e60 in magnitude, not {show(value)}; choose other units")
    return result


def _position(value: Any) -> tuple[float, ...]:
    return tuple(within(entry, -1e15, 1e15) for entry in per_axis(value))


def validator(function: Any, **limits: Any) -> PlainValidator:
    """Make a pydantic validator from a checker."""
    bound = partial(function, **limits)
    return PlainValidator(lambda value: bound(value))


def optional(function: Any) -> PlainValidator:
    return validator(lambda value: None if value is None else function(value))


Positive = Annotated[float, validator(positive)]
Amplitude = Annotated[float, validator(_amplitude)]
Position = Annotated[tuple[float, ...], validator(_position)]
Name = Annotated[str, validator(given_name)]


def check_at(key: str, function: Any, value: Any, *limits: Any) -> Any:
    """Apply a checker to one value, and name ``key`` in its error."""
    try:
        return function(value, *limits)
    except ValueError as error:
        raise BadKey(key, str(error)) from None


def as_table(value: Any, key: str, known: Collection[str]) -> dict[str, Any]:
    """Return the entries of a table that may hold only the ``known`` keys. None counts as absent."""
    if not isinstance(value, Mapping):
        raise BadKey(key, f"must be a table with keys such as {next(iter(known))}, not {show(value)}")
    for name in value:
        if name not in known:
            raise BadKey(key, f"unknown key {show(name)}; {suggest(str(name), known)}")
    return {name: entry for name, entry in value.items() if entry is not None}


def numbered(value: Any, key: str, limit: int) -> list[tuple[str, Any]]:
    """Return the entries of an array of tables, each with its key, counted from 1. One table is an array too."""
    if not is_list(value):
        return [] if value is None else [(key, value)]
    if len(value) > limit:
        raise BadKey(key, f"has {len(value)} entries; use at most {limit}")
    return [(f"{key}[{index}]", entry) for index, entry in enumerate(value, 1)]


def keys_of(cls: Any) -> list[str]:
    """Return the fields that a user sets. The others say where the object came from, and are not compared."""
    return [field.name for field in dataclasses.fields(cls) if field.compare]


def table_of(instance: Any) -> dict[str, Any]:
    """Return the table from which `build` would make this object."""
    entries = {name: getattr(instance, name) for name in keys_of(instance)}
    return {name: entry for name, entry in entries.items() if entry is not None}


def build(cls: type[T], table: Any, key: str, **given: Any) -> T:
    """Make a pydantic dataclass from a user's ``table``, and from fields that are ``given`` by the code."""
    entries = as_table(table, key, [name for name in keys_of(cls) if name not in given])
    try:
        return cls(**entries, **given)
    except ValidationError as errors:
        error = errors.errors()[0]
        if error["type"].startswith("missing"):
            raise BadKey(key, f"the key {error['loc'][0]!r} is missing; add it") from None
        message = str(error.get("ctx", {}).get("error", error["msg"]))
        raise BadKey(".".join([key, *map(str, error["loc"][:1])]), message) from None


def build_kind(cls: Any, title: str, table: dict[str, Any], key: str, **given: Any) -> Any:
    """Call `build` for a table whose keys are known, but may belong to another kind than ``title``."""
    known = [name for name in keys_of(cls) if name not in given]
    for name in table:
        if name not in known:
            raise BadKey(f"{key}.{name}", f"does not apply to {title}, which takes {', '.join(known)}")
    return build(cls, table, key, **given)


def required(table: Mapping[str, Any], name: str, key: str) -> Any:
    """Return an entry that the table at ``key`` must have."""
    if name not in table:
        raise BadKey(key, f"the key {name!r} is missing; add it")
    return table[name]


def at_most_one(table: Collection[str], names: tuple[str, ...], key: str) -> None:
    """Refuse a table that has two of these alternative keys."""
    if len(given := [name for name in names if name in table]) > 1:
        raise BadKey(key, f"has both {given[0]} and {given[1]}; keep one")


def take_kind(table: dict[str, Any], kinds: tuple[str, ...], key: str) -> tuple[str, Any]:
    """Remove and return the one entry that says what kind of shape, wavelet or grid this is."""
    given = [kind for kind in kinds if kind in table]
    if not given:
        raise BadKey(key, f"has no {kinds[0]}; add one of the keys {', '.join(kinds)}")
    at_most_one(table, kinds, key)
    return given[0], table.pop(given[0])


def check_dimension(instance: Any, dimension: int, key: str) -> None:
    """Refuse a position in a shape or a receiver that does not have one number per axis."""
    for name in ("center", "lower", "upper", "first", "last"):
        if hasattr(instance, name) and (length := len(getattr(instance, name))) != dimension:
            message = f"has length {length}, but domain.size has {dimension}; give one number per axis"
            raise BadKey(f"{key}.{name}", message)


def set_fields(instance: T, **values: Any) -> T:
    """Set fields of a frozen dataclass that is being built or has just been copied, and return it."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)
    return instance


def canonical_json(tables: Mapping[str, Any]) -> str:
    """Return JSON that is the same for equal tables, as fingerprints need."""
    return json.dumps(tables, sort_keys=True, separators=(",", ":"), allow_nan=False)
