"""A fit leads with one interval for each parameter, and says what else the data or the search leave open."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.fitting import ambiguity, intervals
from rbwave.fitting.best_fit import BestFit
from rbwave.fitting.discrepancy import DiscrepancyCriterion
from rbwave.fitting.intervals import LocalShape
from rbwave.fitting.linearization import LinearizedModel
from rbwave.fitting.posterior import Posterior
from rbwave.problem.parameters.box import ParameterBox
from rbwave.progress import task

#: At most so many alternatives are listed. The intervals cover all.
_MAX_LISTED = 10
#: A cheap model's profiles are followed by real solves up to this many parameters. The cost grows with their square.
_MAX_PROFILED = 12
#: An end of an interval becomes an anchor if it lies this fraction of a range from the best fit.
_FAR = 0.02
#: A model's error above this hides what the data could separate, and has its own warning.
_MAX_BLUR = 1e-3
#: The warning about an alternative names at most so many of its parameters.
_MAX_NAMED = 4


@dataclass(frozen=True)
class Conclusions:
    """It holds the attributes of a `Fit` that have these names."""

    intervals: ParameterBox
    alternatives: tuple[dict[str, Any], ...]
    inseparable: tuple[tuple[str, ...], ...]


def _ends(found: BestFit, shape: LocalShape) -> Array:
    """Return the positions of the intervals' ends around the best fit, from as many real solves as can be afforded."""
    optimum = found.optimum
    misfit = optimum.misfit
    best = optimum.minima[0]
    ends = intervals.profile_ends(misfit, best, optimum.costs[0], shape)
    if found.exact is None or not found.finished:
        return ends
    with found.interruptible(), task("Confirming the ends of the intervals"):
        if not found.is_cheap or misfit.parameter_count > _MAX_PROFILED:
            return intervals.confirmed_ends(optimum, found.exact, ends)
        ends = intervals.profile_ends(found.exact, best, optimum.costs[0], shape)
        # With these anchors, the ranges and the posterior follow a long valley too.
        far = ends[np.abs(ends - best)[:, : misfit.parameter_count].max(axis=1) > _FAR]
        assert isinstance(misfit.model, LinearizedModel)
        misfit.model.add_anchors(misfit.to_values(far)[:, : misfit.parameter_count])
    return ends


def conclude(found: BestFit, criterion: DiscrepancyCriterion, posterior: Posterior, poor: bool) -> Conclusions:
    """Find the intervals, the alternatives and the inseparable groups. A ``poor`` fit rules out no value."""
    optimum = found.optimum
    misfit = optimum.misfit
    box = misfit.model.box
    count = len(box)
    if poor:
        return Conclusions(box, (), ())
    bias = intervals.model_error(criterion)
    local = intervals.corners(_ends(found, intervals.local_shape(optimum, posterior, bias)))
    others = ambiguity.alternatives(criterion, posterior.deviation, bias, local)
    # Each alternative is taken to be as uncertain as the best fit.
    offsets = optimum.minima[[0, *others], :count] - optimum.minima[0, :count]
    hull = np.clip(local + np.array([offsets.min(axis=0), offsets.max(axis=0)]), 0.0, 1.0)
    within_bins = max(0.0, criterion.min_misfit**2 - optimum.costs[0])
    alternatives = tuple(
        {
            "parameters": box.named(misfit.to_values(optimum.minima[index])[:count]),
            "relative_misfit": math.sqrt(optimum.costs[index] + within_bins),
        }
        for index in others[:_MAX_LISTED]
    )
    radius = float(intervals.bias_aware_radius(np.array(posterior.deviation), min(bias, _MAX_BLUR)))
    limits = misfit.to_values(np.pad(hull, ((0, 0), (0, misfit.dimension - count))))[:, :count]
    return Conclusions(box.part(limits), alternatives, ambiguity.inseparable(optimum, radius))


def _alternative_warning(found: BestFit, alternatives: tuple[dict[str, Any], ...]) -> str:
    optimum = found.optimum
    values = alternatives[0]["parameters"]
    distances = np.abs(np.array(list(values.values())) - optimum.point) / optimum.misfit.widths[: len(values)]
    named = np.sort(np.argsort(-distances)[:_MAX_NAMED])
    place = ", ".join(f"{name}={value:.4g}" for name, value in (list(values.items())[axis] for axis in named))
    subject = "another minimum fits" if len(alternatives) == 1 else "other minima fit"
    return (
        f"{subject} the data about as well, {'' if len(alternatives) == 1 else 'the best '}at {place}; the intervals "
        "cover them all, so narrow the ranges to what is possible, or record more"
    )


def search_warnings(found: BestFit, conclusions: Conclusions) -> Iterator[str]:
    """Yield the warnings about what the search and the data leave open."""
    if not found.finished:
        yield (
            "the fit was interrupted, so this is only the best fit so far, and its intervals are not confirmed; "
            "run it again to the end, or go on from these values with --start"
        )
    elif found.optimum.misfit.options.start:
        yield "the search began at the given start, so a better fit may lie elsewhere; leave out --start to look"
    elif not found.covered:
        yield (
            "the search may not have covered the range, so a better fit may lie outside the intervals; "
            "narrow the ranges, or fix some parameters"
        )
    if conclusions.alternatives:
        yield _alternative_warning(found, conclusions.alternatives)
    for *others, last in conclusions.inseparable:
        yield (
            f"the data cannot separate {', '.join(others)} and {last}: a change of one can be made up for by the "
            f"other{'s' * (len(others) > 1)}; fix one at a known value, or record at more places"
        )
