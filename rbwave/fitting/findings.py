"""What a fit found, as its report reads it."""

from dataclasses import InitVar, dataclass
from typing import Any, NamedTuple

from rbwave.fitting.allowance import Allowance
from rbwave.fitting.mesh_errors import MeshErrors
from rbwave.fitting.posterior import Posterior
from rbwave.fitting.widening import Widening


class FitDiagnostics(NamedTuple):
    """What the sampler and the report need beside the numbers."""

    allowance: Allowance
    posterior: Posterior
    poor: bool
    #: Of the measurement.
    label: str
    time_unit: str | None
    #: Of the parameters.
    units: dict[str, str]
    widened: Widening
    mesh: MeshErrors


@dataclass(frozen=True)
class FitFindings:
    """The data at time t are about ``gains[r] × trace_r(t - shift) + offsets[r]``, for each receiver r.

    Misfit, noise and errors are norms over all used samples, relative to the data's or the model's traces.
    """

    parameters: dict[str, float]
    #: For each parameter, the least and the greatest value that the data cannot rule out.
    ranges: dict[str, tuple[float, float]]
    relative_misfit: float
    #: The factor on the model's traces, or the mean of the gains, weighted by the traces' energies.
    scale: float
    #: The noise that ``ranges`` allows for, and whether it comes from the misfit rather than from the user.
    noise: float
    noise_estimated: bool
    #: A guaranteed bound on the reduced traces' error against the truth model's, at the best fit.
    reduction_error: float
    #: The whole wave's estimated error against the PDE, where ``discretization_error_source`` says. None if not known.
    discretization_error: float | None
    receivers: tuple[str, ...]
    samples: int
    #: That of each trace. If it is None, the whole wave's stands in.
    trace_discretization_error: dict[str, float] | None
    #: The receiver of each channel that was used.
    channels: dict[str, str]
    shift: float
    #: None unless the shift was fitted.
    shift_range: tuple[float, ...] | None
    offsets: dict[str, float]
    gains: dict[str, float]
    #: With "lags" and "taps", the traces are Σ tap × trace(t - lag).
    wavelet_filter: dict[str, list[float]] | None
    #: From random noise alone. The matrix has the order of ``parameters``.
    std: dict[str, float]
    correlation: list[list[float]]
    warnings: tuple[str, ...]
    #: "best fit" if the discretization errors were measured there, "training" if they are the largest that training
    #: found, or None.
    discretization_error_source: str | None
    #: The error of each trace that ``ranges`` allows for: the larger of the best fit's and the training's.
    allowed_discretization_error: dict[str, float] | None
    diagnostics: InitVar[Any] = None

    def __post_init__(self, diagnostics: FitDiagnostics) -> None:
        object.__setattr__(self, "diagnostics", diagnostics)


def diagnostics_of(fit: FitFindings) -> FitDiagnostics:
    return vars(fit)["diagnostics"]
