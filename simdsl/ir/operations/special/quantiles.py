"""Quantiles on the host, from a level `u` and its complement `v`. Continuous ones are on a scale without underflow."""

from collections.abc import Callable
from math import inf, pi

import numpy as np

from simdsl.ir.nodes import Floats
from simdsl.ir.operations.elementary import from_scipy
from simdsl.ir.operations.special import tails, terms

LEAN = 1e-12  # towards the lower count, so that a quantile undoes a rounded cdf

# Of a point, whether the lower tail is wanted, and the parameters: the log tail, the log density and its slope.
_Reading = Callable[..., tuple[Floats, Floats, Floats]]


def _solved(reading: _Reading, guess: Floats, low: Floats, high: Floats, *args: Floats) -> Floats:
    """`args` are u, v and the parameters. The steps are those of `simdsl.backend.lanes.inverses.refined`."""
    shape = np.broadcast(guess, low, high, *args).shape
    guess, low, high, u, v, *parameters = (np.broadcast_to(x, shape).flatten() for x in (guess, low, high, *args))
    at = np.where(u == 0, -inf, np.where(v == 0, inf, np.minimum(np.fmax(guess, low), high)))
    low, high = low - 1e-6 * (1 + np.abs(low)), high + 1e-6 * (1 + np.abs(high))
    going = np.flatnonzero(np.isfinite(at))
    for _ in range(200):
        if not len(going):
            break
        here, lower = at[going], u[going] < v[going]
        log_tail, log_density, bend = reading(here, lower, *[each[going] for each in parameters])
        gap = np.log(np.minimum(u, v)[going]) - log_tail
        slope = np.where(lower, 1, -1) * np.exp(log_density - log_tail)
        is_short = (gap > 0) == lower
        low[going[is_short]], high[going[~is_short]] = here[is_short], here[~is_short]
        curve = np.maximum((bend - slope) * gap / slope, -0.99)
        step = gap / slope * np.where(np.abs(curve) < 1e-9, 1, np.log1p(curve) / curve)
        close = (np.abs(gap) < 1e-7) & (np.abs(step) < 1e-7 * np.maximum(1, np.abs(here)))
        close |= np.abs(step) < 4e-16 * np.abs(here)
        inside = (here + step > low[going]) & (here + step < high[going])
        at[going] = np.where(inside | close, here + step, (low + high)[going] / 2)
        going = going[~close & ((high - low)[going] > 4e-16 * np.abs(here))]
    return at.reshape(shape)


def _normal(u: Floats, v: Floats) -> Floats:
    return np.asarray(np.where(u < v, 1, -1) * from_scipy("ndtri")(np.minimum(u, v)))


def _gamma_guess(a: Floats, u: Floats, v: Floats) -> tuple[Floats, Floats, Floats]:
    low = (np.log(u) + from_scipy("gammaln")(a + 1)) / a
    high = np.log(a + np.sqrt(-2 * a * np.log(v)) - np.log(v))
    root = np.maximum(1 - 1 / (9 * a) + _normal(u, v) / np.sqrt(9 * a), 0)
    return np.clip(np.log(a * root**3), low, high), low, high


def log_gamma(a: Floats, u: Floats, v: Floats) -> Floats:
    def reading(at: Floats, lower: tails.Truths, a: Floats) -> tuple[Floats, Floats, Floats]:
        x = np.exp(at)
        return tails.gamma(a, x, at, lower), tails.gamma_log_kernel(a, x, at), a - x

    return np.where(a == 0, -inf, _solved(reading, *_gamma_guess(a, u, v), u, v, a))


