"""The outcome of a fit."""

import json
from dataclasses import InitVar, asdict, dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike, atomic_path
from rbwave.fit.allowance import Allowance
from rbwave.fit.posterior import Posterior
from rbwave.machine import require_memory

_SUFFIXES = ".html", ".htm", ".json", ".png", ".svg", ".pdf"


class Workings(NamedTuple):
    """What the sampler and the report need beside the numbers."""

    allowance: Allowance
    posterior: Posterior
    poor: bool
    #: Of the measurement.
    label: str
    time_unit: str | None
    #: Of the parameters.
    units: dict[str, str]


def check_report_path(path: PathLike) -> str:
    """The suffix."""
    if (suffix := Path(path).suffix.lower()) not in _SUFFIXES:
        raise InputError(f"{path}: a fit is saved as .html, .json, .png, .svg or .pdf; change the extension")
    return suffix


@dataclass(frozen=True)
class Fit:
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
    #: The whole wave's estimated error against the PDE. None if not known.
    discretization_error: float | None
    receivers: tuple[str, ...]
    samples: int
    #: That of each trace, which ``ranges`` allows for. If it is None, the whole wave's stands in.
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
    workings: InitVar[Any] = None

    def __post_init__(self, workings: Workings) -> None:
        object.__setattr__(self, "workings", workings)

    def sample(self, n: int, seed: int = 0) -> dict[str, Array]:
        """Draw from the parameters' posterior, for a uniform prior on the trained range."""
        for name, value, least in (("n", n, 1), ("seed", seed, 0)):
            if not isinstance(value, Integral) or isinstance(value, bool) or value < least:
                raise InputError(f"sample: {name}={value!r} is no whole number of at least {least}; give one")
        require_memory(4 * n * (len(self.parameters) + 1), f"sample: {n:,} draws", "take fewer")
        posterior = workings_of(self).posterior
        return dict(zip(self.parameters, posterior.misfit.place(posterior.sample(n, seed)).T.copy(), strict=False))

    def to_dict(self) -> dict[str, Any]:
        """What ``rbwave fit --json`` prints."""
        return asdict(self)

    def to_html(self) -> str:
        from rbwave.fit.report.page import fit_page

        return fit_page(self)

    def _repr_html_(self) -> str:
        from rbwave.output.pages.rendering import framed

        return framed(self.to_html())

    def save(self, path: PathLike) -> None:
        """Write a report (.html), the numbers (.json), or the data over the model (.png, .svg or .pdf)."""
        if (suffix := check_report_path(path)) in _SUFFIXES[:3]:
            text = json.dumps(self.to_dict(), indent=2) + "\n" if suffix == ".json" else self.to_html()
            with atomic_path(path) as temporary:
                temporary.write_text(text, encoding="utf-8", errors="backslashreplace")
        else:
            from rbwave.fit.report.page import save_picture

            save_picture(self, path)


def workings_of(fit: Fit) -> Workings:
    return vars(fit)["workings"]
