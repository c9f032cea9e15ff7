"""From what a user gives to checked matrices, vectors and coefficients."""

import ast
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array
from rbwave.problem.coefficients import Coefficients
from rbwave.problem.grid_files import read_array
from rbwave.problem.matrices.intervals import bounds, used_parameters
from rbwave.problem.matrices.market import read_market
from rbwave.problem.parameters import ParameterBox
from rbwave.problem.provenance import Provenance
from rbwave.problem.schema import BadKey, as_table, at, is_list, number, numbered, show, take_kind

KINDS = "mass", "damping", "stiffness"
MAX_TERMS = 100
#: Relative to the diagonal, a larger difference from the transpose is no round-off.
_SKEW = 1e-10
_MAX_FORMULA = 500
_MARKET = ".mtx", ".mm", ".gz"


@dataclass(frozen=True, eq=False)
class MatrixTerm:
    key: str
    formula: str
    matrix: sp.csr_array
    #: Certain bounds of the coefficient over the range, and its value in the middle.
    low: float
    high: float
    middle: float


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _entries(value: Any) -> sp.csr_array:
    """A private, real and finite copy. A vector becomes a row."""
    if not sp.issparse(value):
        try:
            value = np.ma.filled(value, np.nan) if np.ma.is_masked(value) else np.asarray(value)
        except (ValueError, TypeError):
            raise ValueError("is no full array of numbers; give a SciPy sparse or NumPy array") from None
    if value.dtype.kind not in "iuf":
        kind = "is complex" if value.dtype.kind == "c" else f"holds {value.dtype.name}, not numbers"
        raise ValueError(f"{kind}; give a real SciPy sparse or NumPy array")
    if value.ndim not in (1, 2) or 0 in value.shape:
        raise ValueError(f"has the shape {value.shape}; give a matrix or a vector with an entry for each unknown")
    entries = sp.coo_array(value.reshape(1, -1) if value.ndim == 1 else value, dtype=float).tocsr(copy=True)
    if not np.isfinite(entries.data).all():
        found = entries.tocoo()
        at = int(np.argmin(np.isfinite(found.data)))
        place = [int(index[at]) for index in found.coords][-value.ndim :]
        raise ValueError(f"is not finite: its entry {place} is {found.data[at]}; give finite numbers")
    entries.eliminate_zeros()
    return entries


def _read(value: Any, key: str, source: Provenance, factor: float) -> sp.csr_array:
    if _is_path(value):
        path = source.path(value, key)
        is_array = path.suffix.lower() in (".npy", ".csv", ".txt")
        value = at(key, read_array, path, None) if is_array else at(key, read_market, path)
    with np.errstate(over="ignore"):
        entries = at(key, _entries, value) * factor
    if (size := np.abs(entries.data).max(initial=0.0)) and not 1e-60 <= size <= 1e60:
        raise BadKey(key, f"its largest entry is {size:.3g}; choose units in which that is from 1e-60 to 1e60")
    return entries


def read_vector(value: Any, key: str, size: int, source: Provenance, factor: float = 1.0) -> Array:
    entries = _read(value, key, source, factor)
    if entries.shape not in ((1, size), (size, 1)):
        found = f"{max(entries.shape)} entries" if 1 in entries.shape else f"the shape {entries.shape}"
        raise BadKey(key, f"has {found}, but the matrices have the size {size}; give one number for each unknown")
    return entries.toarray().ravel()


def _symmetric(matrix: sp.csr_array, scale: Array) -> sp.csr_array:
    skew, roots = sp.coo_array(matrix - matrix.T), np.sqrt(scale)
    for position in np.flatnonzero(np.abs(skew.data) > _SKEW * roots[skew.row] * roots[skew.col])[:1]:
        i, j = skew.row[position], skew.col[position]
        one_sided = not (sp.triu(matrix, 1).nnz and sp.tril(matrix, -1).nnz)
        mend = "give both triangles" if one_sided else "remove constrained rows and columns alike, and any skew part"
        entries = f"its entry [{i}, {j}] is {matrix[i, j]:.12g}, and [{j}, {i}] is {matrix[j, i]:.12g}"
        raise ValueError(f"is not symmetric: {entries}; {mend}")
    result = sp.csr_array((matrix + matrix.T) / 2)
    result.sort_indices()
    return result


