"""The truth model's error against the PDE at the checked points."""

import numpy as np

from rbwave.arrays import Array
from rbwave.online.model import Model
from rbwave.progress import track
from rbwave.truth.very_weak.accuracy.estimate import PdeComparison


def discretization_errors(model: Model, points: Array, norms: Array) -> list[tuple[float, str] | None]:
    """Absolute errors and their kinds, given the truth solutions' norms.

    Where measuring is costly or impossible, the nearest figure from training stands in as an estimate.
    """
    truth, recorded = model._truth, model._contents.training.discretization
    comparison, errors = PdeComparison(truth), []
    for point, norm in track(zip(points, norms, strict=True), "Comparing with the PDE", len(points)):
        found = comparison.at(truth.medium.speeds(point), norm) if comparison.cheap else None
        error = (found.error, found.kind) if found else None
        if error is None and recorded:
            distances = np.linalg.norm((recorded["points"] - point) / np.ptp(truth.medium.box, axis=0), axis=1)
            relative = min(recorded["values"][np.argmin(distances)], 1 - 1e-12)
            # The recorded figure is relative to the PDE's norm, which follows by Pythagoras.
            error = (
                float(norm * relative / np.sqrt(1 - relative**2)),
                "estimate" if distances.min() else recorded["kind"],
            )
        errors.append(error)
    return errors
