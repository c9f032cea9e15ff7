"""Mistakes in a well-formed problem. Those that leave no wave or trace are errors, the rest warnings."""

import math
from collections.abc import Iterator

import numpy as np

from rbwave.errors import InputError
from rbwave.problem.acquisition.signals import Signal, survey
from rbwave.problem.acquisition.sources import Term
from rbwave.problem.acquisition.wavelets import Wavelet
from rbwave.problem.geometry import shapes
from rbwave.problem.geometry.shapes import Ball, Box, Cone, Formula, Gaussian, PlaneWave, Point, Shape
from rbwave.problem.geometry.walls import CLOSED, axis_and_end
from rbwave.problem.medium.anchors import check_sweeps
from rbwave.problem.medium.regions import hidden_regions
from rbwave.problem.parameters.bindings import errors_at, point_text
from rbwave.problem.parameters.formula import evaluate
from rbwave.problem.parameters.user_functions import probe_points, refuse_where
from rbwave.problem.physics import Physics
from rbwave.problem.range_checks import check_ranges
from rbwave.problem.tables.advice import set_key, show
from rbwave.problem.tables.schema import AXES, SAME_PLACE, BadKey, is_scaled_well

Place = tuple[float, ...]

#: A Gaussian is below 2e-8 of its peak beyond this many widths, and about 1% at half as many.
_GAUSSIAN_REACH = 6.0
#: Intervals per axis on which formulas are tried, by dimension.
_PROBES = {1: 1000, 2: 200, 3: 40}
#: Of many warnings of one kind, so many are shown.
_MAX_SHOWN = 3


def review(problem: Physics) -> list[str]:
    """Raise for the first error, or return the warnings."""
    if not problem.terms:
        raise BadKey("", "there is no data, so the wave is zero; add [initial.displacement] or a [[source]]")
    check_ranges(problem)
    for term in problem.terms:
        _check_inside(problem, term)
    at_corners = dict(_signals_at_corners(problem))
    signals = {term.key: survey(term.wavelet, problem.duration) for term in problem.terms if term.wavelet}
    active = [term for term in problem.terms if _may_be_nonzero(problem, term.shape)]
    silent = [(term.key, signal.silence) for term in active if (signal := signals.get(term.key)) and signal.silence]
    if not active:
        raise BadKey("", "the initial data and the sources are all zero; give a nonzero amplitude and shape")
    if len(silent) == len(active):
        raise BadKey(*silent[0])
    active = [term for term in active if term.key not in dict(silent)]
    for term in problem.terms:
        if term.shot and term.shot not in {other.shot for other in active}:
            fix = dict(silent).get(term.key, "give it a nonzero amplitude and shape")
            raise BadKey(term.key, f"the shot {show(term.shot)} has no wave: {fix}")
    active_signals = {term.key: signals[term.key] for term in active if term.wavelet}
    groups = [
        list(_source_places(problem)),
        list(_receiver_places(problem)),
        [f"{key}: {silence}" for key, silence in silent],
        [f"{key}: {signal.cut}" for key, signal in active_signals.items() if signal.cut],
        [f"{key}: {note}" for key, signal in at_corners.items() if (note := signal.silence or signal.cut)][:1],
        list(_coarse_recording(problem, active_signals | at_corners)),
        list(_short_duration(problem, active, active_signals)),
        list(hidden_regions(problem.regions, problem.size)),
    ]
    check_sweeps(problem)
    return [message for group in groups for message in _abridged(group)]


def _signals_at_corners(problem: Physics) -> Iterator[tuple[str, Signal]]:
    """Check each term at the corners of the ranges that it names, and yield the wavelets that differ there."""
    middle = problem.box.named(problem.box.middle)
    for number, term in enumerate(problem.terms):
        binding = problem.bindings.get(term.key)
        seen: list[Wavelet | None] = [term.wavelet]
        for corner in binding.corners() if binding else ():
            moved = problem.acquisition_at(middle | corner)[0][number]
            with errors_at(corner):
                _check_inside(problem, moved)
            if moved.wavelet and moved.wavelet not in seen:
                seen.append(moved.wavelet)
                yield f"{term.key} at {point_text(corner)}", survey(moved.wavelet, problem.duration)


def _abridged(messages: list[str]) -> list[str]:
    if len(messages) <= _MAX_SHOWN:
        return messages
    return [*messages[: _MAX_SHOWN - 1], f"{messages[_MAX_SHOWN - 1]} (and {len(messages) - _MAX_SHOWN} more like it)"]


def _gap(lower: Place, upper: Place, other_lower: Place, other_upper: Place) -> float:
    """Return the distance between two boxes."""
    sides = zip(lower, upper, other_lower, other_upper, strict=True)
    return math.hypot(*(max(low - other_high, other_low - high, 0.0) for low, high, other_low, other_high in sides))


def _outside(problem: Physics, place: Place) -> float:
    return _gap(place, place, (0.0,) * problem.dimension, problem.size)


def _box(problem: Physics) -> str:
    return "the box " + " x ".join(f"[0, {size:.15g}]" for size in problem.size)


def _change_wall(wall: str, kind: str) -> str:
    entry = f'{wall} = "{kind}"'
    return f"set {entry} in domain.boundary (add boundary = {{ {entry} }} under [domain] if it is missing)"


def _dirichlet_wall(problem: Physics, place: Place) -> str | None:
    for axis, position, size, walls in zip(AXES, place, problem.size, problem.walls, strict=False):
        for end, wall_at, wall in zip(("min", "max"), (0.0, size), walls, strict=True):
            if wall == "dirichlet" and abs(position - wall_at) <= SAME_PLACE * size:
                fix = _change_wall(f"{axis}_{end}", "neumann")
                return f"lies on the Dirichlet wall {axis}_{end}, where the field is zero; move it inside, or {fix}"
    return None


