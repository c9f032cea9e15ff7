"""The command ``rbwave fit`` reads its options, runs the fit and prints the result."""

import textwrap
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from rbwave.cli import printing
from rbwave.cli.arguments import OUTPUT, Json, check_outputs
from rbwave.errors import InputError
from rbwave.models.trained import evaluator_of, load

#: Times may be negative.
_Times = Annotated[str | None, Parameter(allow_leading_hyphen=True)]


def _parse_shift(text: str | None) -> float | str | None:
    try:
        return text if text is None or text == "auto" else float(text)
    except ValueError:
        raise InputError(f"cannot read --shift {text!r}; give a number in the model's unit of time, or auto") from None


def _parse_window(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        first, last = text.split(":")
        return float(first or "-inf"), float(last or "inf")
    except ValueError:
        raise InputError(f"cannot read --window {text!r}; write T0:T1, with numbers in the model's unit") from None


def _parse_channels(words: list[str]) -> dict[str, str] | None:
    pairs: dict[str, str] = {}
    for word in words:
        name, _, receiver = word.rpartition("=")
        if not (name and receiver) or name in pairs:
            raise InputError(f"cannot read --channel {word!r}; write NAME=RECEIVER, once for each channel")
        pairs[name] = receiver
    return pairs or None


def fit(
    model: Path,
    traces: Path,
    /,
    *,
    noise: float | None = None,
    scale: float | None = None,
    shift: _Times = None,
    offset: bool = False,
    gain: Literal["common", "each"] = "common",
    wavelet_filter: float | None = None,
    window: _Times = None,
    time_unit: str | None = None,
    channel: list[str] | None = None,
    measure_mesh: Annotated[bool, Parameter(negative="--no-measure-mesh")] = True,
    output: Annotated[Path | None, OUTPUT] = None,
    as_json: Json = False,
) -> None:
    """Find the parameters that best explain measured traces.

    Example: `rbwave fit plate.h5 scope.csv --channel CH1=probe --shift auto --offset -o fit.html`

    Parameters
    ----------
    model
        A model file.
    traces
        A measurement as the instrument saved it: a table, or a file such as WAV, SEG-2, SU, SEG-Y, TDMS or MAT.
    noise
        The noise's norm over the data's, such as 0.1. Estimated if absent.
    scale
        The factor on the model's traces, if the source's strength is known. Fitted if absent.
    shift
        The data's time at which the model's t is 0, in the model's unit of time, or auto to fit it.
    offset
        Fit a constant for each channel.
    gain
        Fit one factor that is common to the channels, or one for each.
    wavelet_filter
        If the source's wavelet is not known exactly: the duration of a filter to fit, such as two periods.
    window
        T0:T1, to use only these of the model's times.
    time_unit
        The unit of the file's times if it names none, such as us.
    channel
        NAME=RECEIVER, where a channel does not have its receiver's name. Give it once for each.
    measure_mesh
        Measure the mesh's error at the best fit, which takes full simulations, or use only the training's figure.
    output
        Write a report (.html), a plot (.png, .svg, .pdf) or the numbers (.json).
    """
    from rbwave.fitting.options import Options
    from rbwave.fitting.pipeline import fit_traces
    from rbwave.fitting.report import words
    from rbwave.fitting.result import check_report_path
    from rbwave.forward.reduced import ReducedForwardModel

    if output:
        check_report_path(output)
    check_outputs([output], [model, traces])
    options = Options(
        noise=noise,
        scale=scale,
        shift=_parse_shift(shift),
        offset=offset,
        gain=gain,
        wavelet_filter=wavelet_filter,
        window=_parse_window(window),
        time_unit=time_unit,
        channels=_parse_channels(channel or []),
        measure_mesh=measure_mesh,
    )
    result = fit_traces(ReducedForwardModel(evaluator_of(load(model))), traces, options)
    if output:
        result.save(output)
    if as_json:
        printing.print_json(result.to_dict())
        return
    print(words.headline(result), end="\n\n")
    printing.print_facts(words.parameter_lines(result) | words.facts(result))
    print("\n" + textwrap.fill(f"{words.SPREAD} {words.RANGES}", 110))
    printing.print_facts(words.allowances(result))
