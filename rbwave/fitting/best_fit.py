"""The best fit comes from the search that suits the model. All later steps get a model that is cheap to evaluate."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from rbwave.errors import InputError
from rbwave.fitting.data import Measurement
from rbwave.fitting.global_search import CHEAP, SearchOutcome, global_search
from rbwave.fitting.linearization import LinearizedModel
from rbwave.fitting.misfit import Misfit
from rbwave.fitting.optimum import Optimum, find_optimum, misfit_for
from rbwave.fitting.options import Options
from rbwave.fitting.search import descend
from rbwave.fitting.waveforms import Waveforms

#: A cheap model is linearized about at least so many of the best minima, since another option may favour any of them.
_CHEAP_ANCHORS = 3
#: These are the tolerance and the maximum steps of the last descent, on the linearization.
_LAST_DESCENT = 1e-10, 20
#: A search with a free shift, which only serves the advice on options, gets this fraction of the usual budget.
_ADVICE_EFFORT = 0.3
#: It is made if the misfit is above the first figure and looks like signal, or is above the second.
_SUSPECT = 0.1
_POOR = 0.5


@dataclass(eq=False)
class BestFit:
    """It holds an optimum, and says how it was found."""

    optimum: Optimum
    #: If the optimum's misfit is that of a linearization, this is the misfit of the model itself.
    exact: Misfit | None
    covered: bool
    finished: bool = True

    @property
    def is_cheap(self) -> bool:
        return self.exact is None or self.exact.model.seconds_per_point <= CHEAP

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Let Ctrl-C skip this step, and mark the fit as unfinished."""
        try:
            yield
        except KeyboardInterrupt:
            self.finished = False


def _last_step(optimum: Optimum, exact: Misfit) -> Optimum:
    """Move to the linearization's own minimum, if one real solve confirms that it is no worse."""
    position, cost = descend(optimum.misfit.linearize, optimum.minima[:1], *_LAST_DESCENT)
    if exact.measure(position)[0][0] > optimum.costs[0]:
        return optimum
    return replace(optimum, minima=np.vstack([position, optimum.minima[1:]]), costs=np.append(cost, optimum.costs[1:]))


def _anchor_a_shifted_fit(model: LinearizedModel, measurement: Measurement, exact: Misfit) -> None:
    """Add the best fit with a free shift as an anchor. It may lie anywhere, and the advice on options must see it."""
    if exact.options.fits_shift or exact.options.free_wavelet:
        return
    options = replace(exact.options, shift="auto", offset=True)
    with suppress(InputError):
        outcome = global_search(measurement, exact.waveforms, options, _ADVICE_EFFORT)
        if not outcome.finished:
            raise KeyboardInterrupt
        model.add_anchors(outcome.optimum.point[None])


def _linearized(outcome: SearchOutcome, measurement: Measurement) -> BestFit:
    exact = outcome.optimum.misfit
    found = BestFit(outcome.optimum, exact, outcome.covered, outcome.finished)
    points = exact.to_values(outcome.optimum.minima)[:, : exact.parameter_count]
    model = LinearizedModel(exact.waveforms, points[:1])
    waveforms = Waveforms(model, model.names, exact.waveforms)
    found.optimum = replace(
        outcome.optimum, misfit=misfit_for(measurement, waveforms, exact.options, exact.samples.shift)
    )
    if not found.finished:
        return found
    with found.interruptible():
        model.add_anchors(points[1 : max(outcome.rivals, _CHEAP_ANCHORS * found.is_cheap)])
        if not found.is_cheap:
            found.optimum = _last_step(found.optimum, exact)
        elif found.optimum.costs[0] > (_SUSPECT if found.optimum.leaves_signal else _POOR) ** 2:
            _anchor_a_shifted_fit(model, measurement, exact)
    return found


def best_fit(measurement: Measurement, waveforms: Waveforms, options: Options) -> BestFit:
    """Search the range, or from the user's start."""
    if waveforms.model.periods is None:
        return BestFit(find_optimum(measurement, waveforms, options), None, covered=not options.start)
    return _linearized(global_search(measurement, waveforms, options), measurement)
