"""The truth model's error against the PDE at the checked points."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rbwave.arrays import Array
from rbwave.certification.certification_findings import Sample
from rbwave.online.evaluator import Evaluator
from rbwave.truth.contract import PdeError


class Distance(NamedTuple):
    """The truth model's errors against the PDE at one point."""

    #: The wave's absolute error and its kind. Both are None if the figure says that nothing is known.
    absolute: float | None
    kind: str | None
    #: The wave's error and each trace's, relative to their own norms.
    relative: float
    traces: Array | None


def _as_recorded(evaluator: Evaluator, point: Array) -> PdeError | None:
    """Return the wave's error that training measured at this very point, if it did."""
    recorded = evaluator.contents.training.discretization or {}
    for known, value in zip(recorded.get("points", ()), recorded.get("values", ()), strict=True):
        if np.array_equal(known, point):
            return PdeError(point[None], np.array([value]), recorded["kind"])
    return None


def discretization_errors(evaluator: Evaluator, points: Array, norms: Sequence[float]) -> list[Distance | None]:
    """Measure the errors at each point, given the truth solutions' norms. None stands where that is impossible."""
    # One call lets the truth model share its reference between the points, which it then remembers.
    evaluator.truth.pde_error(points)
    distances: list[Distance | None] = []
    for point, norm in zip(points, norms, strict=True):
        found = evaluator.pde_error_at(point) or _as_recorded(evaluator, point)
        if found is None:
            distances.append(None)
            continue
        # The figure is relative to the PDE's norm, which follows by Pythagoras or is at most this.
        relative = found.relative
        if evaluator.contents.terms.orthogonal:
            relative = min(relative, 1 - 1e-12)
            distances.append(Distance(norm * relative / math.sqrt(1 - relative**2), found.kind, relative, found.traces))
        elif relative < 1:
            distances.append(Distance(norm * relative / (1 - relative), "estimate", relative, found.traces))
        else:
            distances.append(Distance(None, None, relative, found.traces))
    return distances


def largest_mesh_error(evaluator: Evaluator, samples: Sequence[Sample]) -> tuple[float | None, str | None]:
    """Return the wave's largest relative error that training or a sample has shown, and its kind."""
    recorded = evaluator.contents.training.discretization
    found = [(recorded["relative"], recorded["kind"])] if recorded else []
    for sample in samples:
        if sample.relative_discretization_error is not None:
            found.append((sample.relative_discretization_error, sample.pde_error_kind or "estimate"))
    return max(found, key=lambda pair: pair[0], default=(None, None))


def largest_trace_errors(evaluator: Evaluator, samples: Sequence[Sample]) -> dict[str, float]:
    """Return, by receiver, the largest relative error that training or a sample has shown."""
    largest = dict(evaluator.trace_errors or {})
    for trace in (trace for sample in samples for trace in sample.traces):
        if trace.relative_discretization_error is not None:
            largest[trace.name] = max(largest.get(trace.name, 0.0), trace.relative_discretization_error)
    return largest
