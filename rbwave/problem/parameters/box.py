"""Named parameters with their ranges, and the checks of points that users give."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class ParameterBox:
    """The parameter space: a product of named intervals. A point has one number for each, in their order.

    Attributes
    ----------
    ranges
        The lower and the upper end of each parameter.
    positive
        The parameters that must be positive even outside their range, each with what messages call it.
    fixed
        Names that a user may take for parameters, though their values are fixed.
    units
        The unit, such as "mm/us", of each parameter for which it is known.
    """

    ranges: dict[str, tuple[float, float]]
    positive: dict[str, str] = field(default_factory=dict)
    fixed: tuple[str, ...] = ()
    units: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.ranges)

    @cached_property
    def ends(self) -> Array:
        """Return the lowest and the highest point, as (2, parameter)."""
        return np.array(list(self.ranges.values()), dtype=float).reshape(-1, 2).T

    @property
    def middle(self) -> Array:
        """Return the midpoint."""
        return self.ends.mean(axis=0)

    def part(self, ends: Array) -> "ParameterBox":
        """Return the box of the same parameters between other ``ends`` (2, parameter)."""
        return replace(self, ranges={name: (float(a), float(b)) for name, a, b in zip(self.ranges, *ends, strict=True)})

    def named(self, point: Array) -> dict[str, float]:
        """Return the values of a point (parameter,) by name."""
        return dict(zip(self.ranges, map(float, point), strict=True))

    def points(self, parameters: Mapping[str, Any], label: str, *, in_range: bool = True) -> Array:
        """Check named numbers or arrays, and stack them into points.

        Parameters
        ----------
        parameters
            A number or an array for each parameter. The arrays broadcast against each other.
        label
            The start of any error message.
        in_range
            Whether the values must lie in the box.

        Returns
        -------
        numpy.ndarray
            The points, as (…, parameter).

        Raises
        ------
        InputError
            If a parameter is unknown or missing, or its value is not allowed.
        """
        for name in parameters:
            if name in self.ranges:
                continue
            if name in self.fixed or not self.ranges:
                raise InputError(f"{label}: {name!r} is no parameter: its value is fixed; leave it out")
            raise InputError(f"{label}: unknown parameter {name!r}; {suggest(name, self.ranges)}")
        columns = [self._column(name, parameters, label, in_range) for name in self.ranges]
        try:
            return np.stack(np.broadcast_arrays(*columns), axis=-1) if columns else np.empty(0)
        except ValueError:
            raise InputError(f"{label}: the parameters' arrays differ in length; give equal lengths") from None

    def point(self, parameters: Mapping[str, Any], label: str, *, in_range: bool = True) -> Array:
        """Return one point (parameter,), like `points`, and refuse arrays."""
        point = self.points(parameters, label, in_range=in_range)
        if point.ndim != 1:
            raise InputError(f"{label}: this takes one number per parameter, not an array")
        return point

    def _column(self, name: str, parameters: Mapping[str, Any], label: str, in_range: bool) -> Array:
        low, high = self.ranges[name]
        if name not in parameters:
            raise InputError(f"{label}: parameter {name!r} is missing; give it, as in {name}={(low + high) / 2:g}")
        try:
            values = np.asarray(parameters[name])
        except ValueError:
            values = np.array(None)
        if values.dtype.kind not in "iuf":
            raise InputError(f"{label}: {name} must be a number or an array of numbers")
        values = values.astype(float)
        if name in self.positive and (bad := ~((values >= 1e-15) & (values <= 1e15))).any():
            raise InputError(
                f"{label}: {name}={values[bad][0]:g} is no {self.positive[name]}; give a positive number, 1e-15 to 1e15"
            )
        if (bad := ~np.isfinite(values)).any():
            raise InputError(f"{label}: {name}={values[bad][0]:g} is not finite; give a number")
        if in_range and (bad := (values < low) | (values > high)).any():
            raise InputError(
                f"{label}: {name}={float(values[bad][0])!r} is outside the trained range [{low!r}, {high!r}]; "
                "stay inside it, or train on a wider one"
            )
        return values
