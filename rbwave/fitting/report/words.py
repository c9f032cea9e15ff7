"""A fit is put in plain words here, for the terminal and the page alike."""

import math
from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from itertools import combinations
from typing import NamedTuple

from rbwave.fitting.findings import FitFindings, diagnostics_of
from rbwave.forward.protocol import ErrorEstimate
from rbwave.output.labels import round_down, round_up, with_unit

#: Longer lists of channels are summarized.
_MAX_NAMED = 8
_MAX_CORRELATIONS = 3
_MAX_ALTERNATIVES = 6
#: Values are rounded as if no interval were wider than this fraction of its ends, since it may cover other minima.
_MAX_RELATIVE_WIDTH = 0.03
#: The data do not fix a parameter whose interval covers this fraction of its range.
_OPEN = 0.9
#: Above this noise, the worst case decides that too, since such noise is rarely random.
_HEAVY_NOISE = 0.5
_FORWARD_MODELS = {
    "reduced": "reduced (the trained model)",
    "layered": "layered (the layered solver, which needs no mesh)",
    "simulation": "simulation (full simulations on a mesh)",
}

ALTERNATIVES = "Other minima that fit as well:"
OTHER_FIGURES = "Two more figures follow, and neither is the one to quote."
RANGES = (
    "A range is the worst case: all values that cannot be ruled out. It comes from a search, takes the problem's "
    "geometry and source as right, and allows for all that is fitted, and for:"
)
SPREAD = "A standard deviation is the scatter that random noise like the residual would cause, and no more."


def _undetermined(fit: FitFindings) -> list[str]:
    """Return the parameters that the data leave open over their whole range."""
    names = []
    for name, (low, high) in diagnostics_of(fit).model.box.ranges.items():
        first, last = fit.intervals[name]
        if last - first >= _OPEN * (high - low) or (fit.noise > _HEAVY_NOISE and fit.ranges[name] == (low, high)):
            names.append(name)
    return names


def _joined(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) <= _MAX_NAMED else _listed(list(names))


def _ambiguities(fit: FitFindings) -> Iterator[str]:
    if count := len(fit.alternatives):
        subject = "Another minimum fits" if count == 1 else f"{count} other minima fit"
        yield f"{subject} the data as well as the best."
    for names in fit.inseparable:
        yield f"The data cannot separate {_joined(names)}."


def _coverage(fit: FitFindings) -> list[str]:
    if fit.range_covered:
        return []
    if diagnostics_of(fit).criterion.misfit.options.start:
        return ["Only the surroundings of the given start were searched."]
    return ["The search may not have covered the range."]


def headline(fit: FitFindings) -> str:
    """State how well the data are explained, and what leaves parameters open."""
    diagnostics = diagnostics_of(fit)
    wording = diagnostics.model.wording
    widened = diagnostics.widened
    leaves = f"leaves a misfit of {100 * fit.relative_misfit:.3g}%"
    if not fit.finished:
        return f"The search is unfinished: the best fit so far {leaves}. Do not rely on these values."
    if diagnostics.poor:
        verdict = f"The model does not explain the data: its best fit {leaves}. Do not rely on these values."
        return " ".join([verdict, *_coverage(fit)])
    sentences = []
    if names := [name for name in _undetermined(fit) if name not in widened.names]:
        sentences.append(f"The data do not fix {_listed(names)}: values near both ends of the range fit.")
    if widened.names:
        listed = _listed(list(widened.names))
        subject = f"The ranges of {listed} are" if len(widened.names) > 1 else f"The range of {listed} is"
        causes = {"the fast model's error bound": widened.by_reduction, f"the {wording.mesh}'s error": widened.by_mesh}
        cause = " and ".join(text for text, applies in causes.items() if applies)
        sentences.append(f"{subject} wide because of {cause}, not because of the data.")
    sentences += [*_ambiguities(fit), *_coverage(fit)]
    if diagnostics.criterion.optimum.leaves_signal:
        signal = f"The best fit {leaves}, which looks like signal and not like noise, so the values may be biased."
        return " ".join([signal, *sentences])
    if sentences:
        return " ".join([*sentences, f"The best fit {leaves}."])
    return f"The model explains the data: its best fit {leaves}."


def how_to_quote(fit: FitFindings) -> str:
    """Say what the intervals allow for. The text is empty if the values must not be quoted."""
    diagnostics = diagnostics_of(fit)
    if diagnostics.poor or not fit.finished:
        return ""
    errors = " and the forward model's error"
    if diagnostics.mesh.shown is None:
        errors = f", but not for the {diagnostics.model.wording.mesh}'s error, which is not known"
    return (
        f"Quote each value with its 95% interval. It allows for the noise{errors}. "
        "It takes all that the problem fixes as right."
    )


def cautions(fit: FitFindings) -> list[str]:
    """Return the warnings as sentences."""
    return [f"{warning[0].upper()}{warning[1:]}." for warning in fit.warnings]


def needs_caution(fit: FitFindings) -> bool:
    doubts = [*fit.warnings, *_undetermined(fit), *_ambiguities(fit), *_coverage(fit)]
    return bool(doubts or diagnostics_of(fit).criterion.optimum.leaves_signal)