def _check_inside(problem: Physics, term: Term) -> None:
    outside = False
    match shape := term.shape:
        case Box():
            lower, upper = shape.bounding_box(problem.size)
            outside = bool((lower == upper).any())
        case Gaussian() | Ball() | Cone():
            outside = _outside(problem, shape.center) >= _radius(shape, _GAUSSIAN_REACH)
        case Point():
            outside = _outside(problem, shape.center) > 0
            if not outside and (message := _dirichlet_wall(problem, shape.center)):
                raise BadKey(term.key, f"the point {message}")
        case PlaneWave(wall=wall):
            axis, end = axis_and_end(wall)
            if problem.walls[axis][end] in CLOSED:
                fix = f"{_change_wall(wall, 'absorbing')}, or give the wall an impedance"
                raise BadKey(f"{term.key}.wall", f"a plane wave cannot enter through the closed wall {wall}; {fix}")
    if outside:
        raise BadKey(term.key, f"the shape lies wholly outside {_box(problem)}; move it in, or check the units")


def _radius(shape: Gaussian | Ball | Cone, widths: float) -> float:
    return widths * shape.width if isinstance(shape, Gaussian) else shape.radius


def _may_be_nonzero(problem: Physics, shape: Shape) -> bool:
    """Return False for a shape that is surely zero. Formulas and functions are tried, so that they fail early."""
    if isinstance(shape, Formula | shapes.CallableShape):
        count = _PROBES[problem.dimension] // (1 if isinstance(shape, Formula) else 4)
        values = shape.values(*np.ix_(*(size * probe_points(0.0, 1.0, count) for size in problem.size)))
        if isinstance(shape, Formula):
            # Poles are mostly on walls and at round numbers.
            grids = np.ix_(*(size * np.arange(count + 1) / count for size in problem.size))
            named = dict(zip(AXES, grids, strict=False))
            refuse_where(np.isinf(evaluate(shape.formula, named)), named, shape.origin)
            # A formula in x, y or z may be nonzero between the probes. Its load will tell.
            if not values.any() and not set(shape.formula) & set(AXES):
                return False
    if isinstance(shape, shapes.GridShape):
        peak = abs(shape.amplitude) * max(-shape.grid.low, shape.grid.high)
        if not is_scaled_well(peak):
            raise InputError(f"{shape.origin}: the grid peaks at {peak:g}, not 1e-60 to 1e60; choose other units")
        return peak != 0
    return shape.amplitude != 0


def _source_places(problem: Physics) -> Iterator[str]:
    for term in problem.terms:
        if term.kind == "source" and isinstance(term.shape, Gaussian | Ball | Cone):
            if _outside(problem, term.shape.center):
                yield f"{term.key}: the center is outside {_box(problem)}; move it in, or only its edge acts"
            elif message := _dirichlet_wall(problem, term.shape.center):
                yield f"{term.key}: the center {message}"


def _receiver_places(problem: Physics) -> Iterator[str]:
    for receiver in problem.receivers:
        key = receiver.key
        name = show(receiver.name)
        sides = zip(receiver.center, problem.size, strict=True)
        if any(not -SAME_PLACE <= position / size <= 1 + SAME_PLACE for position, size in sides):
            raise BadKey(key, f"{name} lies outside {_box(problem)}; move it inside, or check the units")
        if message := _dirichlet_wall(problem, receiver.center):
            yield f"{key}: {name} {message}"


def _coarse_recording(problem: Physics, signals: dict[str, Signal]) -> Iterator[str]:
    if problem.receivers and signals:
        key = max(signals, key=lambda key: signals[key].bandwidth)
        needed = math.ceil(2 * signals[key].bandwidth * problem.duration) + 1
        if problem.samples < needed:
            fix = set_key("recording.samples", f"at least {needed}")
            yield (
                f"recording.samples: {problem.samples} is too coarse for the wavelet of {key}, which has "
                f"frequencies up to {signals[key].bandwidth:.3g}; {fix}, or check the units"
            )


def _distance(problem: Physics, shape: Shape, place: Place) -> float:
    """Return the distance from ``place`` to where the shape is noticeable, and zero or less if that is not known."""
    match shape:
        case Box():
            return _gap(shape.lower, shape.upper, place, place)
        case Gaussian() | Ball() | Cone():
            return math.dist(shape.center, place) - _radius(shape, _GAUSSIAN_REACH / 2)
        case Point():
            return math.dist(shape.center, place)
        case PlaneWave():
            axis, end = axis_and_end(shape.wall)
            return abs(end * problem.size[axis] - place[axis])
    return 0.0


def _short_duration(problem: Physics, terms: list[Term], signals: dict[str, Signal]) -> Iterator[str]:
    in_regions = [problem.range_of(region.material.speed)[1] for region in problem.regions]
    fastest = max([layer.high for layer in problem.layers] + in_regions)
    earliest = math.inf
    lowest = {name: low for name, (low, _) in problem.parameters.items()}
    wall_travel = problem.size[-1] - problem.interfaces(lowest)[-1]
    for receiver in problem.receivers:
        reach = wall_travel + _GAUSSIAN_REACH / 2 * (receiver.width or 0.0)
        for term in terms:
            travel = max(0.0, _distance(problem, term.shape, receiver.center) - reach) / fastest
            earliest = min(earliest, travel + (signals[term.key].onset if term.wavelet else 0.0))
        if earliest < problem.duration:
            return
    if problem.receivers:
        yield (
            f"domain.duration: {problem.duration:g} is too short for the wave to reach any receiver, "
            f"which takes at least {earliest:.3g} at the highest speed; lengthen it, or check the units"
        )
