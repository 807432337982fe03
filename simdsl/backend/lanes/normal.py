"""The error function and the standard normal law. Quantiles are within 1e-15 relative, and the rest within 2 ulp."""

import math
from math import inf, nan

from simdsl.backend.lanes.coefficients import CENTRAL_QUANTILE, ERF, ERFC, TAIL_QUANTILE
from simdsl.backend.lanes.core import (
    Reals,
    absolute,
    copysign,
    fma,
    helper,
    minimum,
    polynomial,
    rarely_any,
    splat,
    sqrt,
    where,
)
from simdsl.backend.lanes.exact import exact_product, long_quotient, ordered_sum
from simdsl.backend.lanes.exponential import exp_in_parts, expm1, scaled
from simdsl.backend.lanes.logarithm import log, log_of_sum, unchecked_log

_ROOT_HALF_HEAD, _ROOT_HALF_TAIL = 0.7071067811865476, -4.833646656726457e-17
_CENTRAL = 0.5  # the polynomial for erf serves below this, and the one for erfc above
_NO_TAIL_LEFT = 40.0
_CENTRAL_DEPTH, _TAIL_DEPTH = 6.25, 750.0
_CENTRAL_RATIO = 0.0019304541362277093  # exp(-_CENTRAL_DEPTH)
_LOG_TWO, _LOG_TWO_REST = 0.6931471805599453, 2.3190468138462996e-17
_ROOT_FOUR_PI = math.sqrt(4 * math.pi)
_MILLS_SERIES = (1.0, -1.0, 3.0, -15.0, 105.0, -945.0, 10395.0)


@helper
def _scaled_erfc(x: Reals, x_tail: Reals | float) -> tuple[Reals, Reals]:
    """exp(x**2) erfc(x) for x >= 1/2, in the variable of Shepherd and Laframboise (1981)."""
    top, top_tail = ordered_sum(1.25, polynomial((x - 4.0) / (x + 4.0), ERFC))
    bottom, bottom_tail = ordered_sum(2.0 * x, splat(1.0))
    return long_quotient(top, top_tail, bottom, fma(2.0, x_tail, bottom_tail))


@helper
def _damped(head: Reals, tail: Reals, square: Reals, square_tail: Reals) -> tuple[Reals, Reals]:
    """(head + tail) exp(-square - square_tail)."""
    exponent, first, second = exp_in_parts(-square, -square_tail)
    product, product_tail = exact_product(head, first)
    large, lost = ordered_sum(head, product)
    large, small = ordered_sum(large, fma(head, second, fma(tail, first, tail) + (lost + product_tail)))
    return scaled(large, exponent), scaled(small, exponent)


@helper
def _erfc_of_size(x: Reals) -> tuple[Reals, Reals]:
    """erfc(|x|) for |x| >= 1/2."""
    size = minimum(_NO_TAIL_LEFT, absolute(x))
    head, tail = _scaled_erfc(size, 0.0)
    square, square_tail = exact_product(size, size)
    return _damped(head, tail, square, square_tail)


@helper
def _one_plus_erf(x: Reals, x_tail: Reals | float) -> tuple[Reals, Reals]:
    """For |x| < 1/2, where the slope of erf is near enough 1 for the tail."""
    head, lost = ordered_sum(1.0, x)
    return ordered_sum(head, fma(x, polynomial(x * x, ERF), lost + x_tail))


@helper
def _subtract_from(whole: float, head: Reals, tail: Reals) -> tuple[Reals, Reals]:
    difference, lost = ordered_sum(whole, -head)
    return ordered_sum(difference, lost - tail)


@helper(inline=False)
def erf(x: Reals) -> Reals:
    head, tail = _erfc_of_size(x)
    far = copysign(_subtract_from(1.0, head, tail)[0], x)
    return where(absolute(x) < _CENTRAL, fma(x, polynomial(x * x, ERF), x), far)


@helper(inline=False)
def erfc(x: Reals) -> Reals:
    head, _ = _erfc_of_size(x)
    return where(absolute(x) < _CENTRAL, _one_plus_erf(-x, 0.0)[0], where(x < 0.0, 2.0 - head, head))


@helper
def _over_root_two(z: Reals) -> tuple[Reals, Reals]:
    head, tail = exact_product(z, _ROOT_HALF_HEAD)
    return head, fma(z, _ROOT_HALF_TAIL, tail)


