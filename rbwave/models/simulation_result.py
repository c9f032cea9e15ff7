"""Traces at any points, without training and without a field."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.forward.direct import DirectModel
from rbwave.forward.model_choice import forward_model
from rbwave.machine import require_memory
from rbwave.problem.kinds import require_problem
from rbwave.problem.protocol import WaveProblem
from rbwave.truth.mesh_note import error_text

#: The error of a batch is measured at up to this many of its points.
_MEASURED_POINTS = 2


@dataclass(frozen=True, eq=False)
class SimulatedTraces:
    """`rbwave.simulate` returns these traces. Leading axes, if any, are those of the parameters.

    Attributes
    ----------
    times : ndarray, shape (sample,)
        Evenly spaced times from 0 to the duration, in the problem's unit.
    names : tuple of str
        The traces' names.
    values : ndarray, shape (..., trace, sample)
        The signals.
    derivatives : dict of str to ndarray, or None
        The derivative of ``values`` by each parameter, from differences, if it was asked for.
    forward_model : str
        "layered" or "simulation".
    trace_discretization_error : dict of str to float, or None
        Each trace's estimated error against the PDE, relative to its own norm. For a batch it is the larger of those
        at the first and the last point, and says nothing certain of the others. None if it cannot be measured.
    """

    times: Array
    names: tuple[str, ...]
    values: Array
    derivatives: dict[str, Array] | None
    forward_model: str
    trace_discretization_error: dict[str, float] | None


def _measured_points(points: Array) -> Array:
    return np.unique(points[[0, -1][:_MEASURED_POINTS]], axis=0) if points.shape[1] else points[:1]


def _errors(model: DirectModel, points: Array) -> dict[str, float] | None:
    """Estimate each trace's error, and warn if one misses the accuracy."""
    estimates = [estimate for point in _measured_points(points) if (estimate := model.measure_error(point))]
    if not estimates:
        return None
    errors = {name: max(estimate.of(name) for estimate in estimates) for name in model.names}
    worst = max(errors, key=errors.__getitem__)
    if errors[worst] > model.problem.accuracy:
        warn(
            f"{model.label}: discretization.accuracy: {model.problem.accuracy:g} was not reached, and the trace "
            f"{worst!r} has an error of {error_text(errors[worst], 'estimate')}; smooth any jumps in the data, or "
            f"{model.wording.refine}"
        )
    return errors


def traces_of(model: DirectModel, points: Array, derivatives: bool = False) -> SimulatedTraces:
    """Return a forward model's traces at checked points (…, parameter)."""
    shape = (*points.shape[:-1], len(model.names), model.problem.samples)
    flat = points.reshape(int(np.prod(shape[:-2])), points.shape[-1])
    names = list(model.box.ranges) if derivatives else []
    require_memory((1 + len(names)) * np.prod(shape, dtype=float), f"{model.label}: the batch of traces", "split it")
    values = np.empty((1 + len(names), len(flat), *shape[-2:]))
    receivers = np.arange(len(model.names))
    for rows in model.partition(flat, (1 + len(names)) * len(receivers) * model.trace_floats, derivatives):
        batch = model.solve(flat[rows], receivers)
        values[0, rows] = model.samples(batch.coefficients)
        if names:
            values[1:, rows] = model.samples(model.derivatives(batch)).swapaxes(0, 1)
    values = values.reshape(len(values), *shape)
    slopes = dict(zip(names, values[1:], strict=True)) if derivatives else None
    times = np.linspace(0.0, model.duration, model.problem.samples)
    return SimulatedTraces(times, model.names, values[0], slopes, model.kind, _errors(model, flat))


def simulate(problem: WaveProblem, /, derivatives: bool = False, **parameters: Any) -> SimulatedTraces:
    """Compute traces without training, by the layered solver if it applies, and otherwise by full simulations.

    Parameters
    ----------
    problem : Problem or MatrixProblem
        A problem with receivers.
    derivatives : bool, default False
        Whether to compute the derivatives by the parameters too.
    **parameters : float or array_like
        A number or an array within its range for each parameter. Arrays broadcast against each other.

    Returns
    -------
    SimulatedTraces
        The traces, shaped as by `Model.traces`, with an estimate of their error. They have no guaranteed bound.

    Raises
    ------
    InputError
        If a parameter is missing, unknown or outside its range, or if there are no receivers.

    Examples
    --------
    >>> problem = rbwave.load_problem("demos/problems/wall_1d.toml")
    >>> traces = rbwave.simulate(problem, paint_thickness=0.3, steel_thickness=[6.0, 7.0, 8.0])
    """
    require_problem(problem)
    points = problem.box.points(parameters, problem.label)
    if 0 in points.shape[:-1]:
        raise InputError(f"{problem.label}: an array of parameters is empty; give at least one value")
    flat = points.reshape(int(np.prod(points.shape[:-1])), points.shape[-1])
    with forward_model(problem, points=_measured_points(flat)) as model:
        return traces_of(model, points, derivatives)