def _digits(ends: tuple[float, ...]) -> int:
    """Return enough significant digits to tell a thousandth of the range."""
    if ends[1] <= ends[0]:
        return 15
    return min(15, 3 + math.ceil(math.log10(max(map(abs, ends)) / (ends[1] - ends[0]) + 1)))


def _span(ends: tuple[float, ...], unit: str | None) -> str:
    digits = _digits(ends)
    return with_unit(f"{round_down(ends[0], digits):.15g} to {round_up(ends[1], digits):.15g}", unit)


class ParameterText(NamedTuple):
    """It holds one parameter's result as text. The standard deviation is empty if the data do not fix it."""

    name: str
    value: str
    #: It is empty for an unfinished search.
    interval: str
    #: This clause says which values are left open in the worst case, and by what.
    range: str
    std: str
    std_with_unit: str

    @property
    def interval_clause(self) -> str:
        return f"95% interval {self.interval}" if self.interval else "the best so far"


def _rounded(fit: FitFindings, name: str, value: float, rounding: str = ROUND_HALF_EVEN) -> str:
    """Round a parameter's value to the decimal place of the second digit of its interval's width."""
    low, high = fit.intervals[name]
    size = max(abs(low), abs(high))
    width = min(max(high - low, 1e-13 * size), _MAX_RELATIVE_WIDTH * size)
    place = math.floor(math.log10(width or 1.0)) - 1
    number = Decimal(repr(float(value))).quantize(Decimal(1).scaleb(place), rounding)
    return f"{number:f}" if 1e-4 < size < 1e7 else f"{number:e}"


def _value(fit: FitFindings, name: str, value: float) -> str:
    text = _rounded(fit, name, value) if fit.finished else f"{value:.6g}"
    return with_unit(text, diagnostics_of(fit).model.box.units.get(name))


def _interval(fit: FitFindings, name: str) -> str:
    low, high = fit.intervals[name]
    text = f"{_rounded(fit, name, low, ROUND_FLOOR)} to {_rounded(fit, name, high, ROUND_CEILING)}"
    return with_unit(text, diagnostics_of(fit).model.box.units.get(name))


def estimates(fit: FitFindings) -> list[ParameterText]:
    """Put each parameter's result in words."""
    diagnostics = diagnostics_of(fit)
    undetermined = _undetermined(fit)
    texts = []
    for name, ends in fit.ranges.items():
        unit = diagnostics.model.box.units.get(name)
        value = _value(fit, name, fit.parameters[name])
        interval = _interval(fit, name) if fit.finished else ""
        subject = "with its own errors the model" if name in diagnostics.widened.names else "the data"
        clause = f"{subject} cannot rule out {_span(ends, unit)}"
        std = "" if name in undetermined else f"{fit.std[name]:.2g}"
        texts.append(ParameterText(name, value, interval, clause, std, std and with_unit(std, unit)))
    return texts


def parameter_lines(fit: FitFindings) -> dict[str, str]:
    """Return the terminal's line for each parameter, with the interval to quote."""
    texts = estimates(fit)
    width = max(len(text.value) for text in texts)
    return {f"{text.name} =": f"{text.value:<{width}}  ({text.interval_clause})" for text in texts}


def range_lines(fit: FitFindings) -> dict[str, str]:
    """Return the terminal's line on each parameter's range and standard deviation."""
    return {
        f"{text.name} =": f"{text.value}, and {text.range}" + (f"; standard deviation {text.std}" if text.std else "")
        for text in estimates(fit)
    }


def alternative_lines(fit: FitFindings) -> dict[str, str]:
    """Return a line for each other minimum that fits as well."""
    lines = {}
    for number, minimum in enumerate(fit.alternatives[:_MAX_ALTERNATIVES], 2):
        values = ", ".join(f"{name} = {_value(fit, name, value)}" for name, value in minimum["parameters"].items())
        lines[f"minimum {number}"] = f"{values} (misfit {100 * minimum['relative_misfit']:.3g}%)"
    if omitted := len(fit.alternatives[_MAX_ALTERNATIVES:]):
        lines[f"and {omitted} more"] = "the JSON has all"
    return lines


def value_rows(fit: FitFindings) -> list[list[str]]:
    """Return a header, and each parameter's value and interval."""
    rows = [[text.name, text.value, text.interval or "–"] for text in estimates(fit)]
    return [["parameter", "value", "95% interval"], *rows]


def searched_rows(fit: FitFindings) -> list[list[str]]:
    """Return a header, and each parameter's best value beside the range that the problem gives it."""
    model = diagnostics_of(fit).model
    rows = [["parameter", "best fit", f"{model.wording.searched} range"]]
    for text in estimates(fit):
        searched = "{:.12g} to {:.12g}".format(*model.box.ranges[text.name])
        rows.append([text.name, text.value, with_unit(searched, model.box.units.get(text.name))])
    return rows


def range_rows(fit: FitFindings) -> list[list[str]]:
    """Return a header, and each parameter's range and standard deviation."""
    rows = [[text.name, text.range[0].upper() + text.range[1:], text.std_with_unit or "–"] for text in estimates(fit)]
    return [["parameter", "range", "standard deviation"], *rows]


