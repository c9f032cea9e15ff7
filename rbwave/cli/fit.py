"""``rbwave fit``."""

from dataclasses import asdict
from pathlib import Path

from rbwave.cli import printing
from rbwave.cli.arguments import Json
from rbwave.models.trained import load
from rbwave.output.labels import round_down, round_up


def fit(
    model: Path, traces: Path, /, *, noise: float | None = None, scale: float | None = None, as_json: Json = False
) -> None:
    """Find the speeds that best explain measured traces.

    Parameters
    ----------
    model
        A model file.
    traces
        A table with a column t, and a column for each of some receivers.
    noise
        The noise's norm over the data's, such as 0.1. Estimated if absent.
    scale
        The factor on the model's traces, if the source's strength is known. Fitted if absent.
    """
    result = load(model).fit(traces, noise=noise, scale=scale)
    if as_json:
        printing.print_json(asdict(result))
        return
    found = {
        f"{name} =": f"{result.parameters[name]:.7g}, and the data cannot rule out "
        f"{round_down(low, 7):.7g} to {round_up(high, 7):.7g}"
        for name, (low, high) in result.ranges.items()
    }
    discretization = result.discretization_error
    facts = {
        "misfit": f"{result.relative_misfit:.3g} of the data's norm "
        f"({result.samples} samples at {len(result.receivers)} of the receivers)",
        "scale": f"{result.scale:.6g} ({'fitted' if scale is None else 'given'})",
    }
    allowances = {
        "noise": f"{result.noise:.3g} ({'estimated from the misfit' if result.noise_estimated else 'as given'})",
        "reduction error": f"{round_up(result.reduction_error):.3g} (guaranteed bound, against the truth model)",
        "discretization error": "not known, and not allowed for"
        if discretization is None
        else f"{discretization:.3g} (estimated: that of the whole wave, against the PDE)",
    }
    printing.print_facts(found | facts)
    print("\nThe ranges come from a search, take the problem's geometry and source as right, and allow for:")
    printing.print_facts(allowances)
