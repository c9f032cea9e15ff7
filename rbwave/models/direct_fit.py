"""`rbwave.fit` fits a measurement straight from a problem, or with a trained model."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from rbwave.errors import InputError, suggest
from rbwave.fitting.data import check_shots
from rbwave.fitting.options import Options
from rbwave.fitting.pipeline import fit_traces
from rbwave.fitting.result import Fit
from rbwave.forward.protocol import ForwardModel
from rbwave.models.trained import Model, evaluator_of, load
from rbwave.progress import show_progress

MAX_PARAMETERS = 30


def _opened(path: str | os.PathLike[str]) -> Any:
    if Path(path).suffix.lower() != ".toml":
        return load(path)
    from rbwave.problem.problem_file import load_problem

    return load_problem(path)


def _check_problem(problem: Any) -> None:
    if not hasattr(problem, "trace_names"):
        raise InputError(f"fit: expected a problem or a model, not {type(problem).__name__}; use rbwave.load_problem")
    count = len(problem.parameters)
    if not count:
        raise InputError(f"{problem.label}: there is nothing to fit; give each unknown value as a range [low, high]")
    if count > MAX_PARAMETERS:
        raise InputError(f"{problem.label}: a fit takes {MAX_PARAMETERS} parameters, not {count}; fix some of them")


def _check_files(data: Any) -> None:
    for source in data.values() if isinstance(data, Mapping) else [data]:
        if isinstance(source, str | os.PathLike) and not os.path.exists(source):
            raise InputError(f"{source}: there is no such file; give the path of a measurement")


@contextmanager
def _forward_model(subject: Any, data: Any, scheduler: Any, options: Options) -> Iterator[ForwardModel]:
    if isinstance(subject, Model):
        from rbwave.forward.reduced import ReducedForwardModel

        if scheduler is not None:
            raise InputError("a trained model's fit needs no cluster; leave out the scheduler")
        yield ReducedForwardModel(evaluator_of(subject))
        return
    from rbwave.forward.model_choice import forward_model

    _check_problem(subject)
    # Choosing a mesh takes long, so these faults are found first.
    options.check(subject.duration)
    options.check_start(subject.box)
    check_shots(data, subject.shots, subject.label)
    _check_files(data)
    with forward_model(subject, scheduler) as model:
        yield model


def fit(problem: Any, data: Any, *, scheduler: Any = None, progress: bool = False, **options: Any) -> Fit:
    """Find the parameters that best explain a measurement, and their uncertainty. No training is needed.

    Flat layers are solved by the layered solver, and all other problems by full simulations. Ctrl-C during the search
    returns the best fit so far, with ``finished`` set to False.

    Parameters
    ----------
    problem : Problem, MatrixProblem, Model or path-like
        A problem with up to 30 parameters, or a trained model. A path is a problem file if it ends in .toml.
    data : path-like, measurement, Traces or dict
        A file, a result of `rbwave.read_traces` or `rbwave.simulate`, or columns like ``{"t": times, "far": values}``.
        A dict like ``{"west": "a.dat", "east": "b.dat"}`` gives one of these for each of some shots.
    scheduler : str or distributed.Client, optional
        The Dask cluster that shares the simulations.
    progress : bool, default False
        Whether to show the progress.
    **options
        Those of `Model.fit`: noise, scale, shift, offset, gain, wavelet_filter, window, time_unit, channels,
        measure_mesh, start, band, balance and wavelet.

    Returns
    -------
    Fit
        The best parameters with their 95% intervals, and the warnings. docs/fit.md explains its members.

    Raises
    ------
    InputError
        If the problem has no parameters or no receivers, if the data cannot be read or matched to the receivers, or if
        an option is invalid.

    Examples
    --------
    >>> fit = rbwave.fit(rbwave.load_problem("wall_1d.toml"), "wall_1d.csv")
    >>> low, high = fit.intervals["steel_thickness"]
    """
    known = [option.name for option in fields(Options)]
    for name in options:
        if name not in known:
            raise InputError(f"fit: {name!r} is no option; {suggest(name, known)}")
    subject = _opened(problem) if isinstance(problem, str | os.PathLike) else problem
    chosen = Options(**options)
    with show_progress(progress), _forward_model(subject, data, scheduler, chosen) as model:
        return fit_traces(model, data, chosen)
