"""Circular functions. An angle is reduced to k quarter turns and a remainder r of at most an eighth of a turn."""

from math import inf, nan

from simdsl.backend.lanes.coefficients import ATAN, COSINE, QUARTER_COSINE, QUARTER_SINE, SINE, TWO_OVER_PI_DIGITS
from simdsl.backend.lanes.core import (
    Reals,
    Words,
    absolute,
    bits,
    copysign,
    floor,
    fma,
    from_bits,
    helper,
    lookup,
    maximum,
    polynomial,
    rarely_any,
    rint,
    splat,
    to_reals,
    to_words,
    where,
)
from simdsl.backend.lanes.exact import ROUNDER, exact_product, exact_sum, long_quotient, ordered_sum

_TWO_OVER_PI = 0.6366197723675814
_HALF_PI_HEAD, _HALF_PI_TAIL, _HALF_PI_REST = 1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33
_HUGE = 2.0**30


@helper
def _deposit(term: Reals, coarse: Reals, middle: Reals, fine: Reals) -> tuple[Reals, Reals, Reals]:
    """Add a term modulo 4 to a sum that is kept in three fixed-point parts, the first two without rounding."""
    term -= 4.0 * rint(0.25 * term)
    first = rint(term * 2.0**44) * 2.0**-44
    second = rint((term - first) * 2.0**88) * 2.0**-88
    return coarse + first, middle + second, fine + (term - first - second)


@helper(inline=False)
def _reduce_huge(x: Reals) -> tuple[Words, Reals, Reals]:
    """Payne and Hanek (1983): multiply by just those digits of 2 / pi that matter modulo 4."""
    last_place = to_reals((bits(x) >> 52) & 0x7FF) - 1075.0
    skipped = to_words(maximum(0.0, floor((last_place - 2.0) / 48.0)))
    factor = from_bits(bits(x) - ((48 * skipped) << 52))
    coarse = middle = fine = splat(0.0)
    for place in range(5):
        factor *= 2.0**-48
        head, tail = exact_product(factor, lookup(TWO_OVER_PI_DIGITS, skipped + place))
        coarse, middle, fine = _deposit(head, coarse, middle, fine)
        coarse, middle, fine = _deposit(tail, coarse, middle, fine)
    k = rint(coarse)
    quarters, lost = exact_sum(coarse - k, middle)
    head, tail = exact_product(quarters, _HALF_PI_HEAD)
    head, tail = ordered_sum(head, fma(lost + fine, _HALF_PI_HEAD, fma(quarters, _HALF_PI_TAIL, tail)))
    return bits(k + ROUNDER), where(absolute(x) < inf, head, nan), tail


@helper
def _reduce(x: Reals) -> tuple[Words, Reals, Reals]:
    """A word whose lowest two bits are those of k, then r as a head and a tail."""
    rounded = fma(x, _TWO_OVER_PI, ROUNDER)
    quadrant, minus_k = bits(rounded), ROUNDER - rounded
    second, second_tail = exact_product(minus_k, _HALF_PI_TAIL)
    head, tail = exact_sum(fma(minus_k, _HALF_PI_HEAD, x), second)
    tail += fma(minus_k, _HALF_PI_REST, second_tail)
    huge = absolute(x) > _HUGE
    if rarely_any(huge):
        huge_quadrant, huge_head, huge_tail = _reduce_huge(x)
        return where(huge, huge_quadrant, quadrant), where(huge, huge_head, head), where(huge, huge_tail, tail)
    return quadrant, head, tail


@helper
def _sine_near_zero(r: Reals, r_tail: Reals) -> tuple[Reals, Reals]:
    square = r * r
    return ordered_sum(r, fma(r * square, polynomial(square, SINE), r_tail * fma(square, -0.5, 1.0)))


@helper
def _cosine_near_zero(r: Reals, r_tail: Reals) -> tuple[Reals, Reals]:
    square, square_tail = exact_product(r, r)
    head, lost = ordered_sum(1.0, -0.5 * square)
    rest = fma(square * square, polynomial(square, COSINE), lost - fma(r, r_tail, 0.5 * square_tail))
    return ordered_sum(head, rest)


@helper
def _sine_in_quadrant(quadrant: Words, sine: Reals, cosine: Reals) -> Reals:
    return from_bits(bits(where((quadrant & 1) == 0, sine, cosine)) ^ ((quadrant & 2) << 62))


@helper
def sin(x: Reals) -> Reals:
    quadrant, r, tail = _reduce(x)
    return where(x == 0.0, x, _sine_in_quadrant(quadrant, _sine_near_zero(r, tail)[0], _cosine_near_zero(r, tail)[0]))


@helper
def cos(x: Reals) -> Reals:
    quadrant, r, tail = _reduce(x)
    return _sine_in_quadrant(quadrant + 1, _sine_near_zero(r, tail)[0], _cosine_near_zero(r, tail)[0])


@helper(inline=False)
def tan(x: Reals) -> Reals:
    quadrant, r, r_tail = _reduce(x)
    sine, sine_tail = _sine_near_zero(r, r_tail)
    cosine, cosine_tail = _cosine_near_zero(r, r_tail)
    even = (quadrant & 1) == 0
    top, top_tail = where(even, sine, -cosine), where(even, sine_tail, -cosine_tail)
    head, tail = long_quotient(top, top_tail, where(even, cosine, sine), where(even, cosine_tail, sine_tail))
    return where(x == 0.0, x, head + tail)


@helper
def sincos_turns(u: Reals) -> tuple[Reals, Reals]:
    """The sine and cosine of 2 pi u."""
    u -= rint(u) + 0.0  # adding zero lets u = -0 keep its sign
    rounded = fma(u, 4.0, ROUNDER)
    r = fma(u, 4.0, -(rounded - ROUNDER))
    square = r * r
    sine, cosine = r * polynomial(square, QUARTER_SINE), polynomial(square, QUARTER_COSINE)
    return _sine_in_quadrant(bits(rounded), sine, cosine), _sine_in_quadrant(bits(rounded) + 1, sine, cosine)


@helper
def atan(x: Reals) -> Reals:
    """atan(a) is also pi/4 + atan((a - 1) / (a + 1)) and pi/2 + atan(-1 / a), and one of the arguments is small."""
    size = absolute(x)
    small, large = size < 0.5, size > 2.0
    t = where(small, size, where(large, -1.0, size - 1.0) / where(large, size, size + 1.0))
    quarters, square = where(small, 0.0, where(large, 1.0, 0.5)), t * t
    head, lost = ordered_sum(quarters * _HALF_PI_HEAD, t)
    return copysign(head + fma(t * square, polynomial(square, ATAN), fma(quarters, _HALF_PI_TAIL, lost)), x)
