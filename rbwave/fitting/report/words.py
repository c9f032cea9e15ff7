"""A fit in plain words, for the terminal and the page alike."""

import math
from itertools import combinations

from rbwave.fitting.findings import FitFindings, diagnostics_of
from rbwave.fitting.mesh_errors import MeshError
from rbwave.output.labels import round_down, round_up, with_unit

_MOST_NAMED = 8

RANGES = (
    "A range is the worst case: all values that cannot be ruled out. It comes from a search, takes the problem's "
    "geometry and source as right, and allows for all that is fitted, and for:"
)
SPREAD = "A standard deviation is the scatter that random noise like the residual would cause, and no more."


def unfixed(fit: FitFindings) -> list[str]:
    """The parameters of which no trained value is ruled out."""
    trained = diagnostics_of(fit).allowance.misfit.waveforms.evaluator.box.ranges
    return [name for name, ends in fit.ranges.items() if ends == tuple(trained[name])]


def _widening_cause(fit: FitFindings) -> str:
    widened = diagnostics_of(fit).widened
    causes = {"the fast model's error bound": widened.by_reduction, "the mesh's error": widened.by_mesh}
    return " and ".join(cause for cause, counts in causes.items() if counts)


def headline(fit: FitFindings) -> str:
    """State how well the data are explained, and what leaves parameters open."""
    diagnostics = diagnostics_of(fit)
    left = f"leaves a misfit of {100 * fit.relative_misfit:.3g}%"
    if diagnostics.poor:
        return f"The model does not explain the data: its best fit {left}. Do not rely on these values."
    sentences = []
    if names := [name for name in unfixed(fit) if name not in diagnostics.widened.names]:
        sentences.append(f"The data do not fix {', '.join(names)}: no trained value is ruled out.")
    if widened := diagnostics.widened.names:
        subject = f"range{'s' * (len(widened) > 1)} of {', '.join(widened)} {'are' if len(widened) > 1 else 'is'}"
        sentences.append(f"The {subject} wide because of {_widening_cause(fit)}, not because of the data.")
    if diagnostics.allowance.optimum.leaves_signal:
        signal = f"The best fit {left}, which looks like signal and not like noise, so the values may be biased."
        return " ".join([signal, *sentences])
    if sentences:
        return " ".join([*sentences, f"The best fit {left}."])
    return f"The model explains the data: its best fit {left}."


def cautions(fit: FitFindings) -> list[str]:
    """Return the warnings as sentences."""
    return [f"{warning[0].upper()}{warning[1:]}." for warning in fit.warnings]


def is_doubtful(fit: FitFindings) -> bool:
    return bool(fit.warnings or unfixed(fit) or diagnostics_of(fit).allowance.optimum.leaves_signal)


def range_clause(fit: FitFindings, name: str) -> str:
    """Say which values are left open, and by what."""
    diagnostics = diagnostics_of(fit)
    values = span(fit.ranges[name], diagnostics.units.get(name))
    if name in diagnostics.widened.names:
        return f"with its own errors the model cannot rule out {values}"
    return f"the data cannot rule out {values}"


def _digits(ends: tuple[float, ...]) -> int:
    """Enough to tell a thousandth of the range."""
    return (
        min(15, 3 + math.ceil(math.log10(max(map(abs, ends)) / (ends[1] - ends[0]) + 1))) if ends[1] > ends[0] else 15
    )


def number(value: float, ends: tuple[float, ...], unit: str | None) -> str:
    return with_unit(f"{float(f'{value:.{_digits(ends)}g}'):.15g}", unit)


def span(ends: tuple[float, ...], unit: str | None) -> str:
    return with_unit(f"{round_down(ends[0], _digits(ends)):.15g} to {round_up(ends[1], _digits(ends)):.15g}", unit)


def found(fit: FitFindings) -> dict[str, str]:
    units, loose = diagnostics_of(fit).units, unfixed(fit)
    return {
        f"{name} =": f"{number(fit.parameters[name], ends, units.get(name))}, and {range_clause(fit, name)}"
        + f"; standard deviation {fit.std[name]:.2g}" * (name not in loose)
        for name, ends in fit.ranges.items()
    }


