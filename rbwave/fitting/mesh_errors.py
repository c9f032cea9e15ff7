"""A fit shows one discretization error, and its ranges allow for the larger of two."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbwave.arrays import Array
from rbwave.forward.protocol import ErrorEstimate, ForwardModel
from rbwave.progress import task


@dataclass(frozen=True)
class MeshErrors:
    """It holds the error at the best fit, and the largest that training found. Each is None if it is not known."""

    at_best_fit: ErrorEstimate | None
    in_training: ErrorEstimate | None

    @property
    def shown(self) -> ErrorEstimate | None:
        """The fit reports this error, together with its `source`."""
        return self.at_best_fit or self.in_training

    @property
    def source(self) -> str | None:
        if self.at_best_fit:
            return "best fit"
        return "training" if self.in_training else None

    def allowed(self, names: Sequence[str]) -> dict[str, float]:
        """Return the larger error of each trace, because the ranges cover other points than the best fit too."""
        known = [error for error in (self.at_best_fit, self.in_training) if error]
        return {name: float(np.max([error.of(name) for error in known], initial=0.0)) for name in names}


def _restricted(error: ErrorEstimate | None, names: Sequence[str]) -> ErrorEstimate | None:
    return replace(error, traces={name: error.of(name) for name in names}) if error and error.traces else error


def mesh_errors(model: ForwardModel, names: Sequence[str], best_fit: Array | None) -> MeshErrors:
    """Gather the errors of these receivers' traces. Measuring them at ``best_fit``, if it is given, may be slow."""
    measured = None
    if best_fit is not None:
        with task(f"Measuring the {model.wording.mesh}'s error at the best fit"):
            measured = model.measure_error(best_fit)
    return MeshErrors(_restricted(measured, names), _restricted(model.training_error, names))
