"""The gamma function, and the terms of the Poisson and binomial laws.

The terms take the saddle-point form of Loader (Fast and accurate computation of binomial probabilities, 2000), which
loses no digits when the counts are large.
"""

from math import inf, nan, pi

from simdsl.backend.lanes.called import exp, log
from simdsl.backend.lanes.core import (
    Reals,
    absolute,
    any_lane,
    copysign,
    floor,
    fma,
    helper,
    minimum,
    polynomial,
    rarely_any,
    rint,
    splat,
    where,
)
from simdsl.backend.lanes.elementary import sincos_turns


def _zeta_less_one(k: int) -> float:
    """By the Euler-Maclaurin formula from the 64th term on."""
    n = 64.0
    corrections = k / n * (1 / 12 - (k + 1) * (k + 2) / n**2 * (1 / 720 - (k + 3) * (k + 4) / n**2 / 30240))
    return sum((j**-k for j in range(63, 1, -1)), n**-k * (n / (k - 1) + 0.5 + corrections))


_LOG_GAMMA_NEAR_TWO = (0.42278433509846713, *[(-1) ** k * _zeta_less_one(k) / k for k in range(2, 28)])
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156, -3617 / 122400)
_STIRLING_SLOPE = tuple((2 * n + 1) * term for n, term in enumerate(_STIRLING))
_STIRLING_FROM = 10.0
_ATANH = tuple(1 / n for n in range(3, 27, 2))
_TINY = 1e-290


@helper(inline=False)
def _reduced(x: Reals) -> tuple[Reals, Reals, Reals]:
    """Gamma(x) = exp(first) * second / third, for x from 0 to 172."""
    whole = rint(x)
    rest = x - whole
    product = splat(1.0)
    for factor in range(2, 172):
        going = whole > float(factor)
        if not any_lane(going):
            break
        product = where(going, product * (rest + float(factor)), product)
    divisor = where(whole > 1.0, 1.0, where(whole == 1.0, x, x * (1.0 + x)))
    return rest * polynomial(rest, _LOG_GAMMA_NEAR_TWO), product, divisor


@helper
def _small_log_gamma(x: Reals) -> Reals:
    series, product, divisor = _reduced(minimum(_STIRLING_FROM + 1.0, x))
    return series + where(x < 1.5, -1.0, 1.0) * log(product * divisor)


@helper(inline=False)
def stirling_excess(a: Reals) -> Reals:
    """log(a!) - (a log(a) - a)."""
    log_a, inverse = log(a), 1.0 / a
    excess = fma(inverse, polynomial(inverse * inverse, _STIRLING), fma(0.5, log_a, 0.9189385332046728))
    small = a < _STIRLING_FROM
    if any_lane(small):
        direct = _small_log_gamma(where(small, a, 1.0) + 1.0) - a * (log_a - 1.0)
        excess = where(small, where(a == 0.0, 0.0, direct), excess)
    return excess


@helper
def _sine_of_half_turns(x: Reals) -> Reals:
    whole = rint(x)
    sign = where(whole == 2.0 * floor(0.5 * whole), 1.0, -1.0) * copysign(1.0, x - whole)
    return sign * sincos_turns(0.5 * absolute(x - whole))[0]


@helper(inline=False)
def lgamma(x: Reals) -> Reals:
    size = absolute(x)
    result = _small_log_gamma(size)
    large = size >= _STIRLING_FROM
    if any_lane(large):
        result = where(large, fma(size - 1.0, log(size), stirling_excess(size) - size), result)
    if rarely_any(x < 0.0):
        result = where(x < 0.0, log(pi / absolute(_sine_of_half_turns(x))) - log(size) - result, result)
    return where(size == inf, x, result)


@helper(inline=False)
def gamma(x: Reals) -> Reals:
    size = absolute(x)
    series, product, divisor = _reduced(minimum(172.0, size))
    result = exp(series) * product / divisor
    if rarely_any(x < 0.0):
        result = where(x < 0.0, where(x == floor(x), nan, pi / _sine_of_half_turns(x) / (size * result)), result)
    return result


@helper(inline=False)
def digamma(x: Reals) -> Reals:
    y, correction = absolute(x), splat(0.0)
    for _ in range(int(_STIRLING_FROM)):
        correction, y = correction + 1.0 / y, y + 1.0
    inverse = 1.0 / y
    result = log(y) - inverse * fma(inverse, polynomial(inverse * inverse, _STIRLING_SLOPE), 0.5) - correction
    if rarely_any(x < 0.0):
        result = where(x < 0.0, result - 1.0 / x - pi * _sine_of_half_turns(x + 0.5) / _sine_of_half_turns(x), result)
    return result


@helper
def near_deviance(count: Reals, gap: Reals) -> Reals:
    """`deviance` where the gap is within a fifth of count + mean."""
    w = gap / fma(2.0, count, gap)
    square = w * w
    return w * fma(-2.0 * count, square * polynomial(square, _ATANH), gap)


@helper(inline=False)
def deviance(count: Reals, gap: Reals, scale: Reals, share: Reals, log_share: Reals) -> Reals:
    """gap - count log(mean / count), for mean = count + gap = scale * share. The log serves a share that underflows."""
    result = near_deviance(count, gap)
    far = ~(absolute(gap) < 0.2 * fma(2.0, count, gap))
    if any_lane(far):
        ratio = share * (scale / count)
        log_ratio = log(ratio)
        extreme = ~((share > _TINY) & (ratio > _TINY) & (ratio < inf)) & (count > 0.0)
        if rarely_any(extreme):
            log_ratio = where(extreme, log_share + log(scale) - log(count), log_ratio)
        result = where(far, where((count == 0.0) | (gap == inf), gap, gap - count * log_ratio), result)
    return result


@helper(inline=False)
def log_poisson_term(count: Reals, mean: Reals) -> Reals:
    """log(mean^count exp(-mean) / count!), for any real count from 0 on."""
    return -deviance(count, mean - count, splat(1.0), mean, log(mean)) - stirling_excess(count)


@helper(inline=False)
def shares(logit: Reals) -> tuple[Reals, Reals]:
    """The probability with this logit, and its complement."""
    odds = exp(-absolute(logit))
    larger = 1.0 / (1.0 + odds)
    return where(logit < 0.0, odds * larger, larger), where(logit < 0.0, larger, odds * larger)


@helper
def binomial_excess(a: Reals, b: Reals) -> Reals:
    return stirling_excess(a) + stirling_excess(b) - stirling_excess(a + b)


@helper
def binomial_deviance(a: Reals, b: Reals, x: Reals, y: Reals, logit: Reals) -> Reals:
    gap = b * x - a * y
    return deviance(a, gap, a + b, x, logit) + deviance(b, -gap, a + b, y, -logit)


@helper(inline=False)
def log_binomial_term(a: Reals, b: Reals, logit: Reals) -> Reals:
    """log((a + b)! / (a! b!) x^a (1 - x)^b), for the x with this logit."""
    x, y = shares(logit)
    return -binomial_deviance(a, b, x, y, logit) - binomial_excess(a, b)
