"""A fit is put in plain words here, for the terminal and the page alike."""

import math
from itertools import combinations
from typing import NamedTuple

from rbwave.fitting.findings import FitFindings, diagnostics_of
from rbwave.forward.protocol import ErrorEstimate
from rbwave.output.labels import round_down, round_up, with_unit

#: Longer lists of channels are summarized.
_MAX_NAMED = 8
_MAX_CORRELATIONS = 3

RANGES = (
    "A range is the worst case: all values that cannot be ruled out. It comes from a search, takes the problem's "
    "geometry and source as right, and allows for all that is fitted, and for:"
)
SPREAD = "A standard deviation is the scatter that random noise like the residual would cause, and no more."


def _undetermined(fit: FitFindings) -> list[str]:
    """Return the parameters of which no value is ruled out."""
    searched = diagnostics_of(fit).model.box.ranges
    return [name for name, ends in fit.ranges.items() if ends == tuple(searched[name])]


def headline(fit: FitFindings) -> str:
    """State how well the data are explained, and what leaves parameters open."""
    diagnostics = diagnostics_of(fit)
    wording = diagnostics.model.wording
    widened = diagnostics.widened
    leaves = f"leaves a misfit of {100 * fit.relative_misfit:.3g}%"
    if diagnostics.poor:
        return f"The model does not explain the data: its best fit {leaves}. Do not rely on these values."
    sentences = []
    if names := [name for name in _undetermined(fit) if name not in widened.names]:
        sentences.append(f"The data do not fix {', '.join(names)}: no {wording.searched} value is ruled out.")
    if widened.names:
        listed = ", ".join(widened.names)
        subject = f"The ranges of {listed} are" if len(widened.names) > 1 else f"The range of {listed} is"
        causes = {"the fast model's error bound": widened.by_reduction, f"the {wording.mesh}'s error": widened.by_mesh}
        cause = " and ".join(text for text, applies in causes.items() if applies)
        sentences.append(f"{subject} wide because of {cause}, not because of the data.")
    if diagnostics.criterion.optimum.leaves_signal:
        signal = f"The best fit {leaves}, which looks like signal and not like noise, so the values may be biased."
        return " ".join([signal, *sentences])
    if sentences:
        return " ".join([*sentences, f"The best fit {leaves}."])
    return f"The model explains the data: its best fit {leaves}."


def cautions(fit: FitFindings) -> list[str]:
    """Return the warnings as sentences."""
    return [f"{warning[0].upper()}{warning[1:]}." for warning in fit.warnings]


def needs_caution(fit: FitFindings) -> bool:
    return bool(fit.warnings or _undetermined(fit) or diagnostics_of(fit).criterion.optimum.leaves_signal)


def _digits(ends: tuple[float, ...]) -> int:
    """Return enough significant digits to tell a thousandth of the range."""
    if ends[1] <= ends[0]:
        return 15
    return min(15, 3 + math.ceil(math.log10(max(map(abs, ends)) / (ends[1] - ends[0]) + 1)))


def _span(ends: tuple[float, ...], unit: str | None) -> str:
    return with_unit(f"{round_down(ends[0], _digits(ends)):.15g} to {round_up(ends[1], _digits(ends)):.15g}", unit)


class ParameterText(NamedTuple):
    """It holds one parameter's result as text. The standard deviation is empty if no value is ruled out."""

    name: str
    value: str
    #: This clause says which values are left open, and by what.
    range: str
    std: str
    std_with_unit: str


def estimates(fit: FitFindings) -> list[ParameterText]:
    """Put each parameter's result in words."""
    diagnostics = diagnostics_of(fit)
    texts = []
    for name, ends in fit.ranges.items():
        unit = diagnostics.model.box.units.get(name)
        rounded = float(f"{fit.parameters[name]:.{_digits(ends)}g}")
        subject = "with its own errors the model" if name in diagnostics.widened.names else "the data"
        clause = f"{subject} cannot rule out {_span(ends, unit)}"
        std = "" if name in _undetermined(fit) else f"{fit.std[name]:.2g}"
        texts.append(ParameterText(name, with_unit(f"{rounded:.15g}", unit), clause, std, with_unit(std, unit)))
    return texts


def parameter_lines(fit: FitFindings) -> dict[str, str]:
    """Return the terminal's line for each parameter."""
    return {
        f"{text.name} =": f"{text.value}, and {text.range}" + (f"; standard deviation {text.std}" if text.std else "")
        for text in estimates(fit)
    }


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
    lines = {"correlation": _correlations(fit)} if len(fit.parameters) > 1 else {}
    used = f"{fit.samples} samples at {len(fit.receivers)} of the receivers"
    lines["misfit"] = f"{fit.relative_misfit:.3g} of the data's norm is left unexplained ({used})"
    matched = _listed([f"{channel} -> {receiver}" for channel, receiver in fit.channels.items()])
    lines["channels"] = f"{matched} (the data's name -> the model's receiver)"
    if options.window is not None:
        lines["window"] = with_unit("{:g} to {:g}".format(*options.window), unit)
    if options.separate_gains:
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
