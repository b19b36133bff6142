"""Elementary functions on vectors of floats, to float32 precision. LLVM's own would call libm for each element."""

import math

from harqsim.simd.jit import inline
from harqsim.simd.lanes import Lanes, exponent, fma, larger, power_of_two, smaller, splat

_LN2 = math.log(2)
_LN2_HIGH = 355 / 512  # so few bits that a whole multiple of it is exact
_ROUNDER = 1.5 * 2**23  # a float32 this large has no fraction bits

# Taylor coefficients, highest power first.
_EXP = tuple(1 / math.factorial(n) for n in range(7, -1, -1))
_ATANH = tuple(1 / n for n in range(7, 0, -2))
_SIN = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(11, 0, -2))
_COS = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(14, -1, -2))


@inline
def clip(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return larger(smaller(x, high), low)


@inline
def nearest_whole(x: Lanes) -> Lanes:
    """Round x, which is below 2^22 in size, to a whole number. A tie goes to the even one."""
    return x + splat(_ROUNDER) - splat(_ROUNDER)


@inline
def _polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Evaluate a polynomial with an even number of coefficients. Pairing them halves the chain of dependent steps."""
    square, total = x * x, fma(splat(coefficients[0]), x, splat(coefficients[1]))
    for i in range(2, len(coefficients), 2):
        total = fma(total, square, fma(splat(coefficients[i]), x, splat(coefficients[i + 1])))
    return total


@inline
def exp(x: Lanes) -> Lanes:
    """e^x, for |x| ≤ 87."""
    n = fma(x, splat(1 / _LN2), splat(_ROUNDER)) - splat(_ROUNDER)
    rest = fma(n, splat(_LN2_HIGH - _LN2), fma(n, splat(-_LN2_HIGH), x))
    return _polynomial(rest, _EXP) * power_of_two(n)


@inline
def log(x: Lanes) -> Lanes:
    """ln x, for x from 1e-37 to 1e37."""
    n = exponent(x * splat(math.sqrt(2)))
    rest = x * power_of_two(splat(0) - n)  # from 1/√2 to √2
    t = (rest - splat(1)) / (rest + splat(1))
    return fma(n, splat(_LN2), (t + t) * _polynomial(t * t, _ATANH))


@inline
def cos_sin(angle: Lanes) -> tuple[Lanes, Lanes]:
    """Return the cosine and sine of an angle from −π to π, computed from those of half the angle."""
    half = angle * splat(0.5)
    square = half * half
    cos, sin = _polynomial(square, _COS), half * _polynomial(square, _SIN)
    return (cos - sin) * (cos + sin), (sin + sin) * cos
