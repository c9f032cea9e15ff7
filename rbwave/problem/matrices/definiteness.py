"""Whether the matrices are definite enough for the error bound, decided by factorisations.

A singular term cannot be told from a slightly indefinite one in floating point. So each term gets a slack relative to
the diagonal, and the bound pays for it. Let W ≤ κ M / (1 − δ), and let C bound the gain and
‖D_t⁻¹‖. If D ≥ −δ W / (κ C) and K ≥ −δ W / (κ C²), moving those parts to the right side raises the bound by less than
1 / (1 − 3δ). Lowering ``lumped`` by the square of that makes up for it.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lobpcg, splu

from rbwave.arrays import EPSILON, Array, Indices
from rbwave.problem.matrices.matrix_terms import KINDS, MatrixTerm, Terms, scale_of
from rbwave.problem.tables.schema import BadKey

#: δ, in the order in which it is tried.
_MARGINS = 0.003, 0.1
#: Relative to the diagonal: what a factorisation's own round-off may hide, and the slacks that are tried in turn.
_ROUND_OFF = 16 * EPSILON
_SLACKS = 2e-14, 1e-11, 1e-7
#: A mass with a smaller eigenvalue, relative to its diagonal, counts as singular.
_SINGULAR = 1e-9
#: A mass coefficient that falls below this fraction of its middle value enters the norm with its minimum.
_FAR_BELOW = 0.1
#: The gain is below so many durations, even with one step.
_MAX_GAIN = 1.7
#: The first guess at α is this fraction of the estimated eigenvalue, which lies above the true one.
_SAFETY_FACTOR = 0.92
#: Up to this size, the eigenvalue comes from a dense solver.
_MAX_DENSE = 200


@dataclass(frozen=True)
class FixedMass:
    """The norm's matrix W = Σ reference[coefficient] × mass[coefficient].

    ``fraction`` is a fraction α with W ≥ α diag(W). The bound uses α diag(W) as ``lumped``.
    """

    reference: Mapping[str, float]
    fraction: float


def is_definite(matrix: sp.csr_array, shift: Array) -> bool:
    """Return whether matrix + diag(shift) is positive definite, apart from empty rows, by the signs of L Δ Lᵀ."""
    shifted = sp.csr_array(matrix + sp.diags_array(shift - _ROUND_OFF * np.abs(matrix.diagonal())))
    diagonal = shifted.diagonal()
    sums = abs(shifted).sum(axis=1)
    if (2 * diagonal >= sums).all():
        return True
    if (diagonal[used := sums > 0] <= 0).any():
        return False
    scale = sp.diags_array(diagonal[used] ** -0.5)
    try:
        scaled = sp.csc_array(scale @ shifted[used][:, used] @ scale)
        factor = splu(scaled, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True, "Equil": False})
    except RuntimeError:
        return False
    return np.array_equal(factor.perm_r, factor.perm_c) and bool((factor.U.diagonal() > 0).all())


def _slack(term: MatrixTerm, scale: Array, numbers: Indices) -> Array:
    """Return a diagonal that makes the term semidefinite, as a small fraction of ``scale``."""
    diagonal = term.matrix.diagonal()
    if (2 * diagonal >= abs(term.matrix).sum(axis=1)).all():
        return _ROUND_OFF * diagonal
    for slack in _SLACKS:
        if is_definite(term.matrix, slack * scale):
            return slack * scale
    lowest = int(np.argmin(diagonal))
    row = numbers[lowest]
    cause = (
        f"its entry [{row}, {row}] is {diagonal[lowest]:.3g}"
        if diagonal[lowest] < 0
        else "it has a negative eigenvalue"
    )
    raise BadKey(
        term.key,
        f"is not positive semidefinite: {cause}; check its sign, export all digits, and split the matrix into "
        "terms that are each semidefinite",
    )


def _smallest_eigenvalue(matrix: sp.csr_array) -> float:
    """Estimate the smallest eigenvalue from above."""
    if matrix.shape[0] <= _MAX_DENSE:
        return float(np.linalg.eigvalsh(matrix.toarray())[0])
    start = np.random.default_rng(0).standard_normal((matrix.shape[0], 1))
    with warnings.catch_warnings(action="ignore"):
        return float(lobpcg(matrix, start, largest=False, maxiter=60, tol=1e-3)[0][0])


def _diagonal_fraction(mass: sp.csr_array) -> float | None:
    """Return a verified α with mass ≥ α diag(mass), or None if the mass is singular."""
    if ((diagonal := mass.diagonal()) <= 0).any():
        return None
    if mass.count_nonzero() == len(diagonal):
        return 1.0
    scale = sp.diags_array(diagonal**-0.5)
    fraction = float(f"{_SAFETY_FACTOR * _smallest_eigenvalue(scale @ mass @ scale):.2g}")
    while fraction > _SINGULAR and not is_definite(mass, -fraction * diagonal):
        fraction /= 4
    return fraction if fraction > _SINGULAR else None


def _singular(terms: Sequence[MatrixTerm], mass: sp.csr_array, numbers: Indices) -> BadKey:
    for term in terms:
        if not term.low:
            cause = (
                f"its coefficient {term.formula} reaches 0 in the range, and the mass is singular without such terms"
            )
            return BadKey(term.key, f"{cause}; keep it positive")
    empty = numbers[mass.diagonal() <= 0]
    cause = f"unknown {empty[0]} (from 0) has none" if len(empty) else "some motion has none"
    fix = "add fixed = [NUMBER, …] for unknowns that are held at zero, and condense or weigh other massless ones"
    return BadKey("mass", f"is singular: {cause}; {fix}")


def check_definite(terms: Terms, duration: float, numbers: Indices) -> FixedMass:
    """Raise `BadKey` unless the bound's proof holds over the whole range. ``numbers`` are the user's for the rows."""
    slacks = {kind: [t.high * _slack(t, scale_of(t, terms[kind]), numbers) for t in terms[kind]] for kind in KINDS}
    positive_terms = [term for term in terms["mass"] if term.low]
    reference = {t.formula: t.middle if t.low >= _FAR_BELOW * t.middle else t.low for t in positive_terms}
    mass = sp.csr_array(sum(reference.get(term.formula, 0.0) * term.matrix for term in terms["mass"]))
    if (fraction := _diagonal_fraction(mass)) is None:
        raise _singular(terms["mass"], mass, numbers)
    ratio = max(reference[term.formula] / term.low for term in positive_terms)
    lumped = fraction * mass.diagonal()

    def holds(kind: str, margin: float) -> bool:
        allowed = margin / (ratio * (_MAX_GAIN * duration) ** KINDS.index(kind))
        slack = sum(slacks[kind], 0 * lumped)
        if (slack <= allowed * lumped).all():
            return True
        return kind != "mass" and is_definite(sum((t.low * t.matrix for t in terms[kind]), allowed * mass), -slack)

    for margin in _MARGINS:
        if not (failed := [kind for kind in KINDS if not holds(kind, margin)]):
            return FixedMass(reference, (1 - 3 * margin) ** 2 * fraction)
    raise BadKey(
        terms[failed[0]][int(np.argmax([(term_slack / lumped).max() for term_slack in slacks[failed[0]]]))].key,
        "is semidefinite only up to a round-off that could grow within the duration; export all digits, "
        "remove extreme contrasts and tiny elements, or shorten the duration",
    )
