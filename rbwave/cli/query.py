"""The command ``rbwave query``. Large batches are written as they are computed."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
from cyclopts import Parameter

from rbwave.arrays import Array
from rbwave.cli import printing
from rbwave.cli.arguments import (
    OUTPUT,
    Json,
    check_outputs,
    check_wave_outputs,
    is_table,
    parse_parameters,
    save_field,
    save_traces,
)
from rbwave.errors import InputError
from rbwave.models.trained import evaluator_of, load
from rbwave.online.evaluator import Evaluator
from rbwave.output.saving import PICTURE_SUFFIXES
from rbwave.progress import track

#: A block of queries holds about this many floats.
_BLOCK_NUMBERS = 2**20
#: For more receivers than this, the screen shows only the largest of their bounds.
_MAX_RECEIVER_COLUMNS = 3


def query(
    model: Path,
    /,
    *parameters: str,
    source: Annotated[Path | None, Parameter(name="--from")] = None,
    output: Annotated[Path | None, OUTPUT] = None,
    traces: Path | None = None,
    field: Path | None = None,
    shot: str | None = None,
    as_json: Json = False,
) -> None:
    """Get the wave's size, its traces and bounds on their errors, at any parameters in the trained range.

    Example: `rbwave query shot.h5 c=2000 --traces traces.csv`

    Parameters
    ----------
    model
        A model file.
    parameters
        c=0.2, or a sweep c=0.1:0.3:50. Several sweeps give all combinations.
    source
        A table with a column for each parameter that is not given as NAME=VALUE.
    output
        Write the results to this CSV file, not to the screen.
    traces
        Write the receivers' traces: .csv, or for one query .wav, .sgy, .npz, or a .png, .svg or .pdf plot.
    field
        Write the wave of one query: .png, .gif, .npz, or .pvd for ParaView. Needs a kept basis.
    shot
        The shot whose wave --field writes, if there are several.
    """
    loaded = load(model)
    evaluator = evaluator_of(loaded)
    points = _read_points(evaluator, parameters, source)
    check_wave_outputs(traces, field, shot)
    check_outputs([output, traces, field], [model, source])
    if len(points) > 1:
        refusal = f"such a file holds one query, not {len(points)}; give one value per parameter"
        if field:
            raise InputError(f"{field}: {refusal}")
        if traces and not is_table(traces):
            raise InputError(f"{traces}: {refusal}, or write a .csv table")
    compiled = evaluator.worth_compiling(len(points))
    if field:
        save_field(field, loaded.field(**evaluator.box.named(points[0])), shot)
    bounds = _write_traces(evaluator, points, traces, compiled) if traces else np.empty((len(points), 0))
    figures = ["norm", "error_lower", "error_upper"]
    if evaluator.contents.terms.weighted:
        figures.append("error_upper_l2")
    columns = np.empty((len(points), len(figures)))
    for rows in _blocks(len(points), loaded.size):
        answer = evaluator.answer(points[rows], compiled)
        columns[rows] = np.transpose([getattr(answer, figure) for figure in figures])
    receivers = list(evaluator.trace_space.names) if traces else []
    titles = printing.titles(evaluator.box)
    header = [*titles, *figures, *(f"trace_error_upper {name}" for name in receivers)]
    table = np.hstack([points, columns, bounds])
    if output:
        from rbwave.records.writing import write_table

        write_table(output, header, (table[rows] for rows in _blocks(len(table), len(header))))
    printing.warn_of_coarse_mesh(evaluator.label, evaluator.mesh_note)
    if as_json:
        _print_json(table, list(loaded.parameters), figures, receivers)
    elif not output:
        if len(receivers) > _MAX_RECEIVER_COLUMNS:
            header = [*titles, *figures, "largest trace_error_upper"]
            table = np.column_stack([points, columns, bounds.max(axis=1)])
        for rows in _blocks(len(table), 10 * len(header)):
            printing.print_rows(header, table[rows].tolist(), with_header=rows.start == 0)
        weight = printing.describe_weight(evaluator.contents.terms)
        printing.print_lines(
            "norm is the wave's size. Its distance from the full simulation lies between error_lower and error_upper.",
            "trace_error_upper bounds that distance for a trace, in L2 over time." if receivers else "",
            weight and f"{weight} error_upper_l2 is in plain L2.",
        )


def _blocks(count: int, numbers_per_row: int) -> list[slice]:
    length = max(1, _BLOCK_NUMBERS // numbers_per_row)
    return [slice(start, start + length) for start in range(0, count, length)]


def _read_points(evaluator: Evaluator, words: tuple[str, ...], source: Path | None) -> Array:
    """Return the points (query, parameter) that the words and the table give together."""
    values = parse_parameters(words)
    if source:
        from rbwave.records.text.parameter_tables import read_parameters

        missing = [name for name in evaluator.box.ranges if name not in values]
        if not missing or any(value.ndim for value in values.values()):
            raise InputError(f"{source}: beside --from, NAME=VALUE may only fix some parameters; leave one of them out")
        values |= read_parameters(source, missing)
    return evaluator.box.points(values, str(source or evaluator.label)).reshape(-1, len(evaluator.box.ranges))


def _write_traces(evaluator: Evaluator, points: Array, path: Path, compiled: bool) -> Array:
    """Write the traces, and return their error bounds (query, receiver)."""
    from rbwave.records.writing import write_traces

    box = evaluator.box
    # The problem itself takes far longer to read than a query may.
    unit = json.loads(evaluator.contents.problem_json).get("units", {}).get("time")
    if len(points) == 1:
        traces = evaluator.traces(points[0], False, compiled)
        title = printing.describe_point(box.named(points[0]), box)
        problem = evaluator.problem if path.suffix.lower() in PICTURE_SUFFIXES else None
        save_traces(path, traces, title, unit, evaluator.mesh_note, bounded=True, problem=problem)
        return traces.error_upper[None]
    trace_space = evaluator.trace_space
    bounds = np.empty((len(points), len(trace_space.names)))
    blocks = _blocks(len(points), evaluator.observers[0].samples[0].size)

    def compute() -> Iterator[tuple[Array, Array]]:
        for rows in track(blocks, "Writing traces", len(blocks)):
            traces = evaluator.traces(points[rows], False, compiled)
            bounds[rows] = traces.error_upper
            yield points[rows], traces.values

    write_traces(path, trace_space.times, trace_space.names, compute(), printing.titles(box), unit)
    return bounds


def _print_json(table: Array, names: list[str], figures: list[str], receivers: list[str]) -> None:
    """Print a list with one query on each line, without holding all its text."""
    for number, row in enumerate(table):
        values = iter(row.tolist())
        entry: dict[str, object] = {"parameters": {name: next(values) for name in names}}
        entry |= {figure: next(values) for figure in figures}
        if receivers:
            entry["trace_error_upper"] = dict(zip(receivers, values, strict=True))
        print("," if number else "[", json.dumps(entry))
    print("]")
