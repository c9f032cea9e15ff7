"""The trained model. Whatever a plain query does not need is imported only when it is used."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.online.contents import ModelData
from rbwave.online.evaluator import Evaluator
from rbwave.online.model_file import checksum_of, read_contents, write_contents
from rbwave.online.pieces import Answer
from rbwave.online.reduced import widen
from rbwave.online.traces import Traces

if TYPE_CHECKING:
    from rbwave.fitting.result import Fit

_NUMBERS = frozenset({float, int, np.float64})
#: A bound below this, like one that is not finite, is left to the checks of a batch.
_TINY = 1e-90


class Model:
    """A certified reduced model, from `rbwave.train` or `rbwave.load`."""

    def __init__(self, contents: ModelData, label: str = "model", checksum: str | None = None) -> None:
        self._evaluator = evaluator = Evaluator(contents, label)
        self._contents, self._checksum = contents, checksum
        self._ranges = [(name, *ends) for name, ends in evaluator.box.ranges.items()]
        self._piece_ranges = [list(system.box.ranges.values()) for system in evaluator.systems]
        training = contents.training
        #: N, the size of the reduced basis, or of the largest where the range is split.
        self.size = evaluator.size
        self.unknowns = training.unknowns
        self.tol = training.tol
        #: The largest ``error_upper / norm`` that validation found.
        self.max_relative_error = training.max_relative_error
        self.converged = training.converged
        self.stop_reason = training.stop_reason
        #: The truth model's largest relative error against the PDE, or None if that is not known.
        self.discretization_error = evaluator.discretization_error
        #: The same by receiver, for each trace relative to its own norm.
        self.trace_discretization_error = evaluator.trace_errors

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._contents, self._evaluator.label, self._checksum)

    def __repr__(self) -> str:
        ranges = ", ".join(f"{name} in [{low:g}, {high:g}]" for name, low, high in self._ranges)
        return f"<rbwave.Model: {ranges}, N = {self.size}, relative error up to {self.max_relative_error:.2e}>"

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """Each parameter's trained range."""
        return dict(self._evaluator.box.ranges)

    @property
    def problem(self) -> Any:
        """The problem, with the mesh that was used."""
        return self._evaluator.problem

    @cached_property
    def rom(self) -> Any:
        """The same model as a pyMOR ``StationaryModel``."""
        from rbwave.online.rom import pymor_model

        return pymor_model(self._evaluator)

    def info(self) -> dict[str, Any]:
        """What ``rbwave info --json`` prints."""
        contents, problem = self._contents, self.problem
        return {
            "name": problem.name,
            "ranges": {name: [low, high] for name, low, high in self._ranges},
            "size": self.size,
            "enclosure_size": max(system.enclosure_size for system in self._evaluator.systems),
            "pieces": len(contents.pieces),
            "unknowns": self.unknowns,
            "cells": list(problem.cells or ()),
            "steps": problem.steps,
            "degree": problem.degree,
            "one_sided": contents.training.one_sided,
            "tol": self.tol,
            "max_relative_error": self.max_relative_error,
            "converged": self.converged,
            "stop_reason": self.stop_reason,
            "discretization_error": self.discretization_error,
            "discretization_error_kind": (contents.training.discretization or {}).get("kind"),
            "trace_discretization_error": self.trace_discretization_error,
            "weighted_norm": contents.terms.weighted,
            "receivers": list(contents.trace_space.names),
            "basis_kept": contents.pieces[0].basis is not None,
            "seconds": contents.training.seconds,
            "checksum": self._checksum or checksum_of(contents),
        }

    def save(self, path: PathLike) -> None:
        """Write one HDF5 file. An existing one is replaced only once the new one is whole."""
        write_contents(path, self._contents)

    def _plain_point(self, parameters: dict[str, Any]) -> list[float] | None:
        """The point, if it is just one and nothing is wrong with it."""
        point: list[Any] = []
        for name, low, high in self._ranges:
            value = parameters.get(name)
            if type(value) not in _NUMBERS or not low <= value <= high:  # type: ignore[operator]
                return None
            point.append(value)
        return point if len(point) == len(parameters) else None

    def _piece(self, point: list[float]) -> int:
        if len(self._piece_ranges) > 1:
            for number, ranges in enumerate(self._piece_ranges):
                if all(low <= value <= high for value, (low, high) in zip(point, ranges, strict=True)):
                    return number
            raise self._evaluator.broken()
        return 0

    def _points(self, parameters: dict[str, Any], unnamed: tuple[Any, ...]) -> Any:
        label = self._evaluator.label
        if unnamed:
            example = ", ".join(f"{name}={(low + high) / 2:g}" for name, low, high in self._ranges)
            raise InputError(f"{label}: give each parameter by its name, as in ({example})")
        return self._evaluator.box.points(parameters, label)

    def query(self, /, *unnamed: Any, **parameters: Any) -> Answer:
        """The reduced solution and the enclosure of its error, at numbers or arrays such as ``c=0.2``."""
        point = self._plain_point(parameters)
        if point is None or unnamed:
            return self._evaluator.answer(self._points(parameters, unnamed))
        system = self._evaluator.systems[self._piece(point)]
        row, columns = system.solve_one(point), system.columns
        norm, gap, loose, allowance = row[:4].tolist()
        lower, upper = widen(gap, loose, allowance, system.terms.orthogonal)
        if not _TINY < upper < math.inf:
            return self._evaluator.answer(np.array(point, dtype=float))
        coefficients = row[columns["small"]]
        if system.size < self.size:
            coefficients = np.concatenate([coefficients, np.zeros(self.size - system.size)])
        return Answer(norm, lower, upper, upper * row.item(columns["plain"]), coefficients)

    def traces(self, /, *unnamed: Any, derivatives: bool = False, **parameters: Any) -> Traces:
        """Every receiver's trace with a bound on its error and, if asked, its derivatives by the parameters."""
        observers, point = self._evaluator.observers, self._plain_point(parameters)
        if point is None or derivatives or unnamed:
            return self._evaluator.traces(self._points(parameters, unnamed), derivatives)
        observer = observers[self._piece(point) if len(observers) > 1 else 0]
        values, bounds = observer.observe_one(point)
        if not _TINY < bounds.item(0) < math.inf:
            return self._evaluator.traces(np.array(point, dtype=float))
        trace_space = observer.trace_space
        return Traces(trace_space.times, trace_space.names, values, bounds)

    def field(self, /, *unnamed: Any, **parameters: Any) -> Any:
        """The reduced wave itself, to evaluate or draw. It needs a model that was trained with its basis kept."""
        from rbwave.output.views.field import field_of

        self._points(parameters, unnamed)
        return field_of(
            self._evaluator.wave(self._evaluator.box.point(parameters, self._evaluator.label)),
            self._evaluator.mesh_note,
        )

    def fit(
        self,
        traces: Any,
        *,
        noise: float | None = None,
        scale: float | None = None,
        shift: float | str | None = None,
        offset: bool = False,
        gain: str = "common",
        wavelet_filter: float | None = None,
        window: tuple[float, float] | None = None,
        time_unit: str | None = None,
        channels: dict[str, str] | None = None,
        measure_mesh: bool = True,
    ) -> "Fit":
        """The parameters that best explain a measurement: a file, `read_traces`, `traces`, or columns by name.

        ``noise`` is the noise's norm over the data's, and ``scale`` fixes the factor on the model's traces.
        ``shift`` is the data's time at the model's t = 0, or "auto". ``offset`` fits a constant for each channel,
        ``gain="each"`` a factor, and ``wavelet_filter`` a filter of that duration for all. ``window`` limits the
        model's times. ``time_unit`` is for data that name none, and ``channels`` maps their names to receivers.
        ``measure_mesh=False`` spares the full solves that measure the discretization error at the best fit.
        """
        from rbwave.fitting.options import Options
        from rbwave.fitting.pipeline import fit_traces

        options = Options(noise, scale, shift, offset, gain, wavelet_filter, window, time_unit, channels, measure_mesh)
        return fit_traces(self._evaluator, traces, options)


def evaluator_of(model: Any) -> Evaluator:
    """The one door into a model, for the package's own use."""
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, not {type(model).__name__}; read a file with rbwave.load")
    return model._evaluator


def load(path: PathLike) -> Model:
    """Read a model file."""
    contents, checksum = read_contents(path)
    return Model(contents, str(path), checksum)
