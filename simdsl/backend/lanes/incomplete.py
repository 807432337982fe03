"""The regularised incomplete gamma and beta functions, in either tail.

A tail is returned as its log and its hazard: the size of the slope of that log in log(x), or in logit(x) for the beta
function. Small shapes take a series or a continued fraction, and large ones a Gauss rule, so the time is bounded.
"""

from math import factorial

from numpy.polynomial.legendre import leggauss

from simdsl.backend.lanes import elementary
from simdsl.backend.lanes.called import exp, expm1, log
from simdsl.backend.lanes.core import (
    Mask,
    Reals,
    absolute,
    any_lane,
    fma,
    helper,
    lookup,
    minimum,
    polynomial,
    splat,
    splat_mask,
    sqrt,
    where,
)
from simdsl.backend.lanes.gamma import (
    binomial_deviance,
    binomial_excess,
    deviance,
    near_deviance,
    shares,
    stirling_excess,
)

_LARGE_GAMMA_SHAPE, _LARGE_BETA_SHAPE = 100.0, 1000.0
_POINTS = 28
_NODES, _WEIGHTS = (tuple(map(float, part / 2)) for part in leggauss(_POINTS))
_EXP_FROM_SQUARE = tuple(1 / factorial(n) for n in range(2, 20))
_MOST_ROUNDS = 80  # of four terms each


@helper(inline=False)
def _tail_integral(slope: Reals, direction: Reals, scale: Reals, share: Reals) -> Reals:
    """The tail over the density in logit(x), with x = `share` <= 1/2 and (a + b) x = `scale`. Share 0 is the gamma."""
    reach = 76.0 / (slope + sqrt(fma(slope, slope, 76.0 * scale * (1.0 - share))))  # to where the density is e^-38
    reach *= fma(0.25, reach, 1.0)
    is_beta, total = share > 0.0, splat(0.0)
    for point in range(_POINTS):
        distance = reach * (lookup(_NODES, point) + 0.5)
        step = direction * distance
        curve = step * step * polynomial(step, _EXP_FROM_SQUARE)
        fall = fma(slope, distance, scale * curve)
        if any_lane(is_beta):
            fall -= where(is_beta, near_deviance(scale / share, scale * (step + curve)), 0.0)
        total = fma(lookup(_WEIGHTS, point), elementary.exp(-fall), total)
    return total * reach


@helper
def _gamma_series(a: Reals, x: Reals, going: Mask) -> Reals:
    """The sum of x^n / ((a + 1) ... (a + n)), kept as a fraction."""
    unit = 1.0 / (a + 4.0)
    ratio, factor = x * unit, a * unit
    power, top, bottom, result = splat(1.0), splat(1.0), splat(1.0), splat(1.0)
    for _ in range(_MOST_ROUNDS):
        if not any_lane(going):
            break
        for _term in range(4):
            factor, power = factor + unit, power * ratio
            top, bottom = fma(top, factor, power), bottom * factor
        result = where(going, top / bottom, result)
        going &= power > 3e-17 * top
    return result


@helper
def _gamma_fraction(a: Reals, x: Reals, going: Mask) -> Reals:
    """Legendre's continued fraction for the hazard of the upper tail."""
    unit = 1.0 / (x + 1.0)
    value = (x + 1.0 - a) * unit
    top, old_top, old_bottom = value, splat(1.0), splat(0.0)
    for rounds in range(_MOST_ROUNDS):
        if not any_lane(going):
            break
        bottom = splat(1.0)
        for term in range(4):
            m = float(4 * rounds + term + 1)
            numerator, denominator = m * (a - m) * unit * unit, (x - a + (2.0 * m + 1.0)) * unit
            top, old_top = fma(denominator, top, numerator * old_top), top
            bottom, old_bottom = fma(denominator, bottom, numerator * old_bottom), bottom
        inverse = 1.0 / bottom
        top, old_top, old_bottom = top * inverse, old_top * inverse, old_bottom * inverse
        value, going = where(going, top, value), going & (absolute(top - value) > 1e-15 * top)
    return value * (x + 1.0)