def read_coefficient(value: Any, key: str, box: ParameterBox, *, signed: bool) -> tuple[str, float, float, float]:
    """The formula in one spelling, a constant factor that is left to the matrix, and the formula's bounds."""
    text = value if isinstance(value, str) else repr(at(key, number, value))
    try:
        if len(text) > _MAX_FORMULA:
            raise ValueError(f"is longer than {_MAX_FORMULA} characters; shorten it")
        if "^" in text:
            raise ValueError("holds ^; write powers with **")
        varies = used_parameters(Coefficients([text], box.ranges))
        low, high = bounds(text, box, signed=signed)
    except ValueError as error:
        raise BadKey(key, f"the coefficient {show(text)} {error}") from None
    return (ast.unparse(ast.parse(text.strip(), mode="eval")), 1.0, low, high) if varies else ("1", low, 1.0, 1.0)


def _is_pair(value: Any) -> bool:
    if not (isinstance(value, list | tuple) and len(value) == 2) or isinstance(value[1], numbers.Number):
        return False
    is_file = _is_path(value[0]) and str(value[0]).lower().endswith((*_MARKET, ".npy", ".csv", ".txt"))
    return isinstance(value[0], str | numbers.Number) and not is_file


def _is_rows(value: Any) -> bool:
    """A matrix as nested lists."""
    return len(value) > 0 and is_list(value[0]) and all(isinstance(entry, numbers.Number) for entry in value[0])


def _terms_of(value: Any, kind: str, box: ParameterBox, source: Provenance) -> list[MatrixTerm]:
    """A term is a matrix, a pair of a coefficient and a matrix, or a table of both. ``value`` is one, or a list."""
    several = isinstance(value, list | tuple) and not _is_pair(value) and not _is_rows(value)
    terms = []
    for key, entry in numbered(value, kind, MAX_TERMS) if several or value is None else [(kind, value)]:
        coefficient, matrix = entry if _is_pair(entry) else (1, entry)
        if isinstance(entry, Mapping) and not sp.issparse(entry):
            table = as_table(entry, key, ("coefficient", "file", "matrix"))
            coefficient, matrix = table.get("coefficient", 1), take_kind(table, ("file", "matrix"), key)[1]
        elif isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[1], str) and not _is_path(matrix):
            raise BadKey(key, "has its coefficient last; write (coefficient, matrix)")
        formula, factor, low, high = read_coefficient(coefficient, key, box, signed=False)
        name = key if formula == "1" else f"{key} (the term of {formula})"
        middle = float(Coefficients([formula], box.ranges).values(box.middle)[0])
        terms.append(MatrixTerm(name, formula, _read(matrix, name, source, factor), low, high, middle))
    return terms


def scale_of(term: MatrixTerm, terms: Sequence[MatrixTerm]) -> Array:
    """The diagonal by which round-off is judged. A term that was made as a difference has that of the whole sum."""
    others = sum(other.high * np.abs(other.matrix.diagonal()) for other in terms if other is not term)
    return np.abs(term.matrix.diagonal()) + (others / term.high if term.high else 0.0)


def read_terms(tables: Mapping[str, Any], box: ParameterBox, source: Provenance) -> dict[str, list[MatrixTerm]]:
    """By kind, terms of one size that are exactly symmetric."""
    terms = {kind: _terms_of(tables.get(kind), kind, box, source) for kind in KINDS}
    for kind in ("mass", "stiffness"):
        if not terms[kind]:
            raise BadKey("", f"there is no {kind}; give its matrix")
    first = terms["mass"][0]
    for term in chain(*terms.values()):
        (height, width), size = term.matrix.shape, first.matrix.shape[0]
        if height != width:
            raise BadKey(term.key, f"has the size {height} × {width}; give a square matrix")
        if height != size:
            message = f"has the size {height} × {width}, but {first.key} has {size} × {size}"
            raise BadKey(term.key, f"{message}; give all matrices on the same unknowns")
    return {
        kind: [replace(term, matrix=at(term.key, _symmetric, term.matrix, scale_of(term, own))) for term in own]
        for kind, own in terms.items()
    }
