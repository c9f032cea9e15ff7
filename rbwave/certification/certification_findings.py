"""What a certification found, as data."""

import math
from dataclasses import dataclass, field

from rbwave.arrays import Array
from rbwave.models.trained import Model


@dataclass(frozen=True)
class TraceCheck:
    """This is the check of one receiver's trace at one point. All norms are L2 over time.

    Attributes
    ----------
    name : str
        The receiver's name.
    norm : float
        The norm of the truth model's trace.
    true_error : float
        The measured distance of the reduced trace from it.
    error_upper : float
        The model's bound on that distance.
    relative_discretization_error : float or None
        The truth trace's estimated error against the PDE, over its norm. None if it is not known.
    """

    name: str
    norm: float
    true_error: float
    error_upper: float
    relative_discretization_error: float | None = None


@dataclass(frozen=True)
class Sample:
    """This is the check of one parameter point. Errors are absolute, in the norm of ``norm``.

    A broken model gives NaN.

    Attributes
    ----------
    parameters : dict[str, float]
        The point.
    chosen_as : str
        Why it was chosen: "end", "largest bound" or "random".
    norm : float
        The reduced wave's norm.
    error_lower, error_upper : float
        The model's bounds on ``true_error``.
    true_error : float
        The measured distance between the reduced wave and the truth model's.
    error_upper_l2 : float
        The upper bound in the plain L2 norm.
    pde_error : float or None
        The reduced wave's distance from the PDE's solution. None if it is not known.
    pde_error_kind : str or None
        Whether that is a "series" value, a "lower bound" or an "estimate".
    discretization_error : float or None
        The truth model's distance from the PDE's solution. It is measured, not guaranteed.
    traces : tuple[TraceCheck, ...]
        The check of each receiver.
    violations : tuple[str, ...]
        What is wrong at this point, in words.
    relative_discretization_error : float or None
        ``discretization_error`` over the norm of the PDE's solution.
    """

    parameters: dict[str, float]
    chosen_as: str
    norm: float
    error_lower: float
    true_error: float
    error_upper: float
    error_upper_l2: float
    pde_error: float | None
    pde_error_kind: str | None
    discretization_error: float | None
    traces: tuple[TraceCheck, ...]
    violations: tuple[str, ...]
    relative_discretization_error: float | None = None

    @property
    def effectivity(self) -> float:
        """Return ``error_upper / true_error``, which is infinite where the true error vanishes."""
        return self.error_upper / self.true_error if self.true_error > 0 else math.inf


@dataclass(frozen=True)
class TruthCheck:
    """This is a check of the truth model itself at one point.

    Attributes
    ----------
    name : str
        "load" compares its load with the problem's data, and "norm" its norm with the PDE's.
    parameters : dict[str, float]
        The point.
    holds : bool or None
        None if the check could not be made. A check that fails is also a violation of its sample.
    detail : str
        What was found, or why nothing was.
    """

    name: str
    parameters: dict[str, float]
    holds: bool | None
    detail: str


@dataclass(frozen=True)
class Timings:
    """These times are in seconds. Training measured its own, and the certification the others.

    Attributes
    ----------
    offline : float
        The training.
    truth_solve : float
        One truth solve, without the choice of a mesh and its set-up.
    query, query_in_batch : float
        One query with its bounds, alone and as a part of a batch.
    break_even_queries : int or None
        The number of queries from which training costs less than truth solves, if there is one.
    """

    offline: float
    truth_solve: float
    query: float
    query_in_batch: float
    break_even_queries: int | None


@dataclass(frozen=True, eq=False)
class CertificationFindings:
    """These are the data of a `Certificate`, which documents them."""

    passed: bool
    samples: tuple[Sample, ...] = field(repr=False)
    truth_checks: tuple[TruthCheck, ...] = field(repr=False)
    mesh_note: str = field(repr=False)
    timings: Timings = field(repr=False)
    seed: int
    versions: dict[str, str] = field(repr=False)
    command: str = field(repr=False)
    model: Model = field(repr=False)


@dataclass(frozen=True, eq=False)
class PlottedSample:
    """The report's pictures show the sample of this ``number``. Its traces are arrays (receiver, time)."""

    number: int
    point: Array
    truth_traces: Array
    reduced_traces: Array
