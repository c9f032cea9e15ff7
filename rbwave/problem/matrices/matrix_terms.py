"""From what a user gives to checked matrices, vectors and coefficients."""

import ast
import numbers
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array, Indices
from rbwave.problem.matrices.entries import NodalEntries, Unknowns, scaled_entries
from rbwave.problem.matrices.matrix_files import is_path, is_table, read_matrix
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.problem.parameters.formula import parse
from rbwave.problem.parameters.intervals import bounds, used_parameters
from rbwave.problem.tables.advice import show
from rbwave.problem.tables.provenance import Provenance
from rbwave.problem.tables.schema import BadKey, as_table, check_at, is_list, number, numbered, take_kind

KINDS = "mass", "damping", "stiffness"
MAX_TERMS = 100
#: Relative to the diagonal, a larger difference from the transpose is no round-off.
_SKEW = 1e-10
_MAX_FORMULA = 500
#: Python's ``ast.unparse`` takes three of its 1,000 stack frames for each level.
_MAX_NESTING = 200
#: No formula ends like this. An exponent, as in 1.e3, is no extension.
_FILE_NAME = re.compile(r"\.(?![eE]\d+$)[A-Za-z]\w*$")
#: Nearly all unknowns of a system with more rows for each entry would be in no equation.
_MAX_ROWS_PER_ENTRY = 10


@dataclass(frozen=True, eq=False)
class MatrixTerm:
    """One summand of an affine decomposition: a coefficient's formula times a matrix."""

    key: str
    formula: str
    matrix: sp.csr_array
    #: These are guaranteed bounds of the coefficient over the range, and its value in the middle.
    low: float
    high: float
    middle: float


#: The terms of each kind.
Terms = Mapping[str, Sequence[MatrixTerm]]


def _symmetric(matrix: sp.csr_array, scale: Array, numbers: Indices) -> sp.csr_array:
    """Return the symmetric part, and refuse a skew part above round-off. ``numbers`` are the user's for the rows."""
    skew = sp.coo_array(matrix - matrix.T)
    roots = np.sqrt(scale)
    for position in np.flatnonzero(np.abs(skew.data) > _SKEW * roots[skew.row] * roots[skew.col])[:1]:
        i = skew.row[position]
        j = skew.col[position]
        one_sided = not (sp.triu(matrix, 1).nnz and sp.tril(matrix, -1).nnz)
        fix = "give both triangles" if one_sided else "remove constrained rows and columns alike, and any skew part"
        row, column = numbers[[i, j]]
        entries = f"its entry [{row}, {column}] is {matrix[i, j]:.12g}, and [{column}, {row}] is {matrix[j, i]:.12g}"
        raise ValueError(f"is not symmetric: {entries}; {fix}")
    result = sp.csr_array((matrix + matrix.T) / 2)
    result.sort_indices()
    return result


def read_coefficient(value: Any, key: str, box: ParameterBox, *, signed: bool) -> tuple[str, float, float, float]:
    """Return the formula in canonical spelling, a constant factor for the matrix, and the formula's two bounds."""
    text = value if isinstance(value, str) else repr(check_at(key, number, value))
    try:
        if len(text) > _MAX_FORMULA:
            raise ValueError(f"is longer than {_MAX_FORMULA} characters; shorten it")
        if "^" in text:
            raise ValueError("holds ^; write powers with **")
        parse(text, tuple(box.ranges), _MAX_NESTING, is_coefficient=True)
        varies = used_parameters(Coefficients([text], box.ranges))
        formula = ast.unparse(ast.parse(text.strip(), mode="eval"))
        low, high = bounds(text, box, signed=signed)
    except ValueError as error:
        raise BadKey(key, f"the coefficient {show(text)} {error}") from None
    return (formula, 1.0, low, high) if varies else ("1", low, 1.0, 1.0)


def _is_pair(value: Any) -> bool:
    if not (isinstance(value, list | tuple) and len(value) == 2) or isinstance(value[1], numbers.Number):
        return False
    is_file = isinstance(value[0], str) and _FILE_NAME.search(value[0]) is not None
    return isinstance(value[0], str | numbers.Number) and not is_file


def _is_rows(value: Any) -> bool:
    """Return whether this is a matrix as nested lists."""
    return len(value) > 0 and is_list(value[0]) and all(isinstance(entry, numbers.Number) for entry in value[0])


