"""Quantiles of the gamma, beta and Student laws, from a level `u` and its complement `v`.

Each is found on a scale on which it cannot underflow, by a safeguarded third-order iteration on the log of the nearer
tail.
"""

from math import inf, nan

from simdsl.backend.lanes.called import exp, expm1, log, log1p, normal_quantile
from simdsl.backend.lanes.core import (
    Mask,
    Reals,
    absolute,
    any_lane,
    copysign,
    helper,
    maximum,
    minimum,
    splat,
    sqrt,
    where,
)
from simdsl.backend.lanes.gamma import binomial_excess, shares, stirling_excess
from simdsl.backend.lanes.incomplete import beta_tail, gamma_tail
from simdsl.backend.lanes.links import asinh

MOST_STEPS = 100


@helper(inline=False)
def refined(
    at: Reals, low: Reals, high: Reals, gap: Reals, slope: Reals, bend: Reals, going: Mask
) -> tuple[Reals, Reals, Reals, Mask]:
    """One step towards the point where the log tail is higher by `gap`. `bend` is the slope of the log density.

    The step is exact if the log tail is a constant plus an exponential, as it is in the limit on either side.
    """
    step = gap / slope
    is_short = (gap > 0.0) == (copysign(1.0, slope) > 0.0)
    low, high = where(is_short, at, low), where(is_short, high, at)
    curve = maximum(-0.99, (bend - slope) * step)
    step *= where(absolute(curve) < 1e-9, 1.0, log1p(curve) / curve)
    size = maximum(1.0, absolute(at))
    close = ((absolute(gap) < 1e-5) & (absolute(step) < 1e-5 * size)) | (absolute(step) < 4e-16 * absolute(at))
    inside = (at + step > low) & (at + step < high)
    moved = where(going, where(inside | close, at + step, 0.5 * (low + high)), at)
    return moved, low, high, going & ~close & (high - low > 4e-16 * absolute(at))


@helper
def started(guess: Reals, low: Reals, high: Reals, u: Reals, v: Reals) -> tuple[Reals, Reals, Reals, Mask]:
    """The guess within its bracket, the bracket with room for rounding, and the lanes that need a search."""
    at = where(u == 0.0, -inf, where(v == 0.0, inf, minimum(maximum(guess, low), high)))
    at = where(u + v > 0.0, at, nan)
    return at, low - 1e-6 * (1.0 + absolute(low)), high + 1e-6 * (1.0 + absolute(high)), absolute(at) < inf


@helper(inline=False)
def gamma_guess(a: Reals, u: Reals, v: Reals) -> tuple[Reals, Reals, Reals]:
    """The log of Wilson and Hilferty's approximation, and bounds below and above."""
    low = (log(u) + stirling_excess(a)) / a + log(a) - 1.0
    depth, variance = -log(v), 1.0 / (9.0 * a)
    high = log(a + sqrt(2.0 * a * depth) + depth)
    root = maximum(0.0, 1.0 - variance + normal_quantile(u, v) * sqrt(variance))
    return minimum(maximum(log(a * root * root * root), low), high), low, high


@helper(inline=False)
def log_gamma_quantile(a: Reals, u: Reals, v: Reals) -> Reals:
    guess, low, high = gamma_guess(a, u, v)
    at, low, high, going = started(guess, low, high, u, v)
    lower, excess, log_target = u < v, stirling_excess(a), log(minimum(u, v))
    for _ in range(MOST_STEPS):
        if not any_lane(going):
            break
        x = exp(at)
        log_tail, hazard = gamma_tail(a, excess, x, at, lower)
        at, low, high, going = refined(
            at, low, high, log_target - log_tail, where(lower, hazard, -hazard), a - x, going
        )
    return where(a == 0.0, -inf, at)


@helper
def _beta_guess(a: Reals, b: Reals, u: Reals, v: Reals, low: Reals, high: Reals) -> Reals:
    """Abramowitz and Stegun's 26.5.22 if both shapes are above 1, a gamma law if one is, and otherwise a bound."""
    z, over_a, over_b = -normal_quantile(u, v), 1.0 / (2.0 * a - 1.0), 1.0 / (2.0 * b - 1.0)
    h, spread = 2.0 / (over_a + over_b), (z * z - 3.0) / 6.0
    guess = log(a / b) - 2.0 * (z * sqrt(spread + h) / h - (over_b - over_a) * (spread + 5.0 / 6.0 - 2.0 / (3.0 * h)))
    small, large, is_low = minimum(a, b), maximum(a, b), a < b
    if any_lane(small <= 1.0):
        log_depth = gamma_guess(small, where(is_low, u, v), where(is_low, v, u))[0] - log(large + 0.5 * (small - 1.0))
        depth = exp(log_depth)
        odds = where(log_depth < -30.0, log_depth, depth + log(-expm1(-depth)))
        lopsided = where(large > 1.0, where(is_low, odds, -odds), where(u * a < v * b, low, high))
        guess = where(small <= 1.0, lopsided, guess)
    return guess


@helper(inline=False)
def logit_beta_quantile(a: Reals, b: Reals, u: Reals, v: Reals) -> Reals:
    excess, log_u, log_v = binomial_excess(a, b), log(u), log(v)
    to_a, to_b = log1p(b / a), log1p(a / b)
    log_choices = a * to_a + b * to_b - excess
    low, high = (log_u + to_b - log_choices) / a, -(log_v + to_a - log_choices) / b
    at, low, high, going = started(_beta_guess(a, b, u, v, low, high), low, high, u, v)
    lower, log_target = u < v, minimum(log_u, log_v)
    for _ in range(MOST_STEPS):
        if not any_lane(going):
            break
        x, y = shares(at)
        log_tail, hazard = beta_tail(a, b, excess, at, lower)
        slope = where(lower, hazard, -hazard)
        at, low, high, going = refined(at, low, high, log_target - log_tail, slope, a * y - b * x, going)
    return at


@helper(inline=False)
def asinh_student_quantile(df: Reals, u: Reals, v: Reals) -> Reals:
    beyond = 2.0 * minimum(u, v)
    log_size = 0.5 * (log(df) - logit_beta_quantile(0.5 * df, splat(0.5), beyond, 1.0 - beyond))
    return where(u < v, -1.0, 1.0) * where(log_size > 20.0, log_size + 0.6931471805599453, asinh(exp(log_size)))
