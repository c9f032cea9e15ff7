"""Only this module chooses a truth model. Each is imported only when it is needed."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, cast

from rbwave.arrays import Array, within
from rbwave.problem.protocol import WaveProblem
from rbwave.truth.contract import Truth
from rbwave.truth.results import PdeError

if TYPE_CHECKING:
    from rbwave.problem.problem import Problem

#: For each method that steps in time, this module of `rbwave.truth.stepping` has its function ``assemble``.
_ASSEMBLIES = {"stepping": "space.assembly", "matrices": "matrices.matrix_assembly"}


def truth_of(problem: WaveProblem, stored: Mapping[str, Array] | None = None, points: Array | None = None) -> Truth:
    """Build the truth model on the problem's mesh, or on one that is chosen for its accuracy.

    A chosen mesh serves the range, and the ``points`` (point, parameter) in particular, which may lie outside it.
    ``stored`` is what `Truth.stored` gave for this problem before. The problem must have been `placed`.
    """
    problem.check_affine()
    if problem.method == "very-weak":
        from rbwave.truth.very_weak.very_weak_truth import VeryWeakTruth

        return VeryWeakTruth(cast("Problem", problem), stored, points)
    from rbwave.truth.stepping.stepping_truth import SteppingTruth

    assemble = import_module(f"rbwave.truth.stepping.{_ASSEMBLIES[problem.method]}").assemble
    return SteppingTruth(assemble(problem, stored, points), stored)


def needs_refining(problem: WaveProblem, known: PdeError | None, measured: PdeError | None) -> bool:
    """Tell whether a chosen mesh, whose ``known`` error met the accuracy, misses it at the points of ``measured``."""
    if problem.has_mesh or known is None or measured is None:
        return False
    return bool(known.largest <= problem.accuracy < measured.largest)


def truth_at(problem: WaveProblem, point: Array) -> Truth:
    """Build the truth model for one solve. Its mesh is that of the whole range, unless this misses at the point."""
    if not within(problem.box.ends, point):
        return truth_of(problem, points=point[None])
    truth = truth_of(problem)
    if not problem.has_mesh and needs_refining(problem, truth.pde_error(), truth.pde_error(point[None])):
        return truth_of(problem, points=point[None])
    return truth
