"""float32 functions that a kernel's loop can vectorise, which it cannot do with the C library's."""

import math

import numpy as np

from predictors.kernels.compiling import kernel

ABOVE = tuple(np.float32(each / 34459425) for each in (1, 990, 135135, 4729725, 34459425))
BELOW = tuple(np.float32(each / 34459425) for each in (45, 13860, 945945, 16216200, 34459425))
"""Nine terms of Lambert's continued fraction for tanh, as two polynomials in x². It is off by under 10⁻⁵."""
ATANH = tuple(np.float32(2 / each) for each in (9, 7, 5, 3, 1))
"""log m = 2 atanh s, with s = (m - 1) / (m + 1), as a series in s²."""
EXP = tuple(np.float32(1 / math.factorial(each)) for each in (6, 5, 4, 3, 2))
"""Taylor's series of (exp r - 1 - r) / r²."""
SATURATED = np.float32(6.29)
"""Here the fraction reaches 1."""
HALF = np.float32(0.5)
ONE = np.float32(1.0)
INFINITY = np.float32(math.inf)
NAN = np.float32(math.nan)
LOG_2 = np.float32(math.log(2.0))
PER_LOG_2 = np.float32(1 / math.log(2.0))
LOG_2_HIGH = np.float32(355 / 512)
LOG_2_LOW = np.float32(math.log(2.0) - 355 / 512)
"""log 2 in two parts, of which the first has so few bits that its multiples are exact (Cody and Waite)."""
MANTISSA_BITS = 23
EXPONENT_BIAS = np.int32(127)
MOST_EXPONENT = np.float32(87.0)
"""These three are of IEEE 754's single precision."""
BITS_OF_ROOT_HALF = np.float32(0.5**0.5).view(np.int32)


@kernel(fastmath=True, inline=True)
def tanh(x: np.float32) -> np.float32:
    """Of `x`, which may also be a vector, to within 10⁻⁵."""
    x = max(min(x, SATURATED), -SATURATED)
    return x * _polynomial(ABOVE, x * x) / _polynomial(BELOW, x * x)


@kernel(fastmath=True, inline=True)
def sigmoid(x: np.float32) -> np.float32:
    """Of `x`, by way of `tanh`."""
    return HALF + HALF * tanh(HALF * x)


@kernel(inline=True)
def log(x: np.float32) -> np.float32:
    """To about one rounding error. It treats 0, infinity and NaN as the C library does."""
    found = _log_of_normal(x)
    return (found if x < INFINITY else x) if x > 0 else -INFINITY if x == 0 else NAN


@kernel(inline=True)
def exp(x: np.float32) -> np.float32:
    """As 2ⁿ exp(r), where r is within half of log 2. Past ±87 it is 0 or infinite."""
    n = np.floor(x * PER_LOG_2 + HALF)
    r = x - n * LOG_2_HIGH - n * LOG_2_LOW
    series = ONE + r + r * r * _polynomial(EXP, r)
    found = series * np.int32(np.int32(np.int32(n) + EXPONENT_BIAS) << MANTISSA_BITS).view(np.float32)
    return found if abs(x) <= MOST_EXPONENT else np.float32(0.0) if x < 0 else x * INFINITY


@kernel(inline=True)
def _log_of_normal(x: np.float32) -> np.float32:
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - BITS_OF_ROOT_HALF) >> MANTISSA_BITS)
    mantissa = np.int32(bits - (exponent << MANTISSA_BITS)).view(np.float32)
    s = (mantissa - ONE) / (mantissa + ONE)
    return np.float32(exponent) * LOG_2 + s * _polynomial(ATANH, s * s)


@kernel(fastmath=True, inline=True)
def _polynomial(coefficients: tuple[np.float32, ...], x: np.float32) -> np.float32:
    a, b, c, d, e = coefficients
    return (((a * x + b) * x + c) * x + d) * x + e
