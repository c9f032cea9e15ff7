"""Eight floats as one value in Numba kernels: an unknown's coefficients in one step, or its four complex shifts.

An array of octets has the shape (count, 8). No index is checked. Numba's disk cache does not notice changes to this
file: delete the ``__pycache__`` folder after editing it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
#: The equations are scaled to a load of size 1. Waves decay exponentially ahead of their fronts, and subnormal numbers
#: are very slow, so what is far below this is dropped.
NEGLIGIBLE = 1e-100

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)

#: For the kernels' helpers.
inlined = njit(forceinline=True, error_model="numpy")


class _Octet(types.Type):
    def __init__(self) -> None:
        super().__init__("Octet")


_octet = _Octet()


@register_model(_Octet)
class _OctetModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any = None) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, kind.as_pointer()) if kind else data, [arguments[1]])


@intrinsic
def entry(typing: Any, array: Any, at: Any) -> Any:
    """``array.flat[at]``, without the cost of allowing a negative index."""
    return array.dtype(array, types.intp), lambda *call: call[1].load(_address(*call))


@intrinsic
def get(typing: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, _VECTOR), align=8)

    return _octet(array, types.intp), generate


@intrinsic
def put(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments, _VECTOR), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _octet), generate


def _instruction(result: Any, given: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *arguments)

    if len(given) == 1:
        return intrinsic(lambda typing, value: (result(*given), generate))
    return intrinsic(lambda typing, left, right: (result(*given), generate))


def _shuffle(builder: Any, value: Any, lanes: list[int]) -> Any:
    """Lanes from 8 on are the negatives."""
    return builder.shuffle_vector(value, builder.fneg(value), ir.VectorType(ir.IntType(32), WIDTH)(lanes))


def _spread(builder: Any, scalar: Any) -> Any:
    return _shuffle(builder, builder.insert_element(_VECTOR(None), scalar, ir.IntType(32)(0)), [0] * WIDTH)


def _shuffled(*lanes: int) -> Any:
    return _instruction(_octet, (_octet,), lambda builder, value: _shuffle(builder, value, list(lanes)))


spread = _instruction(_octet, (types.float64,), _spread)
lane = _instruction(types.float64, (_octet, types.intp), lambda builder, value, at: builder.extract_element(value, at))
#: Each complex number's real or imaginary part in both of its lanes; its conjugate; and i times it.
reals, imaginaries = _shuffled(0, 0, 2, 2, 4, 4, 6, 6), _shuffled(1, 1, 3, 3, 5, 5, 7, 7)
conjugate, turned = _shuffled(0, 9, 2, 11, 4, 13, 6, 15), _shuffled(9, 0, 11, 2, 13, 4, 15, 6)


def _define(name: str, instruction: str) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=("contract",))

    apply = _instruction(_octet, (_octet, _octet), emit)
    for python_operator in (getattr(operator, name), getattr(operator, f"i{name}")):
        overload(python_operator)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _octet else None)


for _name in ("add", "sub", "mul", "truediv"):
    _define(_name, "f" + _name[-3:])


@inlined
def times(left: Any, right: Any) -> Any:
    """The complex product."""
    return reals(left) * right + imaginaries(left) * turned(right)


@inlined
def reciprocal(value: Any) -> Any:
    squares = value * value
    return conjugate(value) / (reals(squares) + imaginaries(squares))


@inlined
def flushed(value: Any) -> Any:
    return (value + spread(NEGLIGIBLE)) - spread(NEGLIGIBLE)


@inlined
def mapped(columns: Any, value: Any) -> Any:
    """A real 8 × 8 matrix, given by its columns, times an octet."""
    even, odd = spread(0.0), spread(0.0)
    for at in range(0, WIDTH, 2):
        even += get(columns, at) * spread(lane(value, at))
        odd += get(columns, at + 1) * spread(lane(value, at + 1))
    return even + odd


@inlined
def row_product(starts: Any, columns: Any, values: Any, row: int, vector: Any) -> Any:
    """One row of a real sparse matrix, times an array of octets."""
    result = spread(0.0)
    for at in range(entry(starts, row), entry(starts, row + 1)):
        result += spread(entry(values, at)) * get(vector, entry(columns, at))
    return result
