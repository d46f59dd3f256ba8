"""Functions of one number, for the machine."""

import math

from hivmodels._jit import inlined, inner
from hivmodels.inference.compiler import steps
from hivmodels.inference.compiler.pointers import as_bits, from_bits

_SERIES_FROM = 10.0
# Adding this rounds a number, and leaves the whole part in the lowest bits of the sum.
_ROUNDER = 1.5 * 2**52
# The logarithm of 2 in two parts. The first has so few bits that its multiples are exact.
_LOG_2 = round(math.log(2) * 2**32) / 2**32
_LOG_2_REST = -4.2009150726810846e-11
_OVER_LOG_2, _OVER_ROOT_PI = 1 / math.log(2), 1 / math.sqrt(math.pi)
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_SMALLEST, _LARGEST = -708.0, 709.0


@inlined
def exp(x: float) -> float:
    """Unlike the C library's, this can be taken of several numbers at once. It is as exact, to a bit or two."""
    shifted = x * _OVER_LOG_2 + _ROUNDER
    doublings = shifted - _ROUNDER
    r, c = x - doublings * _LOG_2 - doublings * _LOG_2_REST, _EXP_SERIES
    high = ((((((c[0] * r + c[1]) * r + c[2]) * r + c[3]) * r + c[4]) * r + c[5]) * r + c[6]) * r + c[7]
    series = (((((high * r + c[8]) * r + c[9]) * r + c[10]) * r + c[11]) * r + c[12]) * r + c[13]
    found = series * from_bits((as_bits(shifted) + 1023) << 52)
    found = 0.0 if x < _SMALLEST else found
    return math.inf if x > _LARGEST else found


@inner
def digamma(x: float) -> float:
    """By reflection, recurrence, and the asymptotic series in the Bernoulli numbers."""
    total, z = 0.0, float(x)
    if z < 0:
        total, z = -math.pi / math.tan(math.pi * z), 1 - z
    while z < _SERIES_FROM:
        total -= 1 / z
        z += 1
    r = 1 / (z * z)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r * (1 / 132 - r * 691 / 32760)))))
    return total + math.log(z) - 0.5 / z - series


@inlined
def _sign(x: float) -> float:
    return 1.0 if x > 0 else -1.0 if x < 0 else x


@inlined
def chain(gradient: float, slope: float) -> float:
    """One link of the chain rule. Zero wins over infinity and NaN, so what the result ignores cannot spoil it."""
    return 0.0 if (gradient == 0) | (slope == 0) else gradient * slope


@inlined
def value_of(kind: int, x: float) -> float:
    if kind == steps.LOG:
        return math.log(x)
    if kind == steps.LOG1P:
        return math.log1p(x)
    if kind == steps.SQRT:
        return math.sqrt(x)
    if kind == steps.EXPM1:
        return math.expm1(x)
    if kind == steps.SOFTPLUS:
        return (x if x > 0 else 0.0) + math.log1p(math.exp(-abs(x)))
    if kind == steps.LOG_GAMMA:
        return math.lgamma(x)
    if kind == steps.ABS:
        return abs(x)
    if kind == steps.SIGN:
        return _sign(x)
    if kind == steps.TANH:
        return math.tanh(x)
    if kind == steps.SINH:
        return math.sinh(x)
    if kind == steps.COSH:
        return math.cosh(x)
    if kind == steps.SIN:
        return math.sin(x)
    if kind == steps.COS:
        return math.cos(x)
    if kind == steps.ARCTAN:
        return math.atan(x)
    return math.erf(x) if kind == steps.ERF else math.erfc(x)


@inlined
def slope_of(kind: int, x: float, value: float) -> float:
    if kind == steps.LOG:
        return 1 / x
    if kind == steps.LOG1P:
        return 1 / (1 + x)
    if kind == steps.SQRT:
        return 0.5 / value
    if kind == steps.EXPM1:
        return math.exp(x)
    if kind == steps.SOFTPLUS:
        return math.exp(x - value)
    if kind == steps.LOG_GAMMA:
        return digamma(x)
    if kind == steps.ABS:
        return _sign(x)
    if kind == steps.SIGN:
        return 0.0
    if kind == steps.TANH:
        return 1 / math.cosh(x) ** 2
    if kind == steps.SINH:
        return math.cosh(x)
    if kind == steps.COSH:
        return math.sinh(x)
    if kind == steps.SIN:
        return math.cos(x)
    if kind == steps.COS:
        return -math.sin(x)
    if kind == steps.ARCTAN:
        return 1 / (1 + x * x)
    return (2 if kind == steps.ERF else -2) * _OVER_ROOT_PI * math.exp(-x * x)