def logit_beta(a: Floats, b: Floats, u: Floats, v: Floats) -> Floats:
    def reading(at: Floats, lower: tails.Truths, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
        log_density = terms.log_binomial_term(a, b, at) + np.log(a * b / (a + b))
        return tails.beta(a, b, at, lower), log_density, a * terms.logistic(-at) - b * terms.logistic(at)

    log_beta = from_scipy("betaln")(a, b)
    low, high = (np.log(u) + np.log(a) + log_beta) / a, -(np.log(v) + np.log(b) + log_beta) / b
    small, is_low = np.minimum(a, b), a < b
    depth = np.exp(_gamma_guess(small, np.where(is_low, u, v), np.where(is_low, v, u))[0]) / (a + b - (small + 1) / 2)
    lopsided = np.where(is_low, 1, -1) * (depth + np.log(-np.expm1(-depth)))
    guess = np.where(small > 300, np.log(a / b) + _normal(u, v) * np.sqrt(1 / a + 1 / b), lopsided)
    return _solved(reading, guess, low, high, u, v, a, b)


def asinh_student(df: Floats, u: Floats, v: Floats) -> Floats:
    beyond = 2 * np.minimum(u, v)
    log_size = (np.log(df) - logit_beta(df / 2, np.array(0.5), beyond, 1 - beyond)) / 2
    return np.where(u < v, -1, 1) * np.where(log_size > 20, log_size + np.log(2), np.arcsinh(np.exp(log_size)))


def log_wald(shape: Floats, u: Floats, v: Floats) -> Floats:
    def reading(at: Floats, lower: tails.Truths, shape: Floats) -> tuple[Floats, Floats, Floats]:
        log_density = (np.log(shape / (2 * pi)) - at) / 2 - 2 * shape * np.sinh(at / 2) ** 2
        return tails.wald(shape, at, lower), log_density, -0.5 - shape * np.sinh(at)

    unit, z = 0.5 / np.sqrt(shape), _normal(u, v)
    guess, low, high = (2 * np.arcsinh(unit * each) for each in (z - unit, _normal(u / 2, 1 - u / 2), z))
    return _solved(reading, guess, low, high, u, v, shape)


def log_noncentral(a: Floats, mean: Floats, u: Floats, v: Floats) -> Floats:
    def reading(at: Floats, lower: tails.Truths, a: Floats, mean: Floats) -> tuple[Floats, Floats, Floats]:
        x = np.exp(at)
        bend = (a + np.sqrt(a**2 + 4 * mean * x)) / 2 - x  # near enough to keep the steps quick
        return tails.noncentral(a, mean, x, at, lower), tails.noncentral_log_kernel(a, mean, x, at), bend

    scale = (a + 2 * mean) / (a + mean)
    guess = _gamma_guess((a + mean) / scale, u, v)[0] + np.log(scale)
    high = np.log(a + mean + np.sqrt(-2 * (a + 2 * mean) * np.log(v)) - np.log(v))
    return _solved(reading, guess, _gamma_guess(a, u, v)[1], high, u, v, a, mean)


def _count(
    log_tail: Callable[[Floats, tails.Truths], Floats], low: Floats, high: Floats, u: Floats, v: Floats
) -> Floats:
    """The least count from `low` to `high` whose cdf reaches the level, by doubling and then halving."""
    lower, log_target = u < v, np.log(np.minimum(u, v))
    below, above = np.where(v == 0, high, low) - 1, np.where(u == 0, low, high)
    for _ in range(1100):
        going = above - below > np.maximum(1, 4e-16 * below)
        if not going.any():
            break
        k = np.where(going, np.where(above < inf, np.floor((below + above) / 2), 2 * below + 3), 0)
        reached = np.where(lower, 1, -1) * (log_tail(k, lower) - log_target) >= -LEAN
        below, above = np.where(going & ~reached, k, below), np.where(going & reached, k, above)
    return np.where(np.isnan(u + v), np.nan, above)


def poisson(mean: Floats, u: Floats, v: Floats) -> Floats:
    def log_tail(k: Floats, lower: tails.Truths) -> Floats:
        return tails.gamma(k + 1, mean, np.log(mean), np.logical_not(lower))

    return _count(log_tail, 0 * mean, np.where(mean > 0, inf, mean), u, v)


def binomial(n: Floats, p: Floats, u: Floats, v: Floats) -> Floats:
    def log_tail(k: Floats, lower: tails.Truths) -> Floats:
        return tails.beta(n - k, k + 1, np.log((1 - p) / p), lower)

    return _count(log_tail, n * (p >= 1), n * (p > 0) + 0 * p, u, v)


def negative_binomial(n: Floats, p: Floats, u: Floats, v: Floats) -> Floats:
    def log_tail(k: Floats, lower: tails.Truths) -> Floats:
        return tails.beta(n, k + 1, np.log(p / (1 - p)), lower)

    return _count(log_tail, 0 * n * p, np.where(n * (1 - p) > 0, inf, 0 * n * p), u, v)
