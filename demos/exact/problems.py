"""Problems that have exact traces, and those traces. Each has one source, with a Ricker wavelet."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import rbwave

from .laplace import Array, ricker, traces_of
from .layers import Slab, Stack
from .open_space import Shell, free_response, scattered_response


def open_box(size: list[float], duration: float, source: list[float], receivers: Any, **more: Any) -> rbwave.Problem:
    """Water of speed 1, in which the wavelet's wavelength is 1. ``width`` makes the source a Gaussian."""
    shape = {"shape": "gaussian", "width": more.pop("width")} if "width" in more else {"shape": "point"}
    return rbwave.Problem(
        domain={"size": size, "duration": duration, "boundary": "absorbing"},
        medium={"speed": 1.0, "density": 1.0} | more.pop("medium", {}),
        source=[shape | {"center": source, "wavelet": "ricker", "frequency": 1.0}],
        receiver=[{"name": f"R{number}", "center": center, "width": 0} for number, center in enumerate(receivers)],
        **more,
    )


def round_body(dimension: int, radius: float, speed: Any, density: Any, **more: Any) -> rbwave.Problem:
    """A disc or a ball in open water, with a point source before it and receivers half way around it."""
    center, angles = np.full(dimension, radius + 0.5) + 0.5 * np.eye(dimension)[0], np.linspace(0, np.pi, 7)[:-1]
    around = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])[:, :dimension]
    body = {"name": "body", "shape": "ball", "center": center, "radius": radius, "speed": speed, "density": density}
    source, receivers = center - (radius + 0.6) * np.eye(dimension)[0], center + (radius + 0.4) * around
    size = (center + radius + 0.5).tolist()
    return open_box(
        size, more.pop("duration", 3.5 + 3.5 * radius), source.tolist(), receivers, medium={"region": [body]}, **more
    )


def stack_of(problem: rbwave.Problem, values: Mapping[str, float]) -> Stack:
    slabs = []
    for layer, thickness in zip(problem.layers, np.diff(problem.interfaces(values)), strict=True):
        given = {word: values.get(value, value) for word, value in layer.material.given.items()}
        if "impedance" in given:
            given["density"] = given.pop("impedance") / given["speed"]
        slabs.append(Slab(thickness, **given))
    names = [f"{'xyz'[problem.dimension - 1]}_{end}" for end in ("min", "max")]
    first, last = (problem.wall_impedances.get(*pair) for pair in zip(names, problem.walls[-1], strict=True))
    return Stack(slabs, (values.get(first, first), values.get(last, last)), problem.wave, problem.frequency or 1.0)


def exact_traces(problem: rbwave.Problem, values: Mapping[str, float]) -> Array:
    """(receiver, sample), for layers in 1D or under a plane wave, for open layers in 2D, or for an `open_box`.

    The regions of an open box are concentric balls, from the largest to the smallest.
    """
    (term,), stack = problem.terms, stack_of(problem, values)
    receivers = np.array([receiver.center for receiver in problem.receivers])
    source, width = np.array(getattr(term.shape, "center", [])), getattr(term.shape, "width", 0.0)
    speed = max(slab.speed for slab in stack.slabs)

    def response(s: Array) -> Array:
        if len(source) < 2:
            return stack.response(s, receivers[:, -1].tolist(), source[0] if len(source) else None)
        if problem.layered:
            across = np.arange(0.0, 5 / width, 2 * np.pi / (problem.size[0] + 1.2 * speed * problem.duration))
            return stack.plane_response(s, source, width, receivers, across)
        total = free_response(s, source, receivers, speed, width)
        shells = []
        for region in reversed(problem.regions):
            given = {word: values.get(value, value) for word, value in region.material.given.items()}
            density = given["impedance"] / given["speed"] if "impedance" in given else given["density"]
            shells.append(Shell(region.shape.radius, given["speed"] / speed, density / stack.slabs[0].density))
        if shells:
            center = problem.regions[0].shape.center
            total += scattered_response(s, source - center, receivers - center, speed, shells)
        return total

    times, frequency = np.linspace(0.0, problem.duration, problem.samples), term.wavelet.frequency
    return term.shape.amplitude * traces_of(response, ricker(frequency), times, 4.5 * frequency)
