"""Unknowns that a finite element code holds at zero, but leaves in its matrices.

They come as constraint rows, which refer to no other unknown, or as penalties on the diagonal of K. A penalty's
frequency lifts the bound's round-off floor above any tolerance. So both are taken out, and the bound is for the rest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array, Indices
from rbwave.problem.matrices.matrix_terms import KINDS, MatrixTerm, Terms
from rbwave.problem.tables.advice import show
from rbwave.problem.tables.schema import BadKey, count, is_list

#: A penalty lets its unknown move by at most this fraction of the others' motion. Data below it count as zero.
_NEGLIGIBLE = 1e-6
#: Taking out an unknown that moves by more than this fraction gets a warning.
_NOTICEABLE = 1e-10
#: Below this (ω T)², a penalty raises the floor of the bound to a few times 1e-5 at most, and stays.
_HARMFUL = 1e10


@dataclass(frozen=True, eq=False)
class Loading:
    """What drives and records the system, in the user's numbering. Vectors and receivers go by their keys."""

    duration: float
    #: The highest angular frequency of the sources, and at least 1 / duration.
    frequency: float
    loads: Mapping[str, Array]
    initial: Mapping[str, Array]
    receivers: Sequence[str]
    observation: sp.csr_array


@dataclass(frozen=True, eq=False)
class FixedUnknowns:
    """The unknowns that are taken out of the system."""

    #: Whether each unknown is fixed.
    mask: Array
    #: By coefficient, the value below which its penalties no longer hold.
    floors: dict[str, float]
    #: Warnings, each with its key.
    notes: list[str]


def listed_unknowns(value: Any, size: int) -> Indices:
    """Check the value of the key ``fixed``."""
    if not is_list(value):
        raise ValueError(f"must be a list of unknowns from 0 to {size - 1}, not {show(value)}")
    return np.array([count(entry, 0, size - 1) for entry in value], dtype=np.intp)


def _off_diagonal(matrix: sp.csr_array) -> sp.csr_array:
    """Return the magnitudes of the entries beside the diagonal."""
    return sp.csr_array(abs(matrix - sp.diags_array(matrix.diagonal())))


def _diagonal(terms: Sequence[MatrixTerm], end: str) -> Array:
    """Return the diagonal of the sum, with each coefficient at its ``end``: "low" or "high"."""
    return np.asarray(sum(getattr(term, end) * np.abs(term.matrix.diagonal()) for term in terms))


def _unknown(where: Array) -> str:
    others = np.count_nonzero(where) - 1
    first = f"unknown {np.argmax(where)} (from 0)"
    return f"{first} and {others:,} more" if others else first


def _constraint_rows(terms: Terms, coupling: sp.csr_array) -> Array:
    """Find the rows that refer to no other unknown, and have no mass or were replaced without their columns."""
    alone = coupling.sum(axis=1) == 0
    one_sided = alone & (coupling.sum(axis=0) > 0)
    for term in chain(*terms.values()) if one_sided.any() else ():
        # The last row of one triangle looks the same. Only the rest of the matrix can show that both are given.
        beside = _off_diagonal(term.matrix)
        if (beside @ one_sided).any() and not beside.multiply(beside.T).count_nonzero():
            one_sided[:] = False
    return one_sided | (alone & (_diagonal(terms["mass"], "high") == 0))


def _penalty_motion(terms: Terms, coupling: sp.csr_array, loading: Loading) -> tuple[Array, Array]:
    """Return how far each unknown follows the others, or infinity where it is no penalty; and the dynamic stiffness."""
    stiffness = _diagonal(terms["stiffness"], "low")
    mass = _diagonal(terms["mass"], "high")
    dynamic = stiffness + loading.frequency**2 * _diagonal(terms["mass"], "low")
    # A unit of its own for one unknown can make its row look dominant. The second ratio does not change with units.
    plain = coupling.sum(axis=1) / stiffness
    scaled = coupling.power(2) @ np.where(dynamic > 0, 1 / dynamic, 0.0) / stiffness
    squared_frequency = stiffness / mass
    is_fast = squared_frequency >= max(_HARMFUL / loading.duration**2, loading.frequency**2 / _NEGLIGIBLE)
    return np.where(is_fast, np.maximum(plain, scaled), np.inf), dynamic


def _needed_penalties(
    penalties: Array, others: Array, motion: Array, dynamic: Array, loading: Loading
) -> dict[str, Array]:
    """Find by key the penalties whose own motion matters: for a prescribed motion, a reaction or a high mode."""
    needed = {}
    for key, load in loading.loads.items():
        response = np.where(load == 0, 0.0, np.abs(load) / dynamic)
        driven = np.where(penalties & (load != 0), response / response[others].max(initial=0.0), 0.0)
        needed[key] = driven > _NEGLIGIBLE
        motion = np.maximum(motion, driven)
    weights = abs(loading.observation)
    rest = weights @ others
    lost = weights @ np.where(penalties, motion, 0.0)
    for row in np.flatnonzero((rest == 0) | (lost > _NEGLIGIBLE * rest)).tolist():
        needed[loading.receivers[row]] = penalties & (weights[[row]].toarray()[0] > 0)
    return {key: where for key, where in needed.items() if where.any()}


