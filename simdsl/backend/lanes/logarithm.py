"""Logarithms. With x = 2**k (1 + f) and s = f / (2 + f), log(x) = k log(2) + 2 atanh(s)."""

from math import inf, nan

from simdsl.backend.lanes.coefficients import LOG, LOG_CLOSELY
from simdsl.backend.lanes.core import Reals, bits, fma, from_bits, helper, polynomial, where
from simdsl.backend.lanes.exact import exact_product, long_quotient, ordered_sum

# The head has 32 bits, so its product with any exponent is exact.
LOG_TWO_HEAD, LOG_TWO_TAIL = 0.6931471803691238, 1.9082149292705877e-10

_TWO_THIRDS_HEAD, _TWO_THIRDS_TAIL = 2 / 3, 2.0**-53 / 3
_LEAST_NORMAL = 2.0**-1022
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_ROOT_HALF_TO_ONE = 0x3FF0000000000000 - _BITS_OF_ROOT_HALF
_FRACTION = 2**52 - 1
_BITS_OF_TWO_TO_52 = 0x4330000000000000


@helper
def _split(x: Reals) -> tuple[Reals, Reals]:
    """k and f, with 1 + f between sqrt(1/2) and sqrt(2), for a positive float that is not subnormal."""
    word = bits(x) + _ROOT_HALF_TO_ONE
    k = from_bits((word >> 52) | _BITS_OF_TWO_TO_52) - (2.0**52 + 1023)
    return k, from_bits((word & _FRACTION) + _BITS_OF_ROOT_HALF) - 1.0


@helper
def _split_any(x: Reals) -> tuple[Reals, Reals]:
    subnormal = x < _LEAST_NORMAL
    k, f = _split(where(subnormal, x * 2.0**54, x))
    return where(subnormal, k - 54.0, k), f


@helper
def _join(k: Reals, f: Reals) -> Reals:
    s = f / (2.0 + f)
    square = s * s
    near_one = fma(s, fma(square, polynomial(square, LOG), -f), f)  # since 2 s = f - s f
    return fma(k, LOG_TWO_HEAD, fma(k, LOG_TWO_TAIL, near_one))


@helper
def _with_limits(x: Reals, result: Reals) -> Reals:
    return where(x > 0.0, where(x < inf, result, x), where(x == 0.0, -inf, nan))


@helper
def unchecked_log(x: Reals) -> Reals:
    """The same as `log` for finite x >= 2**-1022, such as a uniform, and faster. Any other x gives nonsense."""
    k, f = _split(x)
    return _join(k, f)


@helper
def log(x: Reals) -> Reals:
    k, f = _split_any(x)
    return _with_limits(x, _join(k, f))


@helper
def log_of_sum(head: Reals, tail: Reals) -> Reals:
    """log(head + tail), for a head that is not subnormal and a tail within a few of its ulps."""
    k, f = _split(head)
    s = f / (2.0 + f)
    square, half_square = s * s, 0.5 * f * f
    small = fma(s, fma(square, polynomial(square, LOG), half_square), fma(k, LOG_TWO_TAIL, tail / head))
    large, lost = ordered_sum(k * LOG_TWO_HEAD, f)
    return _with_limits(head, large + ((small + lost) - half_square))


@helper
def log1p(x: Reals) -> Reals:
    head = 1.0 + x
    return where(x == 0.0, x, log_of_sum(head, x - (head - 1.0)))


@helper
def long_log(x: Reals) -> tuple[Reals, Reals]:
    """log(x) to about 64 bits, as a head and a tail. The tail means nothing unless the head is finite."""
    k, f = _split_any(x)
    bottom, bottom_tail = ordered_sum(2.0, f)
    s, s_tail = long_quotient(f, 0.0, bottom, bottom_tail)
    square, square_tail = exact_product(s, s)
    cube, cube_tail = exact_product(square, s)
    third, third_tail = exact_product(cube, _TWO_THIRDS_HEAD)
    third_tail += fma(fma(square_tail, s, cube_tail), _TWO_THIRDS_HEAD, cube * _TWO_THIRDS_TAIL)
    rest = fma(cube * square, polynomial(square, LOG_CLOSELY), s_tail * polynomial(square, (2.0, 2.0, 2.0)))
    head, first_lost = ordered_sum(k * LOG_TWO_HEAD, 2.0 * s)
    head, second_lost = ordered_sum(head, third)
    head, tail = ordered_sum(head, fma(k, LOG_TWO_TAIL, first_lost + second_lost + third_tail) + rest)
    return _with_limits(x, head), tail
