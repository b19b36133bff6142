"""A numba value type that holds BYTE_LANES 8-bit integers, and its operations. It is portable LLVM IR."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model
from numpy.typing import NDArray

from harqsim.simd.jit import cpu_features
from harqsim.simd.lanes import LANES, address_of, code_of, primitive

# Lanes never mix, so the width changes no result.
BYTE_LANES = 4 * LANES if "+avx512bw" in cpu_features() else 2 * LANES

Bytes: TypeAlias = Any  # exists only inside compiled code
ByteArray: TypeAlias = NDArray[np.int8]

_VECTOR, _BYTE = ir.VectorType(ir.IntType(8), BYTE_LANES), ir.IntType(8)
_INDICES = ir.VectorType(ir.IntType(32), BYTE_LANES)


class _BytesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Bytes")


class _BytesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


register_model(_BytesType)(_BytesModel)
_bytes = _BytesType()


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(address_of(context, builder, signature, args, _BYTE), _VECTOR.as_pointer())


@primitive
def load(_: Any, array: Any, index: Any) -> Any:
    """Read BYTE_LANES bytes of a C-contiguous int8 array, from `index` on. Bounds are not checked."""
    return _bytes(array, index), lambda c, b, s, a: b.load(_pointer(c, b, s, a), align=1)


@primitive
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, signature, args), align=1)

    return types.void(array, index, value), emit


@primitive
def splat(_: Any, value: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), x, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.Constant(_INDICES, [0] * BYTE_LANES))

    return _bytes(types.int8), code_of(emit)


@primitive
def of_lanes(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Convert vectors of floats, each a whole number from −128 to 127, into one vector of bytes, end to end.

    If BYTE_LANES is 32, only a and b are used.
    """

    def emit(builder: Any, *parts: Any) -> Any:
        def join(x: Any, y: Any) -> Any:
            count = 2 * x.type.count
            return builder.shuffle_vector(x, y, ir.Constant(ir.VectorType(ir.IntType(32), count), list(range(count))))

        floats = join(*parts[:2]) if BYTE_LANES == 2 * LANES else join(join(*parts[:2]), join(*parts[2:]))
        return builder.trunc(builder.fptosi(floats, _INDICES), _VECTOR)

    return _bytes(a, b, c, d), code_of(emit)


@primitive
def negative_lanes(_: Any, x: Any) -> Any:
    """A word whose bit i says whether lane i is negative."""

    def emit(builder: Any, x: Any) -> Any:
        word = builder.bitcast(builder.icmp_signed("<", x, _all(0)), ir.IntType(BYTE_LANES))
        return builder.zext(word, ir.IntType(64))

    return types.int64(x), code_of(emit)


@primitive
def if_equal(_: Any, x: Any, y: Any, equal: Any, other: Any) -> Any:
    return _bytes(x, y, equal, other), code_of(lambda b, x, y, z, w: b.select(b.icmp_signed("==", x, y), z, w))


def _all(value: int) -> Any:
    return ir.Constant(_VECTOR, [value] * BYTE_LANES)


def _binary(emit: Callable[..., Any]) -> Callable[..., Any]:
    return primitive(lambda _, x, y: (_bytes(x, y), code_of(emit)))


def _llvm(name: str) -> Callable[..., Any]:
    declared = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR])
    full_name = f"llvm.{name}.v{BYTE_LANES}i8"
    return _binary(lambda b, x, y: b.call(cgutils.get_or_insert_function(b.module, declared, full_name), [x, y]))


def _mean(builder: Any, x: Any, y: Any) -> Any:
    wide = ir.VectorType(ir.IntType(16), BYTE_LANES)
    one = ir.Constant(wide, [1] * BYTE_LANES)
    total = builder.add(builder.add(builder.zext(x, wide), builder.zext(y, wide)), one)
    return builder.trunc(builder.lshr(total, one), _VECTOR)


def _weave(first: int) -> Callable[..., Any]:
    """Interleave two vectors within each run of 16 bytes, as the CPU does it."""
    order = [i // LANES * LANES + first + i % LANES // 2 + i % 2 * BYTE_LANES for i in range(BYTE_LANES)]
    return _binary(lambda b, x, y: b.shuffle_vector(x, y, ir.Constant(_INDICES, order)))


add, subtract = _llvm("sadd.sat"), _llvm("ssub.sat")  # these saturate at −128 and 127
minus = _binary(lambda b, x, y: b.sub(x, y))  # this wraps round
# These take their operands as unsigned. The excess of x over y is never below 0.
excess, smaller, larger = _llvm("usub.sat"), _llvm("umin"), _llvm("umax")
mean = _binary(_mean)  # rounded up
xor, both, either = (
    _binary(lambda b, x, y: b.xor(x, y)),
    _binary(lambda b, x, y: b.and_(x, y)),
    _binary(lambda b, x, y: b.or_(x, y)),
)
flip_signs = _binary(lambda b, x, y: b.select(b.icmp_signed("<", y, _all(0)), b.neg(x), x))  # −x where y is negative
weave_low, weave_high = _weave(0), _weave(LANES // 2)
