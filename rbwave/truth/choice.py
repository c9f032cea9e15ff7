"""The one place that chooses a truth model. Each is imported only when it is needed."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from rbwave.arrays import Array
from rbwave.truth.contract import Truth

_ASSEMBLIES = {"stepping": "space.assembly", "matrices": "matrices"}


def truth_of(problem: Any, stored: Mapping[str, Array] | None = None, point: Array | None = None) -> Truth:
    """On the problem's mesh, or on one that is chosen for its accuracy over the range and at ``point``.

    ``stored`` is what `Truth.stored` gave for this problem before.
    """
    if problem.method == "very-weak":
        from rbwave.truth.very_weak.truth import VeryWeakTruth

        return VeryWeakTruth(problem, stored, point)
    from rbwave.truth.stepping.truth import SteppingTruth

    assemble = import_module(f"rbwave.truth.stepping.{_ASSEMBLIES[problem.method]}").assemble
    return SteppingTruth(assemble(problem, stored, point), stored)
