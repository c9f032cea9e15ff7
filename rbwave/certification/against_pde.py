"""The truth model's error against the PDE at the checked points."""

import math
from collections.abc import Sequence

import numpy as np

from rbwave.arrays import Array
from rbwave.certification.findings import Sample
from rbwave.online.evaluator import Evaluator
from rbwave.progress import track


def discretization_errors(evaluator: Evaluator, points: Array, norms: Array) -> list[tuple[float, str] | None]:
    """Absolute errors and their kinds, given the truth solutions' norms.

    Where measuring is costly or impossible, the nearest figure from training stands in as an estimate.
    """
    recorded, errors = evaluator.contents.training.discretization, list[tuple[float, str] | None]()
    for point, norm in track(zip(points, norms, strict=True), "Comparing with the PDE", len(points)):
        if found := evaluator.truth.pde_error(point[None], norm[None]):
            relative, kind = found.relative, found.kind
        elif recorded:
            distances = np.linalg.norm((recorded["points"] - point) / np.ptp(evaluator.box.ends, axis=0), axis=1)
            relative, kind = (
                recorded["values"][np.argmin(distances)],
                "estimate" if distances.min() else recorded["kind"],
            )
        else:
            errors.append(None)
            continue
        # The figure is relative to the PDE's norm, which follows by Pythagoras or is at most this.
        if evaluator.contents.terms.orthogonal:
            relative = min(relative, 1 - 1e-12)
            errors.append((float(norm * relative / np.sqrt(1 - relative**2)), kind))
        else:
            errors.append((float(norm * relative / (1 - relative)), "estimate") if relative < 1 else None)
    return errors


def largest_mesh_error(evaluator: Evaluator, samples: Sequence[Sample]) -> tuple[float | None, str | None]:
    """Over the PDE's norm, with its kind: from training, or from a sample where that is worse."""
    recorded = evaluator.contents.training.discretization
    found = [(recorded["relative"], recorded["kind"])] if recorded else []
    for each in samples if evaluator.contents.terms.orthogonal else ():
        if each.discretization_error and math.isfinite(whole := math.hypot(each.norm, each.pde_error or 0.0)):
            found.append((each.discretization_error / whole, each.pde_error_kind))
    return max(found, key=lambda pair: pair[0], default=(None, None))
