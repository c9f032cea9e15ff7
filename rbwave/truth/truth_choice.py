"""The one place that chooses a truth model. Each is imported only when it is needed."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from rbwave.arrays import Array
from rbwave.truth.contract import PdeError, Truth

_ASSEMBLIES = {"stepping": "space.assembly", "matrices": "matrices.matrix_assembly"}


def truth_of(problem: Any, stored: Mapping[str, Array] | None = None, points: Array | None = None) -> Truth:
    """Build the truth model on the problem's mesh, or on one that is chosen for its accuracy.

    A chosen mesh serves the range, and the ``points`` (point, parameter) in particular, which may lie outside it.
    ``stored`` is what `Truth.stored` gave for this problem before.
    """
    if problem.method == "very-weak":
        from rbwave.truth.very_weak.very_weak_truth import VeryWeakTruth

        return VeryWeakTruth(problem, stored, points)
    from rbwave.truth.stepping.stepping_truth import SteppingTruth

    assemble = import_module(f"rbwave.truth.stepping.{_ASSEMBLIES[problem.method]}").assemble
    return SteppingTruth(assemble(problem, stored, points), stored)


def needs_refining(problem: Any, known: PdeError | None, found: PdeError | None) -> bool:
    """Tell whether a chosen mesh, whose ``known`` error met the accuracy, misses it at the points of ``found``."""
    if problem.has_mesh or known is None or found is None:
        return False
    return bool(known.largest <= problem.accuracy < found.largest)


def truth_at(problem: Any, point: Array) -> Truth:
    """Build the truth model for one solve. Its mesh is that of the whole range, unless this misses at the point."""
    low, high = problem.box.ends
    if not ((low <= point) & (point <= high)).all():
        return truth_of(problem, points=point[None])
    truth = truth_of(problem)
    if not problem.has_mesh and needs_refining(problem, truth.pde_error(), truth.pde_error(point[None])):
        return truth_of(problem, points=point[None])
    return truth
