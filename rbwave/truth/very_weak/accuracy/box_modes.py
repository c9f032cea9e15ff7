"""The box's own sine and cosine modes, and the coefficients of shapes in them."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import special
from scipy.interpolate import make_interp_spline

from rbwave.arrays import Array, along
from rbwave.problem.problem import Problem
from rbwave.problem.shapes import Ball, Box, Cone, Gaussian, Point, Shape
from rbwave.truth.quadrature.loads import integrate_shape
from rbwave.truth.quadrature.splines import reflected_splines
from rbwave.truth.very_weak.axis import uniform_axis

# Splines stand in for the modes where no closed form is known. They do that well up to 3/4 of their number.
_DEGREE = 6
_CELLS_PER_MODE = 4 / 3


def has_closed_form(shape: Shape, size: tuple[float, ...]) -> bool:
    if isinstance(shape, Ball | Cone):
        return all(shape.radius <= x <= end - shape.radius for x, end in zip(shape.center, size, strict=True))
    return isinstance(shape, Gaussian | Box | Point)


def _gaussian_transform(center: float, width: float, length: float, k: Array) -> np.ndarray:
    """∫ exp(-(x - center)² / (2 width²) + i k x) from 0 to ``length``."""
    q = k * width / math.sqrt(2)
    result = 2 * np.exp(1j * k * center - q**2) * (0 < center <= length)
    for end, sign in ((0.0, 1), (length, -1)):
        s = (end - center) / (width * math.sqrt(2))
        # Each end takes the tail that points away from the centre, where Faddeeva's function is bounded.
        side = 1 if s >= 0 else -1
        result += sign * side * np.exp(1j * k * end - s**2) * special.wofz(side * (q + 1j * s))
    return width * math.sqrt(math.pi / 2) * result


def _radial_transform(shape: Ball | Cone, k: Array) -> Array:
    """The Fourier transform of a round shape about its centre."""
    dimension, z = len(shape.center), np.maximum(k * shape.radius, 1e-8)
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
class BoxModes:
    """The orthonormal eigenfunctions of -Δ whose wavenumber is at most ``cutoff``."""

    problem: Problem
    cutoff: float

    @cached_property
    def _per_axis(self) -> list[Array]:
        return [
            (np.arange(int(self.cutoff * length / np.pi) + 1) + walls.count("dirichlet") / 2) * np.pi / length
            for length, walls in zip(self.problem.size, self.problem.walls, strict=True)
        ]

    @cached_property
    def _inside(self) -> np.ndarray:
        return reduce(np.add.outer, [k**2 for k in self._per_axis]) <= self.cutoff**2

    @cached_property
    def wavenumbers(self) -> Array:
        return np.sqrt(reduce(np.add.outer, [k**2 for k in self._per_axis])[self._inside])

    def coefficients(self, shape: Shape) -> Array:
        """∫ shape × mode, in the order of `wavenumbers`."""
        if not has_closed_form(shape, self.problem.size):
            return self._through_splines(shape)[self._inside]
        factors = [self._factor(shape, axis) for axis in range(self.problem.dimension)]
        result = shape.amplitude * reduce(np.multiply.outer, factors)[self._inside]
        if isinstance(shape, Ball | Cone) and len(result):
            result *= _radial_transform(shape, self.wavenumbers)
        return result

    def _factor(self, shape: Shape, axis: int) -> Array:
        k, length = self._per_axis[axis], self.problem.size[axis]
        if isinstance(shape, Gaussian):
            transform = _gaussian_transform(shape.center[axis], shape.width, length, k)
        elif isinstance(shape, Box):
            low, high = np.clip([shape.lower[axis], shape.upper[axis]], 0.0, length)
            transform = (high - low) * np.sinc(k * (high - low) / (2 * np.pi)) * np.exp(0.5j * k * (low + high))
        else:
            assert isinstance(shape, Point | Ball | Cone)
            transform = np.exp(1j * k * shape.center[axis]) * (0 <= shape.center[axis] <= length)
        part = transform.imag if self.problem.walls[axis][0] == "dirichlet" else transform.real
        return part * np.sqrt(np.where(k > 0, 2.0, 1.0) / length)

    def _through_splines(self, shape: Shape) -> Array:
        axes = []
        for k, length, walls in zip(self._per_axis, self.problem.size, self.problem.walls, strict=True):
            knots = np.linspace(0.0, length, max(math.ceil(_CELLS_PER_MODE * len(k)), 16) + 1)
            axes.append(uniform_axis(reflected_splines(knots, _DEGREE, walls), walls))
        load = integrate_shape(shape, [axis.splines for axis in axes])
        for number, (axis, k) in enumerate(zip(axes, self._per_axis, strict=True)):
            load = along(axis.vectors[:, : len(k)].T, load, number)
        return load
