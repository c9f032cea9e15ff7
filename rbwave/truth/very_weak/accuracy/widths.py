"""A receiver without a width is one cell wide on a given mesh, and as good as a point on a chosen one."""

import math
from dataclasses import replace

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import warn
from rbwave.problem.geometry.shapes import Point
from rbwave.problem.problem import Problem
from rbwave.problem.tables.schema import SAME_PLACE, show
from rbwave.truth.accuracy.trace_errors import FORERUNNER
from rbwave.truth.very_weak.accuracy.reference import ModalTraces, Reference

#: A default width that changes a trace by more than this deserves a warning.
_NOTICEABLE = 0.01
#: A chosen width may take this fraction of the accuracy. A narrower one would loosen the trace's bound.
_ACCURACY_FRACTION = 0.4


def widths_of(problem: Problem, default: Array) -> Array:
    """Return the widths as (receiver, axis), with a ``default`` for each axis."""
    widths = np.array([receiver.width or math.nan for receiver in problem.receivers])[:, None]
    return np.where(np.isnan(widths), default, widths)


def cell_widths(problem: Problem) -> Array:
    """Return the widths (receiver, axis) on the problem's mesh."""
    assert problem.cells is not None
    return widths_of(problem, np.divide(problem.size, problem.cells))


def _changes(
    reference: Reference, speeds: Array, widths: Array, intended: Array, size: float, limit: float
) -> tuple[Array, Array]:
    """Return how much these ``widths`` change the PDE's traces, without and with the uncertainty."""

    def candidate(cutoff: float, exact: ModalTraces) -> tuple[Array, Array, Array]:
        return reference.traces(cutoff, speeds, widths).values, exact.values, exact.weights

    return reference.errors(candidate, speeds, intended, size, limit / 4)


def warn_of_default_widths(problem: Problem, reference: Reference, speeds: Array, size: float) -> None:
    """Warn where a width of one cell changes a trace. ``size`` is the norm of a typical one."""
    if all(receiver.width for receiver in problem.receivers):
        return
    points = widths_of(problem, np.zeros(problem.dimension))
    changes = _changes(reference, speeds, cell_widths(problem), points, size, _NOTICEABLE)[0]
    count = int(np.count_nonzero(changes > _NOTICEABLE))
    worst = problem.receivers[np.argmax(changes)]
    if count:
        others = f", and {count - 1} more by over {_NOTICEABLE:.0%}" if count > 1 else ""
        warn(
            f"{problem.label}: {worst.key}: the default width of one cell changes the trace of {show(worst.name)} by "
            f"{changes.max():.1%} from the value at its point{others}; add a smaller width to it, or give "
            "discretization.accuracy instead of a mesh"
        )


def _on_point_source(problem: Problem, center: Array) -> bool:
    """Return whether the wave is infinite at this position."""
    places = [term.shape.center for term in problem.terms if isinstance(term.shape, Point)]
    return problem.dimension > 1 and any(math.dist(at, center) <= SAME_PLACE * max(problem.size) for at in places)


def intended_widths(problem: Problem, reference: Reference, cell: float) -> Array:
    """Return the widths that a chosen mesh is judged by: zero where none is given, except on a point source."""
    intended = widths_of(problem, np.zeros(problem.dimension))
    for receiver, center, width in zip(problem.receivers, reference.centers, intended, strict=True):
        if not receiver.width and _on_point_source(problem, center):
            width[:] = cell
            warn(
                f"{problem.label}: {receiver.key}: {show(receiver.name)} lies on a point source, where the wave is "
                f"infinite, so it gets the width {cell:.3g}; add the width that you mean"
            )
    return intended


def narrowed(
    problem: Problem, reference: Reference, intended: Array, cell: float, all_speeds: Array, size: float
) -> Problem:
    """Return the problem with a width for every receiver. ``size`` is the norm of a typical trace."""
    widths = np.where(intended > 0, intended, cell / 4)
    # On a Dirichlet wall the trace must stay a silent one.
    limits = np.minimum(_ACCURACY_FRACTION * problem.accuracy, np.where(reference.on_wall, FORERUNNER / 2, 1.0))
    for speeds in all_speeds:
        for _ in range(16):
            changes, max_changes = _changes(reference, speeds, widths, intended, size, limits.min())
            wide = (changes > np.maximum(limits, (max_changes - changes) / 10)) & (widths[:, 0] > 1e-6 * cell)
            if not wide.any():
                break
            # The change goes with the square of the width, except beside a Dirichlet wall or a kink.
            widths[wide] *= np.maximum(np.sqrt(0.8 * limits[wide] / changes[wide]), 0.05)[:, None]
    pairs = zip(problem.receivers, widths[:, 0].tolist(), strict=True)
    return problem.with_receivers(replace(receiver, width=width) for receiver, width in pairs)
