"""Calling users' Python functions, and checking what they and formulas return."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.tables.advice import show


def _on_arrays(function: Callable[..., Any], columns: list[Array]) -> Any:
    """Return the function's values on whole arrays, or None if it takes only numbers."""
    with suppress(Exception):
        values = np.asarray(function(*[column.copy() for column in columns]))
        # One number for many points may be a sum or a norm over all of them, so it is no constant.
        if values.shape == columns[0].shape:
            return values
    return None


def call(function: Callable[..., Any], coordinates: Mapping[str, Array], origin: str) -> Array:
    """Return the function's values, in the coordinates' broadcast shape. They need not be finite."""
    grids = np.broadcast_arrays(*coordinates.values())
    columns = [grid.reshape(-1) for grid in grids]
    with np.errstate(all="ignore"):
        values = _on_arrays(function, columns)
        if values is None:
            try:
                points = zip(*(column.tolist() for column in columns), strict=True)
                values = np.array([function(*point) for point in points])
            except Exception as error:
                raise InputError(
                    f"{origin}: the function failed with {type(error).__name__} {show(str(error))}; "
                    f"give a function f({', '.join(coordinates)}) that returns a number everywhere"
                ) from error
    if values.dtype.kind == "c":
        raise InputError(f"{origin}: the function returns complex numbers; return their real part")
    if values.dtype.kind not in "biuf" or values.shape != columns[0].shape:
        raise InputError(f"{origin}: the function must return one real number per point, not {show(values[0])}")
    return values.astype(float, copy=False).reshape(grids[0].shape)


def refuse_where(bad: Any, coordinates: Mapping[str, Array], origin: str) -> None:
    """Raise for the first point at which a value is ``bad``, that is, not finite."""
    if np.any(bad):
        index = np.unravel_index(np.argmax(bad), np.shape(bad))
        place = ", ".join(
            f"{name} = {np.broadcast_to(grid, np.shape(bad))[index]:.6g}" for name, grid in coordinates.items()
        )
        raise InputError(
            f"{origin}: the value is not finite at {place}; "
            "avoid division by zero, overflow, and roots or logarithms of negative numbers"
        )


def probe_points(start: float, stop: float, count: int) -> Array:
    """Return evenly spaced points that avoid round numbers, where a removable 0/0 would be."""
    return start + (stop - start) * (np.arange(count) + 1 / np.e) / count


def lost_function(origin: str, what: str) -> InputError:
    """Return the error for evaluating a shape or a wavelet of which a model file has only a placeholder."""
    return InputError(
        f"{origin}: the {what} was a Python function, of which a model file holds only the load "
        "on its own mesh; build the problem in Python again"
    )
