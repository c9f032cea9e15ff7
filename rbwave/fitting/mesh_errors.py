"""The discretization errors that a fit shows, and those that its ranges allow for."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError, InputError, RbwaveWarning
from rbwave.online.evaluator import Evaluator
from rbwave.progress import task


@dataclass(frozen=True)
class MeshError:
    """The truth model's estimated relative error against the PDE, of the whole wave and of each fitted trace."""

    wave: float
    traces: dict[str, float] | None
    #: As `PdeError.kind`.
    kind: str | None

    def of(self, name: str) -> float:
        """Return a trace's error. The whole wave's stands in if the traces have none."""
        return self.traces[name] if self.traces else self.wave


@dataclass(frozen=True)
class MeshErrors:
    """The error at the best fit, and the largest that training found. Each is None if it is not known."""

    at_best_fit: MeshError | None
    in_training: MeshError | None

    @property
    def shown(self) -> MeshError | None:
        """The fit reports this error, together with its `source`."""
        return self.at_best_fit or self.in_training

    @property
    def source(self) -> str | None:
        return "best fit" if self.at_best_fit else "training" if self.in_training else None

    def allowed(self, names: Sequence[str]) -> dict[str, float]:
        """Return the larger error of each trace, because the ranges cover other points than the best fit too."""
        known = [error for error in (self.at_best_fit, self.in_training) if error]
        return {name: float(np.max([error.of(name) for error in known], initial=0.0)) for name in names}


def _in_training(evaluator: Evaluator, names: Sequence[str]) -> MeshError | None:
    if evaluator.discretization_error is None:
        return None
    traces = evaluator.trace_errors and {name: evaluator.trace_errors[name] for name in names}
    kind = (evaluator.contents.training.discretization or {}).get("kind")
    return MeshError(evaluator.discretization_error, traces or None, kind)


def _measured(evaluator: Evaluator, names: Sequence[str], point: Array) -> MeshError | None:
    try:
        # Training has already given the warnings about the problem and its mesh.
        with (
            task("Measuring the mesh's error at the best fit"),
            warnings.catch_warnings(action="ignore", category=RbwaveWarning),
        ):
            found = evaluator.pde_error_at(point)
    except (InputError, MemoryError, ConvergenceError):
        # A model may come from a larger machine, and the fit needs no full solve otherwise.
        return None
    if found is None:
        return None
    if found.traces is None:
        return MeshError(found.relative, None, found.kind)
    by_name = dict(zip(evaluator.trace_space.names, map(float, found.traces), strict=True))
    return MeshError(found.relative, {name: by_name[name] for name in names}, found.kind)


def mesh_errors(evaluator: Evaluator, names: Sequence[str], best_fit: Array | None) -> MeshErrors:
    """Gather the errors of these receivers' traces. Measuring them at ``best_fit``, if given, takes full solves."""
    measured = None if best_fit is None else _measured(evaluator, names, best_fit)
    return MeshErrors(measured, _in_training(evaluator, names))
