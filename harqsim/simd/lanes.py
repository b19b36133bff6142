"""A numba value type that holds a SIMD vector of LANES float32 values, each in one *lane*, and its operations.

numba does not reliably vectorise a trellis step by itself. With this type the vector code is explicit.
It is all portable LLVM IR, which LLVM splits for CPUs with narrower registers. No fast-math flag is
set and each fused multiply-add is spelled out, so all CPUs that have FMA give the same bits.

The type comes in two algebras. In the ordinary one, + and * mean what they say. In max-plus, + is the
maximum, * adds and / subtracts, so that code for products of numbers also runs on their logarithms.

It also comes *narrow*, with NARROW values, for loops that keep so many vectors alive that a CPU without
AVX-512 would run out of registers. Lanes never mix, so the width changes no result.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from harqsim.simd.jit import cpu_features

LANES = 16
ALL_LANES = (1 << LANES) - 1
NARROW = LANES if "+avx512f" in cpu_features() else LANES // 2

Lanes: TypeAlias = Any  # exists only inside compiled code

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)
_EXPONENT, _ONE = 0x7F800000, 0x3F800000


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, width: int, is_max_plus: bool) -> None:
        self.width, self.is_max_plus = width, is_max_plus
        super().__init__(f"{'MaxPlus' * is_max_plus}Lanes{width}")


_ordinary = _LanesType(LANES, False)


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.FloatType(), numba_type.width))


register_model(_LanesType)(_LanesModel)


def primitive(typer: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(typer)  # type: ignore[no-any-return]


def code_of(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, args: emit(builder, *args)


def _unary(emit: Callable[..., Any]) -> Callable[..., Any]:
    return primitive(lambda _, x: (x(x), code_of(emit)))


def _in_algebra(is_max_plus: bool) -> Callable[..., Any]:
    return primitive(lambda _, x: (_LanesType(x.width, is_max_plus)(x), code_of(lambda builder, x: x)))


def _binary(emit: Callable[..., Any]) -> Callable[..., Any]:
    return primitive(lambda _, x, y: (x(x, y), code_of(emit)))


def _llvm(builder: Any, name: str, *args: Any) -> Any:
    vector = args[0].type
    signature = ir.FunctionType(vector, [vector] * len(args))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{vector.count}f32")
    return builder.call(function, args)


def _ints(value: int, like: Any) -> Any:
    return ir.Constant(_of(32, like), [value] * like.type.count)


def _of(bits: int, like: Any) -> Any:
    """The type of a vector of integers with as many lanes as `like`."""
    return ir.VectorType(ir.IntType(bits), like.type.count)


def _bits(builder: Any, x: Any) -> Any:
    return builder.bitcast(x, _of(32, x))


def address_of(context: Any, builder: Any, signature: Any, args: Any, vector: Any = _FLOATS) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row])


@primitive
def load(_: Any, array: Any, row: Any) -> Any:
    """Read row `row` of a C-contiguous float32 array, seen as (rows, LANES). Bounds are not checked."""
    return _ordinary(array, row), lambda c, b, s, a: b.load(address_of(c, b, s, a), align=4)


@primitive
def load_like(_: Any, array: Any, row: Any, like: Any) -> Any:
    """Read a row as `load` does, but in the width and the algebra of `like`."""
    return like(array, row, like), lambda c, b, s, a: b.load(address_of(c, b, s, a, a[2].type), align=4)


@primitive
def load_at(_: Any, array: Any, index: Any) -> Any:
    """Read LANES numbers of a flat float32 array, from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = address_of(context, builder, signature, args, ir.FloatType())
        return builder.load(builder.bitcast(first, _FLOATS.as_pointer()), align=4)

    return _ordinary(array, index), emit


@primitive
def load_unsigned(_: Any, array: Any, row: Any) -> Any:
    """Read a row of a uint32 array, and round each value to the nearest float."""
    return _ordinary(array, row), lambda c, b, s, a: b.uitofp(b.load(address_of(c, b, s, a, _INTS), align=4), _FLOATS)


@primitive
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], address_of(context, builder, signature, args, args[2].type), align=4)

    return types.void(array, row, value), emit


