"""Maps between probabilities, their logarithms and the real line."""

from simdsl.backend.lanes.core import Reals, absolute, copysign, fma, helper, maximum, minimum, sqrt, where
from simdsl.backend.lanes.elementary import exp, expm1, log, log1p

_LOG_TWO = 0.6931471805599453


@helper
def log_level(u: Reals, v: Reals) -> Reals:
    """log(u), where v = 1 - u. Only the smaller of the two need be accurate."""
    near_one = v < 0.5
    rounded = where(near_one, 1.0 - v, u)
    lost = where(near_one, (1.0 - rounded) - v, 0.0)
    return fma(lost, 2.0 - rounded, log(rounded))


@helper
def logistic(x: Reals) -> Reals:
    small = exp(-absolute(x))
    return where(x < 0.0, small, 1.0) / (1.0 + small)


@helper(inline=False)
def softplus(x: Reals) -> Reals:
    """log(1 + exp(x))."""
    return maximum(0.0, x) + log1p(exp(-absolute(x)))


@helper
def sinh(x: Reals) -> Reals:
    rise = expm1(absolute(x))
    return copysign(0.5 * where(rise < 1e17, rise + rise / (rise + 1.0), rise), x)


@helper(inline=False)
def asinh(x: Reals) -> Reals:
    size = minimum(1e150, absolute(x))
    near = log1p(size + size * size / (1.0 + sqrt(fma(size, size, 1.0))))
    return copysign(where(size < 1e150, near, log(absolute(x)) + _LOG_TWO), x)
