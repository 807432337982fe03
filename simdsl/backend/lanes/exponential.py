"""Exponentials. With x = k log(2) + r for a whole k, exp(x) = 2**k exp(r)."""

from math import inf, nan

from simdsl.backend.lanes.coefficients import EXP, EXPM1, TANH
from simdsl.backend.lanes.core import (
    Reals,
    absolute,
    bits,
    copysign,
    fma,
    from_bits,
    helper,
    maximum,
    minimum,
    polynomial,
    rarely_any,
    rint,
    where,
)
from simdsl.backend.lanes.exact import ROUNDER, exact_product
from simdsl.backend.lanes.logarithm import LOG_TWO_HEAD, LOG_TWO_TAIL, long_log

_ONE_OVER_LOG_TWO = 1.4426950408889634
_ALWAYS_ZERO, _ALWAYS_NORMAL, _ALWAYS_INFINITE = -750.0, 707.0, 710.0
_BIASED_ROUNDER = ROUNDER + 2 * 1023
_WHOLE_EXP = (1.0, 1.0, *EXP)


@helper
def _reduce(x: Reals) -> tuple[Reals, Reals, Reals]:
    """k in the form that `scaled` takes, then r as an exact head and a tail that may be as large as 1e-7."""
    x = minimum(_ALWAYS_INFINITE, maximum(_ALWAYS_ZERO, x))
    exponent = fma(x, _ONE_OVER_LOG_TWO, _BIASED_ROUNDER)
    k = exponent - _BIASED_ROUNDER
    return exponent, fma(k, -LOG_TWO_HEAD, x), k * -LOG_TWO_TAIL


@helper
def scaled(x: Reals, exponent: Reals) -> Reals:
    """x 2**k, in two steps since 2**k itself may be out of range."""
    half = bits(exponent) >> 1
    return x * from_bits(half << 52) * from_bits((bits(exponent) - half) << 52)


@helper
def exp(x: Reals) -> Reals:
    """While the result is a normal float, k can be added straight to its exponent."""
    rounded = fma(x, _ONE_OVER_LOG_TWO, ROUNDER)
    k = rounded - ROUNDER
    near_one = polynomial(fma(k, -LOG_TWO_TAIL, fma(k, -LOG_TWO_HEAD, x)), _WHOLE_EXP)
    result, is_extreme = from_bits(bits(near_one) + (bits(rounded) << 52)), ~(absolute(x) < _ALWAYS_NORMAL)
    if rarely_any(is_extreme):
        return where(is_extreme, _extreme_exp(x), result)
    return result


@helper(inline=False)
def _extreme_exp(x: Reals) -> Reals:
    exponent, head, tail = _reduce(x)
    return scaled(polynomial(head + tail, _WHOLE_EXP), exponent)


@helper
def exp_in_parts(x: Reals, x_tail: Reals | float) -> tuple[Reals, Reals, Reals]:
    """The exponent, head and tail with exp(x + x_tail) = scaled(1 + head + tail, exponent), for a small finite tail."""
    exponent, head, tail = _reduce(x)
    tail += x_tail
    r = head + tail
    return exponent, head, fma(r * r, polynomial(r, EXPM1), tail)


@helper
def expm1(x: Reals) -> Reals:
    exponent, head, tail = exp_in_parts(maximum(-50.0, x), 0.0)
    half_scale = from_bits((bits(exponent) - 1024) << 52)  # 2**(k - 1), which is finite even for k = 1024
    return where(absolute(x) < 2.0**-54, x, 2.0 * fma(half_scale, tail, fma(half_scale, head, half_scale - 0.5)))


@helper
def tanh(x: Reals) -> Reals:
    size, square = absolute(x), x * x
    near_zero = fma(size * square, polynomial(square, TANH), size)
    return copysign(where(size < 0.75, near_zero, 1.0 - 2.0 / (exp(2.0 * size) + 1.0)), x)


@helper(inline=False)
def power(x: Reals, y: Reals) -> Reals:
    """As C's `pow`."""
    size = absolute(x)
    logarithm, logarithm_tail = long_log(size)
    product, product_tail = exact_product(y, logarithm)
    product_tail = where(absolute(product) < -_ALWAYS_ZERO, fma(y, logarithm_tail, product_tail), 0.0)
    exponent, head, tail = exp_in_parts(product, product_tail)
    result = where((y == 0.0) | (x == 1.0), 1.0, scaled(1.0 + (head + tail), exponent))
    whole = rint(y) == y
    odd = whole & (rint(0.5 * y) != 0.5 * y)
    result = where(whole & (size == 1.0), 1.0, result)
    return where(odd, copysign(result, x), where((x < 0.0) & (x > -inf) & ~whole, nan, result))
