"""Matrices and vectors from arrays and from files, whose format is known by its content."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.grids.grid_files import is_array_file, is_text_file, read_array
from rbwave.problem.matrices import entries
from rbwave.problem.matrices.entries import NodalEntries, Unknowns
from rbwave.problem.matrices.harwell_boeing import is_harwell_boeing, read_harwell_boeing
from rbwave.problem.matrices.matrix_market import GZIP, HEAD, file_text, read_market
from rbwave.problem.tables.number_tables import NumberTable, read_numbers
from rbwave.problem.tables.provenance import Provenance
from rbwave.problem.tables.schema import BadKey, as_table, check_at, take_kind, text
from rbwave.records.file_bytes import first_bytes
from rbwave.records.text.table import MAX_NUMBERS


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def is_table(value: Any) -> bool:
    """Return whether this is a table of keys. SciPy's dictionary of keys is a mapping too, but a matrix."""
    return isinstance(value, Mapping) and not sp.issparse(value)


def _is_list_of_entries(values: Array) -> bool:
    """Return whether three or five columns are places and values, and not a whole matrix."""
    if values.shape[1] not in (3, 5):
        return False
    if len(values) != values.shape[1]:
        return True
    places = values[:, :-1]
    return entries.is_whole(places) and bool((places >= 1).all()) and not np.array_equal(values, values.T)


def _table_matrix(table: NumberTable) -> Any:
    values = table.values
    if not _is_list_of_entries(values):
        return values
    return entries.nodal_entries(values) if values.shape[1] == 5 else entries.indexed_entries(values, is_square=True)


def _table_vector(table: NumberTable, unknowns: Unknowns) -> Any:
    values = table.values
    if table.keywords:
        if table.keywords not in (["*CLOAD"], ["*CLOAD REAL"]):
            raise ValueError("has keywords other than one *CLOAD or *CLOAD, REAL; export one real load case")
        return entries.load_vector(values, unknowns)
    if values.shape[1] != 3 or values.shape == (1, unknowns.size):
        return values
    if unknowns.labels is not None:
        raise ValueError("has three columns; if they are node, degree of freedom and value, put *CLOAD above them")
    return entries.indexed_entries(values, is_square=False)


def _file_content(path: Path, variable: str | None, unknowns: Unknowns | None) -> Any:
    if is_array_file(path):
        return read_array(path, variable, MAX_NUMBERS)
    try:
        if variable is not None:
            raise ValueError("has no named arrays; remove the key variable")
        head = file_text(path, HEAD)
        if is_harwell_boeing(head):
            return read_harwell_boeing(file_text(path))
        if "matrixmarket" in head.lower() or first_bytes(path).startswith(GZIP):
            return read_market(path)
        if not is_text_file(path):
            raise ValueError("is of no known kind; export it as Matrix Market, .mat, .npz or a list of entries")
        table = read_numbers(path, MAX_NUMBERS)
        return _table_matrix(table) if unknowns is None else _table_vector(table, unknowns)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _read(value: Any, key: str, source: Provenance, unknowns: Unknowns | None) -> Any:
    """Read a matrix, or a vector if ``unknowns`` are given."""
    if is_table(value) or is_path(value):
        table = as_table(value, key, ("file", "variable")) if is_table(value) else {"file": value}
        path = source.path(take_kind(table, ("file",), key)[1], key)
        variable = check_at(f"{key}.variable", text, table["variable"]) if table else None
        value = check_at(key, _file_content, path, variable, unknowns)
    return value if isinstance(value, NodalEntries) else check_at(key, entries.real_entries, value)


def read_matrix(value: Any, key: str, source: Provenance) -> sp.coo_array | NodalEntries:
    """Read an array, a file, or a table of ``file`` and ``variable``. The work does not grow with the stated size."""
    return _read(value, key, source, None)


def read_vector(value: Any, key: str, unknowns: Unknowns, source: Provenance, factor: float = 1.0) -> Array:
    """Read a number for each of the ``unknowns``, from what `read_matrix` takes."""
    vector = _read(value, key, source, unknowns)
    size = unknowns.size
    if vector.shape not in ((1, size), (size, 1)):
        actual = f"{max(vector.shape)} entries" if 1 in vector.shape else f"the shape {vector.shape}"
        raise BadKey(key, f"has {actual}, but the matrices have the size {size}; give one number for each unknown")
    return check_at(key, entries.scaled_entries, vector.reshape(1, size), factor).toarray().ravel()
