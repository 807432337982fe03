"""Quantiles of the Poisson, binomial and negative binomial laws, from a level `u` and its complement `v`.

A small count is found by adding up terms from 0. Any other is found by Newton's method on the log of the nearer tail,
where one evaluation at the Cornish-Fisher guess usually settles it.
"""

from math import inf, nan

from simdsl.backend.lanes.called import exp, expm1, log, log1p, normal_quantile
from simdsl.backend.lanes.core import (
    Mask,
    Reals,
    absolute,
    any_lane,
    floor,
    fma,
    helper,
    indicator,
    maximum,
    minimum,
    splat,
    sqrt,
    where,
)
from simdsl.backend.lanes.gamma import binomial_excess, stirling_excess
from simdsl.backend.lanes.incomplete import beta_tail, gamma_tail

_LEAN = 1e-12  # towards the lower count, so that a quantile undoes a rounded cdf
_LONGEST_WALK = 250.0
_LEAST_WALKED_TAIL = 1e-4  # a sum from 0 is too coarse for the upper tail beyond this
_NEWTON_STEPS, _MOST_STEPS = 12, 200


@helper(inline=False)
def walk(log_first: Reals, rise: Reals, growth: Reals, u: Reals, going: Mask) -> Reals:
    """The quantile of the law with P(k + 1) = P(k) (rise + growth k) / (k + 1), in the lanes that are set."""
    term, count = exp(log_first), splat(0.0)
    left = where(going, u, 0.0)
    for rounds in range(500):
        for step in range(4):
            k = float(4 * rounds + step)
            left -= term
            count += indicator((left > 0.0) & (term > 0.0))
            term *= maximum(0.0, fma(growth, k, rise)) * (1.0 / (k + 1.0))
        if not any_lane((left > 0.0) & (term > 0.0)):
            break
    return count


@helper
def _leaning(u: Reals, v: Reals) -> Reals:
    return where(u < v, u * (1.0 - _LEAN), 1.0 - v * (1.0 + _LEAN))


@helper(inline=False)
def _guess(mean: Reals, variance: Reals, skew: Reals, u: Reals, v: Reals) -> Reals:
    """`skew` is the third cumulant over the second."""
    z = normal_quantile(u, v)
    return maximum(floor(mean + z * sqrt(variance) + skew * (z * z - 1.0) / 6.0), 0.0)


@helper(inline=False)
def _narrowed(
    k: Reals, low: Reals, high: Reals, u: Reals, v: Reals, log_tail: Reals, here: Reals, after: Reals, attempt: int
) -> tuple[Reals, Reals, Reals, Mask]:
    """The next count to try, the bracket (low, high] and whether it is still open.

    `here` and `after` are the probabilities of k and k + 1, as shares of the nearer tail at k.
    """
    side = where(u < v, 1.0, -1.0)
    gap = log(minimum(u, v)) - log_tail - side * _LEAN
    needed = side * expm1(gap)  # what the cdf must gain, as a share of the tail
    reached = needed <= 0.0
    # A neighbour's tail that is found by subtraction counts only if it keeps most of its digits.
    low = where(reached, where((needed > -here) & ((side < 0.0) | (here < 0.999)), k - 1.0, low), k)
    high = where(reached, k, where((needed <= after) & ((side > 0.0) | (after < 0.999)), k + 1.0, high))
    newton = floor(k + gap / log1p(side * after))
    halving = where(high < inf, floor(0.5 * (low + high)), 2.0 * k + 1.0)
    k = where((absolute(newton) < inf) & (attempt < _NEWTON_STEPS), newton, halving)
    return minimum(maximum(k, low + 1.0), high - 1.0), low, high, high - low > maximum(1.0, 4e-16 * low)


@helper(inline=False)
def poisson_quantile(mean: Reals, u: Reals, v: Reals) -> Reals:
    walks = (mean < _LONGEST_WALK) & (v > _LEAST_WALKED_TAIL)
    result = walk(-mean, mean, splat(0.0), _leaning(u, v), walks)
    going = ~walks & (mean > 0.0) & (u > 0.0) & (v > 0.0) & (mean < inf)
    if any_lane(going):
        k, low, high, log_mean = _guess(mean, mean, splat(1.0), u, v), splat(-1.0), splat(inf), log(mean)
        for attempt in range(_MOST_STEPS):
            log_tail, hazard = gamma_tail(k + 1.0, stirling_excess(k + 1.0), mean, log_mean, ~(u < v))
            k, low, high, is_open = _narrowed(k, low, high, u, v, log_tail, hazard / mean, hazard / (k + 1.0), attempt)
            result, going = where(going, high, result), going & is_open
            if not any_lane(going):
                break
    return where(mean + u + v < inf, where((v == 0.0) & (mean > 0.0), inf, result), nan)


@helper(inline=False)
def _searched(n: Reals, p: Reals, u: Reals, v: Reals, result: Reals, going: Mask, is_negative: bool) -> Reals:
    """The sf of either law is a lower tail of a beta law."""
    q = 1.0 - p
    low, logit = splat(-1.0), log(p / q)
    if is_negative:
        k, high, logit = _guess(n * q / p, n * q / (p * p), (1.0 + q) / p, u, v), splat(inf), -logit
    else:
        k, high = minimum(_guess(n * p, n * p * q, q - p, u, v), n - 1.0), n
    for attempt in range(_MOST_STEPS):
        b = where(is_negative, n, n - k)
        log_tail, hazard = beta_tail(k + 1.0, b, binomial_excess(k + 1.0, b), logit, ~(u < v))
        here = hazard / where(is_negative, q * (k + n), p * b)
        after = hazard / ((k + 1.0) * where(is_negative, splat(1.0), q))
        k, low, high, is_open = _narrowed(k, low, high, u, v, log_tail, here, after, attempt)
        result, going = where(going, high, result), going & is_open
        if not any_lane(going):
            break
    return result


@helper(inline=False)
def binomial_quantile(n: Reals, p: Reals, u: Reals, v: Reals) -> Reals:
    mirrored, rarer = p > 0.5, minimum(p, 1.0 - p)
    walks = (n * rarer < _LONGEST_WALK) & (where(mirrored, u, v) > _LEAST_WALKED_TAIL)
    level = where(mirrored, where(u < v, 1.0 - u * (1.0 - _LEAN), v * (1.0 + _LEAN)), _leaning(u, v))
    odds = rarer / (1.0 - rarer)
    count = minimum(walk(n * log1p(-rarer), n * odds, -odds, level, walks), n)
    result = where(mirrored, n - count, count)
    going = ~walks & (n * rarer > 0.0) & (u > 0.0) & (v > 0.0) & (n < inf)
    if any_lane(going):
        result = _searched(n, p, u, v, result, going, False)
    result = where((v == 0.0) & (p > 0.0), n, where((u == 0.0) & (p < 1.0), 0.0, result))
    return where(n + p + u + v < inf, result, nan)


@helper(inline=False)
def negative_binomial_quantile(n: Reals, p: Reals, u: Reals, v: Reals) -> Reals:
    q = 1.0 - p
    walks = (n * q + 3.0 < _LONGEST_WALK * p) & (v > _LEAST_WALKED_TAIL)
    result = walk(n * log(p), n * q, q, _leaning(u, v), walks)
    going = ~walks & (n * q > 0.0) & (u > 0.0) & (v > 0.0) & (n < inf) & (p > 0.0)
    if any_lane(going):
        result = _searched(n, p, u, v, result, going, True)
    return where(n + p + u + v < inf, where((v == 0.0) & (n * q > 0.0), inf, result), nan)
