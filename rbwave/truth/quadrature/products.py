"""Compute the L2 product of two shapes over a box."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.sparse import eye_array

from rbwave.arrays import Array
from rbwave.problem.geometry.shapes import Ball, Box, Cone, Gaussian, Shape
from rbwave.truth.quadrature.adaptive_box import integrate_box
from rbwave.truth.quadrature.adaptive_line import integrate_line
from rbwave.truth.quadrature.cells import Cells, Window, gauss_between
from rbwave.truth.quadrature.radial import integrate_radial, profile_of
from rbwave.truth.quadrature.sampling import Integrand
from rbwave.truth.quadrature.separable import REACH, gaussian_rule
from rbwave.truth.quadrature.splines import Splines

Round = Ball | Cone


def _is_inside(shape: Round, region: Array) -> bool:
    corners = shape.bounding_box(None)
    return np.array_equal(np.clip(corners, *region), corners)


def _near(shape: Gaussian, region: Array) -> Array:
    """Return the part of the region in which a Gaussian is above round-off, relative to its largest value there."""
    reach = np.hypot(np.clip(shape.center, *region) - shape.center, REACH * shape.width)
    return np.clip([shape.center - reach, shape.center + reach], *region)


def _constants(region: Array) -> list[Cells]:
    return [Cells.constant(*ends) for ends in region.T]


def _separable(gaussians: list[Gaussian], region: Array) -> float:
    """Integrate a product of up to two Gaussians, which is a Gaussian again."""
    if not gaussians:
        return float(np.prod(region[1] - region[0]))
    center = np.array(gaussians[0].center)
    width = gaussians[0].width
    height = 1.0
    for other in gaussians[1:]:
        joint = math.hypot(width, other.width)
        offset = other.center - center
        height = math.exp(-np.sum((offset / joint) ** 2) / 2)
        center = center + offset * (width / joint) ** 2
        width = width * other.width / joint
    rules = (gaussian_rule(middle, width, ends, 0) for middle, ends in zip(center, region.T, strict=True))
    return height * math.prod(weights.sum() for _, weights in rules)


def _round_gaussian(shape: Round, gaussian: Gaussian, region: Array) -> float:
    """The Gaussian's factors become splines, against which the round shape's load is known."""
    cells = []
    factors = []
    for middle, (lower, upper) in zip(gaussian.center, region.T, strict=True):
        x = np.linspace(0.0, upper - lower, min(10 + math.ceil(4 * (upper - lower) / gaussian.width), 82))
        spline = make_interp_spline(x, np.exp(-(((lower - middle + x) / gaussian.width) ** 2) / 2), k=9)
        cells.append(Cells.of(Splines(spline.t, spline.k, eye_array(len(x), format="csr"))))
        factors.append(spline.c)
    load = integrate_radial(profile_of(shape), tuple(shape.center - region[0]), shape.radius, cells)
    for factor in reversed(factors):
        load = load @ factor
    return float(load)


def _lens(inner: Round, other: Round, name: str) -> float:
    """Integrate two round shapes with different centres, in 2D or 3D, by shells about the first, which is uncut."""
    apart = math.dist(inner.center, other.center)
    dimension = len(inner.center)

    def shell(radii: Array) -> Array:
        r = radii.ravel()
        opening = np.arccos(np.clip((r**2 + apart**2 - other.radius**2) / (2 * r * apart), -1, 1))
        # The rule is graded towards the angle 0, where the other shape's tip lies.
        edges = np.append(0.0, 3.0 ** np.arange(-5, 1))
        nodes, weights = (part.ravel() for part in gauss_between(edges[:-1], edges[1:], 10))
        angle = np.outer(opening, nodes)
        r = r[:, None]
        distance = np.sqrt((r - apart) ** 2 + 4 * r * apart * np.sin(angle / 2) ** 2)
        measure = 2 * r if dimension == 2 else 2 * np.pi * r**2 * np.sin(angle)
        values = profile_of(inner)(r) * profile_of(other)(distance) * measure
        return (values @ weights * opening).reshape(radii.shape)

    kinks = [apart, abs(apart - other.radius), apart + other.radius]
    return integrate_line(Integrand(shell, name), Cells.constant(0.0, inner.radius), kinks).item()


def _polar(inner: Round, other: Shape, name: str) -> float:
    """Integrate an uncut round shape times any other, in polar coordinates, in which the first is smooth."""

    def integrand(r: Array, turn: Array, polar: Array | None = None) -> Array:
        ring = r if polar is None else r * np.sin(polar)
        offsets = [ring * np.cos(turn), ring * np.sin(turn)] + ([] if polar is None else [r * np.cos(polar)])
        values = other.values(*(middle + x for middle, x in zip(inner.center, offsets, strict=True)))
        return values * (profile_of(inner)(r) * (r if polar is None else r * ring))

    ends = [inner.radius, 2 * np.pi, np.pi][: len(inner.center)]
    return integrate_box(Integrand(integrand, name), [Cells.constant(0.0, end) for end in ends]).item()


def integrate_product(shape_a: Shape, shape_b: Shape, size: Sequence[float], window: Window | None = None) -> float:
    """Return ∫ a b over the box from 0 to ``size``, or a ``window`` of its last axis, except for points and grids.

    Pairs of built-in shapes have their own rules, except two round shapes with different centres that both
    stick out of the box. Those, formulas and callables go to the adaptive rules.
    """
    dimension = len(size)
    pair = (shape_a, shape_b)
    region = np.array([np.zeros(dimension), size])
    region[:, -1] = window or region[:, -1]
    rounds = [shape for shape in pair if isinstance(shape, Round)]
    uncut = [shape for shape in rounds if _is_inside(shape, region)]
    for shape in pair:
        if isinstance(shape, Box | Round):
            region = np.clip(shape.bounding_box(None), *region)
    if np.any(region[0] >= region[1]):
        return 0.0
    amplitude = shape_a.amplitude * shape_b.amplitude
    gaussians = [shape for shape in pair if isinstance(shape, Gaussian)]
    if all(isinstance(shape, Gaussian | Box) for shape in pair):
        return float(amplitude * _separable(gaussians, region))
    if gaussians:
        region = _near(gaussians[0], region)

    name = f"{shape_a.origin} " + ("squared" if shape_a == shape_b else f"times {shape_b.origin}")
    product = Integrand(lambda *x: shape_a.values(*x) * shape_b.values(*x), name)
    if dimension == 1:
        return integrate_line(product, _constants(region)[0], [shape.center[0] for shape in rounds]).item()
    if rounds and gaussians and not (uncut and uncut[0].radius < 10 * gaussians[0].width):
        return amplitude * _round_gaussian(rounds[0], gaussians[0], region)
    if all(isinstance(shape, Round | Box) for shape in pair):
        if rounds[0].center == rounds[-1].center:
            profile = profile_of(*rounds)
            radius = min(shape.radius for shape in rounds)
            return amplitude * integrate_radial(profile, rounds[0].center, radius, _constants(region)).item()
        if math.dist(rounds[0].center, rounds[1].center) >= rounds[0].radius + rounds[1].radius:
            return 0.0
    if uncut:
        inner = min(uncut, key=lambda shape: shape.radius)
        other = shape_b if inner is shape_a else shape_a
        if isinstance(other, Round):
            return amplitude * _lens(inner, other, name)
        return inner.amplitude * _polar(inner, other, name)
    return integrate_box(product, _constants(region)).item()
