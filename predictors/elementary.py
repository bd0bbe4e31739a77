"""float32 functions that a kernel's loop can vectorise, which it cannot do with the C library's."""

import math

import numpy as np

from predictors.compiling import kernel

ABOVE = tuple(np.float32(each / 34459425) for each in (1, 990, 135135, 4729725, 34459425))
BELOW = tuple(np.float32(each / 34459425) for each in (45, 13860, 945945, 16216200, 34459425))
"""Nine terms of Lambert's continued fraction for tanh, as two polynomials in x². It is off by under 10⁻⁵."""
ATANH = tuple(np.float32(2 / each) for each in (9, 7, 5, 3, 1))
"""log m = 2 atanh s, with s = (m - 1) / (m + 1), as a series in s²."""
SATURATED, HALF, ONE, LOG_2 = (np.float32(each) for each in (6.29, 0.5, 1.0, math.log(2.0)))
MANTISSA_BITS, BITS_OF_ROOT_HALF = 23, np.float32(0.5**0.5).view(np.int32)


@kernel(fastmath=True, inline=True)
def tanh(x: np.float32) -> np.float32:
    x = SATURATED if x > SATURATED else -SATURATED if x < -SATURATED else x
    return x * _polynomial(ABOVE, x * x) / _polynomial(BELOW, x * x)


@kernel(fastmath=True, inline=True)
def sigmoid(x: np.float32) -> np.float32:
    return HALF + HALF * tanh(HALF * x)


@kernel(inline=True)
def squashed(x: np.float32) -> np.float32:
    """sign(x) log(1 + |x|), and NaN where x is not finite."""
    bits = np.float32(ONE + abs(x)).view(np.int32)
    exponent = np.int32(np.int32(bits - BITS_OF_ROOT_HALF) >> MANTISSA_BITS)
    mantissa = np.int32(bits - (exponent << MANTISSA_BITS)).view(np.float32)
    s = (mantissa - ONE) / (mantissa + ONE)
    found = np.float32(exponent) * LOG_2 + s * _polynomial(ATANH, s * s)
    return (-found if x < 0 else found) + (x - x)


@kernel(fastmath=True, inline=True)
def _polynomial(coefficients: tuple[np.float32, ...], x: np.float32) -> np.float32:
    a, b, c, d, e = coefficients
    return (((a * x + b) * x + c) * x + d) * x + e
