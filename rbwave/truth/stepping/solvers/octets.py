"""An octet is a SIMD vector of eight floats: an unknown's coefficients in one step, or its four complex shifts.

An array of octets has the shape (count, 8). No index is checked. Numba's disk cache does not notice changes to this
file: delete the ``__pycache__`` folder after editing it.
"""

from typing import Any

from numba import njit, types

from rbwave.simd import VectorType, entry, instruction, shuffle

WIDTH = 8
#: The equations are scaled to a load of size 1. Waves decay exponentially ahead of their fronts, and subnormal numbers
#: are very slow, so what is far below this is flushed to zero.
NEGLIGIBLE = 1e-100

#: This decorator compiles the kernels' helpers.
inlined = njit(forceinline=True, error_model="numpy")

_octet = VectorType(WIDTH)


def _permutation(*lanes: int) -> Any:
    """Return the intrinsic that picks these lanes of an octet. Lanes from 8 on are those of its negative."""
    return instruction(_octet, (_octet,), lambda builder, value: shuffle(builder, value, builder.fneg(value), lanes))


get, put = _octet.memory_access(by_rows=True)
broadcast = instruction(_octet, (types.float64,), _octet.broadcast)
lane = instruction(types.float64, (_octet, types.intp), lambda builder, value, at: builder.extract_element(value, at))
#: These put each complex number's real or imaginary part into both of its lanes.
reals = _permutation(0, 0, 2, 2, 4, 4, 6, 6)
imaginaries = _permutation(1, 1, 3, 3, 5, 5, 7, 7)
conjugate = _permutation(0, 9, 2, 11, 4, 13, 6, 15)
times_i = _permutation(9, 0, 11, 2, 13, 4, 15, 6)


@inlined
def times(left: Any, right: Any) -> Any:
    """Return the complex product."""
    return reals(left) * right + imaginaries(left) * times_i(right)


@inlined
def reciprocal(value: Any) -> Any:
    """Return the complex reciprocal."""
    squares = value * value
    return conjugate(value) / (reals(squares) + imaginaries(squares))


@inlined
def flushed(value: Any) -> Any:
    """Round what is far below `NEGLIGIBLE` to zero."""
    return (value + broadcast(NEGLIGIBLE)) - broadcast(NEGLIGIBLE)


@inlined
def matvec(columns: Any, value: Any) -> Any:
    """Multiply a real 8 × 8 matrix, given by its columns, with an octet."""
    even = odd = broadcast(0.0)
    for at in range(0, WIDTH, 2):
        even += get(columns, at) * broadcast(lane(value, at))
        odd += get(columns, at + 1) * broadcast(lane(value, at + 1))
    return even + odd


@inlined
def row_product(starts: Any, columns: Any, values: Any, row: int, vector: Any) -> Any:
    """Multiply one row of a real CSR matrix with an array of octets."""
    result = broadcast(0.0)
    for at in range(entry(starts, row), entry(starts, row + 1)):
        result += broadcast(entry(values, at)) * get(vector, entry(columns, at))
    return result
