"""The report reads a fit's findings. `Fit` adds the methods that call the report, so imports go one way."""

from dataclasses import InitVar, dataclass, field
from typing import Any, NamedTuple

from rbwave.fitting.discrepancy import DiscrepancyCriterion
from rbwave.fitting.mesh_errors import MeshErrors
from rbwave.fitting.posterior import Posterior
from rbwave.fitting.ranges import Widening
from rbwave.forward.protocol import ForwardModel


class FitDiagnostics(NamedTuple):
    """The sampler and the report need these beside the numbers."""

    model: ForwardModel
    criterion: DiscrepancyCriterion
    posterior: Posterior
    poor: bool
    #: The measurement's label.
    label: str
    widened: Widening
    mesh: MeshErrors


@dataclass(frozen=True)
class FitFindings:
    """It holds the attributes of a `Fit`, which describes them."""

    parameters: dict[str, float]
    ranges: dict[str, tuple[float, float]]
    relative_misfit: float
    scale: float
    noise: float
    noise_estimated: bool
    reduction_error: float
    discretization_error: float | None
    receivers: tuple[str, ...]
    samples: int
    trace_discretization_error: dict[str, float] | None
    channels: dict[str, str]
    shift: float
    shift_range: tuple[float, ...] | None
    offsets: dict[str, float]
    gains: dict[str, float]
    wavelet_filter: dict[str, list[float]] | None
    std: dict[str, float]
    correlation: list[list[float]]
    warnings: tuple[str, ...]
    discretization_error_source: str | None
    allowed_discretization_error: dict[str, float] | None
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    alternatives: tuple[dict[str, Any], ...] = ()
    inseparable: tuple[tuple[str, ...], ...] = ()
    forward_model: str = "reduced"
    solves: int = 0
    finished: bool = True
    range_covered: bool = True
    band: tuple[float, ...] | None = None
    wavelets: dict[str, dict[str, list[float]]] | None = None
    #: It is no field, so that it is neither printed, compared nor saved.
    diagnostics: InitVar[Any] = None

    def __post_init__(self, diagnostics: FitDiagnostics) -> None:
        object.__setattr__(self, "diagnostics", diagnostics)
        # JSON cannot hold NumPy's truth values.
        for flag in ("finished", "range_covered"):
            object.__setattr__(self, flag, bool(getattr(self, flag)))


def diagnostics_of(fit: FitFindings) -> FitDiagnostics:
    return vars(fit)["diagnostics"]
