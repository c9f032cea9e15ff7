"""Build the space matrices M_h, N_h and Q_h on B-splines, as sums of Kronecker products of sparse factors."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array, along
from rbwave.truth.quadrature.splines import Splines
from rbwave.truth.quadrature.tensors import chunks
from rbwave.truth.very_weak.discretization import Discretization
from rbwave.truth.very_weak.wave_operator import layer_coefficients

#: An assembled factor loses (length / smallest cell)⁴ ulps. Up to this ratio, that is harmless.
_COARSE = 70


def dense_along(matrix: Array, tensor: Array, axis: int) -> Array:
    """Apply a square dense matrix like `along`, without transposed copies."""
    trailing = math.prod(tensor.shape[axis + 1 :])
    if trailing == 1:
        return (tensor.reshape(-1, len(matrix)) @ matrix.T).reshape(tensor.shape)
    return (matrix @ tensor.reshape(-1, len(matrix), trailing)).reshape(tensor.shape)


class Factor:
    """This is a matrix on one axis. On a fine mesh it is applied as its ``chain`` of sparse matrices, last first."""

    def __init__(self, chain: list[Any], coarse: bool) -> None:
        self.chain = chain
        self.matrix = sp.csr_array(reduce(lambda left, right: left @ right, chain))
        self._dense = self.matrix.toarray() if coarse else None

    def apply(self, tensor: Array, axis: int) -> Array:
        if self._dense is not None:
            return dense_along(self._dense, tensor, axis)
        return along(self, tensor, axis)

    def __matmul__(self, columns: Array) -> Array:
        for link in reversed(self.chain):
            columns = link @ columns
        return columns


def _derivative(splines: Splines, order: int) -> list[Any]:
    """Return the chain to a derivative's B-spline coefficients. It subtracts before it scales, to keep digits."""
    chain = [splines.extraction]
    for step in range(1, order + 1):
        scale = splines.difference_scale(step)
        difference = sp.eye_array(len(scale), len(scale) + 1, k=1) - sp.eye_array(len(scale), len(scale) + 1)
        chain = [sp.diags_array(scale), sp.csr_array(difference), *chain]
    return chain


def gram_factor(splines: Splines, left: int, right: int, weight: Any = 1.0) -> Factor:
    """Return ∫ weight φ_i^(left) φ_j^(right), for a number or for the weight's values at the Gauss points."""
    points, weights = splines.quadrature()
    core = splines.b_splines(points, left).T @ sp.diags_array(weight * weights)
    chain = [link.T for link in reversed(_derivative(splines, left))]
    chain += [sp.csr_array(core @ splines.b_splines(points, right)), *_derivative(splines, right)]
    return Factor(chain, splines.length <= _COARSE * np.diff(splines.breaks).min())


Product = tuple[float, tuple[Factor, ...]]


def _apply_products(products: list[Product], tensor: Array) -> Array:
    """Apply a sum of products by Horner's scheme: those that end in the same factor apply it once."""
    axes = len(products[0][1])
    if axes == 0:
        scale = sum(scale for scale, _ in products)
        return tensor if scale == 1.0 else scale * tensor
    groups: dict[Factor, list[Product]] = {}
    for scale, factors in products:
        groups.setdefault(factors[-1], []).append((scale, factors[:-1]))
    return reduce(np.add, (last.apply(_apply_products(rest, tensor), axes) for last, rest in groups.items()))


@dataclass(frozen=True, eq=False)
class KroneckerSum:
    """This applies Σ scale · factor ⊗ … ⊗ factor to arrays with one row per vector."""

    products: list[Product]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(factor.matrix.shape[0] for factor in self.products[0][1])

    def __call__(self, rows: Array) -> Array:
        result = np.empty(rows.shape)
        # Few rows at a time stay in the cache.
        for chunk in chunks(len(rows), max(1, 2**16 // rows.shape[1])):
            tensor = rows[chunk].reshape(-1, *self.shape)
            result[chunk] = _apply_products(self.products, tensor).reshape(len(tensor), -1)
        return result

    @cached_property
    def assembled(self) -> sp.csr_array:
        kron = partial(sp.kron, format="csr")
        terms = (scale * reduce(kron, (f.matrix for f in factors)) for scale, factors in self.products)
        return sp.csr_array(sum(terms))

    @cached_property
    def frobenius(self) -> float:
        squares = (
            scale * other * math.prod((a.matrix * b.matrix).sum() for a, b in zip(left, right, strict=True))
            for (scale, left), (other, right) in itertools.product(self.products, repeat=2)
        )
        return math.sqrt(sum(squares))


def depth_coefficients(truth: Discretization, speeds: Array) -> Array:
    """Return the coefficients of B as (order, point), at the Gauss points of the last axis."""
    owners = np.searchsorted([layer.stop for layer in truth.problem.layers[:-1]], truth.splines[-1].quadrature()[0])
    return layer_coefficients(speeds)[:, owners]


def space_matrices(truth: Discretization, speeds: Array) -> tuple[KroneckerSum, ...]:
    """Return M_h, N_h and Q_h for A = -c² Δ, in the weighted product where there are layers."""
    *lateral, last = truth.splines
    mass, stiffness, biharmonic = depth_coefficients(truth, speeds)
    grams = [[gram_factor(splines, order, order) for order in range(3)] for splines in lateral]

    def products(order: int, scale: float, factor: Factor) -> list[Product]:
        """Return the lateral axes' matrix of this order, times a factor on the last axis."""
        return [
            (scale * (2 if powers.count(1) == 2 else 1), (*map(list.__getitem__, grams, powers), factor))
            for powers in itertools.product(range(3), repeat=len(grams))
            if sum(powers) == order
        ]

    if truth.problem.layered:
        mixed = products(1, -1.0, gram_factor(last, 0, 2, biharmonic))
        mixed += products(1, -1.0, gram_factor(last, 2, 0, biharmonic))
    else:
        mixed = products(1, 2.0, gram_factor(last, 1, 1, biharmonic))
    m_h = products(0, 1.0, gram_factor(last, 0, 0, mass))
    n_h = products(0, 1.0, gram_factor(last, 1, 1, stiffness)) + products(1, 1.0, gram_factor(last, 0, 0, stiffness))
    q_h = products(0, 1.0, gram_factor(last, 2, 2, biharmonic)) + mixed
    q_h += products(2, 1.0, gram_factor(last, 0, 0, biharmonic))
    return KroneckerSum(m_h), KroneckerSum(n_h), KroneckerSum(q_h)
