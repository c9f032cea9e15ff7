"""Expand shapes in the eigenfunctions of -Δ on the box, which are sines and cosines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import special
from scipy.interpolate import make_interp_spline

from rbwave.arrays import Array
from rbwave.problem.geometry.shapes import Ball, Box, Cone, Gaussian, Point, Shape
from rbwave.problem.problem import Problem
from rbwave.truth.quadrature.loads import integrate_shape
from rbwave.truth.quadrature.splines import Splines, reflected_splines
from rbwave.truth.quadrature.tensors import along_each, outer_sum
from rbwave.truth.very_weak.spaces.axis import uniform_axis

# Splines are surrogates for the modes where no closed form is known. They are accurate up to 3/4 of their number.
_DEGREE = 6
_CELLS_PER_MODE = 4 / 3


def has_closed_form(shape: Shape, size: tuple[float, ...]) -> bool:
    """Return whether the shape's coefficients have a closed form. A round shape must not cross a wall."""
    if isinstance(shape, Ball | Cone):
        return np.array_equal(shape.bounding_box(size), shape.bounding_box(None))
    return isinstance(shape, Gaussian | Box | Point)


def _gaussian_transform(center: float, width: float, length: float, k: Array) -> np.ndarray:
    """Return ∫ exp(-(x - center)² / (2 width²) + i k x) from 0 to ``length``."""
    q = k * width / math.sqrt(2)
    result = 2 * np.exp(1j * k * center - q**2) * (0 < center <= length)
    for end, sign in ((0.0, 1), (length, -1)):
        s = (end - center) / (width * math.sqrt(2))
        # Each end takes the tail that points away from the centre, where Faddeeva's function is bounded.
        side = 1 if s >= 0 else -1
        result += sign * side * np.exp(1j * k * end - s**2) * special.wofz(side * (q + 1j * s))
    return width * math.sqrt(math.pi / 2) * result


def _radial_transform(shape: Ball | Cone, k: Array) -> Array:
    """Return the Fourier transform of a round shape about its centre."""
    dimension = len(shape.center)
    z = np.maximum(k * shape.radius, 1e-8)
    if isinstance(shape, Ball):
        if dimension == 3:
            unit = 4 * np.pi * special.spherical_jn(1, z) / z
        else:
            unit = 2 * (np.sin(z) if dimension == 1 else np.pi * special.j1(z)) / z
    elif dimension == 1:
        unit = np.sinc(z / (2 * np.pi)) ** 2
    elif dimension == 3:
        unit = 2 * np.pi * np.sinc(z / (2 * np.pi)) * special.spherical_jn(1, z / 2) / z
    else:
        # Struve's functions are too slow to call for every mode.
        x = np.arange(0.05, z.max() + 2, 0.1)
        table = (special.j1(x) * special.struve(0, x) - special.j0(x) * special.struve(1, x)) / x**2
        unit = np.pi**2 * make_interp_spline(np.r_[-x[::-1], x], np.r_[table[::-1], table], k=7)(z)
    return shape.radius**dimension * unit


@dataclass(frozen=True, eq=False)
class SineAxis:
    """This holds the orthonormal sines or cosines of one axis, up to the wavenumber ``cutoff``."""

    length: float
    walls: tuple[str, str]
    cutoff: float

    @cached_property
    def wavenumbers(self) -> Array:
        count = int(self.cutoff * self.length / np.pi) + 1
        return (np.arange(count) + self.walls.count("dirichlet") / 2) * np.pi / self.length

    @cached_property
    def surrogate(self) -> tuple[Splines, Array]:
        """Return splines that approximate the modes, and the modes' coefficients (spline, mode) in them."""
        count = len(self.wavenumbers)
        knots = np.linspace(0.0, self.length, max(math.ceil(_CELLS_PER_MODE * count), 16) + 1)
        splines = reflected_splines(knots, _DEGREE, self.walls)
        return splines, uniform_axis(splines, self.walls).vectors[:, :count]

    def factor(self, shape: Shape, axis: int) -> Array:
        """Return ∫ mode × this axis's factor of a shape. For a round shape, that factor is a point."""
        k = self.wavenumbers
        if isinstance(shape, Gaussian):
            return self._part(_gaussian_transform(shape.center[axis], shape.width, self.length, k))
        if isinstance(shape, Box):
            low, high = np.clip([shape.lower[axis], shape.upper[axis]], 0.0, self.length)
            return self._part((high - low) * np.sinc(k * (high - low) / (2 * np.pi)) * np.exp(0.5j * k * (low + high)))
        assert isinstance(shape, Point | Ball | Cone)
        return self._part(np.exp(1j * k * shape.center[axis]) * (0 <= shape.center[axis] <= self.length))

    def average(self, center: float, width: float) -> Array:
        """Return each mode's average under a Gaussian, or its value where the width is zero."""
        if not width:
            return self._part(np.exp(1j * self.wavenumbers * center))
        transform = _gaussian_transform(center, width, self.length, np.append(0.0, self.wavenumbers))
        return self._part(transform[1:] / transform[0].real)

    def _part(self, transform: np.ndarray) -> Array:
        part = transform.imag if self.walls[0] == "dirichlet" else transform.real
        return part * np.sqrt(np.where(self.wavenumbers > 0, 2.0, 1.0) / self.length)


def averages(axes: Sequence[SineAxis], center: Array, widths: Array) -> Array:
    """Return what one receiver records of each product of the axes' modes, flat."""
    factors = map(SineAxis.average, axes, center, widths)
    return reduce(np.multiply.outer, factors, np.ones(1)).ravel()


class BoxModes:
    """This expands groups of shapes in the orthonormal eigenfunctions of -Δ up to the wavenumber ``cutoff``."""

    #: The relative round-off that the modes add to a norm's square.
    noise = 0.0

    def __init__(self, problem: Problem, groups: Sequence[Sequence[Shape]], cutoff: float) -> None:
        self.cutoff = cutoff
        self._size = problem.size
        self._axes = [SineAxis(*axis, cutoff) for axis in zip(problem.size, problem.walls, strict=True)]
        squares = outer_sum(axis.wavenumbers**2 for axis in self._axes)
        self._inside = squares <= cutoff**2
        self.wavenumbers = np.sqrt(squares[self._inside])
        #: ∫ shapes × mode, as (group, mode).
        self.coefficients = np.array([sum(map(self._coefficients, shapes)) for shapes in groups])

    def receiver_values(self, center: Array, widths: Array) -> Array:
        """Return what a receiver records of each mode."""
        return averages(self._axes, center, widths)[self._inside]

    def _coefficients(self, shape: Shape) -> Array:
        if not has_closed_form(shape, self._size):
            load = integrate_shape(shape, [axis.surrogate[0] for axis in self._axes])
            return along_each([axis.surrogate[1].T for axis in self._axes], load).ravel()[self._inside]
        factors = [axis.factor(shape, number) for number, axis in enumerate(self._axes)]
        result = shape.amplitude * reduce(np.multiply.outer, factors).ravel()[self._inside]
        if isinstance(shape, Ball | Cone) and len(result):
            result *= _radial_transform(shape, self.wavenumbers)
        return result
