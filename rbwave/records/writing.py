"""CSV files, written block by block with every digit of each number, and traces in other formats."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from rbwave.arrays import Array
from rbwave.files import PathLike, atomic_path
from rbwave.records.instruments import sound
from rbwave.records.numpy_matlab import archives
from rbwave.records.seismic import segy

_WRITERS = {".wav": sound.write_wav, ".sgy": segy.write_segy, ".segy": segy.write_segy, ".npz": archives.write_npz}
#: The extensions that hold the traces of one query, and are no CSV.
RECORDINGS = tuple(_WRITERS)
#: What a spreadsheet would take for a formula, or rewrite as a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"[=+\-@'＝＋－＠].*|(?![1-9]\d{0,9}$|0$)[.,]?\d[-+\d .,/:%e]*|true|false"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]?\d+",
    re.IGNORECASE,
)


def write_table(path: PathLike, header: Sequence[str], blocks: Iterable[Array]) -> None:
    """Write a CSV file atomically, from blocks of rows (row, column)."""
    text = "".join(header)
    # Excel takes UTF-8 for a legacy code page unless it is marked.
    encoding = "utf-8" if text.isascii() else "utf-8-sig"
    with atomic_path(path) as temporary, temporary.open("w", encoding=encoding, newline="") as stream:
        # Spreadsheets in other locales split at semicolons, which would let a formula start inside a name.
        writer = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_ALL if ";" in text else csv.QUOTE_MINIMAL)
        writer.writerow("'" + name if _NOT_TEXT.fullmatch(name) else name for name in header)
        for block in blocks:
            stream.writelines(",".join(map(repr, row)) + "\n" for row in block.tolist())


def write_traces(
    path: PathLike,
    times: Array,
    names: Sequence[str],
    blocks: Iterable[tuple[Array, Array]],
    parameters: Sequence[str],
    time_unit: str | None = None,
) -> None:
    """Write a CSV file from blocks of points (query, parameter) and traces (query, receiver, sample).

    The parameters become the leading columns, and each sample of each query is a row.
    """
    rows = (
        np.column_stack([np.tile(point, (len(times), 1)), times, traces.T])
        for points, values in blocks
        for point, traces in zip(points, values, strict=True)
    )
    write_table(path, [*parameters, f"t ({time_unit})" if time_unit else "t", *names], rows)


def write_recording(path: PathLike, times: Array, names: Sequence[str], values: Array, time_unit: str | None) -> None:
    """Write one query's traces (receiver, sample) in the format that the extension names, and otherwise as CSV."""
    if writer := _WRITERS.get(Path(path).suffix.lower()):
        writer(path, times, names, values, time_unit)
    else:
        write_traces(path, times, names, [(np.empty((1, 0)), values[None])], (), time_unit)
