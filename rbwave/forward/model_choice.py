"""Only this module chooses the forward model of a problem. Each is imported only when it is needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

from rbwave.arrays import Array
from rbwave.cluster import mapper_for
from rbwave.errors import InputError
from rbwave.forward.direct import DirectModel
from rbwave.problem.problem import Problem
from rbwave.problem.protocol import WaveProblem
from rbwave.truth.layered.scope import obstacle

#: The layered solver aims at this fraction of the problem's accuracy, since its cost grows slowly.
_LAYERED_FRACTION = 0.1
_MAX_TOLERANCE = 1e-2
_MIN_TOLERANCE = 1e-8


def layered_model(problem: WaveProblem, points: Array | None = None) -> DirectModel:
    """Return the layered solver as a forward model, or raise `InputError` if it does not apply."""
    if reason := obstacle(problem):
        raise InputError(f"{problem.label}: the layered solver does not cover {reason}; leave out --solver layered")
    from rbwave.forward.layered import LayeredModel

    tolerance = min(max(_LAYERED_FRACTION * problem.accuracy, _MIN_TOLERANCE), _MAX_TOLERANCE)
    return LayeredModel(cast(Problem, problem), tolerance, points)


@contextmanager
def forward_model(problem: WaveProblem, scheduler: Any = None, points: Array | None = None) -> Iterator[DirectModel]:
    """Yield the cheapest forward model that needs no training: the layered solver, or else full simulations.

    Simulations run on the Dask cluster of ``scheduler``, if one is given, and their mesh is confirmed at ``points``.
    """
    if not problem.receivers:
        raise InputError(f"{problem.label}: there are no receivers to record traces; add a [[receiver]] table")
    if obstacle(problem) is None:
        yield layered_model(problem)
        return
    from rbwave.forward.simulation import SimulationModel, forget_truths

    with mapper_for(scheduler) as mapper:
        try:
            yield SimulationModel(problem, mapper, points)
        finally:
            forget_truths()