@primitive
def store_at(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write LANES numbers into a flat float32 array, from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        first = address_of(context, builder, signature, args, ir.FloatType())
        builder.store(args[2], builder.bitcast(first, _FLOATS.as_pointer()), align=4)

    return types.void(array, index, value), emit


@primitive
def prefetch(_: Any, array: Any, row: Any, like: Any) -> Any:
    """Prefetch the row that `load_like` would read with these arguments. A row outside the array is harmless."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(address_of(context, builder, signature, args, args[2].type), cgutils.voidptr_t)
        read, keep, data = (ir.IntType(32)(flag) for flag in (0, 3, 1))
        declared = ir.FunctionType(ir.VoidType(), [address.type] + [ir.IntType(32)] * 3)
        function = cgutils.get_or_insert_function(builder.module, declared, "llvm.prefetch.p0")
        builder.call(function, [address, read, keep, data])

    return types.void(array, row, like), emit


@primitive
def splat(_: Any, value: Any) -> Any:
    """Put one number in every lane."""

    def emit(builder: Any, x: Any) -> Any:
        empty = ir.Constant(_FLOATS, ir.Undefined)
        return builder.shuffle_vector(builder.insert_element(empty, x, ir.IntType(32)(0)), empty, _ints(0, empty))

    return _ordinary(types.float32), code_of(emit)


@primitive
def narrow(_: Any, x: Any) -> Any:
    """The first NARROW lanes."""
    first = ir.Constant(ir.VectorType(ir.IntType(32), NARROW), list(range(NARROW)))
    return _LanesType(NARROW, x.is_max_plus)(x), code_of(lambda builder, x: builder.shuffle_vector(x, x, first))


@primitive
def retag(_: Any, value: Any, like: Any) -> Any:
    """Return `value` unchanged, but typed with the algebra of `like`: ordinary or max-plus."""
    return like(value, like), code_of(lambda builder, x, y: x)


@primitive
def at_least(_: Any, x: Any, y: Any) -> Any:
    """A word whose bit i says whether x ≥ y in lane i."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        return builder.zext(
            builder.bitcast(builder.fcmp_ordered(">=", x, y), ir.IntType(x.type.count)), ir.IntType(LANES)
        )

    return types.uint16(x, y), code_of(emit)


@primitive
def select(_: Any, word: Any, x: Any, y: Any) -> Any:
    """Take x in the lanes whose bit of `word` is set, and y in the others."""
    return x(types.uint16, x, y), code_of(lambda b, word, x, y: b.select(b.bitcast(word, _of(1, x)), x, y))


