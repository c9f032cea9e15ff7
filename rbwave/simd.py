"""A vector of `LANES` floats for Numba kernels, so that SIMD does not depend on the auto-vectoriser.

LLVM splits the vector into whatever registers the processor has. Offsets count elements from the start
of a C-contiguous array, and are not checked. Numba's disk cache does not notice changes to this file:
delete the ``__pycache__`` folders after editing it.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model

from rbwave.errors import InputError

if config.DISABLE_JIT:
    raise InputError("rbwave's kernels run only when compiled, and Numba's compiler is off; unset NUMBA_DISABLE_JIT")

LANES = 16

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


def kernel(function: Any) -> Any:
    """Compile without the GIL, cached on disk wherever a cache folder is writable."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:
        return njit(**options)(function)


def padded(count: int) -> int:
    """The next multiple of `LANES`."""
    return -(-count // LANES) * LANES


# Not a kernel: Numba fails to return an array to Python from a cached one that another cached kernel contains.
@register_jitable
def aligned(shape: tuple[int, int]) -> Any:
    """Zeros that start at a cache line."""
    size = shape[0] * shape[1]
    room = np.zeros(size + 8)
    start = -np.intp(room.ctypes.data) % 64 // 8
    return room[start : start + size].reshape(shape)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8)

    return (_lanes(array, types.intp), generate) if _is_flat(array) else None


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.void(array, types.intp, _lanes), generate) if _is_flat(array) else None


def _spread(builder: Any, scalar: Any) -> Any:
    blank = ir.Constant(_VECTOR, ir.Undefined)
    first = builder.insert_element(blank, scalar, _INDEX(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INDEX, LANES), None))


@intrinsic
def splat(typing: Any, scalar: Any) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(builder, arguments[0])

    return _lanes(types.float64), generate


@intrinsic
def splat_from(typing: Any, array: Any, offset: Any) -> Any:
    """One element of an array in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = builder.bitcast(_pointer(context, builder, signature, arguments), ir.DoubleType().as_pointer())
        return _spread(builder, builder.load(element))

    return (_lanes(array, types.intp), generate) if _is_flat(array) else None


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _VECTOR])
        reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{LANES}f64")
        return builder.call(reduce, [ir.DoubleType()(0.0), arguments[0]], fastmath=("reassoc",))

    return types.float64(_lanes), generate


def _lanewise(name: str) -> Any:
    @intrinsic
    def apply(typing: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind = ir.FunctionType(_VECTOR, [_VECTOR])
            return builder.call(
                cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), arguments
            )

        return _lanes(_lanes), generate

    return apply


root, magnitude = _lanewise("sqrt"), _lanewise("fabs")


def _define(python_operator: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return _lanes(_lanes, _lanes), generate

    @overload(python_operator)
    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # Numba wants this signature to equal the lambda's, annotations included.
        return (lambda left, right: apply(left, right)) if left == right == _lanes else None


for _operator, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.isub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_operator, _instruction)


@kernel
def inner(left: Any, right: Any) -> float:
    """The inner product of two arrays whose size is a multiple of `LANES`."""
    value = splat(0.0)
    for at in range(0, left.size, LANES):
        value += load(left, at) * load(right, at)
    return total(value)
