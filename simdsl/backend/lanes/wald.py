"""The inverse Gaussian law with mean 1, as a function of log(x)."""

from simdsl.backend.lanes.called import exp, log, normal_quantile
from simdsl.backend.lanes.core import (
    Mask,
    Reals,
    absolute,
    any_lane,
    fma,
    helper,
    maximum,
    minimum,
    polynomial,
    splat_mask,
    sqrt,
    where,
)
from simdsl.backend.lanes.incomplete import turned
from simdsl.backend.lanes.inverses import MOST_STEPS, refined, started
from simdsl.backend.lanes.links import asinh, sinh
from simdsl.backend.lanes.normal import normal_cdf

_ROOT_TWO_PI, _LOG_ROOT_TWO_PI = 2.5066282746310002, 0.9189385332046728
_MILLS_SERIES = (1.0, -1.0, 3.0, -15.0, 105.0, -945.0, 10395.0, -135135.0, 2027025.0, -34459425.0)


@helper(inline=False)
def _mills_ratio(z: Reals) -> Reals:
    square = 0.5 * z * z
    near = _ROOT_TWO_PI * normal_cdf(-z) * exp(square) * (1.0 + fma(0.5 * z, z, -square))
    return where(z < 25.0, near, polynomial(0.5 / square, _MILLS_SERIES) / z)


@helper(inline=False)
def _tail(shape: Reals, log_x: Reals, lower: Mask) -> tuple[Reals, Reals, Reals]:
    """The log tail, its hazard and the slope of the log density."""
    half = 0.5 * minimum(700.0, maximum(-700.0, log_x))
    near, scale = 2.0 * sqrt(shape) * sinh(half), sqrt(shape) * exp(-half)
    far, below = near + 2.0 * scale, half < 0.0
    ratio = maximum(0.0, _mills_ratio(absolute(near)) + where(below, 1.0, -1.0) * _mills_ratio(far))
    log_tail, hazard = turned(log(ratio) - 0.5 * near * near - _LOG_ROOT_TWO_PI, scale / ratio, below ^ lower)
    return log_tail, hazard, -0.5 * fma(near, far, 1.0)


@helper
def wald_cdf(shape: Reals, log_x: Reals) -> Reals:
    return exp(_tail(shape, log_x, splat_mask(True))[0])


@helper
def wald_sf(shape: Reals, log_x: Reals) -> Reals:
    return exp(_tail(shape, log_x, splat_mask(False))[0])


@helper(inline=False)
def log_wald_quantile(shape: Reals, u: Reals, v: Reals) -> Reals:
    """The cdf lies between Phi(z) and twice that, for z = 2 sqrt(shape) sinh(log(x) / 2)."""
    unit, z = 0.5 / sqrt(shape), normal_quantile(u, v)
    low, high = 2.0 * asinh(unit * normal_quantile(0.5 * u, 1.0 - 0.5 * u)), 2.0 * asinh(unit * z)
    at, low, high, going = started(2.0 * asinh(unit * (z - unit)), low, high, u, v)
    lower, log_target = u < v, log(minimum(u, v))
    for _ in range(MOST_STEPS):
        if not any_lane(going):
            break
        log_tail, hazard, bend = _tail(shape, at, lower)
        at, low, high, going = refined(at, low, high, log_target - log_tail, where(lower, hazard, -hazard), bend, going)
    return at
