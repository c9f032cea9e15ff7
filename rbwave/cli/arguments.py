"""What several commands take: ``name=value`` words and output paths."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from cyclopts import Parameter

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import check_writable

Json = Annotated[bool, Parameter(name="--json", help="Print JSON.")]
OUTPUT = Parameter(name=["--output", "-o"])

_MOST_QUERIES = 10**7


def _values(word: str, text: str) -> Array:
    parts = text.split(":")
    try:
        if len(parts) == 1:
            return np.array(float(text))
        low, high, count = parts
        if 1 <= int(count) <= _MOST_QUERIES and math.isfinite(float(high) - float(low)):
            return np.linspace(float(low), float(high), int(count))
    except ValueError:
        pass
    raise InputError(
        f"cannot read {word!r}; write NAME=NUMBER or NAME=FIRST:LAST:COUNT, with COUNT from 1 to {_MOST_QUERIES:,}"
    )


def parse_parameters(words: Sequence[str]) -> dict[str, Array]:
    """``c=0.2`` gives a number, and ``c=0.1:0.3:50`` a sweep. Several sweeps give all their combinations."""
    values: dict[str, Array] = {}
    for word in words:
        name, _, text = word.partition("=")
        if name in values:
            raise InputError(f"{name!r} is given twice; give it once, or as a sweep FIRST:LAST:COUNT")
        values[name] = _values(word, text)
    if all(value.ndim == 0 for value in values.values()):
        return values
    if math.prod(value.size for value in values.values()) > _MOST_QUERIES:
        raise InputError(f"the sweeps make more than {_MOST_QUERIES:,} queries; use fewer points")
    return dict(zip(values, (grid.ravel() for grid in np.meshgrid(*values.values(), indexing="ij")), strict=True))


def check_outputs(outputs: Sequence[Path | None], inputs: Sequence[Path | None]) -> None:
    """Refuse, before any work, what cannot be written or would overwrite another file of this command."""
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, outputs):
        if os.path.realpath(path) in taken:
            raise InputError(f"{path}: this command already reads or writes that file; choose another name")
        taken.add(os.path.realpath(path))
        check_writable(path)


def check_field(path: Path | None) -> None:
    if path:
        from rbwave.output.views.field import check_field_path

        check_field_path(path)
