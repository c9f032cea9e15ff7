"""Loads: the integrals of a shape or a wavelet times each basis function."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from rbwave.arrays import Array, along
from rbwave.problem.acquisition.wavelets import Wavelet
from rbwave.problem.geometry.shapes import Ball, Box, Cone, Gaussian, GridShape, Point, Shape
from rbwave.truth.quadrature.adaptive_box import integrate_box
from rbwave.truth.quadrature.adaptive_line import integrate_line
from rbwave.truth.quadrature.cells import Cells, Window, breaks_between
from rbwave.truth.quadrature.gridded import hats, integrate_grid
from rbwave.truth.quadrature.products import integrate_product
from rbwave.truth.quadrature.radial import integrate_radial, profile_of
from rbwave.truth.quadrature.sampling import Integrand
from rbwave.truth.quadrature.separable import integrate_gaussian, integrate_interval, integrate_point
from rbwave.truth.quadrature.splines import Splines, open_splines

__all__ = ["integrate_gaussian", "integrate_shape", "integrate_wavelet", "square_integral"]


def _factor(shape: Gaussian | Box | Point, index: int, axis: Splines, window: Window | None) -> Array:
    if isinstance(shape, Gaussian):
        return integrate_gaussian(shape.center[index], shape.width, axis, 0, window)
    if isinstance(shape, Box):
        return integrate_interval(shape.lower[index], shape.upper[index], axis, window)
    return integrate_point(shape.center[index], axis, window)


def integrate_shape(shape: Shape, axes: Sequence[Splines], window: Window | None = None) -> Array:
    """∫ shape × each tensor-product basis function, as an array with one index per axis.

    ``window`` restricts the last axis to the cells between two of its breaks.
    """
    windows = [None] * (len(axes) - 1) + [window]
    if isinstance(shape, Gaussian | Box | Point):
        factors = [_factor(shape, index, axis, windows[index]) for index, axis in enumerate(axes)]
        return reduce(np.multiply.outer, factors[1:], shape.amplitude * factors[0])
    if isinstance(shape, GridShape):
        return shape.amplitude * integrate_grid(shape.grid, axes, windows)
    cells = [Cells.of(axis, part) for axis, part in zip(axes, windows, strict=True)]
    if isinstance(shape, Ball | Cone):
        load = shape.amplitude * integrate_radial(profile_of(shape), shape.center, shape.radius, cells)
    else:
        integrand = Integrand(shape.values, shape.origin)
        load = integrate_line(integrand, cells[0]) if len(axes) == 1 else integrate_box(integrand, cells)
    for index, axis in enumerate(axes):
        load = along(axis.extraction.T, load, index)
    return np.ascontiguousarray(load)


def square_integral(shape_a: Shape, shape_b: Shape, size: Sequence[float], window: Window | None = None) -> float:
    """∫ a b over the box from 0 to ``size``, or over a ``window`` of its last axis. Neither shape is a point."""
    for shape, other in [(shape_a, shape_b), (shape_b, shape_a)]:
        if isinstance(shape, GridShape):
            axes = hats(shape.grid)
            nodes = breaks_between(0.0, size[-1], axes[-1].breaks, window or ())
            values = along(axes[-1].values(nodes), shape.grid.array, len(size) - 1)
            axes[-1] = open_splines(nodes, 1, ("free", "free"))
            return shape.amplitude * float(np.vdot(values, integrate_shape(other, axes, window)))
    return integrate_product(shape_a, shape_b, size, window)


def integrate_wavelet(wavelet: Wavelet, time: Splines) -> Array:
    """∫ wavelet × each basis function."""
    integrand = Integrand(wavelet.values, wavelet.origin)
    return integrate_line(integrand, Cells.of(time), wavelet.breaks()) @ time.extraction
