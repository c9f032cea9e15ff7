"""What a certification found, as data."""

from dataclasses import dataclass, field

from rbwave.arrays import Array
from rbwave.models.trained import Model


@dataclass(frozen=True)
class TraceCheck:
    """One receiver at one point. All figures are L2 norms over time."""

    name: str
    norm: float
    true_error: float
    error_upper: float
    #: The truth model's estimated error against the PDE at this point, over the trace's norm. None if not known.
    relative_discretization_error: float | None = None


@dataclass(frozen=True)
class Sample:
    """One checked point. Errors are absolute, in the same norm as ``norm``. A broken model gives NaN."""

    parameters: dict[str, float]
    #: Why this point: "end", "largest bound" or "random".
    chosen_as: str
    norm: float
    error_lower: float
    true_error: float
    error_upper: float
    error_upper_l2: float
    #: The reduced solution against the PDE, and whether that is a "series" value, a "lower bound" or an "estimate".
    pde_error: float | None
    pde_error_kind: str | None
    #: The truth model against the PDE.
    discretization_error: float | None
    traces: tuple[TraceCheck, ...]
    #: What is wrong at this point, in words.
    violations: tuple[str, ...]
    #: ``discretization_error`` over the norm of the PDE's solution.
    relative_discretization_error: float | None = None

    @property
    def effectivity(self) -> float:
        return self.error_upper / self.true_error if self.true_error > 0 else float("inf")


@dataclass(frozen=True)
class TruthCheck:
    """The truth model itself at one point: its "load" against the problem's data, or its "norm" against the PDE's."""

    name: str
    parameters: dict[str, float]
    #: None if the check could not be made. One that fails is a violation of its sample.
    holds: bool | None
    #: What was found, or why nothing was.
    detail: str


@dataclass(frozen=True)
class Timings:
    """Seconds. The training's were measured when it ran, and the others during certification."""

    offline: float
    truth_solve: float
    query: float
    query_in_batch: float
    #: The number of queries from which training costs less than truth solves, if there is one.
    break_even_queries: int | None


@dataclass(frozen=True, eq=False)
class CertificationFindings:
    #: No sample has a violation. A model that missed its tolerance passes if its bounds are true.
    passed: bool
    samples: tuple[Sample, ...] = field(repr=False)
    truth_checks: tuple[TruthCheck, ...] = field(repr=False)
    #: A warning if the mesh is so coarse that the bounds mislead, and otherwise empty.
    mesh_note: str = field(repr=False)
    timings: Timings = field(repr=False)
    seed: int
    versions: dict[str, str] = field(repr=False)
    #: What repeats this certification.
    command: str = field(repr=False)
    model: Model = field(repr=False)


@dataclass(frozen=True, eq=False)
class PlottedSample:
    """The sample that pictures show, and its traces (receiver, sample) in the truth model and the reduced one."""

    number: int
    point: Array
    truth_traces: Array
    reduced_traces: Array
