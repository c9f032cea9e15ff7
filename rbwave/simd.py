"""Numba kernels get a vector of floats as one value, so that SIMD does not depend on the auto-vectoriser.

`VectorType` serves every width, and has the operators +, −, × and /. The functions `load`, `store` and so on are those
of the width `LANES`. LLVM splits a vector into whatever registers the processor has. Offsets count from the start of a
C-contiguous array, and are not checked. Numba's disk cache does not notice changes to this file: delete the
``__pycache__`` folders after editing it.
"""

import operator
from collections.abc import Callable, Sequence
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

_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(32)


def kernel(function: Any) -> Any:
    """Compile a function without the GIL, and cache it on disk wherever a cache folder is writable."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:
        return njit(**options)(function)


def padded(count: int) -> int:
    """Round up to a multiple of `LANES`."""
    return -(-count // LANES) * LANES


# Not a kernel: Numba fails to return an array to Python from a cached one that another cached kernel contains.
@register_jitable
def aligned(shape: tuple[int, int]) -> Any:
    """Return zeros that start at a cache line."""
    size = shape[0] * shape[1]
    room = np.zeros(size + 8)
    start = -np.intp(room.ctypes.data) % 64 // 8
    return room[start : start + size].reshape(shape)


def instruction(result: Any, operands: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """Return a Numba intrinsic with one or two operands, whose code ``emit(builder, *values)`` writes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *arguments)

    if len(operands) == 1:
        return intrinsic(lambda typing, value: (result(*operands), generate))
    return intrinsic(lambda typing, left, right: (result(*operands), generate))


def shuffle(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    """Emit the vector that has the given lanes of two others, which are numbered through."""
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(lanes))(list(lanes)))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, unit: Any = None) -> Any:
    """Emit the address of ``array[offset]``, where the offset counts elements, or else values of the type ``unit``."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, unit.as_pointer()) if unit else data, [arguments[1]])


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


class VectorType(types.Type):
    """This Numba type holds ``width`` floats in registers."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Vector{width}")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(_DOUBLE, self.width)

    def broadcast(self, builder: Any, scalar: Any) -> Any:
        """Emit the vector that has the same number in every lane."""
        blank = self.llvm(ir.Undefined)
        return shuffle(builder, builder.insert_element(blank, scalar, _INDEX(0)), blank, [0] * self.width)

    def memory_access(self, by_rows: bool) -> tuple[Any, Any]:
        """Return ``load(array, offset)`` and ``store(array, offset, value)``. Offsets count floats or whole vectors."""

        def pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address = _address(context, builder, signature, arguments, self.llvm if by_rows else None)
            return builder.bitcast(address, self.llvm.as_pointer())

        def read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.load(pointer(context, builder, signature, arguments), align=8)

        def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            builder.store(arguments[2], pointer(context, builder, signature, arguments), align=8)
            return context.get_dummy_value()

        def load(typing: Any, array: Any, offset: Any) -> Any:
            return (self(array, types.intp), read) if _is_flat(array) else None

        def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
            return (types.void(array, types.intp, self), write) if _is_flat(array) else None

        return intrinsic(load), intrinsic(store)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, kind.llvm)


def _define_operator(name: str, opcode: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, opcode)(*arguments, flags=("contract",))

    apply = intrinsic(lambda typing, left, right: (left(left, right), generate))
    for function in (getattr(operator, name), getattr(operator, f"i{name}")):
        overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if isinstance(a, VectorType) and a == b else None)


for _name, _opcode in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(_name, _opcode)

_lanes = VectorType(LANES)


@intrinsic
def entry(typing: Any, array: Any, offset: Any) -> Any:
    """Return ``array.flat[offset]``, without the cost of allowing a negative index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments))

    return array.dtype(array, types.intp), generate


@intrinsic
def splat_from(typing: Any, array: Any, offset: Any) -> Any:
    """Return one element of an array in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _lanes.broadcast(builder, builder.load(_address(context, builder, signature, arguments)))

    return (_lanes(array, types.intp), generate) if _is_flat(array) else None


def _call(builder: Any, name: str, result: Any, *arguments: Any, fastmath: tuple[str, ...] = ()) -> Any:
    """Emit a call of one of LLVM's functions on vectors of `LANES` floats."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, arguments, fastmath=fastmath)


def _sum_lanes(builder: Any, value: Any) -> Any:
    return _call(builder, "vector.reduce.fadd", _DOUBLE, _DOUBLE(0.0), value, fastmath=("reassoc",))


load, store = _lanes.memory_access(by_rows=False)
#: This puts the same number in every lane.
splat = instruction(_lanes, (types.float64,), _lanes.broadcast)
#: This adds up the lanes.
total = instruction(types.float64, (_lanes,), _sum_lanes)
#: These take the square root and the absolute value in each lane.
root = instruction(_lanes, (_lanes,), lambda builder, value: _call(builder, "sqrt", value.type, value))
magnitude = instruction(_lanes, (_lanes,), lambda builder, value: _call(builder, "fabs", value.type, value))


@kernel
def inner(left: Any, right: Any) -> float:
    """Return the inner product of two arrays whose size is a multiple of `LANES`."""
    value = splat(0.0)
    for at in range(0, left.size, LANES):
        value += load(left, at) * load(right, at)
    return total(value)
