"""The trained model. Whatever a plain query does not need is imported only when it is used."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.online.contents import Contents, read_contents
from rbwave.online.queries import Answer, answer_batch, broken_model, trace_batch
from rbwave.online.reduced import widen
from rbwave.online.traces import Observer, Traces

if TYPE_CHECKING:
    from rbwave.fit.result import Fit
    from rbwave.output.field import Field
    from rbwave.problem.problem import Problem
    from rbwave.truth.very_weak.discretization import Discretization

_NUMBERS = frozenset({float, int, np.float64})


class Model:
    """A certified reduced model, from `rbwave.train` or `rbwave.load`."""

    def __init__(self, contents: Contents, label: str = "model") -> None:
        self._contents, self._label, self._system = contents, label, contents.system
        self._medium = contents.system.medium
        self._ranges = [(name, *ends) for name, ends in self._medium.ranges.items()]
        self._fastest_fixed = float(np.delete(self._medium.low, self._medium.varies).max(initial=0.0))
        training = contents.training
        #: N, the size of the reduced basis.
        self.size = contents.system.size
        self.unknowns = training.unknowns
        self.tol = training.tol
        #: The largest ``error_upper / norm`` that validation found.
        self.max_relative_error = training.max_relative_error
        self.converged = training.converged
        self.stop_reason = training.stop_reason
        #: The truth model's largest relative error against the PDE, or None if that is not known.
        self.discretization_error: float | None = (training.discretization or {}).get("relative")

    def __repr__(self) -> str:
        ranges = ", ".join(f"{name} in [{low:g}, {high:g}]" for name, low, high in self._ranges)
        return f"<rbwave.Model: {ranges}, N = {self.size}, relative error up to {self.max_relative_error:.2e}>"

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """Each parameter's trained range."""
        return dict(self._medium.ranges)

    @cached_property
    def problem(self) -> "Problem":
        """The problem, with the mesh that was used."""
        from rbwave.problem.problem import Problem

        return Problem.from_json(self._contents.problem_json, self._label)

    @cached_property
    def rom(self) -> Any:
        """The same model as a pyMOR ``StationaryModel``."""
        from rbwave.online.rom import pymor_model

        return pymor_model(self._system, self._contents.recording, self._label)

    def info(self) -> dict[str, Any]:
        """What ``rbwave info --json`` prints."""
        contents, problem = self._contents, self.problem
        return {
            "name": problem.name,
            "ranges": {name: [low, high] for name, low, high in self._ranges},
            "size": self.size,
            "enclosure_size": self._system.enclosure_size,
            "unknowns": self.unknowns,
            "cells": list(problem.cells or ()),
            "steps": problem.steps,
            "degree": problem.degree,
            "tol": self.tol,
            "max_relative_error": self.max_relative_error,
            "converged": self.converged,
            "stop_reason": self.stop_reason,
            "discretization_error": self.discretization_error,
            "discretization_error_kind": (contents.training.discretization or {}).get("kind"),
            "weighted_norm": self._medium.layered,
            "receivers": list(contents.recording.names),
            "basis_kept": contents.basis is not None,
            "seconds": contents.training.seconds,
            "checksum": contents.checksum,
        }

    def save(self, path: PathLike) -> None:
        """Write one HDF5 file. An existing one is replaced only once the new one is whole."""
        self._contents.write(path)

    def _plain_point(self, parameters: dict[str, Any]) -> list[float] | None:
        """The point, if it is just one and nothing is wrong with it."""
        point = []
        for name, low, high in self._ranges:
            value = parameters.get(name)
            if type(value) not in _NUMBERS or not low <= value <= high:  # type: ignore[operator]
                return None
            point.append(float(value))  # type: ignore[arg-type]
        return point if len(point) == len(parameters) else None

    def query(self, /, **parameters: Any) -> Answer:
        """The reduced solution and the enclosure of its error, at numbers or arrays such as ``c=0.2``."""
        point = self._plain_point(parameters)
        if point is None:
            return answer_batch(self._system, self._medium.points(parameters, self._label), self._label)
        row = self._system.solve_one(point)[1]
        norm, gap, loose, allowance = row[:4].tolist()
        lower, upper = widen(gap, loose, allowance)
        if not upper < np.inf:
            raise broken_model(self._label)
        # This is `Medium.plain_factor`, without NumPy's overhead.
        plain = upper * (
            max(self._fastest_fixed, *point) / (point[0] if self._system.first_varies else self._medium.low[0])
        )
        return Answer(norm, lower, upper, plain, row[-self.size :])

    @cached_property
    def _observer(self) -> Observer:
        if not self._contents.recording.names:
            raise InputError(f"{self._label}: the problem has no receivers; add a [[receiver]] table and train again")
        return Observer(self._system, self._contents.recording)

    def traces(self, /, *, derivatives: bool = False, **parameters: Any) -> Traces:
        """Every receiver's trace with a bound on its error and, if asked, its derivatives by the parameters."""
        observer, point = self._observer, self._plain_point(parameters)
        if point is None or derivatives:
            return trace_batch(observer, self._medium.points(parameters, self._label), self._label, derivatives)
        values, bounds = observer.observe_one(*self._system.solve_one(point))
        if not bounds[0] < np.inf:
            raise broken_model(self._label)
        return Traces(observer.recording.times, observer.recording.names, values, bounds)

    @cached_property
    def _truth(self) -> "Discretization":
        from rbwave.truth.very_weak.discretization import Discretization

        return Discretization(self.problem, self._contents.stored)

    def field(self, /, **parameters: Any) -> "Field":
        """The reduced wave itself, to evaluate or draw. It needs a model that was trained with its basis kept."""
        from rbwave.output.field import Field
        from rbwave.truth.very_weak.wave import Wave

        basis, point = self._contents.basis, self._medium.point(parameters, self._label)
        if basis is None:
            raise InputError(f"{self._label}: a field needs the basis; train with --keep-basis (keep_basis=True)")
        self._truth.require_memory(3)
        whole = self._truth.whole
        columns = whole.columns(self._contents.recipe.modes)
        kept, coefficients = (
            np.zeros((whole.time.size, len(columns))),
            answer_batch(self._system, point, self._label).coefficients,
        )
        for coefficient, vector in zip(coefficients, basis.vectors, strict=True):
            for row, part in zip(kept, vector, strict=True):
                row += coefficient * part
            del vector, part
        full = np.zeros(whole.shape)
        full[:, columns] = kept
        return Field(Wave(self._truth, self._medium.speeds(point), full))

    def fit(self, traces: Any, *, noise: float | None = None, scale: float | None = None) -> "Fit":
        """The parameters that best explain measured traces: a CSV file, `Traces`, or columns by name.

        ``noise`` is the noise's norm over the data's. ``scale`` fixes the factor on the model's traces.
        """
        from rbwave.fit.fitting import fit_traces

        return fit_traces(
            self._observer, traces, noise=noise, scale=scale, discretization_error=self.discretization_error
        )


def load(path: PathLike) -> Model:
    """Read a model file."""
    return Model(read_contents(path), str(path))