def _listed(texts: list[str]) -> str:
    return ", ".join(texts if len(texts) <= _MAX_NAMED else [*texts[:3], f"and {len(texts) - 3} more"])


def _by_receiver(values: dict[str, float], digits: int) -> str:
    if len(values) > _MAX_NAMED:
        return f"{min(values.values()):.{digits}g} to {max(values.values()):.{digits}g}"
    return ", ".join(f"{name}: {value:.{digits}g}" for name, value in values.items())


def _correlations(fit: FitFindings) -> str:
    pairs = [(fit.correlation[i][j], a, b) for (i, a), (j, b) in combinations(enumerate(fit.parameters), 2)]
    strongest = sorted(pairs, key=lambda pair: -abs(pair[0]))[:_MAX_CORRELATIONS]
    text = ", ".join(f"{value:+.2f} of {first} and {second}" for value, first, second in strongest)
    return f"{text} (the strongest)" if len(pairs) > _MAX_CORRELATIONS else text


def facts(fit: FitFindings) -> dict[str, str]:
    """Return lines on the data that were used, and on all that was fitted beside the parameters."""
    options = diagnostics_of(fit).criterion.misfit.options
    unit = diagnostics_of(fit).model.time_unit
    solver = _FORWARD_MODELS.get(fit.forward_model, fit.forward_model)
    lines = {"forward model": f"{solver}, {fit.solves:,} solves"}
    if len(fit.parameters) > 1 and fit.finished:
        lines["correlation"] = _correlations(fit)
    used = f"{fit.samples} samples in {len(fit.receivers)} of the {len(diagnostics_of(fit).model.names)} traces"
    lines["misfit"] = f"{fit.relative_misfit:.3g} of the data's norm is left unexplained ({used})"
    matched = _listed([f"{channel} -> {receiver}" for channel, receiver in fit.channels.items()])
    lines["channels"] = f"{matched} (the data's name -> the model's receiver)"
    if options.window is not None:
        lines["window"] = with_unit("{:g} to {:g}".format(*options.window), unit)
    if fit.band:
        band = with_unit("{:.4g} to {:.4g}".format(*fit.band), unit and f"cycles per {unit}")
        lines["band"] = f"{band} (the misfit and the noise are those within it)"
    if options.balance:
        lines["balance"] = "all channels count alike, whatever their amplitudes"
    if fit.wavelets:
        count = diagnostics_of(fit).criterion.misfit.wavelet_unknowns
        lines["wavelet"] = f"free (estimated for each shot: {count} unknowns, which the noise is corrected for)"
    if options.separate_gains or len(fit.wavelets or ()) > 1:
        lines["gains"] = f"{_by_receiver(fit.gains, 6)} (fitted: the factors on the model's traces)"
    else:
        source = "fitted" if options.scale is None else "given"
        lines["scale"] = f"{fit.scale:.6g} ({source}: the factor on the model's traces)"
    if options.offset:
        lines["offsets"] = f"{_by_receiver(fit.offsets, 4)} (fitted, and no part of the data's norm)"
    if options.shift is not None:
        source = f"fitted, within {_span(fit.shift_range, unit)}" if fit.shift_range else "given"
        lines["shift"] = f"{with_unit(f'{fit.shift:.7g}', unit)} (the data's time at the model's t = 0; {source})"
    if fit.wavelet_filter:
        size = f"{len(fit.wavelet_filter['taps'])} taps over {with_unit(f'{options.wavelet_filter:g}', unit)}"
        lines["wavelet filter"] = f"{size} (fitted: it reshapes the source's wavelet)"
    return lines


def _mesh_figures(error: ErrorEstimate) -> str:
    if error.traces:
        return _by_receiver(error.traces, 3)
    qualifier = "at least " if error.kind == "lower bound" else ""
    return f"{qualifier}{error.wave:.3g} for the whole wave, which stands in"


def allowances(fit: FitFindings) -> dict[str, str]:
    """Return lines on the noise and the errors that the ranges allow for."""
    wording = diagnostics_of(fit).model.wording
    mesh = diagnostics_of(fit).mesh
    source = "estimated from the misfit" if fit.noise_estimated else "as given"
    lines = {"noise": f"{fit.noise:.3g} of the data's norm ({source})"}
    if wording.bounded:
        lines["reduction error"] = f"{round_up(fit.reduction_error):.3g} (guaranteed bound: {wording.bounded})"
    meaning = f"the {wording.mesh}'s traces against the exact wave's"
    if mesh.shown is None:
        return lines | {"discretization error": f"not known, and not allowed for ({meaning})"}
    place = "at the best fit" if mesh.at_best_fit else "the largest that training found, not measured at the best fit"
    lines["discretization error"] = f"{_mesh_figures(mesh.shown)} ({place}; estimated: {meaning})"
    if mesh.at_best_fit and mesh.in_training:
        lines["at other values"] = (
            f"{_mesh_figures(mesh.in_training)} (the largest that training found; the larger figure is allowed for)"
        )
    return lines
