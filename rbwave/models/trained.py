"""Users hold a trained model as a `Model`. Whatever a plain query does not need is imported only when it is used."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.online.contents import ModelData
from rbwave.online.evaluator import Evaluator
from rbwave.online.model_file import checksum_of, read_contents, write_contents
from rbwave.online.pieces import Answer
from rbwave.online.traces import Traces

if TYPE_CHECKING:
    from pymor.models.basic import StationaryModel

    from rbwave.fitting.result import Fit
    from rbwave.output.views.field import Field
    from rbwave.output.views.state import State
    from rbwave.problem.matrices.matrix_problem import MatrixProblem
    from rbwave.problem.problem import Problem

_NUMBERS = frozenset({float, int, np.float64})
#: A bound below this, like one that is not finite, is left to the checks of a batch.
_TINY = 1e-90


class Model:
    """A certified reduced model answers queries anywhere in its trained parameter range.

    `rbwave.train` and `rbwave.load` make one; the constructor is not public. A model can be pickled.

    Attributes
    ----------
    size : int
        The size N of the reduced basis, or of the largest one where the range is split in pieces.
    unknowns : int
        The number of the truth model's unknowns in space and time.
    tol : float
        The relative tolerance of the training.
    max_relative_error : float
        The largest ``error_upper / norm`` that validation found.
    converged : bool
        Whether ``max_relative_error`` meets ``tol``.
    stop_reason : str
        Why training ended, and what to change if it did not converge.
    discretization_error : float or None
        The truth model's largest measured relative error against the PDE, or None if that is not known. It is no
        guarantee, and no error bound includes it.
    trace_discretization_error : dict of str to float, or None
        The same by receiver, for each trace relative to its own norm.

    Examples
    --------
    >>> model = rbwave.train(rbwave.load_problem("demos/problems/ricker_2d.toml"))
    >>> answer = model.query(c=1950)
    >>> answer.error_upper <= model.tol * answer.norm
    True
    """

    def __init__(self, contents: ModelData, label: str = "model", checksum: str | None = None) -> None:
        self._evaluator = evaluator = Evaluator(contents, label)
        self._checksum = checksum
        self._ranges = [(name, *ends) for name, ends in evaluator.box.ranges.items()]
        training = contents.training
        self.size = evaluator.size
        self.unknowns = training.unknowns
        self.tol = training.tol
        self.max_relative_error = training.max_relative_error
        self.converged = training.converged
        self.stop_reason = training.stop_reason
        self.discretization_error = evaluator.discretization_error
        self.trace_discretization_error = evaluator.trace_errors

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._evaluator.contents, self._evaluator.label, self._checksum)

    def __repr__(self) -> str:
        ranges = ", ".join(f"{name} in [{low:g}, {high:g}]" for name, low, high in self._ranges)
        return f"<rbwave.Model: {ranges}, N = {self.size}, relative error up to {self.max_relative_error:.2e}>"

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """This dict gives each parameter's trained range as (low, high)."""
        return dict(self._evaluator.box.ranges)

    @property
    def problem(self) -> "Problem | MatrixProblem":
        """This is the problem, with the mesh that was used."""
        return cast("Problem | MatrixProblem", self._evaluator.problem)

    @cached_property
    def rom(self) -> "StationaryModel":
        """This is the same model in pyMOR. Its ``estimate_error`` gives ``error_upper``, and its outputs the traces."""
        from rbwave.online.rom import pymor_model

        return pymor_model(self._evaluator)

    def info(self) -> dict[str, Any]:
        """Describe the model.

        Returns
        -------
        dict
            What ``rbwave info --json`` prints: the ranges, sizes, mesh, training outcome and checksum.
        """
        contents = self._evaluator.contents
        problem = self._evaluator.problem
        return {
            "name": problem.name,
            "ranges": {name: [low, high] for name, low, high in self._ranges},
            "size": self.size,
            "enclosure_size": max(system.enclosure_size for system in self._evaluator.systems),
            "pieces": len(contents.pieces),
            "unknowns": self.unknowns,
            "cells": list(problem.geometry.cells),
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
        """Write the model to one HDF5 file, which `rbwave.load` reads.

        Parameters
        ----------
        path : str or path-like
            The file. An existing one is replaced only once the new one is complete.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        write_contents(path, self._evaluator.contents)

    def _single_point(self, parameters: dict[str, Any]) -> list[float] | None:
        """Return the point if the fast path can take it: plain numbers, all in range. Otherwise return None."""
        point = []
        for name, low, high in self._ranges:
            value: Any = parameters.get(name)
            if type(value) not in _NUMBERS or not low <= value <= high:
                return None
            point.append(float(value))
        return point if len(point) == len(parameters) else None

    def _points(self, parameters: dict[str, Any], unnamed: tuple[Any, ...]) -> Array:
        label = self._evaluator.label
        if unnamed:
            example = ", ".join(f"{name}={(low + high) / 2:g}" for name, low, high in self._ranges)
            raise InputError(f"{label}: give each parameter by its name, as in ({example})")
        return self._evaluator.box.points(parameters, label)

    def query(self, /, *unnamed: Any, **parameters: ArrayLike) -> Answer:
        """Solve the reduced model, and bound its error from both sides.

        Parameters
        ----------
        *unnamed
            Nothing may be given here. A value without its name gets an error that shows the names.
        **parameters : float or array_like
            A value for each parameter, such as ``c=0.2``. Arrays broadcast against each other.

        Returns
        -------
        Answer
            The norm, the error bounds and the coefficients. The arrays' common shape leads each of them.

        Raises
        ------
        InputError
            If a parameter is missing, unknown or outside its trained range, or if no bound holds at a point.

        Examples
        --------
        >>> model.query(c=np.linspace(1800, 2200, 1000)).error_upper.shape
        (1000,)
        """
        evaluator = self._evaluator
        point = self._single_point(parameters)
        if point is None or unnamed:
            return evaluator.answer(self._points(parameters, unnamed))
        systems = evaluator.systems
        system = systems[evaluator.piece_at(point) if len(systems) > 1 else 0]
        row = system.solve_one(point)
        norm, gap, residual, allowance = row[:4].tolist()
        lower, upper = system.terms.two_sided_bound(gap, residual, allowance)
        if not _TINY < upper < math.inf:
            return evaluator.answer(np.array(point))
        columns = system.columns
        coefficients = row[columns["small"]]
        if system.size < self.size:
            coefficients = np.concatenate([coefficients, np.zeros(self.size - system.size)])
        return Answer(norm, lower, upper, upper * row.item(columns["plain"]), coefficients)

    def traces(self, /, *unnamed: Any, derivatives: bool = False, **parameters: ArrayLike) -> Traces:
        """Compute every receiver's trace, with an upper bound on its error.

        Parameters
        ----------
        *unnamed
            Nothing may be given here, as in `query`.
        derivatives : bool, default False
            Whether to differentiate the traces by the parameters too. At an end of the range, the derivatives are
            one-sided, from inside.
        **parameters : float or array_like
            A value for each parameter, such as ``c=0.2``. Arrays broadcast against each other.

        Returns
        -------
        Traces
            Their ``values`` have the shape (..., receiver, sample).

        Raises
        ------
        InputError
            As for `query`, and if the problem has no receivers or the batch does not fit in memory.

        Examples
        --------
        >>> traces = model.traces(c=1950, derivatives=True)
        >>> traces.derivatives["c"].shape == traces.values.shape
        True
        """
        evaluator = self._evaluator
        observers = evaluator.observers
        point = self._single_point(parameters)
        if point is None or derivatives or unnamed:
            return evaluator.traces(self._points(parameters, unnamed), derivatives)
        observer = observers[evaluator.piece_at(point) if len(observers) > 1 else 0]
        values, bounds = observer.observe_one(point)
        if not _TINY < bounds.item(0) < math.inf:
            return evaluator.traces(np.array(point))
        trace_space = observer.trace_space
        return Traces(trace_space.times, trace_space.names, values, bounds)

    def field(self, /, *unnamed: Any, **parameters: float) -> "Field | State":
        """Reconstruct the reduced wave at one parameter point, to evaluate, draw or save it.

        Parameters
        ----------
        *unnamed
            Nothing may be given here, as in `query`.
        **parameters : float
            One number for each parameter, such as ``c=0.2``.

        Returns
        -------
        Field or State
            The wave in space and time. A `MatrixProblem` has no geometry, and gives a `State`.

        Raises
        ------
        InputError
            As for `query`, and if the model was trained without ``keep_basis=True``.

        Examples
        --------
        >>> rbwave.train(problem, keep_basis=True).field(c=1950).save("wave.png")
        """
        from rbwave.output.views.field import field_of

        evaluator = self._evaluator
        self._points(parameters, unnamed)
        point = evaluator.box.point(parameters, evaluator.label)
        return field_of(evaluator.wave(point), evaluator.mesh_note)

    def fit(
        self,
        traces: Any = None,
        *,
        data: Any = None,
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
        start: dict[str, float] | None = None,
        band: tuple[float, float] | None = None,
        balance: bool = False,
        wavelet: str | None = None,
    ) -> "Fit":
        """Find the parameters that best explain a measurement, and their uncertainty.

        Parameters
        ----------
        traces : path-like, measurement, Traces or dict
            A file, the result of `rbwave.read_traces` or `traces`, or columns like ``{"t": times, "far": values}``.
            A dict like ``{"west": "a.dat", "east": "b.dat"}`` gives one of these for each of some shots.
        data : optional
            The same, under the name that `rbwave.fit` has for it.
        noise : float, optional
            The norm of the noise over that of the data.
        scale : float, optional
            A fixed factor on the model's traces. By default the factor is fitted.
        shift : float or "auto", optional
            The data's time at the model's t = 0. "auto" fits it.
        offset : bool, default False
            Whether to fit a constant for each channel.
        gain : {"common", "each"}, default "common"
            Whether one factor serves all channels, or each channel gets its own.
        wavelet_filter : float, optional
            The duration of a filter that is fitted to all channels, for a wavelet that is not known exactly.
        window : (float, float), optional
            The interval of the model's times to use.
        time_unit : str, optional
            The unit of the data's times, if they name none.
        channels : dict of str to str, optional
            The receiver that belongs to each of the data's names.
        measure_mesh : bool, default True
            Whether to measure the discretization error at the best fit, which takes full solves.
        start : dict of str to float, optional
            The values to search from, in place of the whole range.
        band : (float, float), optional
            The frequencies to use, in cycles per unit of the model's time.
        balance : bool, default False
            Whether to weight all channels alike, whatever their amplitudes.
        wavelet : "free", optional
            Estimate the source's spectrum, for each shot. That takes at least two channels in each.

        Returns
        -------
        Fit
            The best parameters with their 95% intervals, and the warnings. docs/fit.md explains its members.

        Raises
        ------
        InputError
            If the data cannot be read or matched to the receivers, or if an option is invalid.

        Examples
        --------
        >>> fit = model.fit("scope.csv", shift="auto", offset=True)
        >>> speed = fit.parameters["c"]
        """
        from rbwave.fitting.options import Options
        from rbwave.fitting.pipeline import fit_traces
        from rbwave.forward.reduced import ReducedForwardModel

        options = Options(noise, scale, shift, offset, gain, wavelet_filter, window, time_unit, channels, measure_mesh)
        options = replace(options, start=start, band=band, balance=balance, wavelet=wavelet)
        if traces is not None and data is not None:
            raise InputError("fit: traces and data are two names for the measurement; give one")
        return fit_traces(ReducedForwardModel(self._evaluator), data if traces is None else traces, options)


def evaluator_of(model: Model) -> Evaluator:
    """Check that a caller gave a `Model`, and return its internals. The package reaches them in no other way."""
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, not {type(model).__name__}; read a file with rbwave.load")
    return model._evaluator


def load(path: PathLike) -> Model:
    """Read a model file of this or an earlier release. This imports neither pyMOR nor Matplotlib.

    Parameters
    ----------
    path : str or path-like
        A file that `Model.save` or ``rbwave train`` wrote. A kept basis is read only when a field needs it, so the
        file must then still be in place.

    Returns
    -------
    Model
        The trained model.

    Raises
    ------
    InputError
        If the file is missing, damaged, no model file, or from a newer release.

    Examples
    --------
    >>> model = rbwave.load("shot.h5")
    >>> model.parameters
    {'c': (1800.0, 2200.0)}
    """
    contents, checksum = read_contents(path)
    return Model(contents, str(path), checksum)
