"""The truth model's error against the PDE at the checked points."""

import numpy as np

from rbwave.arrays import Array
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
        relative = min(relative, 1 - 1e-12)
        share = np.sqrt(1 - relative**2) if evaluator.contents.terms.orthogonal else 1 - relative
        errors.append((float(norm * relative / share), kind))
    return errors
