"""The truth model's discretization error at the checked points."""

from collections.abc import Sequence

import numpy as np

from rbwave.arrays import Array
from rbwave.certification.certification_findings import Sample
from rbwave.online.evaluator import Evaluator
from rbwave.truth.results import PdeError


def _recorded_error(evaluator: Evaluator, point: Array) -> PdeError | None:
    """Return the wave's error that training measured at this very point, if it did."""
    recorded = evaluator.contents.training.discretization or {}
    for known, value in zip(recorded.get("points", ()), recorded.get("values", ()), strict=True):
        if np.array_equal(known, point):
            return PdeError(point[None], np.array([value]), recorded["kind"])
    return None


def discretization_errors(evaluator: Evaluator, points: Array) -> list[PdeError | None]:
    """Measure the relative errors at each point. None stands where that is impossible."""
    # One call lets the truth model use one reference solution for all points, whose errors it then remembers.
    evaluator.truth.pde_error(points)
    return [evaluator.pde_error_at(point) or _recorded_error(evaluator, point) for point in points]


def largest_mesh_error(evaluator: Evaluator, samples: Sequence[Sample]) -> tuple[float | None, str | None]:
    """Return the wave's largest relative error that training or a sample has shown, and its kind."""
    recorded = evaluator.contents.training.discretization
    errors = [(recorded["relative"], recorded["kind"])] if recorded else []
    for sample in samples:
        if sample.relative_discretization_error is not None:
            errors.append((sample.relative_discretization_error, sample.pde_error_kind or "estimate"))
    return max(errors, key=lambda pair: pair[0], default=(None, None))


def largest_trace_errors(evaluator: Evaluator, samples: Sequence[Sample]) -> dict[str, float]:
    """Return, by receiver, the largest relative error that training or a sample has shown."""
    largest = dict(evaluator.trace_errors or {})
    for trace in (trace for sample in samples for trace in sample.traces):
        if trace.relative_discretization_error is not None:
            largest[trace.name] = max(largest.get(trace.name, 0.0), trace.relative_discretization_error)
    return largest
