"""Users hold the outcome of a fit as a `Fit`."""

from dataclasses import asdict, dataclass
from functools import partial
from numbers import Integral
from typing import Any

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.fitting.findings import FitFindings, diagnostics_of
from rbwave.machine import require_memory
from rbwave.output import saving

#: A fit can also be saved as a picture.
check_report_path = partial(saving.check_report_path, other_suffixes=saving.PICTURE_SUFFIXES)


@dataclass(frozen=True)
class Fit(FitFindings, saving.Reportable):
    """A fit holds the parameters that best explain a measurement, and how uncertain they are.

    The data of receiver r at time t are about ``gains[r] × trace_r(t - shift) + offsets[r]``. The misfit and the noise
    are 2-norms over all used samples, relative to the data's. A notebook displays a fit as its report.

    Attributes
    ----------
    parameters : dict of float
        The best fit.
    intervals : dict of (float, float)
        For each parameter, the 95% interval to quote. It allows for the noise and for the forward model's error.
    alternatives : tuple of dict
        Other minima that the data do not rule out, each with its "parameters" and its "relative_misfit".
    inseparable : tuple of tuple of str
        The groups of parameters of which the data fix only a combination.
    finished : bool
        False if Ctrl-C ended the search. Only the best fit so far and its misfit mean anything then.
    range_covered : bool
        False if the search may have missed a better minimum.
    forward_model : str
        "reduced", "layered" or "simulation".
    solves : int
        The number of points at which it was evaluated.
    ranges : dict of (float, float)
        The worst case: the minimum and the maximum value that noise of any shape and the model's errors leave possible.
    std : dict of float
        The standard deviations that random noise alone causes.
    correlation : list of list of float
        Their correlation matrix, in the order of ``parameters``.
    relative_misfit : float
        The fraction of the data's norm that the best fit leaves unexplained.
    scale : float
        The factor on the model's traces, or the mean of the gains, weighted by the traces' energies.
    gains, offsets : dict of float
        Each receiver's factor and constant.
    shift : float
        The data's time at the model's t = 0, in the model's unit.
    shift_range : (float, float) or None
        Its range, if it was fitted.
    wavelet_filter : dict or None
        The fitted filter's "lags" and "taps". The filtered trace is Σ tap × trace(t - lag).
    wavelets : dict or None
        By shot, the "times" and "values" of the estimate of a free wavelet. The key is "" without shots.
    band : (float, float) or None
        The lowest and the highest frequency that was used, if the data were filtered.
    noise : float
        The noise that ``ranges`` allows for.
    noise_estimated : bool
        Whether that figure comes from the misfit, and not from the user.
    reduction_error : float
        A guaranteed relative bound on the reduced traces' error against the truth model's, at the best fit.
    discretization_error : float or None
        The whole wave's estimated relative error against the PDE, if it is known.
    trace_discretization_error : dict of float, or None
        The same for each trace. If it is None, the whole wave's is used in its place.
    discretization_error_source : str or None
        "best fit" if those two were measured there, and "training" if they are the largest that training found.
    allowed_discretization_error : dict of float, or None
        The error of each trace that ``ranges`` allows for: the larger of the best fit's and the training's.
    channels : dict of str
        The receiver of each channel that was used.
    receivers : tuple of str
        Those receivers.
    samples : int
        The number of samples that were used in each channel.
    warnings : tuple of str
        The faults that the fit shows, each with its fix.

    Examples
    --------
    >>> fit = model.fit("scope.csv", shift="auto")
    >>> low, high = fit.intervals["c"]
    >>> fit.save("fit.html")
    """

    def sample(self, n: int, seed: int = 0) -> dict[str, Array]:
        """Draw from the parameters' posterior, for a uniform prior on their ranges in the model.

        Parameters
        ----------
        n : int
            The number of draws. They come from Metropolis chains, and may repeat.
        seed : int
            The same seed gives the same draws.

        Returns
        -------
        dict of ndarray
            The n values of each parameter.

        Raises
        ------
        InputError
            If ``n`` is no positive integer, ``seed`` is no integer from 0 on, or the draws would not fit into memory.

        Examples
        --------
        >>> low, high = np.quantile(fit.sample(100_000)["c"], [0.025, 0.975])
        """
        for name, value, minimum in (("n", n, 1), ("seed", seed, 0)):
            if not isinstance(value, Integral) or isinstance(value, bool) or value < minimum:
                raise InputError(f"sample: {name}={value!r} is no whole number of at least {minimum}; give one")
        require_memory(4 * n * (len(self.parameters) + 1), f"sample: {n:,} draws", "take fewer")
        draws = diagnostics_of(self).posterior.sample(n, seed)
        return dict(zip(self.parameters, draws.T.copy(), strict=False))

    def to_dict(self) -> dict[str, Any]:
        """Return what ``rbwave fit --json`` prints.

        Returns
        -------
        dict
            A copy of the attributes, by name.
        """
        return asdict(self)

    def to_html(self) -> str:
        """Draw the report.

        Returns
        -------
        str
            One self-contained page, with the verdict, the intervals, the data over the model and the set-up.
        """
        from rbwave.fitting.report.page import fit_page

        return fit_page(self)

    def save(self, path: PathLike) -> None:
        """Write the fit to a file. An existing one is replaced only once the new one is whole.

        Parameters
        ----------
        path : str or Path
            Its suffix chooses the report (.html), the numbers (.json), or the data over the model (.png, .svg, .pdf).

        Raises
        ------
        InputError
            If the suffix is none of these.
        """
        if check_report_path(path) in saving.PICTURE_SUFFIXES:
            from rbwave.fitting.report.page import save_picture

            save_picture(self, path)
        else:
            super().save(path)