@dataclass(frozen=True, eq=False)
class _GivenTerm:
    """A term whose unknowns may have labels, and whose size is not checked yet."""

    key: str
    coefficient: tuple[str, float, float, float]
    matrix: sp.coo_array | NodalEntries

    def checked(self, unknowns: Unknowns, box: ParameterBox) -> MatrixTerm:
        formula, factor, low, high = self.coefficient
        matrix = self.matrix.matrix(unknowns) if isinstance(self.matrix, NodalEntries) else self.matrix
        middle = float(Coefficients([formula], box.ranges).values(box.middle)[0])
        return MatrixTerm(self.key, formula, check_at(self.key, scaled_entries, matrix, factor), low, high, middle)


def _terms_of(value: Any, kind: str, box: ParameterBox, source: Provenance) -> Iterator[_GivenTerm]:
    """Read one term or a list. A term is a matrix, a pair of a coefficient and a matrix, or a table of both."""
    # The first of two names may be a file without an extension.
    is_pair = _is_pair(value) and (value[0] in box.ranges or not os.path.isfile(source.folder / str(value[0])))
    several = isinstance(value, list | tuple) and not is_pair and not _is_rows(value)
    for key, entry in numbered(value, kind, MAX_TERMS) if several or value is None else [(kind, value)]:
        coefficient, matrix = entry if _is_pair(entry) else (1, entry)
        if is_table(entry):
            table = as_table(entry, key, ("coefficient", "file", "matrix", "variable"))
            coefficient = table.pop("coefficient", 1)
            matrix = take_kind(table, ("file", "matrix"), key)[1]
            matrix = {"file": matrix} | table if table else matrix
        elif isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[1], str) and not is_path(matrix):
            raise BadKey(key, "has its coefficient last; write (coefficient, matrix)")
        parts = read_coefficient(coefficient, key, box, signed=False)
        name = key if parts[0] == "1" else f"{key} (the term of {parts[0]})"
        yield _GivenTerm(name, parts, read_matrix(matrix, name, source))


def scale_of(term: MatrixTerm, terms: Sequence[MatrixTerm]) -> Array:
    """Return the diagonal by which round-off is judged. A term made as a difference has that of the whole sum."""
    others = sum(other.high * np.abs(other.matrix.diagonal()) for other in terms if other is not term)
    return np.abs(term.matrix.diagonal()) + (others / term.high if term.high else 0.0)


def _unknowns(terms: Sequence[_GivenTerm]) -> Unknowns:
    """Check the sizes, before any work that grows with them."""
    nodal = [term.matrix.labels for term in terms if isinstance(term.matrix, NodalEntries)]
    labels = np.unique(np.concatenate(nodal)) if nodal else None
    count = 0 if labels is None else len(labels)
    shapes = [(count, count) if isinstance(term.matrix, NodalEntries) else term.matrix.shape for term in terms]
    size = shapes[0][0]
    for term, (height, width) in zip(terms, shapes, strict=True):
        if height != width:
            raise BadKey(term.key, f"has the size {height} × {width}; give a square matrix")
        if height != size:
            last = max(height, size)
            raise BadKey(
                term.key,
                f"has the size {height} × {width}, but {terms[0].key} has {size} × {size}; give all matrices on the "
                f"same unknowns (a list of entries shows its size by a last line such as {last} {last} 0)",
            )
    entries = sum(len(term.matrix.data) for term in terms)
    if size > _MAX_ROWS_PER_ENTRY * max(entries, 1):
        message = f"has {size:,} rows, but all matrices together have only {entries:,} entries; correct its size"
        raise BadKey(terms[0].key, message)
    return Unknowns(size, labels)


def read_terms(tables: Mapping[str, Any], box: ParameterBox, source: Provenance) -> tuple[Terms, Unknowns]:
    """Return finite terms of one size, and their unknowns."""
    given = {kind: list(_terms_of(tables.get(kind), kind, box, source)) for kind in KINDS}
    for kind in ("mass", "stiffness"):
        if not given[kind]:
            raise BadKey("", f"there is no {kind}; give its matrix")
    unknowns = _unknowns(list(chain(*given.values())))
    return {kind: [term.checked(unknowns, box) for term in summands] for kind, summands in given.items()}, unknowns


def symmetric_terms(terms: Terms, kept: Indices) -> Terms:
    """Return the terms on the ``kept`` unknowns, and make them exactly symmetric."""
    result = {}
    for kind, summands in terms.items():
        if any(term.matrix.shape[0] > len(kept) for term in summands):
            summands = [replace(term, matrix=term.matrix[kept][:, kept]) for term in summands]
        result[kind] = [
            replace(term, matrix=check_at(term.key, _symmetric, term.matrix, scale_of(term, summands), kept))
            for term in summands
        ]
    return result