def _listed(texts: list[str]) -> str:
    return ", ".join(texts if len(texts) <= _MOST_NAMED else [*texts[:3], f"and {len(texts) - 3} more"])


def _by_receiver(values: dict[str, float], digits: int) -> str:
    if len(values) > _MOST_NAMED:
        return f"{min(values.values()):.{digits}g} to {max(values.values()):.{digits}g}"
    return ", ".join(f"{name}: {value:.{digits}g}" for name, value in values.items())


def _correlations(fit: FitFindings) -> str:
    pairs = [(fit.correlation[i][j], a, b) for (i, a), (j, b) in combinations(enumerate(fit.parameters), 2)]
    strongest = sorted(pairs, key=lambda pair: -abs(pair[0]))[:3]
    return ", ".join(f"{value:+.2f} of {a} and {b}" for value, a, b in strongest) + " (the strongest)" * (
        len(pairs) > 3
    )


def facts(fit: FitFindings) -> dict[str, str]:
    diagnostics = diagnostics_of(fit)
    options, unit = diagnostics.allowance.misfit.options, diagnostics.time_unit
    matched = _listed([f"{channel} -> {receiver}" for channel, receiver in fit.channels.items()])
    lines = {
        "correlation": len(fit.parameters) > 1 and _correlations(fit),
        "misfit": f"{fit.relative_misfit:.3g} of the data's norm is left unexplained "
        f"({fit.samples} samples at {len(fit.receivers)} of the receivers)",
        "channels": f"{matched} (the data's name -> the model's receiver)",
        "window": options.window is not None and with_unit("{:g} to {:g}".format(*options.window), unit),
        "scale": not options.own_gains
        and f"{fit.scale:.6g} ({'fitted' if options.scale is None else 'given'}: the factor on the model's traces)",
        "gains": options.own_gains and f"{_by_receiver(fit.gains, 6)} (fitted: the factors on the model's traces)",
        "offsets": options.offset and f"{_by_receiver(fit.offsets, 4)} (fitted, and no part of the data's norm)",
        "shift": options.shift is not None
        and f"{with_unit(f'{fit.shift:.7g}', unit)} (the data's time at the model's t = 0"
        + (f"; fitted, within {span(fit.shift_range, unit)})" if fit.shift_range else "; given)"),
        "wavelet filter": fit.wavelet_filter
        and f"{len(fit.wavelet_filter['taps'])} taps over {with_unit(f'{options.wavelet_filter:g}', unit)} "
        "(fitted: it reshapes the source's wavelet)",
    }
    return {name: str(text) for name, text in lines.items() if text}


def _mesh_figures(error: MeshError) -> str:
    if error.traces:
        return _by_receiver(error.traces, 3)
    return f"{'at least ' * (error.kind == 'lower bound')}{error.wave:.3g} for the whole wave, which stands in"


def _mesh_allowances(fit: FitFindings) -> dict[str, str]:
    mesh = diagnostics_of(fit).mesh
    meaning = "the mesh's traces against the exact wave's"
    if mesh.shown is None:
        return {"discretization error": f"not known, and not allowed for ({meaning})"}
    place = "at the best fit" if mesh.at_best_fit else "the largest that training found, not measured at the best fit"
    lines = {"discretization error": f"{_mesh_figures(mesh.shown)} ({place}; estimated: {meaning})"}
    if mesh.at_best_fit and mesh.in_training:
        lines["at other values"] = (
            f"{_mesh_figures(mesh.in_training)} (the largest that training found; the larger figure is allowed for)"
        )
    return lines


def allowances(fit: FitFindings) -> dict[str, str]:
    source = "estimated from the misfit" if fit.noise_estimated else "as given"
    return {
        "noise": f"{fit.noise:.3g} of the data's norm ({source})",
        "reduction error": f"{round_up(fit.reduction_error):.3g} (guaranteed bound: the fast model's traces against "
        "those of its mesh)",
    } | _mesh_allowances(fit)
