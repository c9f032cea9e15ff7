"""The command ``rbwave fit`` reads its options, runs the fit and prints the result."""

import os
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from rbwave.cli import printing
from rbwave.cli.arguments import OUTPUT, Json, check_outputs
from rbwave.errors import InputError
from rbwave.progress import task

if TYPE_CHECKING:
    from rbwave.fitting.result import Fit

#: A shell reports this status after Ctrl-C.
_INTERRUPTED = 130
_TEXT_WIDTH = 110
#: Times may be negative.
_Times = Annotated[str | None, Parameter(allow_leading_hyphen=True)]


def _parse_shift(text: str | None) -> float | str | None:
    try:
        return text if text is None or text == "auto" else float(text)
    except ValueError:
        raise InputError(f"cannot read --shift {text!r}; give a number in the model's unit of time, or auto") from None


def _parse_interval(text: str | None, flag: str, lowest: str, form: str) -> tuple[float, float] | None:
    """Read two numbers around a colon, of which either may be left out."""
    if text is None:
        return None
    try:
        first, last = text.split(":")
        return float(first or lowest), float(last or "inf")
    except ValueError:
        raise InputError(f"cannot read {flag} {text!r}; write {form}") from None


def _parse_start(words: list[str]) -> dict[str, float] | None:
    values: dict[str, float] = {}
    for word in words:
        name, _, text = word.partition("=")
        if name in values:
            raise InputError(f"--start gives {name!r} twice; give it once")
        try:
            values[name] = float(text)
        except ValueError:
            raise InputError(f"cannot read --start {word!r}; write NAME=VALUE, once for each parameter") from None
    return values or None


def _parse_data(words: tuple[str, ...]) -> Path | dict[str, Path]:
    """Read one path, or SHOT=PATH for each shot. The name of an existing file may hold an equals sign."""
    if len(words) == 1 and ("=" not in words[0] or os.path.exists(words[0])):
        return Path(words[0])
    paths: dict[str, Path] = {}
    for word in words:
        shot, _, path = word.partition("=")
        if not (shot and path) or shot in paths:
            raise InputError(f"cannot read {word!r}; give one measurement, or write SHOT=FILE once for each shot")
        # A shell leaves a tilde alone in some such words.
        paths[shot] = Path(os.path.expanduser(path))
    return paths


def _parse_channels(words: list[str]) -> dict[str, str] | None:
    pairs: dict[str, str] = {}
    for word in words:
        name, _, receiver = word.rpartition("=")
        if not (name and receiver) or name in pairs:
            raise InputError(f"cannot read --channel {word!r}; write NAME=RECEIVER, once for each channel")
        pairs[name] = receiver
    return pairs or None


def _print_fit(result: "Fit") -> None:
    from rbwave.fitting.report import words

    print(words.headline(result), end="\n\n")
    printing.print_facts(words.parameter_lines(result))
    if advice := words.how_to_quote(result):
        print("\n" + textwrap.fill(advice, _TEXT_WIDTH))
    if result.alternatives:
        print("\n" + words.ALTERNATIVES)
        printing.print_facts(words.alternative_lines(result))
    print()
    printing.print_facts(words.facts(result))
    if result.finished:
        print("\n" + textwrap.fill(f"{words.OTHER_FIGURES} {words.SPREAD} {words.RANGES}", _TEXT_WIDTH))
        printing.print_facts(words.allowances(result))
        print()
        printing.print_facts(words.range_lines(result))


def fit(
    problem: Path,
    data: str,
    /,
    *more_data: str,
    start: list[str] | None = None,
    noise: float | None = None,
    scale: float | None = None,
    shift: _Times = None,
    offset: bool = False,
    gain: Literal["common", "each"] = "common",
    wavelet_filter: float | None = None,
    wavelet: Literal["free"] | None = None,
    window: _Times = None,
    band: _Times = None,
    balance: bool = False,
    time_unit: str | None = None,
    channel: list[str] | None = None,
    measure_mesh: Annotated[bool, Parameter(negative="--no-measure-mesh")] = True,
    scheduler: str | None = None,
    output: Annotated[Path | None, OUTPUT] = None,
    as_json: Json = False,
) -> int:
    """Find the parameters that best explain measured traces. No training is needed.

    Example: `rbwave fit plate.toml scope.csv --channel CH1=probe --shift auto --offset -o fit.html`

    Parameters
    ----------
    problem
        A problem file (.toml) with a range for each unknown, or a trained model.
    data
        A measurement as the instrument saved it: a table, or a file such as WAV, SEG-2, SU, SEG-Y, TDMS or MAT.
        Write SHOT=FILE for that of one shot.
    more_data
        SHOT=FILE for each further shot.
    start
        NAME=VALUE, to search from there and not over the whole range. Give it once for each parameter.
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
    wavelet
        If the source's wavelet is not known at all: estimate it for each shot, from two channels or more.
    window
        T0:T1, to use only these of the model's times.
    band
        F0:F1, to use only these frequencies, in cycles per unit of the model's time.
    balance
        Weight all channels alike, whatever their amplitudes.
    time_unit
        The unit of the file's times if it names none, such as us.
    channel
        NAME=RECEIVER, where a channel does not have its receiver's name. Give it once for each.
    measure_mesh
        Measure the mesh's error at the best fit, which takes full simulations, or use only the training's figure.
    scheduler
        The address of a Dask scheduler, whose workers share the simulations.
    output
        Write a report (.html), a plot (.png, .svg, .pdf) or the numbers (.json).
    """
    from rbwave.fitting.result import check_report_path
    from rbwave.models import direct_fit

    measurements = _parse_data((data, *more_data))
    if output:
        check_report_path(output)
    check_outputs([output], [problem, *(measurements.values() if isinstance(measurements, dict) else [measurements])])
    result = direct_fit.fit(
        problem,
        measurements,
        scheduler=scheduler,
        start=_parse_start(start or []),
        noise=noise,
        scale=scale,
        shift=_parse_shift(shift),
        offset=offset,
        gain=gain,
        wavelet_filter=wavelet_filter,
        wavelet=wavelet,
        window=_parse_interval(window, "--window", "-inf", "T0:T1, with numbers in the model's unit"),
        band=_parse_interval(band, "--band", "0", "F0:F1, with numbers in cycles per unit of the model's time"),
        balance=balance,
        time_unit=time_unit,
        channels=_parse_channels(channel or []),
        measure_mesh=measure_mesh,
    )
    try:
        if as_json:
            printing.print_json(result.to_dict())
        else:
            _print_fit(result)
        sys.stdout.flush()
    finally:
        # A reader that closes the pipe early must not cost the report.
        if output:
            with task(f"Writing {output}"):
                result.save(output)
    return 0 if result.finished else _INTERRUPTED