@primitive
def permute(_: Any, x: Any, sources: Any) -> Any:
    """Put lane `sources[i]` of x in each lane i. `sources` is an int32 array with a number for each lane.

    LLVM makes one instruction of this, where there is one, but only if it sees all the steps together.
    Reading the numbers from memory keeps it from moving half of them out of a loop.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[1])(context, builder, args[1]).data
        indices = builder.load(builder.bitcast(data, _of(32, args[0]).as_pointer()), align=4)
        result = ir.Constant(args[0].type, ir.Undefined)
        for lane in map(ir.IntType(32), range(x.width)):
            value = builder.extract_element(args[0], builder.extract_element(indices, lane))
            result = builder.insert_element(result, value, lane)
        return result

    return x(x, sources), emit


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


@primitive
def fma(_: Any, x: Any, y: Any, z: Any) -> Any:
    """x * y + z, in one instruction where the CPU has it."""
    if x.is_max_plus:
        return x(x, y, z), code_of(lambda b, x, y, z: _larger(b, b.fadd(x, y), z))
    return x(x, y, z), code_of(lambda b, x, y, z: _llvm(b, "fmuladd", x, y, z))


@primitive
def floored_product(_: Any, x: Any, y: Any, floor: Any) -> Any:
    """Return x * y + floor, where `floor` keeps the result from turning denormal. Max-plus ignores `floor`."""
    if x.is_max_plus:
        return x(x, y, floor), code_of(lambda b, x, y, floor: b.fadd(x, y))
    return x(x, y, floor), code_of(lambda b, x, y, floor: _llvm(b, "fmuladd", x, y, floor))


@primitive
def inverse_scale(_: Any, x: Any) -> Any:
    """Return the power of two that scales x to between 1 and 2, found with no division. In max-plus, return −x."""

    def emit(builder: Any, x: Any) -> Any:
        power = builder.and_(_bits(builder, x), _ints(_EXPONENT, x))
        return builder.bitcast(builder.sub(_ints(2 * _ONE, x), power), x.type)

    return x(x), code_of((lambda builder, x: builder.fneg(x)) if x.is_max_plus else emit)


@primitive
def shrink(_: Any, x: Any, by: Any) -> Any:
    """Multiply x by `inverse_scale(by)`. The result must be a normal float. In max-plus, return x unchanged.

    It subtracts exponents as integers, which leaves the CPU's multipliers free.
    """

    def emit(builder: Any, x: Any, by: Any) -> Any:
        power = builder.sub(builder.and_(_bits(builder, by), _ints(_EXPONENT, x)), _ints(_ONE, x))
        return builder.bitcast(builder.sub(_bits(builder, x), power), x.type)

    return x(x, by), code_of((lambda builder, x, by: x) if x.is_max_plus else emit)


def _exponent(builder: Any, x: Any) -> Any:
    return builder.sitofp(builder.sub(builder.lshr(_bits(builder, x), _ints(23, x)), _ints(127, x)), x.type)


def _power_of_two(builder: Any, n: Any) -> Any:
    biased = builder.add(builder.fptosi(n, _of(32, n)), _ints(127, n))
    return builder.bitcast(builder.shl(biased, _ints(23, n)), n.type)


def _rough_inverse(builder: Any, x: Any) -> Any:
    return builder.bitcast(builder.sub(_ints(2 * _ONE, x), _bits(builder, x)), x.type)


@primitive
def blend(_: Any, mask: Any, x: Any, y: Any) -> Any:
    """Take x in the lanes where `mask`, a row of `lane_masks`, is set, and y in the others.

    Use it, and not `select`, to change some lanes of a row in memory. LLVM turns that `select` into a
    masked store, which takes some CPUs tens of cycles.
    """

    def emit(builder: Any, *values: Any) -> Any:
        mask, x, y = (_bits(builder, value) for value in values)
        return builder.bitcast(builder.xor(builder.and_(builder.xor(x, y), mask), y), values[0].type)

    return x(mask, x, y), code_of(emit)


@primitive
def clip_factor(_: Any, x: Any, other: Any, least: Any, most: Any) -> Any:
    """Limit x so that x·other lies from about `least` to about `most`, within an eighth. All are positive.

    A float's bits are nearly its logarithm, so this takes integer subtractions, and cannot overflow.
    """

    def emit(builder: Any, *values: Any) -> Any:
        x, other, least, most = (_bits(builder, value) for value in values)
        low, high = (builder.sub(builder.add(bound, _ints(_ONE, x)), other) for bound in (least, most))
        x = builder.select(builder.icmp_signed(">", x, low), x, low)
        return builder.bitcast(builder.select(builder.icmp_unsigned("<", x, high), x, high), values[0].type)

    return x(x, other, least, most), code_of(emit)


def _flip_signs(builder: Any, x: Any, y: Any) -> Any:
    signs = builder.and_(_bits(builder, y), _ints(-(2**31), y))
    return builder.bitcast(builder.xor(_bits(builder, x), signs), x.type)


def _weave(first: int) -> Callable[..., Any]:
    order = [first + i // 2 + i % 2 * LANES for i in range(LANES)]
    return _binary(lambda b, x, y: b.shuffle_vector(x, y, ir.Constant(_INTS, order)))


weave_low, weave_high = _weave(0), _weave(LANES // 2)  # x0 y0 x1 y1 …, from the first and the second halves
larger = _binary(_larger)
smaller = _binary(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
flip_signs = _binary(_flip_signs)  # x, negated in the lanes where y is negative
rough_inverse = _unary(_rough_inverse)  # from 1/x to 1.125/x, by one subtraction, for a positive x up to 2^126
sqrt = _unary(lambda b, x: _llvm(b, "sqrt", x))
exponent = _unary(_exponent)  # ⌊log2 x⌋, for a positive normal x
power_of_two = _unary(_power_of_two)  # 2^n, for a whole n from −126 to 127
ordinary, max_plus = _in_algebra(False), _in_algebra(True)

_add = _binary(lambda b, x, y: b.fadd(x, y))
_subtract = _binary(lambda b, x, y: b.fsub(x, y))


def _bind(symbol: Callable[..., Any], usual: Callable[..., Any], in_max_plus: Callable[..., Any] | None) -> None:
    def choose(x, y):  # type: ignore[no-untyped-def]  # numba wants it to match the lambda's signature
        if isinstance(x, _LanesType) and x == y and (operation := in_max_plus if x.is_max_plus else usual):
            return lambda x, y: operation(x, y)
        return None

    overload(symbol, jit_options={"forceinline": True})(choose)


_bind(operator.add, _add, larger)
_bind(operator.sub, _subtract, None)
_bind(operator.mul, _binary(lambda b, x, y: b.fmul(x, y)), _add)
_bind(operator.truediv, _binary(lambda b, x, y: b.fdiv(x, y)), _subtract)