@helper
def _beta_fraction(a: Reals, b: Reals, x: Reals, y: Reals, going: Mask) -> Reals:
    """The hazard of the lower tail, by the fraction of DiDonato and Morris (ACM Algorithm 708, 1992)."""
    lead, inverse = a * y - b * x + 1.0, 1.0 / (a + 1.0)
    value = a * inverse * lead
    top, old_top, old_bottom = value, splat(1.0), splat(0.0)
    for rounds in range(_MOST_ROUNDS):
        if not any_lane(going):
            break
        bottom = splat(1.0)
        for term in range(4):
            m = float(4 * rounds + term + 1)
            shared = m * (b - m) * x * inverse
            numerator = (a + (m - 1.0)) * inverse * (a + b + (m - 1.0)) * x * shared
            inverse = 1.0 / (a + (2.0 * m + 1.0))
            denominator = m + shared + (a + m) * inverse * fma(m, 1.0 + y, lead)
            top, old_top = fma(denominator, top, numerator * old_top), top
            bottom, old_bottom = fma(denominator, bottom, numerator * old_bottom), bottom
        unit = 1.0 / bottom
        top, old_top, old_bottom = top * unit, old_top * unit, old_bottom * unit
        value, going = where(going, top, value), going & (absolute(top - value) > 1e-15 * top)
    return value


@helper(inline=False)
def turned(log_tail: Reals, hazard: Reals, turn: Mask) -> tuple[Reals, Reals]:
    """The other tail, in the lanes that are set."""
    log_tail = minimum(0.0, log_tail)
    if any_lane(turn):
        rest = 0.0 - expm1(log_tail)
        log_tail, hazard = where(turn, log(rest), log_tail), where(turn, hazard * exp(log_tail) / rest, hazard)
    return log_tail, hazard


@helper(inline=False)
def gamma_tail(a: Reals, excess: Reals, x: Reals, log_x: Reals, lower: Mask) -> tuple[Reals, Reals]:
    """`excess` is `stirling_excess(a)`."""
    x = minimum(1e300, x)
    large = a >= _LARGE_GAMMA_SHAPE
    below = x < a + where(large, 0.0, where(a < 0.1, 1.0, 3.0))
    hazard = where(below, a / _gamma_series(a, x, below & ~large), _gamma_fraction(a, x, ~below & ~large))
    if any_lane(large):
        area = _tail_integral(minimum(1e150, absolute(x - a)), where(below, -1.0, 1.0), x, splat(0.0))
        hazard = where(large, 1.0 / area, hazard)
    log_term = -deviance(a, x - a, splat(1.0), x, log_x) - excess
    return turned(log_term + log(a / hazard), hazard, below ^ lower)


@helper(inline=False)
def beta_tail(a: Reals, b: Reals, excess: Reals, logit: Reals, lower: Mask) -> tuple[Reals, Reals]:
    """`excess` is `binomial_excess(a, b)`."""
    x, y = shares(logit)
    large, gap = minimum(a, b) >= _LARGE_BETA_SHAPE, b * x - a * y
    below = gap < where(large, 0.0, y - x)
    hazard = _beta_fraction(where(below, a, b), where(below, b, a), where(below, x, y), where(below, y, x), ~large)
    if any_lane(large):
        share = where(minimum(x, y) > 1e-100, minimum(x, y), 0.0)
        area = _tail_integral(absolute(gap), where(below ^ (x < y), 1.0, -1.0), (a + b) * minimum(x, y), share)
        hazard = where(large, 1.0 / area, hazard)
    log_term = -binomial_deviance(a, b, x, y, logit) - excess
    return turned(log_term + log(a / hazard * (b / (a + b))), hazard, below ^ lower)


@helper
def gamma_cdf(a: Reals, x: Reals) -> Reals:
    return where(a == 0.0, 1.0, exp(gamma_tail(a, stirling_excess(a), x, log(x), splat_mask(True))[0]))


@helper
def gamma_sf(a: Reals, x: Reals) -> Reals:
    return where(a == 0.0, 0.0, exp(gamma_tail(a, stirling_excess(a), x, log(x), splat_mask(False))[0]))


@helper
def beta_cdf(a: Reals, b: Reals, logit: Reals) -> Reals:
    return where(a == 0.0, 1.0, exp(beta_tail(a, b, binomial_excess(a, b), logit, splat_mask(True))[0]))
