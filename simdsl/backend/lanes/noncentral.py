"""The noncentral gamma law: Gamma(a + N) for a Poisson N. Twice it is a noncentral chi-squared."""

from simdsl.backend.lanes.called import exp, log
from simdsl.backend.lanes.core import (
    Mask,
    Reals,
    any_lane,
    floor,
    fma,
    helper,
    maximum,
    minimum,
    splat,
    splat_mask,
    sqrt,
    where,
)
from simdsl.backend.lanes.gamma import log_poisson_term, stirling_excess
from simdsl.backend.lanes.incomplete import gamma_tail
from simdsl.backend.lanes.inverses import MOST_STEPS, gamma_guess, refined, started

_MOST_TERMS = 150  # on each side of the peak


@helper(inline=False)
def _term(a: Reals, mean: Reals, j: Reals, x: Reals, log_x: Reals, lower: Mask) -> tuple[Reals, Reals]:
    log_tail, hazard = gamma_tail(a + j, stirling_excess(a + j), x, log_x, lower)
    return log_poisson_term(j, mean) + log_tail, hazard


@helper(inline=False)
def _tail(a: Reals, mean: Reals, x: Reals, log_x: Reals, lower: Mask) -> tuple[Reals, Reals, Reals]:
    """The log tail, its hazard and the slope of the log density in log(x).

    The terms form a smooth bump, so every few of a wide one give the sum to full precision.
    """
    x = minimum(1e150, x)
    peak = 2.0 * mean * x / (a + sqrt(fma(a, a, 4.0 * mean * x)))
    peak = floor(where(lower, minimum(peak, mean), maximum(peak, mean)))
    stride = where(peak < 50.0, 1.0, floor(0.5 * sqrt(peak)))
    log_first, density = _term(a, mean, peak, x, log_x, lower)
    total, moment = splat(1.0), density * peak
    for side in range(2):
        j, going = peak, log_first > -1e6
        for _ in range(_MOST_TERMS):
            j += float(2 * side - 1) * stride
            going &= j >= 0.0
            if not any_lane(going):
                break
            log_term, hazard = _term(a, mean, where(going, j, 0.0), x, log_x, lower)
            term = where(going, exp(log_term - log_first), 0.0)
            part = where(going, term * hazard, 0.0)
            total, density, moment = total + term, density + part, moment + where(going, part * j, 0.0)
            going &= term > 1e-17 * total
    return minimum(0.0, log_first + log(total * stride)), density / total, a - x + moment / density


@helper
def noncentral_cdf(a: Reals, mean: Reals, x: Reals) -> Reals:
    return exp(_tail(a, mean, x, log(x), splat_mask(True))[0])


@helper
def noncentral_sf(a: Reals, mean: Reals, x: Reals) -> Reals:
    return exp(_tail(a, mean, x, log(x), splat_mask(False))[0])


@helper
def noncentral_log_density(a: Reals, mean: Reals, x: Reals) -> Reals:
    log_tail, hazard, _ = _tail(a, mean, x, log(x), x < a + mean)
    return log_tail + log(hazard) - log(x)


@helper(inline=False)
def log_noncentral_quantile(a: Reals, mean: Reals, u: Reals, v: Reals) -> Reals:
    """The guess is Patnaik's gamma law with the same two moments."""
    variance, depth = a + 2.0 * mean, -log(v)
    scale = variance / (a + mean)
    guess = gamma_guess((a + mean) / scale, u, v)[0] + log(scale)
    high = log(a + mean + sqrt(2.0 * variance * depth) + depth)
    at, low, high, going = started(guess, gamma_guess(a, u, v)[1], high, u, v)
    lower, log_target = u < v, log(minimum(u, v))
    for _ in range(MOST_STEPS):
        if not any_lane(going):
            break
        log_tail, hazard, bend = _tail(a, mean, exp(at), at, lower)
        at, low, high, going = refined(at, low, high, log_target - log_tail, where(lower, hazard, -hazard), bend, going)
    return at
