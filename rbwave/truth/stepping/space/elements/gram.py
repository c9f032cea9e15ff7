"""The Gram matrix of the wave's norm covers the box, and not the padding."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array
from rbwave.truth.stepping.space.elements.axes import Modes
from rbwave.truth.stepping.space.elements.element_space import ElementSpace, outer


class ModeGram:
    """This is a diagonal times the Kronecker product of the modes' Gram matrices on the box. It multiplies by ``@``."""

    def __init__(self, diagonal: Array, space: ElementSpace, grams: Sequence[Array | None]) -> None:
        self._grams = grams
        self._rows = np.flatnonzero(diagonal)
        self._diagonal = diagonal[self._rows, None]
        *columns, nodes = np.unravel_index(space.kept[self._rows], space.shape)
        self._sizes = (*space.shape[:-1], int(np.ptp(nodes)) + 1)
        self._places = np.ravel_multi_index((*columns, nodes - nodes.min()), self._sizes)

    def __matmul__(self, vectors: Array) -> Array:
        columns = vectors.reshape(len(vectors), -1)
        tensor = np.zeros((math.prod(self._sizes), columns.shape[1]))
        tensor[self._places] = columns[self._rows]
        for number, gram in enumerate(self._grams):
            if gram is not None:
                tensor = gram @ tensor.reshape(math.prod(self._sizes[:number]), len(gram), -1)
        result = np.zeros(columns.shape)
        result[self._rows] = self._diagonal * tensor.reshape(-1, columns.shape[1])[self._places]
        return result.reshape(vectors.shape)


def box_gram(space: ElementSpace, weight: Array) -> Any:
    """Return G, for the weight in local coefficients."""
    diagonal = space.lumped(weight * outer(axis.in_box for axis in space.axes))
    grams = [axis.box_gram if isinstance(axis, Modes) else None for axis in space.axes]
    if any(gram is not None for gram in grams):
        return ModeGram(diagonal, space, grams)
    matrix = sp.diags_array(diagonal, format="csr")
    matrix.eliminate_zeros()
    return matrix
