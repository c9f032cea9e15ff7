"""The three kinds of table that rbwave reads: wavelets, measured traces and parameter values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError, warn
from rbwave.files import PathLike
from rbwave.records.table import Table, read_table

TIME_NAMES = "t", "time", "times", "t_s", "time_s", "seconds"


@dataclass(frozen=True, eq=False)
class MeasuredTraces:
    #: Increasing.
    times: Array
    names: tuple[str, ...]
    #: (receiver, sample).
    values: Array


def _series(table: Table, columns: list[int]) -> Array:
    """The columns, in the order of the times in the first."""
    values = table.numbers(columns)
    order = np.argsort(values[0], kind="stable")
    for at in np.flatnonzero(np.diff(values[0, order]) == 0)[:1]:
        raise InputError(
            f"{table.place(table.rows[order[at + 1]])} has the same time as line {table.rows[order[at]].line}; "
            "keep one recording in a file, and write its times with enough digits"
        )
    return values[:, order]


def read_wavelet(path: PathLike) -> tuple[Array, Array]:
    """Times and values. Without a column called time, that is the first."""
    table = read_table(path, TIME_NAMES, 2)
    time, columns = table.find(*TIME_NAMES), table.numeric
    if len(columns) != 2 or time not in (None, *columns):
        raise InputError(
            f"{table.place(None)}: {len(columns)} columns have numbers, and {table.listing()}; keep two, time and value"
        )
    times, values = _series(table, columns[::-1] if time == columns[1] else columns)
    return times, values


def read_traces(path: PathLike, receivers: Sequence[str], parameters: Sequence[str] = ()) -> MeasuredTraces:
    """The traces of some of these receivers. Columns of ``parameters``, as a query writes them, are passed over."""
    time_names = [name for name in TIME_NAMES if name not in {each.casefold() for each in (*receivers, *parameters)}]
    table = read_table(path, [*time_names, *parameters, *receivers], 2)
    time, present = table.find(*time_names), set(table.names)
    columns = {name: column for name in receivers if name in present and (column := table.find(name)) is not None}
    wanted = ", ".join(map(repr, receivers[:6])) + ", …" * (len(receivers) > 6)
    if time is None or not columns:
        raise InputError(
            f"{table.place(table.header)}: {table.listing()}; name the time column 't', "
            f"and the others after the model's receivers ({wanted})"
        )
    assert table.header is not None
    unknown = [title for title, name in zip(table.header.cells, table.names, strict=True) if title and not name]
    if unknown:
        warn(
            f"{table.place(table.header)}: left out {len(unknown)} column(s) that name no receiver, such as "
            f"{unknown[0][:30]!r}; the model has {wanted}"
        )
    values = _series(table, [time, *columns.values()])
    return MeasuredTraces(values[0], tuple(columns), values[1:])


def read_parameters(path: PathLike, names: Sequence[str]) -> dict[str, Array]:
    """A column for each name. Other columns are passed over, and a lone one needs no header."""
    table, columns = read_table(path, names, len(names)), []
    if len(names) == 1 and table.header is None and table.numeric == [0]:
        return {names[0]: table.numbers([0])[0]}
    for name in names:
        if (column := table.find(name)) is None:
            raise InputError(f"{table.place(table.header)}: {table.listing()}; name a column {name!r}")
        columns.append(column)
    return dict(zip(names, table.numbers(columns), strict=True))
