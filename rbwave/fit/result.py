"""The outcome of a fit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fit:
    """Misfit, noise and errors are norms over all used samples, relative to the data's or the model's traces."""

    parameters: dict[str, float]
    #: For each parameter, the least and the greatest value that the data cannot rule out.
    ranges: dict[str, tuple[float, float]]
    relative_misfit: float
    #: The factor on the model's traces.
    scale: float
    #: The noise that ``ranges`` allows for, and whether it comes from the misfit rather than from the user.
    noise: float
    noise_estimated: bool
    #: A guaranteed bound on the reduced traces' error against the truth model's, at the best fit.
    reduction_error: float
    #: An estimate for the truth model's traces against the PDE's: the error of the whole wave. None if not known.
    discretization_error: float | None
    receivers: tuple[str, ...]
    samples: int
