"""Compute load vectors: the integrals of a shape or a wavelet times each basis function."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array, along
from rbwave.problem.acquisition.wavelets import Wavelet
from rbwave.problem.geometry.shapes import Ball, Box, Cone, Gaussian, GridShape, Point, Shape
from rbwave.problem.grids.grid import Grid
from rbwave.truth.quadrature.adaptive_box import integrate_box
from rbwave.truth.quadrature.adaptive_line import integrate_line
from rbwave.truth.quadrature.cells import Cells, Window, breaks_between, breaks_within
from rbwave.truth.quadrature.products import integrate_product
from rbwave.truth.quadrature.radial import integrate_radial, profile_of
from rbwave.truth.quadrature.sampling import Integrand
from rbwave.truth.quadrature.separable import integrate_gaussian, integrate_interval, integrate_point
from rbwave.truth.quadrature.splines import Splines, gauss_rule, open_splines
from rbwave.truth.quadrature.tensors import along_each

__all__ = ["integrate_gaussian", "integrate_shape", "integrate_wavelet", "square_integral"]


def _factor(shape: Gaussian | Box | Point, index: int, axis: Splines, window: Window | None) -> Array:
    if isinstance(shape, Gaussian):
        return integrate_gaussian(shape.center[index], shape.width, axis, 0, window)
    if isinstance(shape, Box):
        return integrate_interval(shape.lower[index], shape.upper[index], axis, window)
    return integrate_point(shape.center[index], axis, window)


def _hats(grid: Grid) -> list[Splines]:
    """Return on each axis the linear splines whose coefficients are the grid's values."""
    return [open_splines(grid.nodes(axis), 1, ("free", "free")) for axis in range(grid.array.ndim)]


def _hat_loads(hats: Splines, axis: Splines, window: Window | None) -> sp.csr_array:
    """Return the exact integrals (basis function, hat) over the window."""
    breaks = breaks_within(axis, window)
    points, weights = gauss_rule(breaks_between(breaks[0], breaks[-1], breaks, hats.breaks), (axis.degree + 3) // 2)
    return axis.values(points).T @ sp.diags_array(weights) @ hats.values(points)


def integrate_shape(shape: Shape, axes: Sequence[Splines], window: Window | None = None) -> Array:
    """Return ∫ shape × each tensor-product basis function, as an array with one index per axis.

    ``window`` restricts the last axis to the cells between two of its breaks.
    """
    windows = [None] * (len(axes) - 1) + [window]
    if isinstance(shape, Gaussian | Box | Point):
        factors = [_factor(shape, index, axis, windows[index]) for index, axis in enumerate(axes)]
        return reduce(np.multiply.outer, factors[1:], shape.amplitude * factors[0])
    if isinstance(shape, GridShape):
        matrices = map(_hat_loads, _hats(shape.grid), axes, windows)
        return shape.amplitude * np.ascontiguousarray(along_each(matrices, shape.grid.array))
    cells = [Cells.of(axis, part) for axis, part in zip(axes, windows, strict=True)]
    if isinstance(shape, Ball | Cone):
        load = shape.amplitude * integrate_radial(profile_of(shape), shape.center, shape.radius, cells)
    else:
        integrand = Integrand(shape.values, shape.origin)
        load = integrate_line(integrand, cells[0]) if len(axes) == 1 else integrate_box(integrand, cells)
    return np.ascontiguousarray(along_each([axis.extraction.T for axis in axes], load))


def square_integral(shape_a: Shape, shape_b: Shape, size: Sequence[float], window: Window | None = None) -> float:
    """Return ∫ a b over the box from 0 to ``size``, or a ``window`` of its last axis. Neither shape is a point."""
    for shape, other in [(shape_a, shape_b), (shape_b, shape_a)]:
        if isinstance(shape, GridShape):
            axes = _hats(shape.grid)
            nodes = breaks_between(0.0, size[-1], axes[-1].breaks, window or ())
            values = along(axes[-1].values(nodes), shape.grid.array, len(size) - 1)
            axes[-1] = open_splines(nodes, 1, ("free", "free"))
            return shape.amplitude * float(np.vdot(values, integrate_shape(other, axes, window)))
    return integrate_product(shape_a, shape_b, size, window)


def integrate_wavelet(wavelet: Wavelet, time: Splines) -> Array:
    """Return ∫ wavelet × each basis function."""
    integrand = Integrand(wavelet.values, wavelet.origin)
    return integrate_line(integrand, Cells.of(time), wavelet.breaks()) @ time.extraction
