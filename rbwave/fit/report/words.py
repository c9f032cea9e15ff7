"""A fit in plain words, for the terminal and the page alike."""

import math
from itertools import combinations

from rbwave.fit.findings import FitFindings, workings_of
from rbwave.output.labels import round_down, round_up, with_unit

_MOST_NAMED = 8

RANGES = (
    "A range is the worst case: all values that the data cannot rule out. It comes from a search, takes the problem's "
    "geometry and source as right, and allows for all that is fitted, and for:"
)
SPREAD = "A standard deviation is the scatter that random noise like the residual would cause, and no more."


def unfixed(fit: FitFindings) -> list[str]:
    """The parameters of which no trained value is ruled out."""
    trained = workings_of(fit).allowance.misfit.waveforms.evaluator.box.ranges
    return [name for name, ends in fit.ranges.items() if ends == tuple(trained[name])]


def headline(fit: FitFindings) -> str:
    left = f"leaves a misfit of {100 * fit.relative_misfit:.3g}%"
    if workings_of(fit).poor:
        return f"The model does not explain the data: its best fit {left}. Do not rely on these values."
    if names := unfixed(fit):
        return f"The data do not fix {', '.join(names)}: no trained value is ruled out. The best fit {left}."
    return f"The model explains the data: its best fit {left}."


def mesh_note(fit: FitFindings) -> str:
    return workings_of(fit).allowance.misfit.waveforms.evaluator.mesh_note


def cautions(fit: FitFindings) -> list[str]:
    """As sentences."""
    return [f"{warning[0].upper()}{warning[1:]}." for warning in fit.warnings] + list(filter(None, [mesh_note(fit)]))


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
    units, loose = workings_of(fit).units, unfixed(fit)
    return {
        f"{name} =": f"{number(fit.parameters[name], ends, units.get(name))}, and the data cannot rule out "
        + span(ends, units.get(name))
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
    workings = workings_of(fit)
    options, unit = workings.allowance.misfit.options, workings.time_unit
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


def allowances(fit: FitFindings) -> dict[str, str]:
    source = "estimated from the misfit" if fit.noise_estimated else "as given"
    meaning = "the mesh's traces against the exact wave's"
    if fit.trace_discretization_error:
        mesh = f"{_by_receiver(fit.trace_discretization_error, 3)} (estimated: {meaning})"
    elif fit.discretization_error is not None:
        mesh = f"{fit.discretization_error:.3g} (estimated: {meaning}; the whole wave's stands in)"
    else:
        mesh = f"not known, and not allowed for ({meaning})"
    return {
        "noise": f"{fit.noise:.3g} of the data's norm ({source})",
        "reduction error": f"{round_up(fit.reduction_error):.3g} (guaranteed bound: the fast model's traces against "
        "those of its mesh)",
        "discretization error": mesh,
    }