def _noticeable_on(vector: Array, where: Array) -> Array:
    return where & (np.abs(vector) > _NEGLIGIBLE * np.abs(vector[~where]).max(initial=0.0))


def _check_data(fixed: Array, rows: Array, coupling: sp.csr_array, loading: Loading) -> list[str]:
    """Refuse data that need the ``fixed`` unknowns, and return warnings about those that are left out."""
    if fixed.all():
        raise BadKey("mass", "is singular, or all unknowns are fixed; give some unknown a mass, and leave it free")
    vectors = {**loading.loads, **loading.initial}
    if not any(vector[~fixed].any() for vector in vectors.values()):
        raise BadKey("", "the initial data and the sources act only on fixed unknowns; check their numbering")
    for row in np.flatnonzero(abs(loading.observation) @ ~fixed == 0).tolist():
        key = f"{loading.receivers[row]}.vector"
        raise BadKey(key, "records only fixed unknowns; check its numbering, or remove it")
    notes = []
    for key, load in loading.loads.items():
        if (moved := _noticeable_on(load, rows) & (coupling.T @ ~fixed > 0)).any():
            raise BadKey(
                f"{key}.vector",
                f"prescribes the motion of {_unknown(moved)}; write that as a load on its neighbours, "
                "or add it to a list fixed = [NUMBER, …] to hold it at zero",
            )
        if (lost := _noticeable_on(load, rows)).any():
            notes.append(f"{key}.vector: its load on the fixed {_unknown(lost)} has no effect; set it to zero")
    for key, vector in loading.initial.items():
        if (lost := _noticeable_on(vector, fixed)).any():
            notes.append(f"{key}: its value at the fixed {_unknown(lost)} is taken as zero; set it to zero")
    return notes


def _floors(terms: Sequence[MatrixTerm], penalties: Array, motion: Array) -> dict[str, float]:
    """Return the value of each coefficient below which its penalties fail: its margin and a factor 2 lower."""
    floors: dict[str, float] = {}
    largest = np.argmax([term.low * term.matrix.diagonal()[penalties] for term in terms], axis=0)
    for place in np.unique(largest):
        term = terms[place]
        floor = term.low * float(motion[penalties][largest == place].max()) / _NEGLIGIBLE / 2
        floors[term.formula] = max(floor, floors.get(term.formula, 0.0))
    return floors


@np.errstate(all="ignore")
def find_fixed(terms: Terms, loading: Loading, listed: Indices) -> FixedUnknowns:
    """Find the fixed unknowns over the whole range, beside those that the user has ``listed``."""
    # The largest forces between unknowns, per displacement, at the sources' frequencies.
    coupling = sp.csr_array(
        sum(
            term.high * loading.frequency**power * _off_diagonal(term.matrix)
            for power, kind in enumerate(reversed(KINDS))
            for term in terms[kind]
        )
    )
    fixed = np.zeros(coupling.shape[0], bool)
    fixed[listed] = True
    rows = _constraint_rows(terms, coupling) & ~fixed
    fixed |= rows
    motion, dynamic = _penalty_motion(terms, coupling, loading)
    penalties = (motion <= _NEGLIGIBLE) & ~fixed
    for vector in loading.initial.values():
        # An oscillator that is coupled to nothing, and starts in motion, is a mode.
        penalties &= (motion > 0) | (vector == 0)
    notes = []
    others = ~(fixed | penalties)
    if not others.any():
        penalties[:] = False
    for key, where in _needed_penalties(penalties, others, motion, dynamic, loading).items():
        penalties &= ~where
        notes.append(
            f"{key}.vector: needs the motion of {_unknown(where)}, which a penalty seems to hold, so that stays in "
            "the system and training may stall; leave that unknown out of the vector, or add it to a list "
            "fixed = [NUMBER, …] to hold it at zero"
        )
    if (soft := penalties & (motion > _NOTICEABLE)).any():
        notes.append(
            f"stiffness: a penalty holds {_unknown(soft)} to {motion[soft].max():.0e} of its neighbours' motion, and "
            "the bounds are for the system in which it is zero; add it to a list fixed = [NUMBER, …] to confirm that"
        )
    fixed |= penalties
    notes += _check_data(fixed, rows, coupling, loading) if fixed.any() else []
    return FixedUnknowns(fixed, _floors(terms["stiffness"], penalties, motion), notes)