@helper
def _scaled_tail(size: Reals) -> tuple[Reals, Reals]:
    """exp(z**2 / 2) Pr(Z > z) for z >= sqrt(1/2)."""
    x, x_tail = _over_root_two(size)
    head, tail = _scaled_erfc(x, x_tail)
    return 0.5 * head, 0.5 * tail


@helper
def _long_cdf(z: Reals, scaled_head: Reals, scaled_tail: Reals) -> tuple[Reals, Reals]:
    """The distribution function as a head and a tail, given `_scaled_tail(|z|)`."""
    size = minimum(_NO_TAIL_LEFT, absolute(z))
    square, square_tail = exact_product(size, 0.5 * size)
    beyond, beyond_tail = _damped(scaled_head, scaled_tail, square, square_tail)
    within, within_tail = _subtract_from(1.0, beyond, beyond_tail)
    x, x_tail = _over_root_two(z)
    twice, twice_tail = _one_plus_erf(x, x_tail)
    central, lower = absolute(x) < _CENTRAL, z < 0.0
    head = where(central, 0.5 * twice, where(lower, beyond, within))
    return head, where(central, 0.5 * twice_tail, where(lower, beyond_tail, within_tail))


@helper(inline=False)
def normal_cdf(z: Reals) -> Reals:
    head, tail = _scaled_tail(minimum(_NO_TAIL_LEFT, absolute(z)))
    return _long_cdf(z, head, tail)[0]


@helper(inline=False)
def log_normal_cdf(z: Reals) -> Reals:
    scaled_head, scaled_tail = _scaled_tail(minimum(1e200, absolute(z)))
    head, tail = _long_cdf(z, scaled_head, scaled_tail)
    far = z < -2.0  # here the exponential, which may underflow, is kept out of the logarithm
    logarithm = log_of_sum(where(far, scaled_head, head), where(far, scaled_tail, tail))
    return where(far, fma(z, -0.5 * z, logarithm), logarithm)


@helper
def _central_quantile(twice_excess: Reals, depth: Reals) -> Reals:
    """From 2 u - 1 and the depth -log(4 u (1 - u)), the variable of Giles (Approximating the erfinv function, 2011)."""
    return twice_excess * polynomial(depth - 3.125, CENTRAL_QUANTILE)


@helper
def _tail_quantile(depth: Reals) -> Reals:
    """The size of the quantile, for a depth between `_CENTRAL_DEPTH` and `_TAIL_DEPTH` or an infinite one."""
    root = sqrt(2.0 * depth)
    return where(depth == inf, inf, fma(root, polynomial(unchecked_log(depth) - 4.25, TAIL_QUANTILE), root))


@helper(inline=False)
def _quantile_beyond(variance_ratio: Reals) -> Reals:
    return _tail_quantile(-log(variance_ratio))


@helper
def normal_quantile(u: Reals, v: Reals) -> Reals:
    """The z with Pr(Z < z) = u and Pr(Z > z) = v. Only the smaller of the two need be accurate."""
    lower = u < v
    p = where(lower, u, v)
    variance_ratio = 4.0 * fma(-p, p, p)
    size = _central_quantile(fma(p, -2.0, 1.0), -unchecked_log(variance_ratio))
    unusual = ~(variance_ratio > _CENTRAL_RATIO) | (u != u)
    if rarely_any(unusual):
        size = where(unusual, where(u != u, nan, _quantile_beyond(variance_ratio)), size)
    return where(lower, -size, size)


@helper
def _deepest_quantile(log_u: Reals) -> Reals:
    """Solves z**2 / 2 = -log(u) + log(Mills' ratio / sqrt(2 pi)) for z > 38, where each round gains three digits."""
    half_square = -log_u
    for _ in range(5):
        series = polynomial(0.5 / half_square, _MILLS_SERIES)
        half_square = -log_u - unchecked_log(sqrt(half_square) * _ROOT_FOUR_PI / series)
    return where(log_u == -inf, inf, 2.0 * sqrt(0.5 * half_square))


@helper(inline=False)
def normal_quantile_of_log(log_u: Reals) -> Reals:
    """The inverse of `log_normal_cdf`."""
    twice_excess = expm1((log_u + _LOG_TWO) + _LOG_TWO_REST)
    depth = -(log_u + log(-4.0 * expm1(log_u)))
    size = _tail_quantile(depth)
    deepest = (depth > _TAIL_DEPTH) & (log_u < -1.0)
    if rarely_any(deepest):
        size = where(deepest, _deepest_quantile(log_u), size)
    return where(depth < _CENTRAL_DEPTH, _central_quantile(twice_excess, depth), copysign(size, twice_excess))
